"""What holds across the whole source."""

import ast
import subprocess
import sys
from collections import Counter

from stream_core.results import FIELDS, TABLE_FIELDS
from tests.test_toys import PACKAGES
from validation import fields
from validation.data import ROOT
from validation.markdown import filled

SOURCE = {path: ast.parse(path.read_bytes()) for name in PACKAGES for path in (ROOT / name).rglob("*.py")}


def test_no_two_classes_share_a_name():
    nodes = (node for module in SOURCE.values() for node in ast.walk(module))
    names = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_every_module_says_what_it_is():
    assert [path.relative_to(ROOT) for path, module in SOURCE.items() if not ast.get_docstring(module)] == []


def test_every_field_has_a_label_and_a_method_and_the_manual_lists_it():
    every = [*FIELDS.values(), *(field for table in TABLE_FIELDS.values() for field in table.values())]
    assert [field.key for field in every if not (field.label and field.method)] == []
    page = (ROOT / "docs" / "fields.md").read_text(encoding="utf-8")
    assert page == filled(page, fields.tables()), "run: python -m validation fields"
    assert [
        field.key
        for table in TABLE_FIELDS.values()
        for field in table.values()
        if f"`{field.key}`" not in page
    ] == []


def test_mypy_catches_a_wrong_key_where_a_row_is_made_and_where_it_is_read(tmp_path):
    program = """if True:
        from stream_core.metrics.magnitude import MagnitudeRow
        from stream_core.processor import Reading
        from stream_core.results import Results
        made: Reading[MagnitudeRow] = Reading({"enmo_g": 1.0})
        print(Results().epochs[0]["cadence"], Results().epochs[0]["cadence_spm"])
    """
    (path := tmp_path / "program.py").write_text(program)
    said = subprocess.run(
        [sys.executable, "-m", "mypy", path], cwd=ROOT, capture_output=True, text=True
    ).stdout
    assert ('"enmo_g"' in said, 'no key "cadence"' in said, "Found 2 errors" in said) == (True, True, True), (
        said
    )
