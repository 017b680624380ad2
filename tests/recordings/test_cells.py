"""Lines of CSV are the same, to the byte, as the `csv` module's."""

import csv
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from recordings.export.cells import cell, lines

NUMBERS = st.none() | st.floats() | st.floats(-1e-3, 1e-3) | st.integers()
TEXTS = st.text(st.characters(codec="utf-8", min_codepoint=1)) | st.text('=-," \r\nnule0.[]')
ANY = NUMBERS | TEXTS | st.booleans() | st.lists(TEXTS, max_size=3) | st.floats().map(np.float64)


def by_csv(rows):
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(map(cell, row) for row in rows)
    return text.getvalue()


@given(st.lists(st.tuples(NUMBERS, st.none() | TEXTS, ANY, st.none() | st.booleans())))
def test_any_values_are_written_as_by_the_csv_module(rows):
    assert lines(zip(*rows, strict=True)) == by_csv(rows)


@pytest.mark.parametrize("power", [*range(-8, 19), -300, 300])
def test_numbers_of_each_size_have_the_same_digits(power):
    values = np.random.default_rng(0).uniform(-1, 1, 500)
    columns = [(each * 10.0**power).tolist() for each in (values, values.round(2), np.sign(values))]
    assert lines(columns) == by_csv(zip(*columns, strict=True))
