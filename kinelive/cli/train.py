"""`kinelive train`."""

import tempfile
from argparse import Namespace
from pathlib import Path

from ingest.errors import InputError
from ingest.files import OVERRIDES
from kinelive.cli import lab
from recordings.storage import format as fmt
from studies.activity.examples import examples
from studies.activity.gather import gather
from studies.activity.grid import grid
from studies.activity.manifest import Line, read_manifest
from studies.cohort.names import condensed
from studies.cohort.tracks import files_in


def run(args: Namespace) -> None:
    lab.prepare("train", "sklearn", args.out)
    from studies.activity.report import report
    from studies.activity.study import study

    if not (args.files or args.labels):
        raise InputError("there is nothing to train on: give recordings or files, or a table with --labels")
    notes: list[str] = []
    lines = read_manifest(args.labels, notes) if args.labels else []
    listed = {args.labels and args.labels.resolve(), *(line.path.resolve() for line in lines)}
    files = files_in(args.files, (fmt.SUFFIX, ".csv", ".tsv", ".txt"))
    lines += [Line(path.name, path) for path in files if path.resolve() not in listed]
    options = {override.name: getattr(args, override.name) for override in OVERRIDES}
    candidates = grid(args.features, args.metrics, args.models)
    try:
        with tempfile.TemporaryDirectory(prefix="kinelive-") as scratch:
            stretches, site = gather(lines, args.site, options, Path(scratch), notes)
            with lab.progress("Reading ", len({stretch.stream for stretch in stretches})) as done:
                data = examples(stretches, sorted({each.extractor for each in candidates}), notes, done)
        with lab.progress("Training", 1) as done:
            found = study(data, site, candidates, args.draws, done)
    finally:  # they often explain a refusal
        lab.remark(condensed(notes))
    lab.write(path := args.out / "model.npz", found.model.content, report(found, condensed(notes)))
    card = found.model.card
    print(
        f"{len(data.classes)} labels, {len(data.people)} people, {len(data.label) / 60:.1f} min. "
        f"Kept: {found.outcome.trials[0].candidate}.",
        f"Mean recall on people not trained on: {100 * card['accuracy']['mean_recall']:.1f} %",
        *card["limits"],
        f"The report is {path.with_name('report.html')}. Use the model with: kinelive serve --model {path}",
        sep="\n",
    )
