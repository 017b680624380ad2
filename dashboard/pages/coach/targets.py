"""Target bands: which ones a human can meet, and whether a figure is within its own."""

from collections.abc import Mapping

from dashboard.pages.common.forms import typed_number
from dashboard.pages.views.figures import figure
from dashboard.pages.views.geometry import Band
from ingest.errors import InputError
from stream_core.processor import Row

# In the fields' own units, and wide on purpose: they catch a slip of the finger, and judge no plan.
_HUMAN = {
    "cadence_spm": (30.0, 320.0),  # from a shuffle to past a sprinter's
    "contact_s": (0.07, 0.6),  # it is measured in running only
    "kvert_kn_m": (2.0, 300.0),
    "met": (0.8, 28.0),  # from sleep to an oxygen uptake of 98 ml/kg/min
    "hr_bpm": (25.0, 240.0),
}
FIELDS = tuple(_HUMAN)
Bands = dict[str, Band]


def typed(form: Row) -> Bands:
    bands = {}
    for about in map(figure, FIELDS):
        low, high = (
            typed_number(form.get(f"{about.key}.{edge}", ""), about.label) for edge in ("low", "high")
        )
        if low is not None and high is not None and low > high:
            raise InputError(
                f"the target for {about.label.lower()} must go from the lower value to the higher"
            )
        if (low, high) != (None, None):
            bands[about.key] = low and low / about.scale, high and high / about.scale
    return bands


def check(bands: Mapping[str, Band], methods: Row) -> None:
    """Raises `InputError` with the reason why nobody, or not this wearer, could meet them."""
    for key, band in bands.items():
        about, (least, most) = figure(key), _HUMAN[key]
        for edge in band:
            if edge is not None and not least <= round(edge, 9) <= most:
                raise InputError(
                    f"{about.label}: {edge * about.scale:g} is outside what a human does, which is "
                    f"{least * about.scale:g} to {most * about.scale:g} {about.shown_unit}"
                )
    cadence, contact_s = (bands.get(key, (None, None))[0] for key in ("cadence_spm", "contact_s"))
    if cadence and contact_s and contact_s >= 60 / cadence:
        raise InputError(
            f"at a cadence of {cadence:g} a whole step takes {60_000 / cadence:.0f} ms, which leaves no "
            f"room for a ground contact of {1000 * contact_s:g} ms: lower one of the two"
        )
    if "hr_bpm" in bands:
        _check_heart(bands["hr_bpm"], methods)


def _check_heart(band: Band, methods: Row) -> None:
    settings, highest = methods["settings"], band[1] or band[0] or 0.0
    most = settings.get("hr_max_bpm") or methods.get("heart", {}).get("max_bpm")
    if most and highest > round(most):
        advice = (
            "" if "hr_max_bpm" in settings else ", as estimated from age: enter the real one under Wearer"
        )
        raise InputError(f"{highest:g} bpm is above this person's maximum heart rate of {most:.0f}{advice}")
    if band[1] and band[1] < (rest := settings.get("hr_rest_bpm", 0)):
        raise InputError(f"{band[1]:g} bpm is below this person's resting heart rate of {rest:g}")


def around(field: str, value: float, methods: Row) -> Band:
    """As wide as the least change that raises a form alert."""
    share, about = methods["form_drift"]["least_change_pct"][field] / 100, figure(field)
    low, high = (float(about.text(value * (1 + way * share))) / about.scale for way in (-1, 1))
    return low, high


def verdict(field: str, value: float | None, band: Band) -> str | None:
    """Judged as the figures are written, so that 180 is never above a band that ends at 180."""
    if value is None:
        return None
    shown, low, high = (None if each is None else float(figure(field).text(each)) for each in (value, *band))
    assert shown is not None
    if low is not None and shown < low:
        return "below"
    return "above" if high is not None and shown > high else "within"


def tempo_spm(bands: Mapping[str, Band]) -> int | None:
    """The metronome's: the middle of the cadence target, or its one end. The first release took any number.

    >>> [tempo_spm({"cadence_spm": band}) for band in ((170, 180), (None, 160), (1800, None))]
    [175, 160, None]
    """
    edges = [edge for edge in bands.get("cadence_spm", ()) if edge]
    least, most = _HUMAN["cadence_spm"]
    return round(middle) if edges and least <= (middle := sum(edges) / len(edges)) <= most else None
