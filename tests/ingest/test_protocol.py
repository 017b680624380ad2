import msgspec
import pytest

from ingest import commands
from ingest.errors import InputError
from ingest.protocol import load, parse, shipped


def test_groups_repeat_and_their_stages_are_numbered():
    protocol = parse("""\ufeffname = "Intervals"
        [[stages]]
        name = "Warm-up"
        [[stages]]
        repeat = 2
        stages = [{ name = "Run", duration_s = 60, speed_kmh = 12 }, { name = "Rest", duration_s = 30 }]
    """)
    assert [(stage.name, stage.group, stage.duration_s) for stage in protocol.stages] == [
        ("Warm-up", None, None),
        *(("Run 1", "Run", 60), ("Rest 1", "Rest", 30), ("Run 2", "Run", 60), ("Rest 2", "Rest", 30)),
    ]


def test_the_shipped_protocols_are_the_studies():
    found = shipped()
    minutes = {name: [s.duration_s and s.duration_s / 60 for s in p.stages] for name, p in found.items()}
    assert minutes["marin"][:4] == [2, None, 2, None]
    assert minutes["oliveira"] == [5, 1] * 6 + [5]
    assert minutes["provot"] == [2, 5] + [1, 1] * 10
    assert minutes["musa"] == [5, 5, 10, 5, 10, 5, 10, 5, 10]
    assert [(s.trim_start_s + s.trim_end_s, s.speed_kmh) for s in found["oliveira"].stages[::2]] == [
        *((120, None), (120, None), (0, None), (120, 4), (120, 6), (120, 9), (120, None))
    ]
    for stage in (stage for protocol in found.values() for stage in protocol.stages):
        assert commands.decode("stage", msgspec.json.encode(stage), commands.StageCommand) == stage


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("stages = [", "not valid TOML"),
        ("format = 2", "reads format = 1"),
        ("", "needs a list of stages"),
        ("stages = [3]", "stage 1 is not a table"),
        ("stages = [{ duration_s = 5 }]", "stage 1 has no name"),
        (
            'stages = [{ name = "A" }, { name = "B", speed = 5 }]',
            r"stage 2 \('B'\) has an unknown key 'speed'",
        ),
        ('stages = [{ name = "A", paused = true }]', "unknown key 'paused'"),
        ('stages = [{ name = "A", duration_s = "5 min" }]', "bad duration_s: expected a number, got text"),
        ('stages = [{ name = "A", duration_s = nan }]', "bad duration_s"),
        ('stages = [{ repeat = 2, stages = [{ name = "A", speed_kmh = 99 }] }]', r"stage 1.1 \('A'\).*<= 45"),
        ('stages = [{ name = "A", duration_s = 60, trim_start_s = 60 }]', "trims leave nothing"),
        ('stages = [{ name = "A", repeat = 0 }]', "whole number"),
        ('stages = [{ name = "A", repeat = 1000000000000 }]', "over 200 stages"),
        ('stages = [{ name = "A", repeat = 2 }, { name = "A 1" }]', "two stages are called 'A 1'"),
    ],
)
def test_a_mistake_is_named(text, message):
    with pytest.raises(InputError, match=message):
        parse(f'name = "P"\n{text}')


def test_load_takes_a_name_or_a_file(tmp_path):
    (tmp_path / "own.toml").write_text('name = "Mine"\nstages = [{ name = "A" }]')
    assert (load("Provot").name, load(tmp_path / "own.toml").name) == ("Provot", "Mine")
    with pytest.raises(InputError, match="one of graded, marin"):
        load(tmp_path / "absent.toml")
