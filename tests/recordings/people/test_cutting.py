"""Batches to sessions, without a server: where they start and end, whose they are, and what a fault does."""

import errno
import sqlite3
import time
from itertools import count, pairwise

import pytest

from ingest.transport import losses
from recordings.people import changes, corrections, cutting, index, parts, recovery
from recordings.people.reader import HistoryReader
from stream_core.worker.epoch_queue import EpochBatch
from tests.recordings.people.rows import epochs

STILL = {"intensity": "sedentary", "steps": 0, "mad_mg": 2.0, "counts_vm": 0.0, "kcal_min": 1.2}
MORNING = time.mktime((2026, 3, 2, 8, 0, 0, 0, 0, -1))


class Lab:
    """A store, and the workers' part: a clock, and positions in the log."""

    def __init__(self, folder):
        self.folder, self.history, self.store = folder, HistoryReader(folder), recovery.open_store(folder)
        self.now, self.positions, self.sent = MORNING, count(1), []

    def take(self, batch):
        self.sent.append(batch)
        cutting.take(self.store, batch)

    def reopen(self):
        self.store.close()
        self.store = recovery.open_store(self.folder)

    def sessions(self, person):
        self.store.commit()
        return self.history.sessions(person)

    def minutes(self, person):
        return [pytest.approx(session.totals.minutes) for session in self.sessions(person)]


class Strap:
    """One segment."""

    def __init__(self, lab, sensor, person, pace=1, **settings):
        self.lab, self.sensor, self.person, self.pace, self.settings = lab, sensor, person, pace, settings
        self.after, self.zero_at, self.t_s = next(lab.positions), lab.now, 0
        self.zero_stamp = None

    def stamped(self, zero_stamp, back_s=0):
        """Its first packet holds `back_s`, and so dates it back."""
        self.zero_stamp, self.zero_at = zero_stamp, self.zero_at - back_s
        return self

    def send(self, rows=(), ended=None, **settings):
        self.person = settings.pop("person", self.person)
        self.settings = self.settings | settings
        self.lab.now += 0.001
        where = {"sensor": self.sensor, "after": self.after, "position": next(self.lab.positions)}
        who = {"person_id": self.person, "settings": self.settings | {"person": self.person}}
        times = {"logged_at": self.lab.now, "zero_at": self.zero_at, "zero_stamp": self.zero_stamp}
        self.lab.take(EpochBatch(**where, **who, **times, epochs=list(rows), ended=ended))
        return self

    def wear(self, minutes, **fields):
        for _ in range(minutes):
            self.lab.now += 60 / self.pace
            self.send(epochs(1, self.t_s, **fields))
            self.t_s += 60
        return self

    def drop_out(self, minutes):
        self.t_s, self.lab.now = self.t_s + 60 * minutes, self.lab.now + 60 * minutes / self.pace
        return self


@pytest.fixture
def lab(tmp_path):
    yield (made := Lab(tmp_path))
    made.store.close()


@pytest.fixture(params=[1, 300], ids=["real time", "fast"])
def strap(lab, request):
    return lambda *args, **settings: Strap(lab, *args, request.param, **settings)


def test_each_hand_over_starts_a_session_and_every_minute_counts_for_today(lab, strap):
    for person, minutes in (("ann", 10), ("ben", 3), ("ann", 4)):
        strap("s", person).wear(minutes).send(ended="wearer")
    assert (lab.minutes("ann"), lab.minutes("ben")) == ([10, 4], [3])
    assert lab.history.today(lab.sessions("ann")[0].date)["ann"].mvpa_min == 14


def test_a_fast_stream_just_before_midnight_counts_for_the_day_on_which_it_came(lab):
    lab.now = time.mktime((2026, 3, 2, 23, 58, 0, 0, 0, -1))
    Strap(lab, "s", "ann", 300).wear(30)
    assert lab.minutes("ann") == [30]
    assert [(day.date.day, day.totals.minutes) for day in lab.history.days("ann")] == [(2, 30)]


def test_a_dropout_a_start_from_zero_and_a_spare_go_on_with_the_session(lab, strap):
    strap("s", "ann", site="hip").wear(3).drop_out(8).wear(2).send(ended="reset")
    strap("s", "ann", site="hip").wear(4)
    strap("spare", "ann", site="hip").wear(5)
    assert lab.minutes("ann") == [14]
    times = [row["t_s"] for row in lab.history.epochs(lab.sessions("ann")[0].id)]
    assert min(later - earlier for earlier, later in pairwise(times)) > 4.99


def test_two_sites_that_were_sent_together_count_once(lab):
    Strap(lab, "w", "ann", 300, site="wrist").wear(12, kcal_min=3.0)
    Strap(lab, "h", "ann", 300, site="hip").wear(10)
    [session] = lab.sessions("ann")
    assert (session.sites, session.totals.minutes, session.totals.kcal) == (("hip", "wrist"), 12, 66)


