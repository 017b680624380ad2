"""One person on one screen, to be read from across the room."""

import math

from dashboard.app.server_client import ServerClient
from dashboard.views import pictures, targets
from dashboard.views.focus import Focus
from dashboard.views.pictures import Band
from ingest.errors import InputError
from recordings.recorder import requests
from stream_core.processor import Row
from stream_core.worker.queries import Unavailable

_FORM = targets.FIELDS[:3]
_RECORDER_EVERY_S = 0.5
_TREND_S = 180
_HOLD_S = 10  # of windows, for the form to hold


class Coach(Focus):
    TITLE, PERIOD_S = "Coach", 0.03

    def __init__(self, link: ServerClient) -> None:
        super().__init__(link)
        self.trends = (*targets.FIELDS, "kcal_min")
        self._targets = targets.targets_in(link.folder)
        self._recordings: list[Row] = []
        if not self.replay:
            self.shell.on("targets", self._set_targets)
            self.shell.every(_RECORDER_EVERY_S, self._ask_recorder)

    def draw(self, shown: Row) -> None:
        status, name = shown["status"], shown["person"].name
        chosen = {} if self.replay else self._targets.get(name)
        running = shown["window"]["gait"] == "running"  # a walk is not to be judged by a run
        bands: dict[str, Band] = (shown.get("baselines", {}) if running else {}) | chosen
        sparks = {key: pictures.spark(self.feed.trend(key), _TREND_S, bands.get(key)) for key in self.trends}
        own_total = status is shown["person"].lead
        sparks["mvpa_min"] = pictures.spark(shown["mvpa_curve"], math.inf) if own_total else None
        verdicts = {key: targets.verdict(key, shown["window"][key], band) for key, band in bands.items()}
        self.show("figures", "figures", bands=bands, chosen=chosen, sparks=sparks, verdicts=verdicts, **shown)
        recording = next((row for row in self._recordings if status["sensor"] in row["sensors"]), None)
        self.show("stage", "stage", recording=recording, **shown)
        kmh = self.controls.speed_kmh(status) if self.controls else status["settings"].get("speed_kmh")
        self.show("speed", "speed", kmh=kmh, **shown)
        self.show("traces", "traces", sensors=[status])
        if not self.replay:
            self.show("targets", "targets", fields=targets.FIELDS, chosen=chosen, **shown)

    async def _ask_recorder(self) -> None:
        """Only the recorder knows the stage that comes next. The rest of the page does not need it."""
        try:
            self._recordings = (await self.link.recorder(requests.State()))["open"]
        except (Unavailable, InputError):
            self._recordings = []

    async def _set_targets(self, form: Row) -> str:
        bands = {} if form["do"] == "clear" else targets.typed(form)
        self._targets.set(form["person"], bands | (self._present_form() if form["do"] == "hold" else {}))
        self.shell.channel.emit("close", "targets")
        return "the targets are cleared" if form["do"] == "clear" else "the targets are saved"

    def _present_form(self) -> dict[str, Band]:
        details, bands = self.feed.details, {}
        for key in _FORM:
            recent = [value for _, value in self.feed.trend(key)[-_HOLD_S:] if value is not None]
            if recent and details["window"][key] is not None:
                bands[key] = targets.around(key, sum(recent) / len(recent), details["methods"])
        if not (bands and self.feed.current(self.status)):
            raise InputError("there are no steps just now, so there is no form to hold")
        return bands
