"""The tables of `docs/fields.md`, from the declared fields."""

from stream_core.fields import AGGREGATES
from stream_core.metrics import reductions
from stream_core.results import TABLE_FIELDS
from studies.cohort.days import AMOUNTS
from studies.cohort.wearer import DAY_FIELDS, PERSON_FIELDS
from validation.markdown import table

_TYPES = {float: "number", int: "integer", str: "text", bool: "true or false", list: "list", dict: "object"}


def tables() -> dict[str, str]:
    epochs, spreads = TABLE_FIELDS["epochs"], {field.spread for field in TABLE_FIELDS["epochs"].values()}
    listed = [field for key, field in epochs.items() if key not in (*spreads, *reductions.KEYS)]

    def row(field):
        return f"`{field.key}`", field.label, field.unit or _TYPES[field.type], field.method

    def epoch_row(field):
        key, *rest = row(field)
        return key + (f", SD `{field.spread}`" if field.spread else ""), *rest, AGGREGATES[field.aggregate]

    head = ("Key", "Label", "Unit or type", "Meaning")
    own = [field for key, field in TABLE_FIELDS["stages"].items() if field != epochs.get(key)]
    marin = (
        (name, *(f"`{key}`" for key in reductions.KEYS_OF[m])) for m, name in reductions.METRIC_NAMES.items()
    )
    people = (field for key, field in PERSON_FIELDS.items() if key.removesuffix("_per_day") not in AMOUNTS)
    return {
        "day_fields": table(head, map(row, DAY_FIELDS.values())),
        "person_fields": table(head, map(row, people)),
        "epoch_fields": table((*head, "In a stage"), map(epoch_row, listed)),
        "marin_fields": table(("Metric", *reductions.REDUCTION_NAMES.values()), marin),
        "step_fields": ", ".join(f"`{key}`" for key in TABLE_FIELDS["steps"]),
        "stage_fields": table(head, map(row, own)),
        "total_fields": table(head, map(row, TABLE_FIELDS["totals"].values())),
    }
