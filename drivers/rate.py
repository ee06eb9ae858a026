"""Limits on how often something may happen. Messages over theirs are dropped before decoding, and never queued."""

import math
import time

MESSAGES_PER_S = 200
MESSAGES_PER_TICK = 4  # Where ticks are so short that this is more.


class Allowance:
    """Lets `burst` through at once, and `per_s` in the long run."""

    def __init__(self, burst: float, per_s: float) -> None:
        self._burst, self._per_s = burst, per_s
        self._left, self._filled_s = float(burst), -math.inf

    def take(self, amount: int = 1) -> bool:
        """All of `amount`, or nothing."""
        self._refill(time.monotonic())
        if self._left < amount:
            return False
        self._left -= amount
        return True

    def admit(self, messages: int, now_s: float) -> int:
        """How many of these messages may pass."""
        self._refill(now_s)
        admitted = min(messages, int(self._left))
        self._left -= admitted
        return admitted

    def _refill(self, now_s: float) -> None:
        self._left, self._filled_s = min(self._burst, self._left + (now_s - self._filled_s) * self._per_s), now_s


def message_allowance(tick_s: float, senders: int = 1) -> Allowance:
    """One second of an input's messages, refilled evenly, so every tick of a flood still gets some."""
    per_s = senders * max(MESSAGES_PER_S, MESSAGES_PER_TICK / tick_s)
    return Allowance(per_s, per_s)
