"""Lab protocols: short TOML files of stages. `docs/reference/recordings.md` specifies them."""

import tomllib
from collections import Counter
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Any

import msgspec
from msgspec import Meta

from ingest.commands import StageCommand
from ingest.errors import InputError
from ingest.settings import Name

FORMAT = 1
MAX_STAGES = 200
MAX_BYTES = 100_000

_KEYS = ("format", "name", "description", "stages")
_STAGE_KEYS = (
    *("name", "duration_s", "speed_kmh", "grade_pct", "activity"),
    *("trim_start_s", "trim_end_s", "met", "group", "repeat"),
)
_EXAMPLE = 'stages = [{ name = "Walk", duration_s = 120 }]'


class Protocol(msgspec.Struct, frozen=True, kw_only=True):
    """A named sequence of stages. No two share a name, so a name finds a stage's results."""

    name: Name
    description: Annotated[str, Meta(max_length=4000)] = ""
    stages: tuple[StageCommand, ...]


def parse(text: str) -> Protocol:
    """The protocol in a TOML text, with its repeats written out.

    >>> protocol = parse('name = "Twice"\\nstages = [{ name = "Run", repeat = 2 }]')
    >>> [(stage.name, stage.group) for stage in protocol.stages]
    [('Run 1', 'Run'), ('Run 2', 'Run')]
    """
    if len(text) > MAX_BYTES:
        raise InputError(f"the protocol is too long: the limit is {MAX_BYTES} characters")
    try:
        table = tomllib.loads(text.removeprefix("\ufeff"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"the protocol is not valid TOML: {error}"[:300]) from None
    if (version := table.pop("format", FORMAT)) != FORMAT:
        raise InputError(f"the protocol has format {version!r:.20}: this Kinelive reads format = {FORMAT}")
    _check_keys(table, _KEYS, "the protocol")
    if "name" not in table:
        raise InputError('the protocol has no name: begin it with a line like name = "My test"')
    stages = number_repeats(_expand(table.get("stages"), "the protocol", "stage "))
    try:
        head = msgspec.convert(table | {"stages": ()}, Protocol)
    except msgspec.ValidationError as error:
        raise _invalid("the protocol", error) from None
    return Protocol(name=head.name, description=head.description.strip(), stages=stages)


def shipped() -> dict[str, Protocol]:
    """The protocols that come with Kinelive, by the names that `load` takes."""
    found = {file.name: file for file in (files("ingest") / "protocols").iterdir()}
    return {
        name.removesuffix(".toml"): parse(found[name].read_text(encoding="utf-8"))
        for name in sorted(found)
        if name.endswith(".toml")
    }


def load(name_or_path: str | Path) -> Protocol:
    """A shipped protocol, or else the one in a file."""
    known = shipped()
    if isinstance(name_or_path, str) and name_or_path.lower() in known:
        return known[name_or_path.lower()]
    try:
        with Path(name_or_path).open(encoding="utf-8") as file:
            return parse(file.read(MAX_BYTES + 1))
    except OSError as error:
        cure = f"give a TOML file or one of {', '.join(known)}"
        raise InputError(f"cannot read the protocol {name_or_path} ({error.strerror}): {cure}") from None
    except UnicodeDecodeError:
        raise InputError(f"{name_or_path} is not UTF-8 text: save the protocol as UTF-8") from None
    except InputError as error:
        raise InputError(f"{name_or_path}: {error}") from None


def _expand(entries: Any, owner: str, prefix: str) -> list[StageCommand]:
    if not isinstance(entries, list) or not entries:
        raise InputError(f"{owner} needs a list of stages, like {_EXAMPLE}")
    stages: list[StageCommand] = []
    for number, entry in enumerate(entries, 1):
        where = f"{prefix}{number}"
        if not isinstance(entry, dict):
            raise InputError(f"{where} is not a table: write it like {_EXAMPLE}")
        if "stages" in entry:
            _check_keys(entry, ("repeat", "stages"), where)
            once = _expand(entry["stages"], where, f"{where}.")
        else:
            where += f" ({entry['name']!r:.42})" if "name" in entry else ""
            once = [checked_stage(entry, where)]
        times = entry.get("repeat", 1)
        if type(times) is not int or times < 1:
            raise InputError(f"{where}: repeat must be a whole number, 1 or more")
        if len(stages) + times * len(once) > MAX_STAGES:
            raise InputError(f"{where} takes the protocol over {MAX_STAGES} stages: split it in two")
        stages += once * times
    return stages


def checked_stage(entry: dict[str, Any], where: str) -> StageCommand:
    """One stage from its keys. `where` names it in an error."""
    _check_keys(entry, _STAGE_KEYS, where)
    try:
        stage = msgspec.convert({key: entry[key] for key in entry if key != "repeat"}, StageCommand)
    except msgspec.ValidationError as error:
        raise _invalid(where, error) from None
    if not (stage.name or "").strip():
        raise InputError(f'{where} has no name: add one, like name = "Walk"')
    if stage.duration_s is not None and stage.trim_start_s + stage.trim_end_s >= stage.duration_s:
        raise InputError(f"{where}: the trims leave nothing of its {stage.duration_s:g} s, so shorten them")
    return stage


def number_repeats(stages: list[StageCommand]) -> tuple[StageCommand, ...]:
    """Stages that share a name are repeats: each gets a number, and the name becomes their group."""
    totals, seen, result = Counter(stage.name for stage in stages), Counter[str | None](), []
    for stage in stages:
        seen[stage.name] += 1
        if totals[stage.name] > 1:
            name = f"{stage.name:.96} {seen[stage.name]}"
            stage = msgspec.structs.replace(stage, name=name, group=stage.group or stage.name)
        result.append(stage)
    twice, count = Counter(stage.name for stage in result).most_common(1)[0]
    if count > 1:
        raise InputError(f"two stages are called {twice!r} once repeats are numbered: rename one")
    return tuple(result)


def _check_keys(table: dict[str, Any], keys: tuple[str, ...], where: str) -> None:
    if unknown := [key for key in table if key not in keys]:
        raise InputError(f"{where} has an unknown key {unknown[0][:40]!r}: use {', '.join(keys)}")


def _invalid(where: str, error: msgspec.ValidationError) -> InputError:
    cause, _, key = str(error).replace("`", "").partition(" - at $.")
    for python, plain in ((" | null", ""), ("float", "a number"), ("str", "text"), ("Expected", "expected")):
        cause = cause.replace(python, plain)
    return InputError(f"{where} has a bad {key}: {cause}"[:300])
