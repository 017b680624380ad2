"""Python programs that were written against the release."""

import inspect
import re

import numpy as np
import pytest

import kinelive
from tests.releases.agreement import ENERGY, assert_kept, parsed
from tests.releases.programs import LISTS

CALLABLES = (
    "analyze",
    "Analysis",
    "Results",
    "Pipeline",
    "Pipeline.push",
    "Pipeline.configure",
    "Pipeline.summary",
)


def test_each_version_runs_its_own_code(release, today):
    for version in release, today:
        found = version.script("-P", "-c", "import kinelive; print(kinelive.__file__)")
        assert found.strip() == str(version.root / "kinelive" / "__init__.py")


def test_the_manuals_examples_print_the_same(release, today, run_csv):
    examples = re.findall(r"```python\n(.*?)```", (release.root / "docs/python.md").read_text(), re.DOTALL)
    assert len(examples) == 2
    for example in examples:
        printed = (version.script("-c", example, folder=run_csv.parent) for version in (release, today))
        assert_kept(*([parsed(word) for word in text.split()] for text in printed))


@pytest.mark.parametrize("name", CALLABLES)
def test_every_call_that_the_release_took_still_binds(release, today, name):
    was, now = (version.call("programs.signature", name) for version in (release, today))
    parameters = was.parameters.values()
    named = [p for p in parameters if p.kind is not p.VAR_KEYWORD]
    in_order = [p.name for p in named if p.kind is p.POSITIONAL_OR_KEYWORD]
    assert now.bind_partial(*in_order).arguments == {name: name for name in in_order}
    assert now.bind(**{p.name: p.name for p in named}).arguments == {p.name: p.name for p in named}
    now.bind(**{p.name: None for p in named if p.default is p.empty})
    for p in named:
        assert p.default in (inspect.Parameter.empty, ..., now.parameters[p.name].default), p.name
    if len(named) < len(parameters):
        now.bind_partial(mass_kg=67, site="hip")


def test_a_program_can_make_its_own_results():
    assert set(kinelive.__all__) >= {"Analysis", "InputError", "Pipeline", "Results", "analyze"}
    parts = {"epochs": [{"t_s": 0}], "steps": [{"t_s": 0.4}], "summary": {"steps": 1}}
    analysis = kinelive.Analysis(*parts.values())
    assert {name: getattr(analysis, name) for name in parts} == parts
    assert analysis == kinelive.Analysis(**parts)
    results = kinelive.Results()
    results.epochs.append({"t_s": 0})
    assert results == kinelive.Results(epochs=[{"t_s": 0}])
    assert [getattr(kinelive.Results(), name) for name in LISTS] == [[]] * len(LISTS)


def test_a_refusal_is_an_input_error_and_changes_nothing(run):
    live = kinelive.Pipeline(fs_hz=100)
    with pytest.raises(kinelive.InputError):
        live.push(run.acc[:, :2])
    with pytest.raises(kinelive.InputError):
        live.configure(site="wrist", mass_kg=1)
    assert issubclass(kinelive.InputError, ValueError)
    assert live.push(run.acc).epochs == kinelive.Pipeline(fs_hz=100).push(run.acc).epochs


def test_a_stream_gives_the_same(release, today, run):
    starts = [start for start in range(0, 4000, 50) if start != 1000]
    calls = [
        {"t": 7 + i / 100} | {name: rows[i : i + 50] for name, rows in vars(run).items()} for i in starts
    ]
    calls.insert(40, {"speed_kmh": 12, "mass_kg": None})
    options = {"fs_hz": 100, "unit": "g", "epoch_s": 10, "site": "lumbar", "mass_kg": 67}
    was, now = (version.call("programs.stream", calls, **options) for version in (release, today))
    assert (len(was["epochs"]), was["epochs"][0]["orientation"] != "low_pass") == (4, True)
    assert_kept(was, now, ENERGY)


def test_analyze_gives_the_same_for_an_array_a_file_and_a_recording(release, today, run, run_csv, lab):
    for source, options in (
        (np.rint(1000 * run.acc).astype(int).tolist(), {"fs_hz": 100, "unit": "mg", "spans": [(5, 20)]}),
        (str(run_csv), {"fs_hz": 100, "columns": "3,2,1", "time_column": "none", "format": "text"}),
        (lab / "recordings/A01.mcap", {"track": "hip", "epoch_s": 10, "mass_kg": 90}),
    ):
        assert_kept(
            *(version.call("programs.analyze", source, **options) for version in (release, today)), ENERGY
        )
