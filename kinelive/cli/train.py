"""`kinelive train`: trains an activity model on labelled recordings or files."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from functools import partial
from pathlib import Path

from ingest.errors import InputError
from kinelive.cli import flags

GRID = {
    "metrics": ("enmo", "counts", "mims"),
    "features": ("metric", "axes", "all", "svelte", "invariant"),
    "models": ("forest", "knn", "svm", "mixture"),
}


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="*", type=Path, metavar="FILE", help="recordings, labelled tables, or folders")
    add("--labels", type=Path, metavar="TABLE", help="rows of file, person, label, site, from, to")
    add("--out", type=Path, required=True, metavar="DIR", help="for model.npz and report.html")
    add("--site", help="whose sensors to use (default: the only one)")
    add = parser.add_argument_group("search", "Each list narrows the grid of candidates.").add_argument
    for name, choices in GRID.items():
        add(f"--{name}", type=partial(_some_of, choices), default=[], metavar="LIST", help=",".join(choices))
    draws = flags.one_to(200, "a number of draws")
    add("--draws", type=draws, default=10, metavar="N", help="of hyperparameters for each (default: 10)")
    flags.add_overrides(parser)


def run(args: Namespace) -> None:
    import tempfile

    from kinelive.cli import files

    files.prepare_study("train", "sklearn", args.out)
    from recordings.report.formatting import merged_notes
    from recordings.storage import format as fmt
    from studies.activity.examples import examples
    from studies.activity.grid import grid
    from studies.activity.label_sheet import LabelRow, read_label_sheet
    from studies.activity.labels import labelled_stretches
    from studies.activity.report import report
    from studies.activity.study import study
    from studies.cohort.tracks import files_in

    if not (args.files or args.labels):
        raise InputError("there is nothing to train on: give recordings or files, or a table with --labels")
    notes: list[str] = []
    lines = read_label_sheet(args.labels, notes) if args.labels else []
    listed = {args.labels and args.labels.resolve(), *(line.path.resolve() for line in lines)}
    paths = files_in(args.files, (fmt.SUFFIX, ".csv", ".tsv", ".txt"))
    lines += [LabelRow(path.name, path) for path in paths if path.resolve() not in listed]
    candidates = grid(args.features, args.metrics, args.models)
    try:
        with tempfile.TemporaryDirectory(prefix="kinelive-") as scratch:
            stretches, site = labelled_stretches(
                lines, args.site, files.overrides(args), Path(scratch), notes
            )
            with files.progress("Reading ", len({stretch.stream for stretch in stretches})) as done:
                data = examples(stretches, sorted({each.extractor for each in candidates}), notes, done)
        with files.progress("Training", 1) as done:
            found = study(data, site, candidates, args.draws, done)
    finally:  # they often explain a refusal
        files.print_study_notes(notes)
    files.save_study(path := args.out / "model.npz", found.model.content, report(found, merged_notes(notes)))
    card = found.model.card
    print(
        f"{len(data.classes)} labels, {len(data.people)} people, {len(data.label) / 60:.1f} min. "
        f"Kept: {found.outcome.trials[0].candidate}.",
        f"Mean recall on people not trained on: {100 * card['accuracy']['mean_recall']:.1f} %",
        *card["limits"],
        f"The report is {path.with_name('report.html')}. Use the model with: kinelive serve --model {path}",
        sep="\n",
    )


def _some_of(choices: tuple[str, ...], text: str) -> list[str]:
    names = [name.strip() for name in text.lower().split(",")]
    if unknown := [name for name in names if name not in choices]:
        raise ArgumentTypeError(f"{unknown[0]!r} is unknown: use any of {','.join(choices)}")
    return names