@pytest.mark.parametrize("back_s", [0, 60])
@pytest.mark.parametrize("clock", [0.0, 1.7e9, MORNING], ids=["zero", "old", "present"])
@pytest.mark.parametrize("sites", [("hip", "wrist"), ("hip", "hip"), ("hip", None), (None, None)], ids=str)
def test_between_fast_sensors_the_same_stamps_count_once_and_later_ones_add(lab, sites, clock, back_s):
    back_s *= clock != MORNING
    for person, later_s in (("ann", 0), ("ben", 185), ("cy", 120)):
        for number, (site, stamp) in enumerate(zip(sites, (clock, clock + later_s), strict=True)):
            strap = Strap(lab, f"{person}{number}", person, 300, site=site).stamped(stamp, back_s)
            strap.zero_at = stamp if clock == MORNING else strap.zero_at
            strap.wear(3 - number)
    is_a_spare_switched_on = (sites, clock) == (("hip", "hip"), 0)
    assert lab.minutes("ann") == [5 if is_a_spare_switched_on else 3]
    assert (lab.minutes("ben"), lab.minutes("cy")) == ([5], [4])


def test_two_people_who_swap_fast_sensors_keep_both_turns(lab):
    first = [
        Strap(lab, s, person, 300).stamped(0.0, 60).wear(3) for s, person in (("a", "ann"), ("b", "ben"))
    ]
    for strap in first:
        strap.send(ended="wearer")
    for sensor, person in (("a", "ben"), ("b", "ann")):
        Strap(lab, sensor, person, 300).stamped(0.0, 60).wear(2)
    assert (lab.minutes("ann"), lab.minutes("ben")) == ([3, 2], [3, 2])


def test_a_long_silence_ends_a_session(lab, strap):
    strap("s", "ann").wear(3).drop_out(11).wear(2)
    assert lab.minutes("ann") == [3, 2]


def test_hours_on_a_bench_are_nobodys_but_a_rest_is_part_of_the_session(lab, strap):
    worn = strap("s", "ann").wear(5).wear(15, **STILL).wear(50).wear(100, **STILL)
    worn.send(epochs(1 / 12, worn.t_s, **STILL | {"mad_mg": 80.0}))  # somebody moves it aside
    worn.drop_out(1).wear(45, **STILL).wear(2).wear(30, **STILL, hr_bpm=55.0)
    assert lab.minutes("ann") == [70, 32]


@pytest.mark.parametrize("minutes", [0, 2])
def test_an_undo_gives_the_segment_back_and_the_session_goes_on(lab, strap, minutes):
    strap("s", "ann", mass_kg=50).wear(5).send(ended="wearer")
    strap("s", "ben", mass_kg=90).wear(minutes).send(ended="undo", person="ann", mass_kg=50)
    strap("s", "ann", mass_kg=50).wear(1)
    assert (lab.minutes("ann"), lab.minutes("ben")) == ([6 + minutes], [])
    assert (lab.sessions("ann")[0].body, lab.sessions("ann")[0].correcting) == (
        {"mass_kg": 50},
        bool(minutes),
    )


def test_a_late_name_holds_for_the_present_session_and_another_name_splits_it(lab, strap):
    strap("s", None).wear(2).drop_out(30).wear(65).send(person="ann").wear(1).send(person="ben").wear(3)
    assert (lab.minutes(None), lab.minutes("ann"), lab.minutes("ben")) == ([2], [66], [3])


def test_late_body_data_reach_the_whole_session_and_no_earlier_one(lab, strap):
    strap("s", "ann", mass_kg=60).wear(2).send(ended="wearer")
    strap("s", "ann", mass_kg=60).wear(2).send(ended="reset")
    strap("s", "ann", mass_kg=60).wear(2).send(speed_kmh=9)
    assert [session.correcting for session in lab.sessions("ann")] == [False, False]
    strap("wrist", "ann", site="wrist", mass_kg=60).wear(1).send(mass_kg=66, height_cm=170)
    for part in lab.store.find("pending"):
        corrections.apply(lab.store, part, {}, [], {})
    earlier, later = lab.sessions("ann")
    assert (earlier.totals.kcal, earlier.body, earlier.notes) == (12, {"mass_kg": 60}, ())
    assert later.totals.kcal == pytest.approx(later.totals.minutes * 6.6)
    assert ("scaled" in later.notes[0], later.notes[1].endswith("for: height.")) == (True, True)


