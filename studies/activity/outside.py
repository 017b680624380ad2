"""Tests the finished model on people who were held out, or on a second data set."""

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ingest.errors import InputError
from ingest.settings import Site
from recordings.report.formatting import short_list
from recordings.storage import format as fmt
from stream_core.activity.features import musa
from stream_core.activity.model import Model
from studies.activity import search
from studies.activity.examples import Examples, LabelledStretch
from studies.activity.label_sheet import LabelRow, read_label_sheet
from studies.activity.labels import labelled_stretches
from studies.cohort.tables import Spellings, name_key
from studies.cohort.tracks import files_in
from studies.sources import is_sheet


@dataclass(frozen=True, eq=False)
class OutsideTest:
    """Examples that had no part in the search, and what the saved model gave for them."""

    name: str
    data: Examples
    given: search.Predictions


def held_out(
    stretches: Sequence[LabelledStretch], share: float, seed: int
) -> tuple[list[LabelledStretch], list[LabelledStretch]]:
    """The stretches to train on, and those of a random share of the people."""
    people = sorted({each.person for each in stretches})
    if len(people) - (count := max(round(share * len(people)), 1)) < 2:
        raise InputError(
            f"to hold out {count} of {len(people)} people leaves too few to train on, which takes 2: lower "
            "--test, or add people"
        )
    held = {people[at] for at in np.random.default_rng(seed).permutation(len(people))[:count]}
    return [one for one in stretches if one.person not in held], [
        one for one in stretches if one.person in held
    ]


def labelled(
    paths: Sequence[Path],
    sheets: Sequence[Path],
    site: Site | None,
    options: Mapping[str, Any],
    scratch: Path,
    notes: list[str],
) -> tuple[list[LabelledStretch], Site | None]:
    """Of the files that the label sheets name, and of any others among `paths`."""
    rows = [row for sheet in sheets for row in read_label_sheet(sheet, notes)]
    listed = {path.resolve() for path in (*sheets, *(row.path for row in rows))}
    files = files_in(paths, (fmt.SUFFIX, ".csv", ".tsv", ".txt"))
    rows += [LabelRow(path.name, path) for path in files if path.resolve() not in listed]
    return labelled_stretches(rows, site, options, Path(tempfile.mkdtemp(dir=scratch)), notes)


def second_set(
    paths: Sequence[Path], site: Site | None, options: Mapping[str, Any], scratch: Path, notes: list[str]
) -> list[LabelledStretch]:
    """At the model's site, or else at the only one that it has."""
    sheets, remarks = list(filter(is_sheet, paths)), list[str]()
    files = [path for path in paths if path not in sheets]
    try:
        found, _ = labelled(files, sheets, site, options, scratch, remarks)
    except InputError:
        found, other = labelled(files, sheets, None, options, scratch, remarks := [])
        remarks.append(f"The second data set is from another site than the model: {other}.")
    notes += remarks
    return found


def matched(data: Examples, trained: Examples, notes: list[str]) -> Examples:
    """With the training set's labels first, and spelt as they are there."""
    spelt = [Spellings(trained.classes)(label) for label in data.classes]
    if set(spelt).isdisjoint(trained.classes):
        raise InputError(
            f"the data of --test has none of the labels {short_list(trained.classes)}: "
            f"it has {short_list(spelt)}"
        )
    classes = tuple(dict.fromkeys((*trained.classes, *spelt)))
    known = set(map(name_key, trained.people))
    if both := [person for person in data.people if name_key(person) in known]:
        notes.append(
            f"Named in both data sets: {short_list(both)}. If they are the same people, the second set's "
            "scores do not hold for new people."
        )
    return replace(
        data, classes=classes, label=np.array([classes.index(label) for label in spelt])[data.label]
    )


def tested(name: str, model: Model, data: Examples, notes: list[str]) -> OutsideTest:
    """A label that the model does not know could never be right, and is left out."""
    rows = np.flatnonzero(np.isin(data.classes, model.classes)[data.label])
    if unknown := [label for label in data.classes if label not in model.classes]:
        notes.append(f"Left out of the test, as the model does not know them: {short_list(unknown)}.")
    if not (data.has_body or set(musa.BODY).isdisjoint(model.columns)):
        notes.append("The model uses age, sex or BMI, and in the test data some of those are assumed.")
    given = search.untested(data)
    given.each_second[rows], given.smoothed[rows] = search.predict(model, data, rows)
    return OutsideTest(name, data, given)
