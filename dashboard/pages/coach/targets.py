"""Target bands that a coach sets for each person. Every screen shows the same, and they outlast a restart."""

from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Literal

import msgspec

from dashboard.pages.common.forms import typed_number
from dashboard.pages.views.figures import figure
from dashboard.pages.views.geometry import Band
from ingest.errors import InputError
from ingest.shared_files import replace_file
from ingest.transport import losses
from stream_core.processor import Row

FIELDS = ("cadence_spm", "contact_s", "kvert_kn_m", "met", "hr_bpm")
_DAMAGED = "The coach's targets were damaged and are lost: set them again."


class _TargetsFile(msgspec.Struct):
    format: Literal[1] = 1
    people: dict[str, dict[str, Band]] = {}  # in the fields' own units


class Targets:
    """Everybody's bands, kept in one file."""

    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            self._stored = msgspec.json.decode(path.read_bytes(), type=_TargetsFile)
        except OSError:
            self._stored = _TargetsFile()
        except ValueError:
            self._stored = _TargetsFile()
            with suppress(OSError):
                kept = losses.kept_in(losses.keep_copies(path.parent, [path]))
                losses.announce(path.parent, losses.Loss(_DAMAGED + kept))
                path.unlink()

    def get(self, person: str) -> dict[str, Band]:
        return self._stored.people.get(person, {})

    def set(self, person: str, bands: dict[str, Band]) -> None:
        people = {name: its for name, its in (self._stored.people | {person: bands}).items() if its}
        stored, draft = _TargetsFile(people=people), self._path.with_suffix(".new")
        try:
            draft.write_bytes(msgspec.json.encode(stored))
            replace_file(draft, self._path)
        except OSError as error:
            raise InputError(f"the targets cannot be saved ({error.strerror}): free some space") from None
        self._stored = stored


@cache
def targets_in(folder: Path) -> Targets:
    return Targets(folder / "targets.json")


def typed(form: Row) -> dict[str, Band]:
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
