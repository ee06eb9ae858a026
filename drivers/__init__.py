"""Bytes to readings: pure decoders, and the transports that feed them. Nothing here is public."""
