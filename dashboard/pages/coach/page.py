"""The Coach view: one person on one screen, to be read from across the room."""

import math

from dashboard.pages.coach import targets
from dashboard.pages.common.people import Person
from dashboard.pages.views import geometry
from dashboard.pages.views.geometry import Band
from dashboard.pages.views.person_view import PersonView
from dashboard.server_client import ServerClient, Unavailable
from ingest.errors import InputError
from stream_core.fields import value
from stream_core.processor import Row
from stream_core.results import Details, Status

_FORM = targets.FIELDS[:3]
_RECORDER_EVERY_S = 0.5
_TREND_S = 180
_HOLD_S = 10  # of windows, for the form to hold


class CoachPage(PersonView):
    """Shows form, effort and totals against their targets, with the stage and the speed."""

    TITLE, FOLDER, PERIOD_S = "Coach", "coach", 0.03

    def __init__(self, server: ServerClient) -> None:
        super().__init__(server)
        self.trends = (*targets.FIELDS, "kcal_min", "speed_kmh")
        self._targets = targets.targets_in(server.folder)
        self._recordings: list[Row] = []
        if not self.replay:
            self.on({"targets": self._set_targets})
            self.every(_RECORDER_EVERY_S, self._ask_recorder)

    def draw(self, person: Person, status: Status, details: Details) -> None:
        chosen = {} if self.replay else self._targets.get(person.name)
        running = details["window"]["gait"] == "running"  # a walk is not to be judged by a run
        baselines = details.get("baselines", {}) if running else {}
        bands = {key: (low, high) for key, (low, high) in baselines.items()} | chosen
        sparks = {key: geometry.spark(self.feed.trend(key), _TREND_S, bands.get(key)) for key in self.trends}
        sparks["mvpa_min"] = (
            geometry.spark(details["mvpa_curve"], math.inf) if status is person.lead else None
        )
        verdicts = {
            key: targets.verdict(key, value(details["window"], key), band) for key, band in bands.items()
        }
        # A channel that has fallen silent says so for some minutes, and then gives its room back.
        with_heart = "heart" in self.shared["channels"] and (
            sparks["hr_bpm"] or status["duration_s"] < _TREND_S
        )
        on_treadmill = "treadmill" in self.shared["channels"] and sparks["speed_kmh"]
        self.shared |= {"with_heart": with_heart, "on_treadmill": on_treadmill}
        self.fill("coach/figures", bands=bands, chosen=chosen, sparks=sparks, verdicts=verdicts)
        recording = next((row for row in self._recordings if status["sensor"] in row["sensors"]), None)
        self.fill("coach/stage", recording=recording)
        kmh = self.controls.speed_kmh(status) if self.controls else status["settings"].get("speed_kmh")
        self.fill("coach/speed", kmh=kmh)
        self.fill("coach/distance")
        self.fill("views/traces", sensors=[status])
        if not self.replay:
            fields = [key for key in targets.FIELDS if key != "hr_bpm" or with_heart or key in chosen]
            self.fill("coach/targets", fields=fields, chosen=chosen)

    async def _ask_recorder(self) -> None:
        """Only the recorder knows the stage that comes next. The rest of the page does not need it."""
        try:
            self._recordings = (await self.server.recorder_state())["open"]
        except (Unavailable, InputError):
            self._recordings = []

    async def _set_targets(self, form: Row) -> str:
        bands = {} if form["do"] == "clear" else targets.typed(form)
        self._targets.set(form["person"], bands | (self._present_form() if form["do"] == "hold" else {}))
        self.connection.emit("close", "targets")
        return "the targets are cleared" if form["do"] == "clear" else "the targets are saved"

    def _present_form(self) -> dict[str, Band]:
        details, bands = self.feed.details, {}
        for key in _FORM:
            recent = [y for _, y in self.feed.trend(key)[-_HOLD_S:] if y is not None]
            if recent and value(details["window"], key) is not None:
                bands[key] = targets.around(key, sum(recent) / len(recent), details["methods"])
        if not (bands and self.feed.current(self.status)):
            raise InputError("there are no steps just now, so there is no form to hold")
        return bands
