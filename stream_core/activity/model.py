"""A trained activity model, and its file: a versioned `.npz` that holds numbers and one JSON header."""

import hashlib
import io
import math
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, cached_property
from importlib.resources import files
from typing import Annotated, Any
from weakref import WeakValueDictionary

import msgspec
import numpy as np
from msgspec import Meta
from numpy.typing import NDArray

from ingest.block import Floats
from ingest.compiled import IntVector, Matrix, Vector, Written, compiled
from ingest.errors import InputError
from ingest.settings import Name, Site
from stream_core.activity import classifiers, features
from stream_core.activity.classifiers.base import Classifier, checked, require
from stream_core.processor import Row

FORMAT = 1
MAX_BYTES = 64 * 2**20  # unzipped
MAX_CLASSES, MAX_LABEL_CHARS = 64, 40
Label = Annotated[str, Meta(min_length=1, max_length=MAX_LABEL_CHARS)]

_MAX_ARRAYS, _MAX_HEADER_BYTES = 256, 4 << 20  # parsed JSON can take 25 times the room of its text
_MAX_Z = 1e6
_OWN = "classifier."  # the prefix of the classifier's arrays
_loaded: WeakValueDictionary[bytes, "Model"] = WeakValueDictionary()


class _ModelVersion(msgspec.Struct):
    format: int


class _Header(_ModelVersion):
    name: Name
    classes: Annotated[tuple[Label, ...], Meta(min_length=2, max_length=MAX_CLASSES)]
    sites: tuple[Site, ...]
    extractor: str
    columns: Annotated[tuple[str, ...], Meta(min_length=1)]
    classifier: str
    card: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Model:
    """A trained activity model: its features, their scaling, its classifier and its transitions."""

    name: str
    classes: tuple[str, ...]
    sites: tuple[Site, ...]  # where it was trained; none means not known
    extractor: str  # a key of features.EXTRACTORS
    columns: tuple[str, ...]  # those of the extractor's NAMES that the classifier takes, in its order
    mean: Floats  # per column: the classifier takes (value − mean) / scale
    scale: Floats
    classifier: Classifier
    transitions: Floats  # see graph.transitions
    card: Row = field(default_factory=dict)  # data, credit, accuracy and limits, as JSON types

    def probabilities(self, values: Floats) -> Floats:
        """The extractor's whole vectors, (n, len(NAMES)), to (n, classes)."""
        z = np.empty((len(values), len(self.columns)))
        _standardise(values, self._indices, self.mean, self.scale, z)
        return self.classifier.probabilities(z)

    @cached_property
    def content(self) -> bytes:
        return dump(self)

    @cached_property
    def sha256(self) -> str:
        return hashlib.sha256(self.content).hexdigest()

    @cached_property
    def _indices(self) -> NDArray[np.int64]:
        names = features.extractor(self.extractor).NAMES
        return np.array([names.index(column) for column in self.columns])

    def __reduce__(self) -> tuple[Callable[[Any], "Model"], tuple[object]]:
        """A shipped model pickles as its name; another as its file, once per pickle."""
        name = vars(self).get("_shipped_as")
        return (load, (self.content,)) if name is None else (shipped, (name,))


@compiled
def _standardise(values: Matrix, columns: IntVector, mean: Vector, scale: Vector, z: Written[Matrix]) -> None:
    for i in range(len(values)):
        for k in range(len(columns)):
            z[i, k] = min(max((values[i, columns[k]] - mean[k]) / scale[k], -_MAX_Z), _MAX_Z)


@cache
def shipped(name: str) -> Model:
    model = _parse((files(__package__) / "models" / f"{name}.npz").read_bytes())
    vars(model)["_shipped_as"] = name
    return model


def dump(model: Model) -> bytes:
    """The same model always gives the same bytes."""
    about = (model.name, model.classes, model.sites, model.extractor, model.columns)
    header = msgspec.json.encode(_Header(FORMAT, *about, model.classifier.NAME, model.card))
    arrays = {"header": np.frombuffer(header, np.uint8), "mean": model.mean, "scale": model.scale}
    arrays["transitions"] = model.transitions
    arrays |= {_OWN + name: array for name, array in model.classifier.arrays.items()}
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, array in arrays.items():
            np.save(member := io.BytesIO(), np.asarray(array, order="C"), allow_pickle=False)
            archive.writestr(zipfile.ZipInfo(f"{name}.npy"), member.getvalue(), zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def load(content: bytes) -> Model:
    """The model in a file's bytes, or an `InputError`. Equal bytes share one object while it is in use."""
    key = hashlib.sha256(content).digest()
    if (model := _loaded.get(key)) is None:
        model = _loaded[key] = _parse(bytes(content))
    return model


def _parse(content: bytes) -> Model:
    arrays = _unzipped(content)
    require(arrays.get("header", np.empty(0)).nbytes <= _MAX_HEADER_BYTES, "its header is too long")
    try:
        text = checked(arrays, "header", (None,)).tobytes()
        if (version := msgspec.json.decode(text, type=_ModelVersion).format) != FORMAT:
            raise InputError(
                f"the model has format {version}, and this release reads {FORMAT}: update Kinelive"
            )
        header = msgspec.json.decode(text, type=_Header)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        require(False, str(error).replace("`", "")[:150])
    width, count = len(header.columns), len(header.classes)
    require(len(set(header.classes)) == count, "a class is named twice")
    require(len(set(header.columns)) == width, "a feature is named twice")
    require(set(header.columns) <= set(features.extractor(header.extractor).NAMES), "a feature is unknown")
    mean, scale = (checked(arrays, name, (width,)).astype(np.float64) for name in ("mean", "scale"))
    require(scale.min() > 1e-30, "a scale is not positive")
    matrix = checked(arrays, "transitions", (count, count)).astype(np.float64)
    require(matrix.min() >= 0 and np.allclose(matrix.sum(axis=1), 1), "its transitions do not add up to 1")
    own = {name.removeprefix(_OWN): array for name, array in arrays.items() if name.startswith(_OWN)}
    classifier = classifiers.classifier(header.classifier)(own, width, count)
    about = (header.name, header.classes, header.sites, header.extractor, header.columns)
    model = Model(*about, mean, scale, classifier, matrix, header.card)
    vars(model)["content"] = content
    return model


def _unzipped(content: bytes) -> dict[str, NDArray[Any]]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = archive.infolist()
            if len(members) > _MAX_ARRAYS or sum(member.file_size for member in members) > MAX_BYTES:
                raise InputError(f"the model is over {MAX_BYTES >> 20} MB unzipped: train a smaller one")
            return {member.filename.removesuffix(".npy"): _array(archive, member) for member in members}
    except InputError:
        raise
    except Exception:  # zipfile, zlib and NumPy's header parser raise a dozen kinds between them
        raise InputError(
            "this is not a whole model file: give the .npz that `kinelive train` wrote"
        ) from None


def _array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> NDArray[Any]:
    """`np.load` would allocate whatever size the header claims."""
    require(member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED), "it is packed in another way")
    with archive.open(member) as file:
        require(np.lib.format.read_magic(file) == (1, 0), "an array has an unknown layout")
        shape, fortran, dtype = np.lib.format.read_array_header_1_0(file)
        require(dtype.kind in "fiub" and dtype.itemsize <= 8, "an array holds something other than numbers")
        values = np.frombuffer(file.read(member.file_size), dtype)
    require(len(values) == math.prod(shape), "an array is cut short")
    return values.reshape(shape, order="F" if fortran else "C")
