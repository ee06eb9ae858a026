"""The flight recorder: what the engine was given, kept so that a replay does exactly what the live run did."""

from gateway.recorder.recorder import Recorder as Recorder
