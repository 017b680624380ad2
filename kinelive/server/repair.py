"""Checks the broker's streams before it starts, repairs them, and says in plain words what was lost."""

import shutil
import threading
import time
from collections import Counter
from pathlib import Path

from msgspec.structs import replace

from ingest import topics
from ingest.transport import filestore, inventory, log, losses, router
from ingest.transport.inventory import Finding, Inventory
from ingest.transport.losses import Loss
from stream_core.worker import buckets

_LESSONS = buckets.stream(buckets.LESSONS)
_PEOPLE = buckets.stream(buckets.PEOPLE)
_FOLLOWED = log.STREAM, _LESSONS, _PEOPLE, buckets.stream(buckets.BOARD)
"""Noted while the broker runs. The others drop messages all the time, so they are noted when it has ended."""
_UNCHANGED_S = 1.0  # spent at a start on files that give no reason for doubt. The rest is read later
_NEWEST, _SWEEP = 8, 60  # files that are looked at in every round, and rounds in which all others are
_EFFECTS = {
    _LESSONS: "What some people had taught was damaged and is lost: teach their activities again.",
    _PEOPLE: "The roster was damaged: check each person's body data and targets on the People page.",
    buckets.stream(
        buckets.EPOCHS
    ): "Results on their way to the history were damaged, and may be missing from it.",
    buckets.stream(buckets.BOARD): (
        "The list of lessons was damaged, or the targets of unnamed sensors. Each person's history is whole."
    ),
    router.STREAM: "Messages from apps that were waiting to be stored were damaged, and may be lost.",
    buckets.stream(buckets.CHECKPOINTS): (
        "Saved totals were damaged. They are worked out again from the samples that are still stored."
    ),
}
_NO_EFFECT = "Some of the server's own files were damaged, and have been made again. That cost no samples."


