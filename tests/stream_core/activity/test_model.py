import io
import json
import pickle

import numpy as np
import pytest

from ingest.errors import InputError
from stream_core.activity.model import dump, load, shipped


def changed(header=None, **arrays):
    with np.load(io.BytesIO(shipped("trunk").content)) as file:
        text = json.dumps(json.loads(file["header"].tobytes()) | (header or {})).encode()
        np.savez(buffer := io.BytesIO(), **{**file, "header": np.frombuffer(text, np.uint8), **arrays})
    return buffer.getvalue()


def test_a_model_survives_its_file_and_a_shipped_one_pickles_as_its_name():
    model = shipped("trunk")
    values = np.random.default_rng(0).normal(model.mean, model.scale, (5, len(model.mean)))
    copy = pickle.loads(pickle.dumps(load(dump(model))))
    assert np.array_equal(copy.probabilities(values), model.probabilities(values))
    assert len(pickle.dumps(model)) < 100


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: shipped("trunk").content[:-100], "not a whole model file"),
        (lambda: changed({"format": 2}), "update Kinelive"),
        (lambda: changed({"extractor": "os"}), "unknown features"),
        (lambda: changed({"classes": ["a", "b"]}), "damaged"),
        (lambda: changed(mean=np.array([print], object)), "other than numbers"),
        (lambda: changed(scale=shipped("trunk").scale * np.nan), "not finite"),
    ],
)
def test_a_bad_file_is_refused(content, message):
    with pytest.raises(InputError, match=message):
        load(content())
