"""Registers one more processor, and then reports on a new recording and on one from before it."""

import sys
from pathlib import Path
from typing import Annotated, TypedDict

from stream_core.fields import Field, Number, fields_of
from stream_core.processor import Processor, Reading
from stream_core.processors import PROCESSORS


class SwayRow(TypedDict, total=False):
    sway_cm: Annotated[Number, Field("Sway", "cm", "How far the {trunk} moves.", digits=2)]
    never: Annotated[Number, Field("Never", method="Never known.")]
    mood: Annotated[str | None, Field("Mood", method="As it felt.")]
    load_kg: Annotated[Number, Field("Load", "kg")]


class Sway(Processor):
    FIELDS = fields_of(SwayRow)

    def update(self, block, settings):
        return ()

    def get(self, span):
        return Reading({"sway_cm": 1.25, "mood": "<b>keen", "load_kg": 2.0}, [])


if __name__ == "__main__":
    PROCESSORS["sway"] = Sway
    from recordings.storage.reader import Recording
    from studies import compare
    from tests.recordings.made import VERSION_1, record, said, samples

    folder = Path(sys.argv[1])
    items = [said("stage", name="Run", speed_kmh=12, grade_pct=1), samples("run 10")]
    for name, path in (("new", record(folder / "new.mcap", ("hip", 0, items))), ("old", VERSION_1)):
        with Recording(path) as recording:
            (folder / f"{name}.html").write_text(compare.report(recording), encoding="utf-8")
