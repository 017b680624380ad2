"""The candidates that `kinelive train` compares."""

from collections.abc import Sequence
from typing import NamedTuple

from stream_core.activity.features import motion, musa
from stream_core.activity.features.svelte import Svelte

METRICS = dict(zip(("enmo", "counts", "mims"), musa.METRICS, strict=True))
MODEL_NAMES = {"forest": "random forest", "knn": "k-NN", "svm": "SVM", "mixture": "Gaussian mixtures"}


class FeatureSet(NamedTuple):
    """Some columns of one extractor."""

    about: str
    extractor: str
    columns: tuple[str, ...]
    models: tuple[str, ...]  # that are tried unless others are asked for


_MUSAS = ("forest", "knn", "svm")
# A tie goes to the first. `invariant` leaves out the shipped models' bearings, from which a model would
# learn the order of a protocol's stages.
FEATURE_SETS = {
    "invariant": FeatureSet(
        "the motion of 4 s, however the sensor is turned", "upright", motion.NAMES, ("forest", "svm")
    ),
    "svelte": FeatureSet(
        "posture, energy, mean frequency and spread of 3 s", "svelte", Svelte.NAMES, ("mixture",)
    ),
    "all": FeatureSet("a metric, the body, and Musa's statistics of 1 s", "musa", musa.STATISTICS, _MUSAS),
    "axes": FeatureSet(
        "a metric, the body, and each axis's mean over 1 s", "musa", musa.STATISTICS[:3], _MUSAS
    ),
    "metric": FeatureSet("a metric of 1 s, and the body (age, sex, BMI)", "musa", (), _MUSAS),
}


class Candidate(NamedTuple):
    """A set of features and a kind of model, to be tried together."""

    features: str
    metric: str | None  # only Musa's sets have one
    model: str

    @property
    def extractor(self) -> str:
        return FEATURE_SETS[self.features].extractor

    def columns(self, *, body: bool) -> tuple[str, ...]:
        """In order of preference, where correlated ones are dropped."""
        first = (METRICS[self.metric], *musa.BODY * body) if self.metric else ()
        return (*first, *FEATURE_SETS[self.features].columns)

    def __str__(self) -> str:
        return ", ".join(filter(None, (self.features, self.metric, MODEL_NAMES[self.model])))


def grid(
    features: Sequence[str] = (), metrics: Sequence[str] = (), models: Sequence[str] = ()
) -> list[Candidate]:
    """Whatever is not given takes its default."""
    candidates = (
        Candidate(name, metric, model)
        for name in features or FEATURE_SETS
        for metric in (metrics or METRICS if FEATURE_SETS[name].extractor == "musa" else [None])
        for model in models or FEATURE_SETS[name].models
    )
    return list(dict.fromkeys(candidates))
