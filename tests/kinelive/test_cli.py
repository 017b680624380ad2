"""`kinelive analyze`, help, and users' mistakes."""

import csv
import json
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

import kinelive
from ingest.transport.log import PARTITIONS
from kinelive.cli import main
from tests.servers import free_ports
from tests.signals import simulated

ACC = simulated("stand 10, walk 10, run 22")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("run.csv", ACC, delimiter=",", header="x,y,z", comments="")
    return tmp_path


def rows(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def test_analyze_writes_the_promised_fields(folder, capsys):
    assert main(["analyze", "run.csv", "--fs", "100", "--out", "a/b", "--mass", "60", "--epoch", "10"]) == 0
    assert sorted(path.name for path in Path("a/b").iterdir()) == ["epochs.csv", "steps.csv", "summary.json"]
    epochs, steps, summary = (
        rows("a/b/epochs.csv"),
        rows("a/b/steps.csv"),
        json.loads(Path("a/b/summary.json").read_text()),
    )
    promised = "t_s enmo_mg mad_mg counts_x counts_y counts_z counts_vm mims activity"
    promised += " intensity met kcal_min mvpa_min"
    assert " ".join(epochs[0]).startswith(promised)
    promised = "t_s step_s cadence_spm contact_s flight_s contact_eff_s flight_eff_s kvert_kn_m"
    promised += " kvert_eff_kn_m kleg_kn_m"
    assert " ".join(steps[0]).startswith(promised)
    assert [row["intensity"] for row in epochs] == ["sedentary", "moderate", "vigorous", "vigorous"]
    assert (steps[0]["flight_s"], steps[-1]["kleg_kn_m"]) == ("", "")
    assert [summary[key] for key in ("samples", "fs_hz", "duration_s", "steps", "mvpa_min")] == [
        4200,
        100,
        42,
        len(steps),
        0.5,
    ]
    assert summary["kcal"] == pytest.approx(sum(float(row["kcal_min"]) for row in epochs) / 6)
    assert summary["methods"]["cut_points"]["moderate"] == 91
    assert "Assumed: site hip" in capsys.readouterr().out


def test_settings_windows_and_spans(folder):
    Path("lab.json").write_text('{"mass_kg": 50, "cut_points": "troiano"}', encoding="utf-16")
    flags = "--settings lab.json --mass 55 --no-autocalibrate --windows --span 22-37 --speed 12"
    assert main(f"analyze run.csv --fs 100 --out out {flags}".split()) == 0
    summary = json.loads(Path("out/summary.json").read_text())
    assert summary["methods"]["settings"] == {
        "mass_kg": 55,
        "cut_points": "troiano",
        "autocalibrate": False,
        "speed_kmh": 12,
    }
    assert [row["end_s"] for row in rows("out/windows.csv")] == [str(second) for second in range(1, 43)]
    signed = 9.80665 * (np.linalg.norm(ACC[2200:3700], axis=1) - 1)
    assert summary["spans"][1]["enmo_signed_rms_ms2"] == pytest.approx(np.sqrt(np.mean(signed**2)))


def test_a_failure_leaves_earlier_results_as_they_were(folder):
    main(["analyze", "run.csv", "--fs", "100", "--out", "out"])
    before = {path.name: path.read_bytes() for path in Path("out").iterdir()}
    Path("bad.csv").write_text("x,y,z\n" + "0,0,1\n" * 25_000 + "0,0,broken\n")
    assert main(["analyze", "bad.csv", "--fs", "100", "--out", "out"]) == 1
    assert {path.name: path.read_bytes() for path in Path("out").iterdir()} == before


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("", "COMMAND"),
        ("analyze run.csv", "--out"),
        ("analyze nothing.csv --out o", "cannot read nothing.csv"),
        ("analyze . --out o", "cannot read"),
        ("analyze run.csv --out o", "--fs"),
        ("analyze run.csv --out o --fs 5", "10 to 2000"),
        ("analyze run.csv --out o --fs nan", "10 to 2000"),
        ("analyze run.csv --out run.csv --fs 100", "another --out"),
        ("analyze run.csv --out o --fs 100 --epoch 0.5", "whole seconds"),
        ("analyze run.csv --out o --fs 100 --unit G", "g, mg, m/s2"),
        ("analyze run.csv --out o --fs 100 --site head", "lumbar, hip"),
        ("analyze run.csv --out o --fs 100 --height 1.8", "height_cm"),
        ("analyze run.csv --out o --fs 100 --equation mine", "hildebrand_hip"),
        ("analyze run.csv --out o --fs 100 --counts-filter lfe", "low_frequency"),
        ("analyze run.csv --out o --fs 100 --span 9-3", "60-180"),
        ("analyze run.csv --out o --fs 100 --settings run.csv", "settings"),
        ("replay run.csv --fs 100 --pace 0", "or max"),
        ("replay run.csv --fs 100 --broker localhost", "mqtt://"),
        ("replay run.csv --fs 100 --broker {absent} --sensor a/b", "cannot name a sensor"),
        ("replay run.csv --fs 100 --broker {absent}", "no MQTT broker answers"),
        ("simulate --broker {absent} --script swim", "walk"),
        ("serve --keep-days 0", "above 0, or all"),
        ("serve --port 99999", "1 to 65535"),
        ("serve --nats-server nothing", "--nats-server"),
    ],
)
def test_a_mistake_gets_cause_and_cure_in_two_lines(folder, capsys, command, expected):
    with pytest.raises(SystemExit) as ending:
        sys.exit(main(command.format(absent=f"mqtt://127.0.0.1:{free_ports(1)[0]}").split()))
    message = capsys.readouterr().err
    assert ending.value.code in (1, 2)
    assert expected in message
    assert len(message.splitlines()) <= 2


def test_help_loads_no_heavy_library():
    heavy = {"numpy", "panel", "nats", "aiomqtt", "asyncio", "rich", "importlib.metadata"}
    code = f"import sys, kinelive.cli; kinelive.cli.parser(); print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"


def test_the_version_is_the_projects(capsys):
    version = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]["version"]
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert (capsys.readouterr().out, kinelive.__version__) == (f"kinelive {version}\n", version)


@pytest.mark.parametrize(
    ("command", "flag", "what", "most"),
    [
        ("serve", "--port", "a port", 65535),
        ("serve", "--workers", "a number of workers", PARTITIONS),
        ("train", "--draws", "a number of draws", 200),
    ],
)
def test_a_whole_number_out_of_its_range_is_refused(command, flag, what, most, capsys):
    for text in ("0", "1.5", str(most + 1)):
        with pytest.raises(SystemExit):
            main([command, flag, "1", flag, str(most), flag, text])
        assert f"{text!r} is not {what}: use 1 to {most}" in capsys.readouterr().err
