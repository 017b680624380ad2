"""What 30 s of each activity gains, on a later part of each bout than was taught."""

import numpy as np
from scipy import signal

from stream_core.activity.model import Model, shipped
from stream_core.activity.personal import PersonalModel
from studies.shipped.datasets import FS_HZ, LabelledBout, Wearing, wearings
from studies.shipped.recipes import LABELS
from validation.activity_trials import BOUT_S, Player, Second, part, seeded, settled
from validation.data import data_dir
from validation.markdown import table

STATES = ("Untaught", "Taught", "Taught, put on anew", "Only walking and sitting taught")
_TAUGHT_S, _FROM_S, _APART_S = 30, 3, 5
_NEW_TASKS = ("rowing", "stepper", "cross_trainer", "jumping")


def lesson(model: Model, wearing: Wearing) -> dict[str, list[Second]]:
    """A class with several tasks, such as three speeds of walking, shares its 30 s between up to three."""
    rng, taught, later = seeded(wearing, "lesson"), [], []
    for label in sorted(LABELS, key=lambda label: label != "walking"):
        bouts = [bout for bout in wearing.bouts if bout.label == label]
        for index, bout in enumerate(bouts):
            seconds = _TAUGHT_S // min(len(bouts), 3) * (index < 3)
            taught += [(label, part(bout, _FROM_S, seconds))] if seconds else []
            rest = bout.acc[(_FROM_S + seconds + _APART_S) * FS_HZ :]
            later += (
                [LabelledBout(label, bout.task, rest[-BOUT_S * FS_HZ :])] if len(rest) > 8 * FS_HZ else []
            )
    later = later[:1] + [later[i] for i in 1 + rng.permutation(len(later) - 1)]

    def tried(player: Player) -> list[Second]:
        return [second for bout in later for second in player.play(bout.label, bout.acc)]

    def prepared(labels: tuple[str, ...]) -> Player:
        player = Player(model, np.random.default_rng(0))
        for label, acc in taught:
            player.play(label, acc, teach=label in labels)
        return player

    pupil = prepared(LABELS)
    anew = Player(model, rng, PersonalModel(pupil.personal.dump()))
    players = (prepared(()), pupil, anew, prepared(("walking", "sitting")))
    return dict(zip(STATES, map(tried, players), strict=True))


def new_labels() -> str:
    """Four exercises of dsads that no model was trained on, tried two minutes after they were taught."""
    rows = []
    for name, sensor in (("trunk", "torso"), ("wrist", "left_arm"), ("leg", "right_leg")):
        new, others = [], []
        for wearing in wearings(data_dir(), "dsads", sensor):
            with np.load(data_dir() / "activity" / "dsads" / f"{wearing.person}.npz") as file:
                signals = [signal.resample_poly(file[f"{task}/{sensor}"] / 1000, 2, 1) for task in _NEW_TASKS]
            bouts = [LabelledBout(task, task, acc) for task, acc in zip(_NEW_TASKS, signals, strict=True)]
            player = Player(shipped(name), seeded(wearing, "new labels"))
            for bout in bouts:
                player.play(bout.label, part(bout, BOUT_S), teach=True)
            for bout in [bout for bout in wearing.bouts[::-1] if bout.label in LABELS]:
                others += settled(player.play(bout.label, part(bout, 0, 15)))
            for bout in bouts:
                new += settled(player.play(bout.label, part(bout, 180)))
        shares = np.mean([s.right for s in new]), np.mean([s.prediction.label in _NEW_TASKS for s in others])
        rows.append((name, *(f"{100 * share:.0f} %" for share in shares)))
    return table(("Model", "New labels recognised", "Other activities given a new label"), rows)
