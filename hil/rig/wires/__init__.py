"""The instrument's side of each wire format: pure encoders, which mirror the decoders in drivers/.

A value of NaN means that the sensor has nothing to say: it is left out, or a question about it goes unanswered.
"""
