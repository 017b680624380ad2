"""`kinelive export`: writes recordings' stored tables as CSV or Parquet, or each person's run as FIT."""

from argparse import ArgumentParser, Namespace
from itertools import chain, count
from pathlib import Path

from ingest.errors import InputError
from recordings.export.tables import FORMATS, TABLES


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("files", type=Path, nargs="+", metavar="RECORDING")
    add("--out", type=Path, required=True, metavar="DIR", help="for one file per table, or per person in FIT")
    names = f"{{{','.join(TABLES)}}}"
    add("--table", metavar=names, action="append", help="or a channel's name. Repeatable (default: all)")
    add("--format", choices=(*FORMATS, "fit"), default=FORMATS[0], help="(default: %(default)s)")


def run(args: Namespace) -> None:
    if args.format == "fit" and args.table:
        raise InputError("a FIT file holds a whole run: leave out --table")
    paths = list({path.resolve(): path for path in args.files}.values())
    taken: set[str] = set()
    for path in paths:
        if args.format == "fit":
            _write_fit(path, args.out, taken)
        else:
            _write_tables(path, args.out / _free_name(path.stem, taken) if paths[1:] else args.out, args)


def _write_tables(path: Path, out: Path, args: Namespace) -> None:
    from kinelive.cli import files
    from recordings.export import writers

    with files.open_recording(path) as recording:
        for table in dict.fromkeys(args.table or writers.tables_of(recording)):
            writers.write(recording, table, args.format, written := out / f"{table}.{args.format}")
            print(f"Wrote {written}")


def _write_fit(path: Path, out: Path, taken: set[str]) -> None:
    from kinelive.cli import files
    from recordings.export import fit
    from recordings.runs.recorded import runs_of

    with files.open_recording(path) as recording:
        if not (runs := runs_of(recording)):
            raise InputError(f"{path.name} holds less than one epoch, which is too little for a FIT file")
    for each in runs:
        fit.write(each, written := out / f"{_free_name(f'{path.stem} {each.person}', taken)}.fit")
        files.print_notes(written, fit.notes(each))
        print(f"Wrote {written}")


def _free_name(text: str, taken: set[str]) -> str:
    """One that no earlier file of this export has, even where a file system ignores case."""
    from recordings.storage.names import file_name

    names = chain([first := file_name(text)], (f"{first}-{number}" for number in count(2)))
    taken.add((name := next(each for each in names if each.casefold() not in taken)).casefold())
    return name
