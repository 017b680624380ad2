"""A person's run as a FIT activity, which training diaries read. What is unknown is left out."""

import zlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from fit_tool.definition_message import DefinitionMessage
from fit_tool.fit_file_header import FitFileHeader
from fit_tool.profile import profile_type as kinds
from fit_tool.profile.messages.activity_message import ActivityMessage
from fit_tool.profile.messages.event_message import EventMessage
from fit_tool.profile.messages.file_id_message import FileIdMessage
from fit_tool.profile.messages.lap_message import LapMessage
from fit_tool.profile.messages.record_message import RecordMessage
from fit_tool.profile.messages.session_message import SessionMessage
from fit_tool.record import Record
from fit_tool.utils.crc import crc16

from ingest.errors import InputError
from recordings.export.replacing import replacing
from recordings.runs import splits
from recordings.runs.run import Run, RunEpoch, cut

_ZERO_S = 631_065_600  # FIT counts from 1989-12-31
_LAST_S = _ZERO_S + 2**32 - 2
_LONGEST_S = 4e6  # FIT holds a duration in 32 bits of milliseconds
_MOST_LAPS, _MOST_16_BITS = 4095, 65_534
_PAUSE_S = 10.0  # a longer gap stops the timer
_SPORTS = {"running": kinds.Sport.RUNNING, "walking": kinds.Sport.WALKING, None: kinds.Sport.GENERIC}

_Fields = dict[str, Any]
_Item = tuple[float, type, _Fields]  # its time in the run, its kind of message and its fields


def encode(run: Run) -> bytes:
    """The whole file: a record at the start of each epoch, and one more wherever the timer stops."""
    from_s, to_s = run.span
    if not run.epochs:
        raise InputError(f"there are no results of {run.person} to export")
    if to_s - from_s > _LONGEST_S or run.start.timestamp() + to_s > _LAST_S:
        raise InputError("FIT cannot hold a time this long or this late: export it as CSV")
    body = b"".join(_records(_messages(run)))
    content: bytes = FitFileHeader(records_size=len(body)).to_bytes() + body
    return content + int(crc16(content)).to_bytes(2, "little")


def write(run: Run, path: Path) -> None:
    """An earlier file at `path` stays unless all goes well."""
    content = encode(run)
    with replacing(path) as partial:
        partial.write_bytes(content)


def notes(run: Run) -> list[str]:
    """What somebody who uploads the file should know."""
    total, found = splits.whole(run), list(run.notes)
    if not run.dated:
        found.append(
            f"Its date is unknown, so it starts at {run.start:%Y-%m-%d %H:%M}, as the recording does."
        )
    if total.metres is not None and not total.whole_distance:
        found.append("The speed was unknown for part of the way, which the distance leaves out.")
    return found


def _records(messages: Iterator[tuple[type, _Fields]]) -> Iterator[bytes]:
    """As the library's builder writes them, which would hold 33 kB for each message until the end."""
    defined = None
    for kind, fields in messages:
        known = {name: given for name, given in fields.items() if given is not None}
        message = kind()
        for name, given in known.items():
            setattr(message, name, given)
        message.set_definition_message(definition := DefinitionMessage.from_data_message(message))
        if defined != (defined := (kind, tuple(known))):
            yield Record.from_message(definition).to_bytes()
        yield Record.from_message(message).to_bytes()


def _messages(run: Run) -> Iterator[tuple[type, _Fields]]:
    def stamp(t_s: float) -> int:  # the library takes milliseconds since 1970
        return 1000 * (round(run.start.timestamp()) + round(t_s))

    (from_s, to_s), timed, sport = run.span, _timed(run.epochs), _SPORTS[run.sport]
    laps = splits.laps(run)
    if len(laps) > _MOST_LAPS:
        laps = splits.splits(run, most=_MOST_LAPS).parts

    def figures(part: splits.RunPart) -> _Fields:
        return _totals(run, part, timed) | {"start_time": stamp(part.from_s), "sport": sport}

    items: list[_Item] = [item for stretch in _with_distance(timed) for item in stretch]
    stop = {"event_type": kinds.EventType.STOP}
    for index, lap in enumerate(laps):
        ending = {"message_index": index, "event": kinds.Event.LAP, **stop}
        items.append((lap.to_s, LapMessage, figures(lap) | ending))
    of_laps = {"message_index": 0, "first_lap_index": 0, "num_laps": len(laps)}
    session = figures(splits.whole(run)) | of_laps | {"event": kinds.Event.SESSION, **stop}
    ahead = run.start.utcoffset()
    activity = {
        "total_timer_time": session["total_timer_time"],
        "num_sessions": 1,
        "type": kinds.Activity.MANUAL,
        "event": kinds.Event.ACTIVITY,
        "local_timestamp": stamp(to_s) // 1000 - _ZERO_S + round(ahead.total_seconds() if ahead else 0),
    }
    items += [(to_s, SessionMessage, session), (to_s, ActivityMessage, activity | stop)]
    identity = {
        "type": kinds.FileType.ACTIVITY,
        "manufacturer": kinds.Manufacturer.DEVELOPMENT.value,
        "product": 0,
        # A diary takes two files with one serial number and one time for the same.
        "serial_number": zlib.crc32(run.person.encode(errors="replace")) % 2**31 + 1,
        "time_created": stamp(from_s),
        "product_name": "Kinelive simulated" if run.simulated else "Kinelive",
    }
    yield FileIdMessage, identity
    for t_s, kind, fields in sorted(items, key=lambda item: round(item[0])):
        yield kind, {"timestamp": stamp(t_s)} | fields


