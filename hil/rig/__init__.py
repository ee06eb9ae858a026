"""The real parts that a gateway is tested against. Each has a `close` that is safe to repeat."""
