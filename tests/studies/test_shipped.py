from dataclasses import replace

from stream_core.activity.model import load, shipped
from studies.shipped import fit
from studies.shipped.recipes import RECIPES, TrainingData
from validation.activity_trials import mean_recall, trial


def test_a_small_recipe_trains_the_same_twice_and_works_on_other_people(data, monkeypatch):
    monkeypatch.setattr(fit, "_BLOCKS", 8)
    monkeypatch.setattr(fit, "_AVERAGED", 2)
    recipe = replace(RECIPES[0], sources=(TrainingData("dsads", "torso", "chest", 60),))
    first, second = (fit.fit(recipe, dict(list(fit.examples(recipe, data).items())[:6])) for _ in range(2))
    assert first.content == second.content
    others = fit.wearings(data, "dsads", "torso")[6:]
    assert mean_recall([s for w in others for s in trial(load(first.content), w, "after a walk")]) > 0.7


def test_the_shipped_files_match_their_recipes():
    for recipe in RECIPES:
        model = shipped(recipe.name)
        assert (model.classes, model.sites, model.card["limits"]) == (
            recipe.classes,
            recipe.sites,
            recipe.limits,
        )
        assert model.columns == fit.Upright.NAMES
