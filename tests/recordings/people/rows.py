"""Epochs made by hand, whose totals can be worked out on paper."""


def epochs(minutes, from_s=0, **fields):
    """Moderate walking at 120 steps and 6 kcal a minute, unless the fields say otherwise."""
    row = {"covered_s": 5.0, "intensity": "moderate", "steps": 10, "kcal_min": 6.0, "kcal_net_min": 5.0}
    row |= {"mad_mg": 250.0, "counts_vm": 300.0, "gait": "walking", "flags": [], "assumed": []}
    return [row | {"t_s": from_s + 5 * index} | fields for index in range(round(minutes * 12))]
