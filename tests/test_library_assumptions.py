"""What the source assumes of mcap, pyarrow, river and scikit-learn beyond their documented use.

A failure here means that a dependency has changed. Its message names the code that relies on it.
"""

import io
import pickle

import numpy as np
import pyarrow as pa
import pytest
from mcap.reader import SeekingReader
from mcap.writer import Writer
from pyarrow import csv
from river import stats
from sklearn.neural_network import MLPClassifier
from sklearn.svm import SVC

from recordings.storage import chunks


def test_mcap_reads_one_chunk_by_itself():
    writer = Writer(file := io.BytesIO(), chunk_size=1 << 62)
    writer.start()
    channel = writer.register_channel("topic", "json", 0)
    for data in (b"1", b"2"):
        writer.add_message(channel, 0, data, 0)
        writer.flush()
    writer.finish()
    file.seek(0)
    indexes = SeekingReader(file).get_summary().chunk_indexes

    found = [record.data for record in chunks.contents(chunks.read_at(file, indexes[1].chunk_start_offset))]
    assert found == [b"2"], "recordings/storage assumes `Chunk.read` and `ReadDataStream`"
    (chunk := chunks.read_at(file, indexes[1].chunk_start_offset)).uncompressed_crc ^= 1
    with pytest.raises(ValueError, match="checksum"):
        list(chunks.contents(chunk))


def test_a_column_that_arrow_has_read_starts_at_the_start_of_its_buffers():
    types = csv.ConvertOptions(column_types={"x": pa.float64(), "t": pa.binary()})
    table = csv.read_csv(pa.py_buffer(b"x,t\n1.5,ab\n2.5,c\n"), convert_options=types)
    x, t = (table[name].combine_chunks().buffers() for name in "xt")
    found = np.frombuffer(x[1], np.float64, 2), np.frombuffer(t[1], np.int32, 3), bytes(t[2])[:3]
    assert list(map(list, found)) == [[1.5, 2.5], [0, 2, 3], [*b"abc"]], "ingest/files reads these buffers"


@pytest.mark.parametrize("statistic", [stats.Var(), stats.RollingQuantile(0.5, 5)], ids=["Var", "Rolling"])
def test_rivers_statistics_continue_exactly_after_pickling(statistic):
    for value in np.random.default_rng(0).normal(size=20).tolist():
        restored = pickle.loads(pickle.dumps(statistic, 5))
        statistic.update(value)
        restored.update(value)
        assert restored.get() == statistic.get(), "checkpoints assume that river pickles all its state"


@pytest.mark.parametrize(("classes", "sign"), [(2, -1), (3, 1)])
def test_scikit_learn_flips_the_signs_of_a_two_class_svm(classes, sign):
    x, y = np.random.default_rng(0).normal(size=(60, 2)), np.arange(60) % classes
    fitted = SVC().fit(x, y)
    of_first_class = fitted.dual_coef_[0, : fitted.n_support_[0]]
    assert (sign * of_first_class).min() >= 0, "the export of support vectors assumes this sign rule"


def test_scikit_learn_predicts_from_weights_that_were_changed_in_place():
    x, y = np.random.default_rng(0).normal(size=(60, 2)), np.arange(60) % 3
    network = MLPClassifier((4,), random_state=0).partial_fit(x, y, classes=[0, 1, 2])
    for array in (*network.coefs_, *network.intercepts_):
        array[:] = 0
    assert np.allclose(network.predict_proba(x), 1 / 3), "studies/shipped averages `coefs_` in place"