class StreamRepair:
    """The check of one start of the broker, which goes on while that runs."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._waiting = folder, folder / "log" / "without-metadata"
        self._followed: list[Inventory] = []
        self._unread: dict[tuple[str, int], None] = {}  # blocks, by stream and number, newest first
        self._suspects: set[tuple[str, int]] = set()
        self._found: dict[str, list[Finding]] = {}
        self._kept, self._loss = "", Loss("")
        self._rounds = 0
        self._noting = threading.Lock()  # a thread that was cancelled still runs to its end

    def repair(self) -> None:
        """Leave only what the broker can load, with a copy of all else. It must not be running."""
        streams = self._inventories()
        self._followed = [stream for stream in streams if stream.name in _FOLLOWED]
        deadline, paths = time.monotonic() + _UNCHANGED_S, []
        examined = [(stream, self._examine(stream, deadline)) for stream in streams]
        for stream, findings in examined:
            if damage := [each for each in findings if not self._is_normal(stream, each)]:
                self._found[stream.name] = damage
                paths += [filestore.block_path(stream.stream, each.number) for each in damage]
        nameless = [stream for stream in streams if not filestore.has_sound_metadata(stream.stream)]
        for stream in nameless:
            # Without any messages, a kill may have come while it was being made.
            if stream.newest_noted or any(each.size for each in stream.blocks.values()):
                self._found.setdefault(stream.name, [])
                paths += [stream.stream / name for name in filestore.META_FILES]
        if self._found:
            self._kept = losses.keep_copies(self._folder, paths)
            losses.store(self._folder, self._notice(Counter()))  # before the evidence goes
        for stream, findings in examined:
            for finding in findings:
                stream.repair(finding)
            if stream in nameless:
                self._set_aside(stream.stream)
            if stream.name not in _FOLLOWED:
                stream.clear()

    def stand_by(self) -> None:
        """Touch no stream, for a broker whose layout is unknown. Notes on them would become untrue."""
        shutil.rmtree(self._folder / inventory.FOLDER / "streams", ignore_errors=True)

    def lacks_metadata(self) -> bool:
        """Whether messages wait for the broker to make their stream anew, and then for `put_back`."""
        return self._waiting.exists()

    def put_back(self) -> None:
        """The broker must not be running."""
        for messages in self._waiting.glob("*"):
            if (stream := filestore.streams_folder(self._folder) / messages.name).exists():
                shutil.rmtree(stream / "msgs", ignore_errors=True)
                messages.rename(stream / "msgs")
            else:  # one of MQTT's own, which the broker makes when a client connects
                losses.keep_copies(self._folder, list(messages.glob("*.blk")))
        shutil.rmtree(self._waiting)

    def announce(self, recovered: Counter[tuple[str, str]]) -> None:
        """`recovered` counts, by sensor's token and kind, what has since been copied back into the log."""
        if self._found:
            losses.announce(self._folder, self._notice(recovered))

    def finds_damage(self) -> bool:
        """Note what the running broker has written, and read one more of the files that the start skipped.

        A file must look damaged twice in a row, since the broker may be rewriting it.
        """
        with self._noting:
            suspects = self._suspect_blocks()
        again, self._suspects = suspects & self._suspects, suspects
        return bool(again)

    def note_all(self) -> None:
        """Once the broker has ended."""
        with self._noting:
            for stream in self._inventories():
                for number in stream.numbers():
                    if self._is_fresh(stream, number):
                        stream.examine(number, trust_new=True)

    def _suspect_blocks(self) -> set[tuple[str, int]]:
        suspects, due = set(), list(self._unread)[:1]
        self._rounds += 1
        for stream in self._followed:
            for age, number in enumerate(stream.numbers()):
                block = stream.name, number
                if (
                    age >= _NEWEST
                    and (number + self._rounds) % _SWEEP
                    and block not in (*due, *self._suspects)
                ):
                    continue
                if block in due or self._is_fresh(stream, number):
                    finding = stream.examine(number, trust_new=block not in due)
                    # The broker goes on writing to its newest file, though that has been cut or deleted.
                    if finding and not finding.is_torn and (finding.is_garbled or age == 0):
                        suspects.add(block)
                    if finding and age > 0 and finding.is_garbled:
                        stream.doubt(number)
        if due and due[0] not in suspects:
            del self._unread[due[0]]
        return suspects

    def _is_fresh(self, stream: Inventory, number: int) -> bool:
        """Whether a block has been written to since this start."""
        return stream.has_changed(number) and (
            number in stream.blocks or (stream.name, number) not in self._unread
        )

    def _inventories(self) -> list[Inventory]:
        """The log first, as it matters most."""
        folders = filestore.streams_folder(self._folder), self._folder / inventory.FOLDER / "streams"
        names = {path.name for folder in folders for path in folder.glob("[!.]*/")}
        names = names.union(_FOLLOWED).difference(path.name for path in self._waiting.glob("*"))
        return [Inventory(self._folder, name) for name in sorted(names, key=lambda n: (n != log.STREAM, n))]

    def _examine(self, stream: Inventory, deadline: float) -> list[Finding]:
        findings = []
        for age, number in enumerate(stream.numbers()):
            changed = number in stream.blocks and stream.has_changed(number)
            if changed or age == 0 or time.monotonic() < deadline:
                findings.append(stream.examine(number))
            elif stream.name in _FOLLOWED:
                self._unread[stream.name, number] = None
        return [finding for finding in findings if finding]

    def _is_normal(self, stream: Inventory, finding: Finding) -> bool:
        """A kill can tear a write that was not acknowledged. Without notes, that may as well be a cut."""
        return finding.is_torn and (finding.number >= stream.newest_noted > 0 or stream.name not in _FOLLOWED)

    def _set_aside(self, stream: Path) -> None:
        if any(stream.glob("msgs/*.blk")):
            self._waiting.mkdir(exist_ok=True)
            (stream / "msgs").rename(self._waiting / stream.name)
        shutil.rmtree(stream, ignore_errors=True)

    def _notice(self, recovered: Counter[tuple[str, str]]) -> Loss:
        sentences, count = _lost_from_log(self._found.get(log.STREAM, []), recovered)
        for name, effect in _EFFECTS.items():
            if any(finding.lost != {} for finding in self._found.get(name, ())):
                sentences.append(effect)
        kept = losses.kept_in(self._kept)
        return replace(self._loss, text=" ".join(sentences or [_NO_EFFECT]) + kept, messages=count)


def _lost_from_log(findings: list[Finding], recovered: Counter[tuple[str, str]]) -> tuple[list[str], int]:
    """Sentences for a coach, and the number of messages that they name."""
    lost: Counter[tuple[str, str]] = Counter()
    at_the_end: Counter[tuple[str, str]] = Counter()  # a copy of any other comes too late to be used
    sentences, times = [], list[float]()
    for finding in findings:
        for subject, extent in (finding.lost or {}).items():
            token, kind = subject.split(".")[2:]
            if not kind.startswith("_"):  # the server's own
                lost[token, kind] += extent.count
                at_the_end[token, kind] += extent.count * (subject in finding.ends_lost)
                times += [min(max(at, extent.first_at), extent.last_at) for at in finding.around or ()]
    sensors: Counter[str] = Counter()
    for (token, _), count in (lost := lost - (recovered & at_the_end)).items():
        sensors[topics.from_token(token)[: topics.MAX_SENSOR_CHARS]] += count
    if sensors:
        when = f", received {losses.period(min(times), max(times))}" if times else ""
        sentences.append(f"Stored data was damaged. Lost: {losses.by_sensor(sensors)}{when}.")
    if unknown := [finding for finding in findings if finding.lost is None]:
        times = [at for finding in unknown for at in finding.around or ()]
        when = f", received {losses.period(min(times), max(times))} or soon after," if times else ""
        sentences.append(f"An unknown number of stored messages{when} were damaged and are lost.")
    if sentences:
        sentences.append("Totals and unsaved data may lack them. Saved recordings keep their own copy.")
    if any(kind == "config" for _, kind in lost):
        sentences.append("Settings were among them: check each sensor's wearer and site.")
    return sentences, sensors.total()
