"""What the control room sees: the live view, Home Assistant, Prometheus and the messages' schemas."""