def _timed(epochs: Sequence[RunEpoch]) -> list[list[RunEpoch]]:
    """The stretches in which the timer runs."""
    found: list[list[RunEpoch]] = []
    for epoch in epochs:
        if not found or epoch.t_s - found[-1][-1].end_s > _PAUSE_S:
            found.append([])
        found[-1].append(epoch)
    return found


def _with_distance(timed: Sequence[Sequence[RunEpoch]]) -> Iterator[list[_Item]]:
    """Each stretch's records between its two timer events."""
    metres, timer = 0.0, {"event": kinds.Event.TIMER, "event_group": 0}
    for epochs in timed:
        items: list[_Item] = [(epochs[0].t_s, EventMessage, timer | {"event_type": kinds.EventType.START})]
        for epoch in epochs:
            items.append((epoch.t_s, RecordMessage, _record(epoch, metres)))
            metres += epoch.travel.metres if epoch.travel else 0.0
        last = epochs[-1]
        items.append((last.end_s, RecordMessage, _record(last, metres)))
        yield [*items, (last.end_s, EventMessage, timer | {"event_type": kinds.EventType.STOP_ALL})]


def _record(epoch: RunEpoch, metres: float) -> _Fields:
    figures = {key: given for key, given in epoch.figures.items() if epoch.gait or key == "hr_bpm"}
    fields = _form(figures, "")
    if travel := epoch.travel:
        fields |= {"distance": metres, "grade": travel.grade_pct}
        if epoch.gait or not travel.entered:  # an entered speed says nothing of somebody who stands
            fields["speed"] = travel.speed_kmh / 3.6
    return fields


def _form(figures: Mapping[str, float], prefix: str) -> _Fields:
    fields: _Fields = {}
    if bpm := figures.get("hr_bpm"):
        fields["heart_rate"] = min(round(bpm), 254)
    if cadence_spm := figures.get("cadence_spm"):
        strides, fraction = divmod(round(128 * cadence_spm / 2), 128)  # FIT counts one foot, in 128ths
        fields |= {"cadence": strides, "fractional_cadence": fraction / 128}
    if contact_s := figures.get("contact_s"):
        fields["stance_time"] = 1000 * contact_s
    if oscillation_cm := figures.get("oscillation_cm"):
        fields["vertical_oscillation"] = 10 * oscillation_cm
    return {prefix + name: given for name, given in fields.items()}


def _totals(run: Run, part: splits.RunPart, timed: Sequence[Sequence[RunEpoch]]) -> _Fields:
    def seconds(from_s: float, to_s: float) -> int:
        return max(round(min(to_s, part.to_s)) - round(max(from_s, part.from_s)), 0)

    timer_s = sum(seconds(epochs[0].t_s, epochs[-1].end_s) for epochs in timed)
    rates = [bpm for epoch in cut(run.epochs, part.from_s, part.to_s) if (bpm := epoch.figures.get("hr_bpm"))]
    return _form(part.means, "avg_") | {
        "total_elapsed_time": seconds(part.from_s, part.to_s),
        "total_timer_time": timer_s,
        "total_distance": part.metres,
        "avg_speed": part.metres / timer_s if part.metres and part.whole_distance and timer_s else None,
        "total_cycles": round(part.steps / 2) if part.steps else None,
        "total_calories": round(part.kcal) if part.kcal and 0.5 < part.kcal < _MOST_16_BITS else None,
        "max_heart_rate": min(round(max(rates)), 254) if rates else None,
    }
