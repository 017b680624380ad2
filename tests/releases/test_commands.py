"""Scripts that were written against the release's commands, and the files that those wrote."""

import re

import pytest

from tests.releases.agreement import ENERGY, assert_kept, read

COMMANDS = (
    "demo",
    "serve",
    "run",
    "simulate",
    "replay",
    "analyze",
    "report",
    "export",
    "compare",
    "train",
    "fit",
)
_DEFAULT = r"\(default: ([^\s;,)]+|'[^']*')[;,)]|(\w+)(?: for real time)? \(default\)"


def entries(text):
    """The values that each argument takes and its help, by its flag or name."""
    found = re.findall(r"^  (?:-h, )?(\S+)((?: \S+)*)((?:(?:  |\n {6}) *\S.*)*)$", text, re.MULTILINE)
    return {
        name: (values.split(), " ".join(words.split())) for name, values, words in found if name != "Each"
    }


def required(text):
    usage = text.partition("\n\n")[0]
    while (shorter := re.sub(r"\[[^][]*\]", "", usage)) != usage:
        usage = shorter
    return set(re.findall(r"--[\w-]+", usage))


def words(text):
    return set(re.findall(r"[\w/.$'-]+", text))


def test_these_are_all_the_releases_commands(release):
    assert tuple(re.findall(r"^    (\w+)  ", release.run("--help"), re.MULTILINE)) == COMMANDS


@pytest.mark.parametrize("command", COMMANDS)
def test_every_flag_is_there_with_its_choices_and_default(release, today, command):
    was, now = (version.run(command, "--help") for version in (release, today))
    flags = {name: entry for name, entry in entries(was).items() if name.startswith("--")}
    assert flags.keys() >= set(re.findall(r"--[\w-]+", was.partition("\n\n")[0]))
    assert flags.keys() <= entries(now).keys()
    assert required(now) <= required(was)
    for flag, (values, about) in flags.items():
        values_now, about_now = entries(now)[flag]
        assert len(values_now) == len(values), flag
        listed = [each for each in values if re.search("[a-z]", each)]
        listed += [about] if re.fullmatch(r"\w+(, ?\w+)+", about) else []
        assert words(" ".join(listed)) <= words(" ".join([*values_now, about_now])), flag
        if default := re.search(_DEFAULT, about):
            assert "default" in about_now, flag
            assert words(default[1] or default[2]) <= words(about_now), flag
    for choices in re.findall(r"^  (\{.*\})", was, re.MULTILINE):
        assert words(choices) <= words(now)


@pytest.mark.parametrize(
    "flags",
    [
        "",
        "--windows --epoch 10 --span 5-20 --span 20-40 --person A01 --site lumbar --mass 67 --height 180 "
        "--age 30 --sex m --speed 12 --grade 1 --range 8 --cut-points hildebrand_hip --equation vaha_ypya "
        "--counts-filter low_frequency --no-autocalibrate --unit g --format text --columns 1,2,3 "
        "--time-column none",
    ],
    ids=["defaults", "flags"],
)
def test_analyze_writes_the_same_columns_and_values(release, today, run_csv, flags):
    was, now = (
        version.written("analyze", run_csv, "--fs", 100, *flags.split()) for version in (release, today)
    )
    assert (len(was["steps.csv"].rows) > 60, "windows.csv" in was) == (True, bool(flags))
    assert_kept(was, now, ENERGY)


@pytest.mark.parametrize("flags", ["", "--fs 100 --site elbow", "--fs 100 --no-such-flag"])
def test_a_mistake_ends_with_the_same_code(release, today, run_csv, flags):
    codes = [each.written("analyze", run_csv, *flags.split(), may_refuse=True) for each in (release, today)]
    assert codes in ([1, 1], [2, 2])


@pytest.mark.parametrize(
    ("features", "model"),
    [("metric", "forest"), ("axes", "knn"), ("all", "forest"), ("svelte", "mixture"), ("invariant", "svm")],
)
def test_a_model_that_the_release_trained_gives_the_same(
    release, today, lab, run_csv, tmp_path, features, model
):
    search = "--features", features, "--models", model, "--metrics", "mims", "--draws", 1
    release.run("train", lab / "recordings", *search, "--out", tmp_path)
    command = "analyze", run_csv, "--fs", 100, "--windows", "--model", tmp_path / "model.npz"
    was, now = (version.written(*command) for version in (release, today))
    assert "jogging" in was["summary.json"]["activity_min"]
    assert_kept(was, now, ENERGY)


def test_train_takes_the_releases_recordings(today, lab):
    search = "--features", "svelte", "--draws", 1
    assert today.written("train", lab / "recordings", *search).keys() >= {"model.npz", "report.html"}


def test_fit_writes_the_same_and_the_releases_settings_give_the_same(release, today, lab, run_csv, tmp_path):
    fit = "fit", lab / "recordings", "--vo2", lab / "vo2.csv", "--site", "hip"
    release.run(*fit, "--out", tmp_path)
    assert read(tmp_path / "settings.json").keys() >= {"equation", "cut_points"}
    released, written = read(tmp_path), today.written(*fit)
    for term in ("intercept", "slope"):  # the release added noise of 0.001 ml/kg/min to VO₂ before it fitted
        noisy, exact = (each["settings.json"]["equation"].pop(term) for each in (released, written))
        assert exact == pytest.approx(noisy, rel=1e-5)
    assert_kept(released, written)
    command = "analyze", run_csv, "--fs", 100, "--settings", tmp_path / "settings.json"
    assert_kept(*(version.written(*command) for version in (release, today)), ENERGY)