def test_a_moved_session_goes_on_as_the_new_persons_and_outlasts_a_rebuild(lab, strap):
    worn = strap("s", "ann", mass_kg=50).wear(59)
    changes.move(lab.store, lab.sessions("ann")[0].id, "ben", {"person": "Ben", "mass_kg": 100})
    worn.wear(3).send(person="ben", mass_kg=100).wear(1, kcal_min=12.0)
    for part in lab.store.find("pending"):
        corrections.apply(lab.store, part, {}, [], {})
    before = lab.sessions("ben")
    assert [(each.totals.minutes, each.totals.kcal) for each in before] == [(63, pytest.approx(63 * 12))]
    index.path_of(lab.folder).unlink()
    lab.reopen()
    assert (lab.sessions("ann"), lab.sessions("ben")) == ([], before)


def test_repeats_change_nothing_and_bring_back_no_deleted_session(lab, strap):
    strap("s", "ann").wear(2).send(ended="wearer")
    strap("s", "ben").wear(1).send(ended="undo", person="ann")
    strap("s", "ann").wear(61).wear(25, **STILL).wear(1).send(person="cy").wear(2).send(ended="wearer")
    changes.delete(lab.store, lab.sessions("cy")[0].id)
    before = lab.sessions("ann")
    lab.reopen()
    for batch in list(lab.sent):
        lab.take(batch)
    assert (lab.sessions("ann"), lab.minutes("ann"), lab.sessions("cy")) == (before, [64, 1], [])


def test_a_full_disk_at_any_write_loses_and_doubles_nothing(lab, tmp_path, monkeypatch):
    Strap(lab, "s", None).wear(1).send(person="ann").send(epochs(1, 60) + epochs(1, 1200), ended="wearer")
    Strap(lab, "s", "ben").wear(1).send(ended="undo", person="ann")
    assert lab.minutes("ann") == [2, 2]
    expected, append = lab.minutes("ann"), parts.append
    for failing in range(12):
        again, writes = Lab(tmp_path / str(failing)), count()

        def full(path, content, writes=writes, failing=failing):
            if next(writes) == failing:
                raise OSError(errno.ENOSPC, "No space left on device")
            append(path, content)

        monkeypatch.setattr(parts, "append", full)
        for _ in range(2):
            try:
                for batch in lab.sent:
                    again.take(batch)
            except OSError:
                again.reopen()
        assert (failing, again.minutes("ann"), again.minutes("ben"), again.minutes(None)) == (
            failing,
            expected,
            [],
            [],
        )
        again.store.close()


def test_a_frame_that_a_crash_tore_comes_again_from_the_queue(lab):
    Strap(lab, "s", "ann").wear(3)
    lab.store.commit()
    [path] = parts.folder_of(lab.folder).iterdir()
    path.write_bytes(path.read_bytes()[:-20])
    lab.reopen()
    assert lab.minutes("ann") == [2]
    lab.take(lab.sent[-1])
    assert (lab.minutes("ann"), losses.current(lab.folder)) == ([3], [])


@pytest.mark.parametrize(("which", "left"), [("index", 3), ("part", 2)])
def test_damage_gets_a_notice_and_the_rest_stays(lab, which, left):
    Strap(lab, "s", "ann").wear(3)
    lab.store.commit()
    path = index.path_of(lab.folder) if which == "index" else next(parts.folder_of(lab.folder).iterdir())
    content = bytearray(path.read_bytes())
    content[30:130] = b"\xa5" * 100
    path.write_bytes(content)
    lab.reopen()
    [notice] = losses.current(lab.folder)
    assert (lab.minutes("ann"), "damaged" in notice.text) == ([left], True)


def test_a_busy_index_is_not_taken_for_damage(lab):
    other = sqlite3.connect(index.path_of(lab.folder), timeout=0)
    lab.store.index.execute("BEGIN EXCLUSIVE")
    with pytest.raises(sqlite3.OperationalError) as busy:
        other.execute("SELECT * FROM parts")
    other.close()
    assert not recovery.is_damage(busy.value)


def test_erasing_leaves_no_byte_also_of_a_session_that_was_moved_away(lab):
    Strap(lab, "s", "zelda", mass_kg=51.25).wear(3).send(ended="wearer")
    Strap(lab, "s", "zelda", mass_kg=51.25).wear(2).send(ended="wearer")
    Strap(lab, "s", "ben").wear(1)
    changes.move(lab.store, lab.sessions("zelda")[1].id, "cy", {"person": "Cy"})
    changes.erase(lab.store, "zelda")
    assert (lab.minutes("zelda"), lab.minutes("cy"), lab.minutes("ben")) == ([], [2], [1])
    stored = index.path_of(lab.folder).read_bytes()
    for path in parts.folder_of(lab.folder).iterdir():
        frames = path.read_bytes().split(b"KLH\x01")[1:]
        stored += b"".join(parts.zstandard.decompress(frame[8:]) for frame in frames)
    assert (b"zelda" in stored, b"51.25" in stored, b"ben" in stored) == (False, False, True)
