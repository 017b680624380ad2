"""Classifiers that predict from plain arrays, by the name that a model file gives."""

from pkgutil import resolve_name

from ingest.errors import InputError
from stream_core.activity.classifiers.base import Classifier

CLASSIFIERS = {
    "forest": "forest:Forest",
    "network": "network:Network",
    "mixture": "mixture:Mixture",
    "knn": "instances:Neighbours",
    "svm": "instances:SupportVectors",
}


def classifier(name: str) -> type[Classifier]:
    if name not in CLASSIFIERS:
        raise InputError(f"unknown classifier {name[:40]!r}: this release has {', '.join(CLASSIFIERS)}")
    found: type[Classifier] = resolve_name(f"{__name__}.{CLASSIFIERS[name]}")
    return found
