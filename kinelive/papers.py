"""`kinelive.compare`, `kinelive.fit` and `kinelive.train`, which the commands of those names also run."""

import os
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any, get_args

from ingest.errors import InputError
from ingest.settings import SITE_NAMES, Metric, Site
from recordings.report.formatting import merged_notes
from recordings.storage import build
from recordings.storage.format import SUFFIX
from recordings.storage.reader import Recording
from stream_core.energy.cut_points import CLASSES
from studies import sources as cohorts
from studies.cohort.options import StudyOptions
from studies.cohort.run import run_study
from studies.cohort.sheet import FileTask, read_study
from studies.cohort.tracks import files_in
from studies.compare import day_profiles, findings
from studies.compare.groups import Enrolment
from studies.output.findings import Findings as Findings

Source = str | os.PathLike[str]
Sources = Source | Iterable[Source]
ShowProgress = Callable[[str, float], AbstractContextManager[Callable[..., None]]]
"""Takes what is being done and its size, and gives a function that advances it."""

_METRICS: dict[str, Metric] = {
    "enmo": "enmo_mg",
    "mad": "mad_mg",
    "counts": "vector_cpm",
    "vertical_counts": "vertical_cpm",
    "mims": "mims_per_min",
}
_LONGEST_AGAIN_S = 3 * 3600  # of a study's file without stages. A longer one gives only its days


def _quietly(doing: str, total: float) -> AbstractContextManager[Callable[..., None]]:
    return nullcontext(lambda *_: None)


def compare(sources: Sources) -> Findings:
    """Compare recordings, or the files of a study's sheet or of its folder of results."""
    with ExitStack() as stack:
        return compared(_paths(sources), stack, lambda path: stack.enter_context(build.opened(path)))


def compared(
    paths: Sequence[Path],
    stack: ExitStack,
    opened: Callable[[Path], Recording],
    options: StudyOptions = StudyOptions(),  # noqa: B008 (it is frozen)
    progress: ShowProgress = _quietly,
) -> Findings:
    """`opened` makes a recording of any path that is no study, and `options` hold for a sheet's files."""
    notes, logs, recordings = list[str](), list[day_profiles.DayLog](), list[Recording]()
    rows: list[tuple[str, dict[str, str], FileTask, bool]] = []
    for path in paths:
        if cohorts.is_results(path):
            rows += [(*row, False) for row in _of_results(path, logs, notes)]
        elif cohorts.is_sheet(path):
            for row in read_study(path, path, options, notes):
                notes += [f"{row.file} is left out: {row.error}"] * (row.task is None)
                rows += [(row.file, row.cells, row.task, True)] if row.task else []
        else:
            recordings += map(opened, files_in([path]) if any(path.glob(f"*{SUFFIX}")) else [path])
    enrolled = {}
    scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="kinelive-")))
    with (progress if rows else _quietly)("Reading", len(rows)) as done:
        for at, (name, cells, task, days) in enumerate(rows):
            try:
                made = stack.enter_context(
                    build.opened(cohorts.as_recording(task, scratch / f"{at}{SUFFIX}"))
                )
                group, device = (cohorts.column(cells, key) for key in ("group", "device"))
                enrolled[made] = Enrolment(group, device, task.timezone, days)
            except InputError as error:
                notes.append(f"{name} is left out: {error}")
            done()
    if notes and not (recordings or enrolled or logs):
        raise InputError("no file could be read:" + "".join(f"\n{note}" for note in notes[:10]))
    return findings([*recordings, *enrolled], enrolled, notes, logs)


