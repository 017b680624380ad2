import random

import numpy as np
import pytest

from ingest.compiled import LOOPS, compile_all
from ingest.files.tables import arrow, decimals
from ingest.files.tables.cells import RowLayout

ODD = (
    "",
    " ",
    "-",
    ".",
    ".5",
    "5.",
    "+1",
    "1e3",
    "nan",
    '"1"',
    "1 ",
    " 1",
    "1.2.3",
    "--1",
    "a b",
    "é",
    "\t1",
    "1\r",
)
EDGES = ("-0.000", "9007199254740993", "900719925474099.3", "9223372036854775807", "9223372036854775808")
LONG = (f"0.{'0' * 17}1", f"0.{'0' * 18}1", "1" * 30, "x" * 80, f" {'x' * 80}")


@pytest.fixture(params=["machine code", "plain Python"], autouse=True)
def either_way(request, monkeypatch):
    compile_all()
    if request.param == "plain Python":
        monkeypatch.setattr(decimals, "is_native", lambda _: True)
        for loop in LOOPS:
            monkeypatch.setattr(loop, "run", loop.function)


def a_cell(pick, odd_share):
    if pick.random() < odd_share:
        return pick.choice(ODD + EDGES + LONG)
    return f"{pick.gauss(0, 10 ** pick.randint(-2, 6)):.{pick.randint(0, 9)}f}"


def test_what_it_takes_is_what_arrow_gives_to_the_bit():
    pick, taken = random.Random(1), 0
    for _ in range(3000):
        delimiter, point = pick.choice([",.", ";,", "\t.", " ."])
        padding = pick.choice([[], [""], [""], [" "], ["1"]] if pick.random() < 0.2 else [[]])
        rows = [[a_cell(pick, 0.04).replace(".", point) for _ in range(6)] + padding for _ in range(3)]
        chunk = "\n".join(map(delimiter.join, rows)) + pick.choice(["\n", "\n", "\n", "", "\n\n"])
        layout = RowLayout(delimiter, point, 6 + len(padding), 6, [4, 1, 2], pick.choice([[], [0], [5, 0]]))
        if ours := decimals.rows(chunk, layout):
            values, texts = arrow.rows(chunk, layout)
            assert ours[0].tobytes() == values.tobytes(), chunk
            assert [each.tolist() for each in ours[1]] == [each.tolist() for each in texts], chunk
            taken += 1
    assert 1000 < taken < 2500


@pytest.mark.parametrize("mark", ["#", "//", "\x1a"])
def test_a_comment_is_not_taken_for_a_row(mark):
    layout = RowLayout(",", ".", 4, 4, [1, 2, 3], [])
    assert decimals.rows("a,1,2,3\nb,1,2,3\n", layout)
    assert decimals.rows(f"a,1,2,3\n{mark}b,1,2,3\n", layout) is None


def test_cells_are_read_as_python_reads_them_or_not_at_all():
    pick = random.Random(2)
    plain = [a_cell(pick, 0) for _ in range(500)] + ["1772610000123456789", "1766200000.123456", "0,25"]
    read = decimals.of_cells(np.array(plain, np.bytes_))
    assert read.tolist() == [float(cell.replace(",", ".")) for cell in plain]
    for cell in ODD + EDGES + LONG:
        if (read := decimals.of_cells(np.array([cell.encode()]))) is not None:
            assert read.tobytes() == np.float64(cell).tobytes()
