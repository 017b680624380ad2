"""`python -m validation [PART ...]` measures again, and rewrites the tables in docs/."""

import sys
from importlib import import_module

from validation.data import ROOT, data_dir
from validation.markdown import filled

PARTS = (
    "metrics",
    "energy",
    "energy_speed",
    "energy_steps",
    "energy_heart",
    "energy_ranges",
    "heart",
    "activity",
    "musa",
    "running",
    "steps",
    "site",
    "form",
    "low_rates",
    "days",
    "flags",
    "fields",
)

if unknown := set(sys.argv[1:]) - set(PARTS):
    sys.exit(f"unknown part {unknown.pop()!r}: use any of {', '.join(PARTS)}")
if not data_dir().is_dir():
    sys.exit(f"the reference data is not in {data_dir()}: set KINELIVE_DATA to its folder")
for part in sys.argv[1:] or PARTS:
    tables = import_module(f"validation.{part}").tables()
    print(*(f"{name}\n{text}\n" for name, text in tables.items()), sep="\n", flush=True)
    for page in (ROOT / "docs").rglob("*.md"):
        page.write_text(filled(page.read_text(encoding="utf-8"), tables), encoding="utf-8")
