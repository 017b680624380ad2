"""What each shipped model is made from."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ingest.settings import TRUNK, WRISTS, Site

LABELS = ("lying", "sitting", "standing", "walking", "running", "cycling", "stairs")


@dataclass(frozen=True)
class Source:
    dataset: str
    sensor: str
    site: Site
    minutes: int  # of sessions to make from it
    only: tuple[str, ...] = LABELS  # fewer, for a sensor that was worn elsewhere


@dataclass(frozen=True)
class Recipe:
    name: str
    sites: tuple[Site, ...]
    sources: tuple[Source, ...]
    limits: str
    merged: Mapping[str, str] = field(default_factory=dict)

    @property
    def classes(self) -> tuple[str, ...]:
        return tuple(label for label in LABELS if label not in self.merged)


_GAITS = ("walking", "running", "stairs")
RECIPES = (
    Recipe(
        "trunk",
        TRUNK,
        (
            Source("dsads", "torso", "chest", 2000),
            Source("sisfall", "waist", "hip", 1500),
            # Both trunk datasets climb slowly, on one staircase each. These add brisker people.
            Source("motionsense", "pocket", "pocket", 200, _GAITS),
            Source("selfback", "wrist", "wrist", 200, _GAITS),
        ),
        "Sitting upright looks like standing. Postures are less sure until the wearer has walked. "
        "Cycling was learnt from 8 people on exercise bikes.",
    ),
    Recipe(
        "wrist",
        WRISTS,
        (
            Source("selfback", "wrist", "wrist", 2400),
            Source("dsads", "left_arm", "wrist", 700),
            Source("dsads", "right_arm", "wrist_dominant", 700),
        ),
        "A resting arm looks much the same lying and sitting. No chores, typing or driving were in the data. "
        "Cycling was learnt from 8 people on exercise bikes.",
    ),
    Recipe(
        "leg",
        ("thigh", "pocket"),
        (
            Source("selfback", "thigh", "thigh", 1200),
            Source("motionsense", "pocket", "pocket", 1200),
            Source("dsads", "right_leg", "thigh", 800),
        ),
        "Lying counts as sitting, since the thigh is level in both. Postures are less sure until the wearer "
        "has walked. Cycling was learnt from 8 people on exercise bikes, with the sensor at the knee.",
        {"lying": "sitting"},
    ),
)
