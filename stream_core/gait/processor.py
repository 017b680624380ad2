"""The processor of steps and running mechanics, with their means over a span."""

import math
from collections.abc import Mapping, Sequence, Set
from typing import ClassVar, Self

from ingest.block import Block
from ingest.handedness import Axes
from ingest.settings import TRUNK, Settings, Site
from stream_core.gait import asymmetry, column, contact, detectors, spring
from stream_core.gait.bounces import STEP_S
from stream_core.gait.correction import ContactCorrection
from stream_core.gait.fields import FIELDS, MEASURES, GaitRow
from stream_core.gait.mechanics import MIN_CONTACT_HZ, measure, rows
from stream_core.gait.summary import RecentSteps
from stream_core.gait.tables import TRIM
from stream_core.metrics.magnitude import magnitude
from stream_core.processor import VERY_LOW_RATE_HZ, Event, Processor, Reading, Row, Span, Stretch
from stream_core.series import Series

_HARD_G, _HARD_S = 0.55, 2  # an SD of the magnitude, over this long, that a walking trunk stays under
_TIMING = tuple(field for field in MEASURES if field.key in ("step_s", "contact_s"))
_MECHANICS = {field.key for field in FIELDS} - {"steps", "gait", "step_s", "cadence_spm", "contact_s"}


