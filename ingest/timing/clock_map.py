"""Maps the server's clock to a sensor's time axis, from when its samples arrive."""

import math

_WINDOW_S = 2.0  # of arrivals, of which the promptest counts
_PACE, _MOST_CHANGE_S = 0.1, 0.5  # how far the promptest delay may move from one window to the next
_STEP_S = 1.0


class ClockMap:
    """`zero_at` is the server's time at the axis's 0, once the sensor is seen to keep real time.

    It holds through a silence and through the burst that follows. It is `None` for a stream that is faster or
    slower than real time, whose messages can only be placed by their order.

    >>> clocks = ClockMap()
    >>> for second in range(1, 9):
    ...     clocks.observe(1000.0 + second, now_s=second)
    >>> clocks.zero_at
    1000.0
    """

    __slots__ = ("_last_low", "_latest_at", "_low", "_set_back_s", "_window_at", "held_up_s", "zero_at")

    def __init__(self) -> None:
        self.zero_at: float | None = None
        self.held_up_s = 0.0  # that it has fallen behind for good: by a pause, or a clock set forward
        self._latest_at, self._set_back_s = -math.inf, 0.0
        self.restart()

    def restart(self) -> None:
        """The sensor is on another clock."""
        self.zero_at, self._window_at, self._low, self._last_low = None, -math.inf, math.inf, math.inf

    def steady(self, logged_at: float) -> float:
        """A time of the log, on a clock that goes on where the server's was set back."""
        if logged_at + self._set_back_s < self._latest_at - _STEP_S:
            self._set_back_s = self._latest_at - logged_at
            self._window_at, self._low, self._last_low = self._latest_at, math.inf, math.inf
        self._latest_at = logged_at + self._set_back_s
        return self._latest_at

    def unsteady(self, at: float) -> float:
        """A steady time, as the server's clock now counts."""
        return at - self._set_back_s

    def observe(self, arrived_at: float, now_s: float) -> None:
        """Note that the samples up to `now_s` have arrived. The network only ever delays them."""
        zero_at, length_s = arrived_at - now_s, arrived_at - self._window_at
        if self.zero_at is not None and self._last_low == math.inf:
            self.zero_at = min(self.zero_at, zero_at)  # the time across a step of the clock is unknown
        elif self.zero_at is not None and zero_at < self.zero_at - _STEP_S:
            self.zero_at = None
        if length_s >= _WINDOW_S:
            if abs(self._low - self._last_low) <= min(_PACE * length_s, _MOST_CHANGE_S):
                if self.zero_at is not None and self._low > self.zero_at + _STEP_S:
                    self.held_up_s += self._low - self.zero_at
                self.zero_at = self._low
            self._window_at, self._last_low, self._low = arrived_at, self._low, math.inf
        self._low = min(self._low, zero_at)
