"""Measures the detector: on the paper's model, on logs, and against the clock. docs/studies.md gives the methods."""
