"""The actions by which a view changes a live sensor."""

import time
from collections.abc import Iterable

from dashboard.pages.common import forms, units
from dashboard.pages.common.people import Person
from dashboard.pages.views.handing import wearing
from dashboard.pages.views.view import ViewPage
from ingest.errors import InputError
from ingest.topics import CALIBRATE
from stream_core.live_view.display import Cursor
from stream_core.processor import Row
from stream_core.results import Status

_UNCONFIRMED_S = 2.0  # for this long after a press, the status may still have the speed from before it
_FIRST_KMH = 8.0
_LABEL_CHARS = 40


class SensorControls:
    """Handles the forms. Each action names the `sensor` that was on the screen, which may have changed."""

    def __init__(self, view: ViewPage) -> None:
        self._view = view
        self._pressed: tuple[str, float | None, float] = ("", None, 0.0)
        view.on({"methods": self._methods, "speed": self._speed, "site": self._site})
        view.on(
            {"span": self._span, "teach": self._teach, "calibrate": self._calibrate, "unmark": self._unmark}
        )

    def speed_kmh(self, status: Status) -> float | None:
        sensor, kmh, at = self._pressed
        recent = sensor == status["sensor"] and time.monotonic() - at < _UNCONFIRMED_S
        return kmh if recent else status["settings"].get("speed_kmh")

    def _find(self, values: Row) -> tuple[Person, Status]:
        return wearing(self._view, values)

    async def _send(self, sensors: Iterable[str], kind: str, content: Row) -> None:
        for sensor in sensors:
            await self._view.server.send(sensor, kind, content)

    async def _site(self, pressed: Row) -> str:
        await self._send(
            [self._find(pressed)[1]["sensor"]], "config", forms.checked({"site": pressed["value"]})
        )
        return "the site is set. It applies from now on"

    async def _methods(self, form: Row) -> str:
        status = self._find(form)[1]
        await self._send([status["sensor"]], "config", forms.changes(form, status["settings"]))
        return "saved. It applies from now on"

    async def _speed(self, values: Row) -> None:
        """A press of faster or slower has a `value` in steps, and the form has what was typed."""
        person, status = self._find(values)
        if "value" not in values:
            kmh = units.chosen().kmh(values["speed"]) if values["speed"].strip() else None
        elif kmh := self.speed_kmh(status):
            kmh = units.chosen().stepped(kmh, int(values["value"]))
        else:
            kmh = units.chosen().stepped(_FIRST_KMH, 0) if int(values["value"]) > 0 else kmh
        changed = forms.checked({"speed_kmh": kmh})
        self._pressed, self._view.changed = (status["sensor"], kmh, time.monotonic()), True
        await self._send(person.names, "config", changed)

    async def _unmark(self, pressed: Row) -> str:
        """A recording's marker is on all its sensors, whoever wears them."""
        sensors = set(self._find(pressed)[0].names)
        for row in await self._view.server.active_recordings():
            sensors.update(row["sensors"] if pressed["sensor"] in row["sensors"] else ())
        await self._send(sorted(sensors), "marker", {"id": pressed["value"], "removed": True})
        return "the marker is removed"

    async def _span(self, form: Row) -> str:
        span = {"name": form["name"].strip()[:100] or "span"} if form["do"] == "start" else {}
        await self._send(self._find(form)[0].names, "span", span)
        return "the span has started" if span else "the span has ended"

    async def _teach(self, values: Row) -> str | None:
        """An activity as `value` starts a lesson on all the person's sensors, and none stops it."""
        content = {"activity": values["value"].strip() or None, "forget": "forget" in values}
        if len(values["value"].strip()) > _LABEL_CHARS:
            raise InputError(f"an activity's name can have at most {_LABEL_CHARS} characters")
        await self._send(self._find(values)[0].names, "label", content)
        return "all that was taught is forgotten" if content["forget"] else None

    async def _calibrate(self, values: Row) -> str | None:
        """The sensor's worker collects the six positions and fits them, so that every tab sees the same."""
        sensor, step = values["sensor"], values["value"]
        if step in ("start", "cancel"):
            await self._send([sensor], CALIBRATE, {"on": step == "start"})
            return None
        if step == "remove":
            await self._send([sensor], "config", {"calibration": None})
            return "the stored calibration is removed"
        view = await self._view.server.view(Cursor(sensor, ()))
        if not (guide := view and view.get("details", {}).get("six_positions")) or guide["missing"]:
            raise InputError("start the calibration and finish all six positions first")
        if guide["problem"]:
            raise InputError(guide["problem"])
        await self._send([sensor], "config", {"calibration": guide["calibration"]})
        return f"applied and remembered for this sensor. It was {guide['error_mg']:.0f} mg off"
