"""`python -m studies.shipped [DATA]` trains the shipped models again, and replaces their files."""

import os
import sys
from pathlib import Path

from stream_core import activity
from studies.shipped.fit import examples, fit
from studies.shipped.recipes import RECIPES

if __name__ == "__main__":
    data = Path(sys.argv[1] if sys.argv[1:] else os.environ.get("KINELIVE_DATA", "../shared/data"))
    if not (data / "activity").is_dir():
        sys.exit(f"the reference data is not in {data}: name its folder, or set KINELIVE_DATA")
    for recipe in RECIPES:
        model = fit(recipe, examples(recipe, data))
        path = Path(activity.__file__).with_name("models") / f"{recipe.name}.npz"
        path.write_bytes(model.content)
        print(f"{path}: {len(model.content) // 1000} kB, from {model.card['people']} people", flush=True)
