"""What each shipped model is made from."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ingest.settings import TRUNK, WRISTS, Site
from stream_core.activity.labels import LABELS as LABELS
from stream_core.activity.labels import OTHER
from studies.shipped.datasets import SIMULATED, SIMULATOR

POSTURES, GAITS = LABELS[:3], ("walking", "running", "stairs")
WITH_OTHER = (*LABELS, OTHER)


@dataclass(frozen=True)
class TrainingData:
    """One sensor of one dataset, and how it is used."""

    dataset: str
    sensor: str
    site: Site  # that it stands for
    minutes: int  # of sequences to make from it
    level: tuple[float, float] = (1, 1)  # the range of factors on its level movement
    only: tuple[str, ...] = LABELS  # fewer, for a sensor that was worn elsewhere

    @property
    def worn_there(self) -> bool:
        """Whether it was really worn at its site, so that a model can be tried on it."""
        return set(self.only) >= set(LABELS)


@dataclass(frozen=True)
class Recipe:
    """The sites, data and training options of one shipped model."""

    name: str
    sites: tuple[Site, ...]
    sources: tuple[TrainingData, ...]
    limits: str
    by_angle: float  # the share of postures that are to be told by their angle alone
    stairs: float = 1.0  # their weight against other classes
    lying: float | None = None  # how often it is shown for each sitting, however the datasets are mixed
    merged: Mapping[str, str] = field(default_factory=dict)
    extractor: str = "upright"

    @property
    def classes(self) -> tuple[str, ...]:
        used = {label for source in self.sources for label in source.only} - set(self.merged)
        return tuple(label for label in WITH_OTHER if label in used)


RECIPES = (
    Recipe(
        "trunk",
        TRUNK,
        (
            TrainingData("dsads", "torso", "chest", 850, (0.9, 1.3)),
            TrainingData("sisfall", "waist", "hip", 1200, (0.8, 1.15)),
            # Both trunk datasets climb slowly, on one staircase each. These add brisker people.
            TrainingData("motionsense", "pocket", "hip", 200, (0.4, 0.8), GAITS),
            TrainingData("selfback", "wrist", "hip", 220, (0.8, 1.2), GAITS),
            TrainingData("selfback", "thigh", "hip", 110, (0.35, 0.6), GAITS),
            TrainingData(SIMULATOR, "hip", "hip", 80, (0.5, 1.1), SIMULATED),
        ),
        "Sitting upright looks like standing. Postures are a guess until the wearer has walked. "
        "Real cycling came from 8 people on exercise bikes.",
        by_angle=0.8,
    ),
    Recipe(
        "wrist",
        WRISTS,
        (
            TrainingData("selfback", "wrist", "wrist", 1950, only=WITH_OTHER),
            TrainingData("wisdm", "wrist", "wrist_dominant", 800, only=WITH_OTHER),
            TrainingData("dsads", "left_arm", "wrist", 600, only=WITH_OTHER),
            TrainingData("dsads", "right_arm", "wrist_dominant", 600, only=WITH_OTHER),
            TrainingData("sisfall", "waist", "wrist", 130, (0.5, 1), GAITS),  # like an arm that holds a phone
            TrainingData(SIMULATOR, "wrist", "wrist", 160, only=SIMULATED),
            TrainingData(SIMULATOR, "hand", "wrist", 70, only=GAITS[:2]),
        ),
        "A resting arm looks much the same lying and sitting. The hand work in the data is made up. "
        "Real cycling came from 8 people on exercise bikes.",
        by_angle=0.1,
        stairs=0.9,
        lying=0.78,
        extractor="arm",
    ),
    Recipe(
        "leg",
        ("thigh", "pocket"),
        (
            TrainingData("selfback", "thigh", "thigh", 700, (0.65, 1.2)),
            TrainingData("motionsense", "pocket", "pocket", 700, (0.8, 1.3)),
            TrainingData("dsads", "right_leg", "thigh", 450, (0.6, 1.2)),
            TrainingData("sisfall", "waist", "pocket", 130, (1, 1.6), GAITS),  # like a back pocket
            TrainingData(SIMULATOR, "thigh", "thigh", 80, only=SIMULATED),
            TrainingData(SIMULATOR, "pocket", "pocket", 80, only=SIMULATED),
        ),
        "Lying counts as sitting, since the thigh is level in both. Postures are a guess until the wearer "
        "has walked. Real cycling came from 8 people on exercise bikes, with the sensor at the knee.",
        by_angle=0.6,
        stairs=0.5,
        merged={"lying": "sitting"},
    ),
)
