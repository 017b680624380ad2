"""Going back and forth in a protocol."""

from ingest.commands import StageCommand
from recordings.conductor import Conductor


def started(*names):
    conductor = Conductor("Test", tuple(StageCommand(name=name, duration_s=60) for name in names), 0, 0)
    conductor.tick(0)
    return conductor


def said(command):
    return command.name, command.again


def test_after_an_earlier_stage_the_interrupted_one_starts_over():
    conductor = started("Run 1", "Rest 1", "Run 2", "Rest 2")
    conductor.tick(60)
    conductor.tick(120)
    assert said(conductor.act("repeat", 130, to=0)) == ("Run 1", True)
    assert said(conductor.act("repeat", 140)) == ("Run 1", True)
    assert conductor.tick(199) is None
    assert said(conductor.tick(200)) == ("Run 2", True)
    assert said(conductor.tick(260)) == ("Rest 2", False)


def test_a_repeat_after_the_end_supersedes_no_other_stage():
    conductor = started("A", "B", "C")
    conductor.act("end", 10)
    assert said(conductor.act("repeat", 20, to=0)) == ("A", True)
    assert conductor.tick(80) == StageCommand()
    assert conductor.done


def test_a_skip_only_goes_forward():
    conductor = started("A", "B", "C", "D")
    assert said(conductor.act("next", 10, to=2)) == ("C", False)
    assert said(conductor.act("next", 20, to=0)) == ("D", False)
    assert conductor.act("next", 30, to=99) == StageCommand()
    assert conductor.get(30)["index"] == 4
