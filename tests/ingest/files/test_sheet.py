import openpyxl
import pytest

from ingest.errors import InputError
from ingest.files.sheet import read_rows

CLEAN = "Person,Mass (kg),VO₂\nZoë,61.5,\nBo,80,12\n"
SAME = {
    "clean": CLEAN.encode(),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "code page": CLEAN.replace("₂", "2").replace(",", ";").replace(".", ",").encode("cp1252"),
    "titles and padding": ("sep=,\nStudy, 2026\n\n" + CLEAN.replace("\n", " ,,\r\n,,,,\r\n")).encode(
        "utf-8-sig"
    ),
    "a total": (CLEAN + "Total,141.5,12").encode(),
    "quoted": CLEAN.replace("61.5", ' "61,5"').encode(),
}


def values(path, required):
    return [(row["person"], row.number("mass_kg"), row.number("vo2")) for row in read_rows(path, required)]


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_a_table_as_people_save_it(tmp_path, content):
    (path := tmp_path / "people.csv").write_bytes(content)
    assert values(path, ["person"]) == [("Zoë", 61.5, None), ("Bo", 80, 12)]


def test_a_workbook_whose_first_sheet_is_something_else(tmp_path):
    sheet = (book := openpyxl.Workbook()).create_sheet()
    for row in (["Study"], ["Person", "Mass (kg)", "VO2"], ["Bo", 80, 12.5]):
        sheet.append(row)
    book.save(path := tmp_path / "people.xlsx")
    assert values(path, []) == [("Bo", 80, 12.5)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name,mass\nBo,80", "no header row with the columns person"),
        (CLEAN + "\nAl,heavy,1", "line 5: mass_kg is 'heavy'"),
        (CLEAN.replace(".", ",") + "Al,70,5,1", "line 4 has more cells.*decimal comma"),
        ("person,Person\na,b", "two columns are called person"),
    ],
)
def test_a_mistake_is_named(tmp_path, content, message):
    (path := tmp_path / "people.csv").write_text(content, "utf-8")
    with pytest.raises(InputError, match=f"people.csv.*{message}"):
        values(path, ["person"])
