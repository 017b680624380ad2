"""Targets, cues, namesakes and a class's table, without a server."""

import math
from itertools import pairwise

import pytest

from dashboard.pages.coach import targets
from dashboard.pages.coach.cues import TargetCue
from dashboard.pages.common.people import Person
from dashboard.pages.group.selection import TileSelection
from dashboard.pages.views import geometry, namesakes
from ingest.errors import InputError
from recordings.people import class_table
from recordings.people.records import Amounts

BY_AGE = {"settings": {"hr_rest_bpm": 60}, "heart": {"max_bpm": 183.5}}


def checked(methods=BY_AGE, **bands):
    form = {
        f"{key}.{edge}": text for key in bands for edge, text in zip(("low", "high"), bands[key], strict=True)
    }
    targets.check(targets.typed(form), methods)


@pytest.mark.parametrize(
    ("bands", "reason"),
    [
        ({"cadence_spm": ("170", "1800")}, "1800 is outside what a human does, which is 30 to 320"),
        ({"contact_s": ("", "5")}, "5 is outside what a human does, which is 70 to 600 ms"),
        ({"kvert_kn_m": ("-3", "")}, "-3 is outside"),
        ({"met": ("0", "0")}, "0 is outside"),
        ({"hr_bpm": ("150", "200")}, "above this person's maximum heart rate of 184, as estimated from age"),
        ({"hr_bpm": ("190", "")}, "above this person's maximum"),
        ({"hr_bpm": ("", "50")}, "below this person's resting heart rate of 60"),
        ({"cadence_spm": ("180", ""), "contact_s": ("340", "")}, "a whole step takes 333 ms"),
    ],
)
def test_an_impossible_target_is_refused_with_its_reason(bands, reason):
    with pytest.raises(InputError, match=reason):
        checked(**bands)


def test_a_target_that_can_be_met_is_taken():
    checked(cadence_spm=("170", "200"), contact_s=("320", "600"), hr_bpm=("", "184"))
    checked(cadence_spm=("", "180"), contact_s=("400", ""))
    checked({"settings": {"hr_max_bpm": 205}}, hr_bpm=("190", "205"), contact_s=("70", ""))


def cues(verdicts):
    cue, heard = TargetCue(), {}
    for t_s, verdict in enumerate(verdicts):
        cue.update(t_s, verdict)
        heard[cue.latest] = None
    return [each for each in heard if each]


def test_cues_come_for_a_change_that_lasts_and_never_chatter():
    assert cues(["within"] * 10 + ["above"] * 30 + ["within"] * 30) == ["left 15", "regained 45"]
    assert cues(["within", "within", "below", "below", "below"] * 40) == []
    assert cues(["within"] * 10 + [None] * 30 + ["within"] * 10) == []  # a stop is no news
    assert cues(["below"] * 60) == []
    times = [float(each.split()[1]) for each in cues((["within"] * 7 + ["above"] * 7) * 20)]
    assert min(later - earlier for earlier, later in pairwise(times)) >= 15


def status(sensor, person="Ben", site=None, live=True, minutes=0.0, intensity=None, lost_pct=0.0):
    return {
        **{"sensor": sensor, "lead": sensor, "live": live, "started_at": float(len(sensor))},
        **{"mvpa_min": minutes, "target_pct": minutes and minutes / 0.3, "latest": {"intensity": intensity}},
        **{
            "settings": {"person": person} | ({"site": site} if site else {}),
            "intake": {"lost_pct": lost_pct},
        },
    }


@pytest.mark.parametrize(
    ("sites", "live", "asked"),
    [
        (("hip", "hip"), True, True),
        ((None, None), True, True),
        (("wrist", None), True, True),
        (("hip", "wrist"), True, False),
        (("hip", "hip"), False, False),  # a spare
    ],
)
def test_two_live_sensors_at_one_site_may_be_two_people(sites, live, asked):
    people = [Person([status("later", site=sites[0]), status("a", site=sites[1], live=live)])]
    found = namesakes.find(people)
    assert [each.later["sensor"] for each in found] == ["later"] * asked
    assert namesakes.find(people, [each.id for each in found]) == []


@pytest.mark.parametrize(
    ("choices", "expected"),
    [
        ({"sort": "nonsense", "show": "nonsense"}, "Al Bo Cy Zoë"),
        ({"sort": "minutes"}, "Cy Zoë Al Bo"),
        ({"sort": "intensity"}, "Zoë Al Bo Cy"),
        ({"sort": "connection"}, "Cy Bo Al Zoë"),
        ({"find": "ZOE"}, "Zoë"),
        ({"find": "s2"}, "Bo"),
        ({"show": "silent"}, "Cy"),
        ({"show": "live", "below": "target", "sort": "minutes"}, "Zoë Al Bo"),
        ({"below": "target"}, "Al Bo Zoë"),
    ],
)
def test_group_sorts_and_filters(choices, expected):
    sensors = (
        status("s1", "Al", intensity="sedentary"),
        status("s2", "Bo", minutes=None, lost_pct=20),
        status("s3", "Cy", live=False, minutes=31, intensity="vigorous"),
        status("s4", "Zoë", minutes=5, intensity="moderate"),
    )
    chosen = TileSelection(**choices).of([Person([each]) for each in sensors])
    assert " ".join(person.name for person in chosen) == expected


def test_a_latecomers_row_adds_up_to_the_lesson_and_a_silent_pupils_is_unknown():
    minutes = {"sedentary_min": 4, "light_min": 6, "moderate_min": 10, "vigorous_min": 8, "mvpa_min": 18}
    late = class_table.figures(Amounts(minutes=30, steps=2400, **minutes), 45)
    assert late == minutes | {"mvpa_pct": 40, "steps": 2400, "unclassified_min": 2, "no_signal_min": 15}
    silent = class_table.figures(Amounts(), 45)
    assert {key: value for key, value in silent.items() if value is not None} == {"no_signal_min": 45}
    assert class_table.means([late, silent]) == late
    for length_min in (9.95, 10.05):  # whole epochs do not end where the lesson does
        whole = class_table.figures(Amounts(minutes=10, vigorous_min=10, mvpa_min=10), length_min)
        assert (whole["no_signal_min"], math.ceil(whole["mvpa_pct"])) == (0, 100)


def test_other_has_a_colour_of_its_own():
    colour = geometry.bars({"ribbon": [], "stages": [], "spans": [], "markers": []}, 1)["colour"]
    names = ("running", "walking", "standing", "sitting", "lying", "cycling", "stairs", "other", "taught")
    assert len(set(map(colour, names))) == len(names)
