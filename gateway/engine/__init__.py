"""The detector, with no I/O, clock, thread or logger."""
