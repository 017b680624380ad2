"""When to sound that a figure has left its target, or regained it."""

import math

HOLD_S = 5  # for which the new state must last
REST_S = 15  # between two cues of one figure


class TargetCue:
    """Follows one figure's verdicts on the sensor's clock. A figure that hovers at an edge stays quiet.

    `latest` names the last cue, and is empty before the first: the state that it finds is no news.
    """

    def __init__(self) -> None:
        self.latest = ""
        self._told: bool | None = None
        self._within: bool | None = None
        self._since_s = self._seen_s = self._cued_s = -math.inf

    def update(self, t_s: float, verdict: str | None) -> None:
        within = None if verdict is None else verdict == "within"
        if within != self._within or not 0 <= t_s - self._seen_s < HOLD_S:
            self._within, self._since_s = within, t_s
        self._seen_s = t_s
        if self._told is None:
            self._told = within
        elif within not in (None, self._told) and t_s >= max(self._since_s + HOLD_S, self._cued_s + REST_S):
            self._told, self._cued_s = within, t_s
            self.latest = f"{'regained' if within else 'left'} {t_s:g}"
