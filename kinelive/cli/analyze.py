"""`kinelive analyze`: computes every result of a file or a recording, and writes them to a folder."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from ingest.errors import InputError
from kinelive.cli import flags
from kinelive.loading import gc_paused

if TYPE_CHECKING:
    from stream_core.results import Summary


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="DIR", help="for epochs.csv, steps.csv and summary.json")
    add("--epoch", type=float, default=5, metavar="S", help="whole seconds (default: 5)")
    add("--windows", action="store_true", help="also write the live values of each second to windows.csv")
    add("--span", type=_span, action="append", metavar="FROM-TO", help="seconds to reduce; repeatable")
    add("--fields", type=_names, action="extend", metavar="KEY,…", help="only these columns, or days: faster")
    add("--model", type=Path, metavar="FILE", help="an activity model from `kinelive train`")
    flags.add_stages(parser)
    flags.add_file_and_wearer(parser)


def run(args: Namespace) -> None:
    with gc_paused():
        from ingest.files.readings.alignment import read_added
        from kinelive import analysis, export
        from kinelive.cli import files
        from recordings.storage import build
        from recordings.storage.names import file_name
        from stream_core import selection

    settings, model = files.wearer_settings(args), args.model and analysis.read_model(args.model)
    fields = None if args.fields is None else selection.chosen(args.fields)
    added, stages = read_added(args.additions), files.stages(args)
    if args.stages and (written := args.out / "stages.csv").exists() and written.samefile(args.stages):
        raise InputError(f"the results would replace {args.stages}: choose another --out")
    analyzer = analysis.Analyzer(
        settings, args.epoch, args.span or (), args.windows, model, added, stages, files.zone(args), fields
    )
    if analysis.names_recording(args.file, args.track):
        with build.opened(args.file) as recording:
            tracks = files.chosen_tracks(recording, args, settings)
            for number, track in enumerate(tracks, 1):
                out = args.out if len(tracks) == 1 else args.out / f"{number}-{file_name(track.name)}"
                output = analyzer.of_track(recording, track, tracks)
                notes = output.source["notes"]
                files.print_notes(args.file, notes if number == 1 else ())
                summary = export.write(out, output, windows=args.windows)
                files.print_notes(args.file, output.source["notes"][len(notes) :])
                print(f"{track.name}:", *_summary_lines(summary), sep="\n")
    else:
        file = files.open_samples(args)
        output = analyzer.of_file(file, files.blocks_with_progress(file, "Analysing"))
        summary = export.write(args.out, output, windows=args.windows)
        files.print_notes(args.file, output.source["notes"][len(file.notes) :])
        print(*_summary_lines(summary), sep="\n")
    print(f"Results are in {args.out}")


def _names(text: str) -> list[str]:
    return text.replace(",", " ").split()


def _span(text: str) -> tuple[int, int]:
    start, _, end = text.partition("-")
    if not (start.isdecimal() and end.isdecimal() and int(start) < int(end)):
        raise ArgumentTypeError(f"{text!r} is not a span: use whole seconds, as in 60-180")
    return int(start), int(end)


def _summary_lines(summary: "Summary") -> list[str]:
    from stream_core.fields import value
    from stream_core.processors import FLAGS

    totals = ", ".join(
        f"{label}: {'unknown' if (total := value(summary, key)) is None else f'{total:.{digits}f}'}"
        for label, key, digits in (
            ("MVPA minutes", "mvpa_min", 1),
            ("kcal", "kcal", 0),
            ("steps", "steps", 0),
        )
        if key in summary
    )
    lines = [f"{summary['duration_s'] / 60:.1f} min at {summary['fs_hz']:g} Hz. {totals}".rstrip()]
    if summary["duration_s"] < summary["methods"]["epoch_s"]:
        lines.append("The file is shorter than one epoch, so epochs.csv has no rows.")
    if stages := summary["stages"]:
        lines.append(f"Stages: {len(stages)}, in stages.csv")
    if assumed := summary["methods"]["assumed"]:
        lines.append("Assumed: " + ", ".join(f"{key} {value}" for key, value in assumed.items()))
    return lines + [f"For {mins:.1f} min: {FLAGS[flag]}" for flag, mins in summary["flagged_min"].items()]