def _of_results(
    folder: Path, logs: list[day_profiles.DayLog], notes: list[str]
) -> Iterator[tuple[str, dict[str, str], FileTask]]:
    """The files whose samples are needed again. The days of all go into `logs`."""
    for name, cells, task, outcome in cohorts.analysed_files(folder, notes):
        for track in outcome.tracks:
            if track.dated and track.summary["duration_s"] >= day_profiles.MIN_PROFILE_S:
                where = SITE_NAMES.get(track.site, track.site) + " (assumed)" * (
                    "site" in track.summary["assumed"]
                )
                where = ", ".join(filter(None, (where, cohorts.column(cells, "device"))))
                logs.append(day_profiles.of_outcome(track, where, task.timezone, task.epoch_s))
        if any(track.stages or track.summary["duration_s"] <= _LONGEST_AGAIN_S for track in outcome.tracks):
            if task.model or task.epoch_s != FileTask(file="").epoch_s:
                notes.append(f"{name}: only its day profile has the study's own --model and --epoch.")
            yield name, cells, task
        elif not any(track.dated for track in outcome.tracks):
            notes.append(f"{name}: it has neither stages nor a date, and is left out.")


def fit(
    sources: Sources,
    *,
    vo2: Source | None = None,
    rest: Source | None = None,
    site: Site | None = None,
    metric: str | None = None,
    form: str | None = None,
    terms: str | Iterable[str] = (),
    progress: ShowProgress = _quietly,
) -> Findings:
    """Fit an energy equation and cut-points. The arguments are the flags of `kinelive fit`."""
    require("fit", "statsmodels")
    from studies.energy import observations
    from studies.energy.curves import BODY_TERMS, FitPlan, Form
    from studies.energy.report import formula, report
    from studies.energy.study import at_each_site

    chosen = _among("metric", [metric] if metric else (), _METRICS)
    shape = _among("form", [form] if form else (), get_args(Form))
    plan = FitPlan(
        shape[0] if shape else None,
        tuple(term for term in BODY_TERMS if term in _among("term", terms, BODY_TERMS)),
    )
    with _noting() as notes, tempfile.TemporaryDirectory(prefix="kinelive-") as scratch:
        recorded, files = [], []
        for at, path in enumerate(_paths(sources)):
            if cohorts.is_sheet(path):
                path = _studied(path, Path(scratch, str(at)), progress)
            if cohorts.is_results(path):
                recorded += observations.of_study(cohorts.analysed_files(path, notes))
            else:
                files.append(path)
        recorded += [stage for path in files_in(files) for stage in observations.of_recording(path, notes)]
        table = None if vo2 is None else Path(vo2)
        observed = observations.paired(recorded, table, site, notes, os.fspath(rest) if rest else None)
        with progress("Fitting", 1) as done:
            studies = at_each_site(observed, _METRICS[chosen[0]] if chosen else None, notes, done, plan)
    found, (best, *others) = report(studies, merged_notes(notes)), studies
    lines = [f"{len(best.observed)} stages of {best.people} people. {formula(best)}."]
    lines += [f"Of {len(studies)} sites, {best.site} has the least error."] * bool(others)
    if cuts := best.settings().get("cut_points"):
        lines.append("Cut-points: " + ", ".join(f"{name} {cuts[name]:g}" for name in CLASSES[1:]))
    error = best.fits[0].agreement
    lines.append(
        f"With each person left out: MAE {error.mae:.2f} and RMSE {error.rmse:.2f} {best.unit}, MAPE "
        f"{error.mape_pct:.1f} %"
    )
    found.summary = "\n".join(lines)
    return found


def _studied(sheet: Path, out: Path, progress: ShowProgress) -> Path:
    with progress("Reading", 1) as done:
        shares = [0.0]

        def tell(now: Any) -> None:
            done(now.share - shares[0])
            shares[0] = now.share

        run_study(sheet, out, StudyOptions(), tell)
    return out