class Gait(Processor):
    """Detects steps, and gives an event for each within 0.75 s, or once the bout that it opens is confirmed.

    A span holds the steps that were given out during it, so that the epochs add up to the total.

    Without `mechanics`, a span has only its steps, gait, step time, cadence and ground contact. Those, and
    each step's time, are the same either way. Contact is still found, since it dates a running step.
    """

    FIELDS = FIELDS
    NEEDS = ("speed_kmh", "site_seen")
    FLAGS: ClassVar[Mapping[str, str]] = {
        "cadence_only": "A sensor on a limb, or carried, gives steps and cadence only. "
        "For contact time and stiffness, wear it on the lower back.",
        "contact_rate_low": "The sampling rate is too low for contact time, force and stiffness. "
        "Set the sensor to 50 Hz or more.",
        "steps_rate_low": "Under 12 Hz, steps this hard cannot be counted. Set the sensor to 50 Hz or more.",
        "speed_unknown": "Leg stiffness needs the running speed. Enter it, or check the one given.",
        "steps_clipped": "The steps exceed the sensor's range, so contact time, force and stiffness are "
        "left out. Set the range to 8 g or more.",
        "steps_bridged": "Samples were lost during these steps, so contact time, force, stiffness and "
        "oscillation are left out. Check the link.",
        "not_on_trunk": "The sensor swings as it would on an arm or leg, so only cadence is shown. "
        "Check the site, or fasten the sensor firmly to the lower back.",
        "no_flight": "This jog has no measurable flight, so contact time and stiffness are left out.",
        "contact_unclear": "The steps have no clear contact phase. Fasten the sensor more firmly.",
        "one_sided": "The sensor feels one leg much more than the other, so each step shows the mean of "
        "both and asymmetry is left out. Wear it in the middle of the lower back.",
        "feet_unknown": "One foot stays down longer, but this source may mirror its axes, so it is not "
        "named. In Sensor Logger, also switch on uncalibrated data; or give the setting axes.",
        "contact_unlike_speed": "Ground contact is unusual for this speed, which corrects it less or not at "
        "all. Check the speed and height, or enter a measured contact time.",
        "contact_offset_pending": "The measured contact time is not in use yet. Run steadily for 15 s. If it "
        "was entered with a speed, run at that speed and enter it as the current one.",
        "contact_offset_refused": "The measured contact time is not used: it is too far from these steps, or "
        "was entered for the last wearer. Clear it, and enter the right one with its speed.",
    }
    PROMPT = True

    def __init__(self, keep_s: float, *, mechanics: bool = True) -> None:
        super().__init__(keep_s)
        self._mechanics = mechanics
        most = math.ceil(keep_s / STEP_S[0]) + asymmetry.STEPS[1]
        self._steps = RecentSteps(most, MEASURES if mechanics else _TIMING)
        self._detector: detectors.Detector | None = None
        self._site: Site = "hip"  # that the detector was made for
        self._axes: Axes = "right_handed"  # of the last samples
        self.correction = ContactCorrection()
        self._slow = Series(keep_s + _HARD_S, columns=1)  # the magnitude, while the rate is very low

    @classmethod
    def giving(cls, keys: Set[str], keep_s: float) -> Self:
        return cls(keep_s, mechanics=not keys.isdisjoint(_MECHANICS))

    def update(self, block: Block, settings: Settings) -> Sequence[Event]:
        site: Site = settings.known("site")
        if self._detector is None or block.offset == 0 or not detectors.share_detector(site, self._site):
            self._detector = detectors.detector_for(site, float(block.t_s[0]), float(block.fs_hz))
            self._site = site
        if block.fs_hz < VERY_LOW_RATE_HZ:
            self._slow.append(block.t_s, magnitude(block.acc)[:, None])
        self.correction.configure(settings)
        self._axes = block.axes
        steps, fs_hz = self._detector.update(block.acc, block.bridge), block.fs_hz
        if not len(steps):
            return ()
        if fs_hz < VERY_LOW_RATE_HZ:
            steps = steps[[not self._too_hard(t_s - _HARD_S, t_s) for t_s in steps[:, column.FOUND_S]]]
        measure(steps, settings, fs_hz, self.correction, mechanics=self._mechanics)
        self._steps.extend(steps)
        return [Event("step", row) for row in rows(steps)]

    def get(self, span: Span) -> Reading[GaitRow]:
        reading = self._steps.get(span)
        if self._mechanics and "contact_s" in reading.values and "one_sided" not in reading.flags:
            site, axes = span.settings.known("site"), span.settings.axes or self._axes
            uneven = asymmetry.compare(self._steps.until(span), site, axes)
            reading.values |= uneven.values
            reading.flags += uneven.flags
        if span.fs_hz < VERY_LOW_RATE_HZ and self._too_hard(span.start_s, span.end_s):
            return Reading({"steps": reading.values["steps"] or None}, ["steps_rate_low"])
        return reading

    def looks_back(self, stretch: Stretch) -> bool:
        return True

    def _too_hard(self, start_s: float, end_s: float) -> bool:
        """Whether impacts alias so much that they would give a false cadence."""
        sizes = self._slow.between(start_s, end_s)
        return len(sizes) > 1 and bool(sizes.std() > _HARD_G)

    def methods(self, settings: Settings, fs_hz: float) -> Row:
        site: Site = settings.known("site")
        methods: Row = {
            "step_estimates": f"mean of a span's steps, {TRIM:.0%} trimmed at each end; sample SD",
            "steps": detectors.method(site),
            "axes": settings.axes or self._axes,
        }
        if site not in TRUNK:
            return methods
        methods["oscillation"] = "twice the sensor's vertical displacement amplitude at the step rate"
        if fs_hz < MIN_CONTACT_HZ:
            return methods | {"contact": f"none: it needs {MIN_CONTACT_HZ:g} Hz"}
        return methods | {
            "contact": self._contact_method(settings),
            "contact_eff": "time with the smoothed vertical above 1 g (Provot et al. 2016)",
            "stiffness": "spring-mass model with a half-sine force (Dalleau 2004, Morin 2005), "
            f"leg length {spring.LEG_PER_HEIGHT} × height; peak force from the same model",
            "asymmetry": f"unsigned difference of alternate contacts, over up to {asymmetry.STEPS[1]} steps",
            "asymmetry_signed": "right less left, at the lower back; the foot from the sideways "
            "push of a contact, and from whether the axes are mirrored",
        }

    def _contact_method(self, settings: Settings) -> Row:
        inputs = "speed and step time" if settings.height_cm is None else "speed, step time and height"
        method: Row = {
            "method": "width of the matching half sine, corrected as the stride departs from that shape by a "
            f"linear model of contact over step time and, where the speed is known, a power law of {inputs}; "
            "fitted to Fukuchi et al. 2017, 50 N threshold",
            **contact.FITTED._asdict(),
            "speed_law": contact.LAWS.of(settings.height_cm)._asdict(),
        }
        if offset := self.correction.offset_method():
            method["offset"] = offset
            if offset["state"] == "learnt":
                method["method"] += f"; then scaled to a measured contact time of {offset['contact_ms']:g} ms"
        return method
