"""The limit on the rate of messages. What is over it is dropped before decoding, and never queued."""

MESSAGES_PER_S = 200
MESSAGES_PER_TICK = 4  # Where ticks are so short that this is more.


class RateLimit:
    """A bucket that holds one second of messages and refills evenly, so every tick of a flood still gets some."""

    def __init__(self, tick_s: float, senders: int = 1) -> None:
        self._per_s = self._left = senders * max(MESSAGES_PER_S, MESSAGES_PER_TICK / tick_s)
        self._filled_s = 0.0

    def admit(self, messages: int, now_s: float) -> int:
        """How many of these messages may pass."""
        self._left = min(self._per_s, self._left + (now_s - self._filled_s) * self._per_s)
        self._filled_s = now_s
        admitted = min(messages, int(self._left))
        self._left -= admitted
        return admitted