def train(
    sources: Sources = (),
    *,
    labels: Source | None = None,
    site: Site | None = None,
    features: str | Iterable[str] = (),
    metrics: str | Iterable[str] = (),
    models: str | Iterable[str] = (),
    draws: int = 10,
    folds: int | str = 4,
    test: Sources = (),
    drop_outliers: bool = False,
    export_features: bool = False,
    progress: ShowProgress = _quietly,
    **overrides: Any,
) -> Findings:
    """Train an activity model. The arguments are the flags of `kinelive train`, and a file's overrides."""
    require("train", "sklearn")
    from ingest.files.overrides import checked
    from studies import scores
    from studies.activity import examples, grid, outside
    from studies.activity.report import report
    from studies.activity.study import SEED, study

    checked(overrides)
    if not ((paths := _paths(sources)) or labels):
        raise InputError("there is nothing to train on: give recordings or files, or a table with --labels")
    if not (
        isinstance(draws, int)
        and draws >= 1
        and (folds == "people" or (isinstance(folds, int) and folds > 1))
    ):
        raise InputError("give 1 or more draws, and 2 or more folds or the word people")
    lists = (
        ("features", features, grid.FEATURE_SETS),
        ("metric", metrics, grid.METRICS),
        ("model", models, grid.MODEL_NAMES),
    )
    candidates, share = grid.grid(*(_among(*each) for each in lists)), _share(second := _paths(test))
    extractors = sorted({*(each.extractor for each in candidates), *["musa"] * drop_outliers})
    with _noting() as notes, tempfile.TemporaryDirectory(prefix="kinelive-") as scratch:

        def described(stretches: Sequence[examples.LabelledStretch]) -> examples.Examples:
            with progress("Reading ", len({stretch.stream for stretch in stretches})) as done:
                return examples.examples(stretches, extractors, notes, done)

        sheets = [Path(labels)] if labels else []
        stretches, found_site = outside.labelled(paths, sheets, site, overrides, Path(scratch), notes)
        others, name = (
            list[examples.LabelledStretch](),
            "the people held out" if share else "the second data set",
        )
        if share:
            stretches, others = outside.held_out(stretches, share, SEED)
        elif second:
            others = outside.second_set(second, found_site, overrides, Path(scratch), notes)
        data = described(stretches)
        data = examples.with_outliers(data, notes) if drop_outliers else data
        unseen = outside.matched(described(others), data, notes) if others else None
        with progress("Training", 1) as done:
            count = folds if isinstance(folds, int) else len(data.people)
            trained = study(data, found_site, candidates, draws, done, count)
        if unseen:
            trained = replace(trained, outside=outside.tested(name, trained.model, unseen, notes))
    found, card = report(trained, merged_notes(notes), features=export_features), trained.model.card
    lines = [
        f"{len(data.classes)} labels, {len(data.people)} people, {len(data.label) / 60:.1f} min. "
        f"Kept: {trained.outcome.trials[0].candidate}.",
        f"Mean recall on people not trained on: {100 * card['accuracy']['mean_recall']:.1f} %",
    ]
    if result := trained.outside:
        matrix = scores.confusion(result.data.label, result.given.smoothed, len(result.data.classes))
        lines.append(f"Mean recall on {name}: {100 * scores.mean_recall(matrix):.1f} %")
    found.summary = "\n".join([*lines, *card["limits"]])
    return found


def _share(test: Sequence[Path]) -> float | None:
    """Of the people, if `test` is one such as 25%."""
    if len(test) != 1 or not (text := str(test[0])).endswith("%") or test[0].exists():
        return None
    if not (text[:-1].strip().isdecimal() and 0 < int(text[:-1]) < 100):
        raise InputError(f"--test {text[:40]} is no share of the people: use one such as 25%")
    return int(text[:-1]) / 100


def require(command: str, library: str) -> None:
    if find_spec(library) is None:
        raise InputError(
            f'`{command}` needs the lab extra: in your clone, run pip install -e ".[lab]", '
            'or install ".[lab]" again with uv or pipx'
        )


def _paths(sources: Sources) -> list[Path]:
    return [Path(each) for each in ([sources] if isinstance(sources, str | os.PathLike) else sources)]


def _among(what: str, given: str | Iterable[str] | None, choices: Iterable[str]) -> list[Any]:
    names = [name.strip().lower() for name in (given.split(",") if isinstance(given, str) else given or ())]
    if unknown := [name for name in names if name not in choices]:
        raise InputError(f"unknown {what} {unknown[0][:40]!r}: use any of {', '.join(choices)}")
    return names


@contextmanager
def _noting() -> Iterator[list[str]]:
    """The notes so far go with a refusal, which they often explain."""
    notes: list[str] = []
    try:
        yield notes
    except InputError as error:
        for note in merged_notes(notes):
            error.add_note(note)
        raise
