"""Accuracy of the shipped recipes, each trained again without the people or dataset that it is tried on."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stream_core.activity.model import Model
from studies.shipped.datasets import Wearing, wearings
from studies.shipped.fit import examples, fit
from studies.shipped.recipes import LABELS, POSTURES, RECIPES, Recipe
from validation import activity_fusion, activity_other, activity_shipped, activity_teaching
from validation.activity_trials import SCENES, Second, delays_s, mean_recall, recalls, settled, trial
from validation.data import data_dir
from validation.markdown import table

PEOPLE, DATASET = "new people", "new dataset"
_FOLDS = 3
_GIVEN = "alone, with the posture given"
_TEACHABLE = ("dsads", "selfback", "motionsense")  # SisFall's postures last a few seconds


class Key(NamedTuple):
    model: str
    split: str
    dataset: str
    scene: str  # or a state of teaching


def held_out(recipe: Recipe) -> Iterator[tuple[str, Model, Wearing]]:
    made = examples(recipe, data_dir())
    own = [source for source in recipe.sources if source.worn_there]
    tested = [wearing for source in own for wearing in wearings(data_dir(), source.dataset, source.sensor)]
    groups = [(PEOPLE, set(sorted(made)[fold::_FOLDS])) for fold in range(_FOLDS)]
    for dataset in sorted({source.dataset for source in own}):
        groups.append((DATASET, {person for person in made if person[0] == dataset}))
    for split, left_out in groups:
        model = fit(recipe, {person: each for person, each in made.items() if person not in left_out})
        yield from ((split, model, w) for w in tested if (w.dataset, w.person) in left_out)


class Results:
    def __init__(self) -> None:
        self.seconds: dict[Key, list[Second]] = defaultdict(list)
        self.models: dict[tuple[str, str], Model] = {}
        for recipe in RECIPES:
            for split, model, wearing in held_out(recipe):
                found = {scene: trial(model, wearing, scene) for scene in SCENES}
                if split == DATASET:
                    self.models[recipe.name, wearing.dataset] = model
                    found[_GIVEN] = trial(model, wearing, "alone", given=True)
                if split == PEOPLE and wearing.dataset in _TEACHABLE:
                    found |= activity_teaching.lesson(model, wearing)
                for scene, seconds in found.items():
                    self.seconds[Key(recipe.name, split, wearing.dataset, scene)] += seconds

    def of(self, model: str, split: str, scenes: tuple[str, ...], dataset: str | None = None) -> list[Second]:
        keys = [key for key in self.seconds if key[:2] == (model, split) and key.scene in scenes]
        return [second for key in keys if dataset in (None, key.dataset) for second in self.seconds[key]]

    def card(self, model: str) -> str:
        rows = []
        for split in (PEOPLE, DATASET):
            for dataset in (*sorted({key.dataset for key in self.seconds if key.model == model}), None):
                found = recalls(self.of(model, split, SCENES[:2], dataset))
                cells = [f"{found[label]:.2f}" if label in found else "–" for label in LABELS]
                mean = f"{np.mean(list(found.values())):.2f}"
                rows.append((split, dataset or "**all**", *cells, mean if dataset else f"**{mean}**"))
        return table(("Split", "Tried on", *LABELS, "Mean"), rows)

    def scenes(self, model: str, split: str) -> list[str]:
        return [f"{mean_recall(self.of(model, split, (scene,))):.2f}" for scene in SCENES]

    def delay(self, model: str, split: str) -> list[str]:
        delays = np.array(list(delays_s(self.of(model, split, SCENES[:2]))))
        shown = delays[np.isfinite(delays)]
        shares = (np.mean(delays <= 5), np.mean(shown <= 5), 1 - len(shown) / len(delays))
        return [str(len(delays)), f"{np.median(delays):.0f} s", *(f"{100 * share:.0f} %" for share in shares)]

    def confidence(self, model: str, split: str) -> list[str]:
        seconds = settled(self.of(model, split, SCENES))
        band = np.digitize([second.prediction.confidence for second in seconds], (0.5, 0.7, 0.9))
        right = np.array([second.right for second in seconds])
        return [f"{100 * right[band == index].mean():.0f} %" for index in range(4)]

    def rides(self, model: str, split: str) -> list[str]:
        seconds = self.of(model, split, SCENES)
        real = [s.prediction.riding for s in seconds if s.truth == "cycling" and s.since_s > 15]
        false = [s.prediction.riding for s in settled(seconds) if s.truth != "cycling"]
        return [f"{100 * np.mean(real):.0f} %", f"{sum(false)} s of {len(false) / 3600:.0f} h"]

    def given(self) -> str:
        rows = []
        for model, dataset in sorted(key for key in self.models if key[1] in ("dsads", "selfback")):
            both = [recalls(self.of(model, DATASET, (scene,), dataset)) for scene in ("alone", _GIVEN)]
            cells = (
                " / ".join(f"{r[name]:.2f}" for r in both) if name in both[0] else "–" for name in POSTURES
            )
            rows.append((model, dataset, *cells))
        return table(("Model", "Tried on", *POSTURES), rows)

    def teaching(self) -> str:
        states = activity_teaching.STATES
        rows = [
            (
                key.model,
                key.dataset,
                *(f"{mean_recall(self.seconds[key._replace(scene=s)]):.2f}" for s in states),
            )
            for key in sorted(self.seconds)
            if key.scene == states[0]
        ]
        return table(("Model", "Dataset", *states), rows)


def tables() -> dict[str, str]:
    results, names = Results(), [recipe.name for recipe in RECIPES]
    heads = {
        "scenes": tuple(scene.capitalize() for scene in SCENES),
        "delay": ("Changes", "Median", "Within 5 s", "Within 5 s, of those shown", "Never shown"),
        "confidence": ("Under 0.5", "0.5 to 0.7", "0.7 to 0.9", "From 0.9"),
        "rides": ("Cycling counted, after its first 15 s", "Other activities counted as cycling"),
    }
    found = {
        f"activity_{what}": table(
            ("Model", "Split", *head),
            [
                (name, split, *getattr(results, what)(name, split))
                for name in names
                for split in (PEOPLE, DATASET)
            ],
        )
        for what, head in heads.items()
    }
    return found | {
        **{f"activity_{name}": results.card(name) for name in names},
        "activity_teaching": results.teaching(),
        "activity_new_labels": activity_teaching.new_labels(),
        "activity_devices": activity_shipped.devices(),
        "activity_outside": activity_shipped.outside(),
        "activity_given": results.given(),
        "activity_unseen": activity_other.unseen(),
        "activity_hand_work": activity_other.hand_work(),
        "activity_fusion": activity_fusion.fusion(results.models),
    }
