"""A limit on how often something may happen."""

import time


class Allowance:
    """Lets `burst` through at once, and `per_s` in the long run."""

    def __init__(self, burst: int, per_s: float) -> None:
        self._burst, self._per_s = burst, per_s
        self._left, self._at_s = float(burst), time.monotonic()

    def take(self, amount: int = 1) -> bool:
        now_s = time.monotonic()
        self._left, self._at_s = min(self._burst, self._left + (now_s - self._at_s) * self._per_s), now_s
        if self._left < amount:
            return False
        self._left -= amount
        return True
