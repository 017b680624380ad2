"""Going back and forth in a protocol."""

from types import SimpleNamespace

import pytest

from ingest.commands import StageCommand
from recordings.recorder import protocol_runner
from recordings.recorder.protocol_runner import ProtocolRunner, SteadyClock


def started(*names):
    runner = ProtocolRunner("Test", tuple(StageCommand(name=name, duration_s=60) for name in names), 0, 0)
    runner.tick(0)
    return runner


def said(command):
    return command.name, command.again


def test_after_an_earlier_stage_the_interrupted_one_starts_over():
    runner = started("Run 1", "Rest 1", "Run 2", "Rest 2")
    runner.tick(60)
    runner.tick(120)
    assert said(runner.act("repeat", 130, to=0)) == ("Run 1", True)
    assert said(runner.act("repeat", 140)) == ("Run 1", True)
    assert runner.tick(199) is None
    assert said(runner.tick(200)) == ("Run 2", True)
    assert said(runner.tick(260)) == ("Rest 2", False)


def test_a_repeat_after_the_end_supersedes_no_other_stage():
    runner = started("A", "B", "C")
    runner.act("end", 10)
    assert said(runner.act("repeat", 20, to=0)) == ("A", True)
    assert runner.tick(80) == StageCommand()
    assert runner.done


def test_a_skip_only_goes_forward():
    runner = started("A", "B", "C", "D")
    assert said(runner.act("next", 10, to=2)) == ("C", False)
    assert said(runner.act("next", 20, to=0)) == ("D", False)
    assert runner.act("next", 30, to=99) == StageCommand()
    assert runner.get(30)["index"] == 4


@pytest.mark.parametrize("step_s", [-3600, 3600])
def test_the_clock_runs_on_when_the_systems_is_set_and_after_a_restart(monkeypatch, step_s):
    clocks = SimpleNamespace(time=lambda: 1e9, monotonic=lambda: 50.0)
    monkeypatch.setattr(protocol_runner, "time", clocks)
    saved = (clock := SteadyClock()).reading()
    clocks.time, clocks.monotonic = lambda: 1e9 + 10 + step_s, lambda: 60.0
    assert clock.now() == SteadyClock(saved).now() == 1e9 + 10
    clocks.time, clocks.monotonic = lambda: 1e9 + 90, lambda: 20.0  # the machine has started again
    assert SteadyClock(saved).now() == 1e9 + 90
