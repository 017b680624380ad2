"""A lab's own models and settings, read from the files that `train` and `fit` write."""

from pathlib import Path
from typing import Any

from ingest.errors import InputError
from ingest.files.text import open_text
from ingest.settings import MAX_SETTINGS_BYTES, Settings, decode_changes
from ingest.transport.broker import MAX_MESSAGE_BYTES
from stream_core.activity import model
from stream_core.lab_defaults import LabDefaults


def read_model(path: Path) -> model.Model:
    return model.load(_model_bytes(path))


def lab_defaults(models: list[Path], settings: list[Path]) -> LabDefaults:
    offered = LabDefaults.of([_model_bytes(path) for path in models], [_settings(path) for path in settings])
    if len(offered.payload) > (limit := MAX_MESSAGE_BYTES - (1 << 20)):
        raise InputError(
            f"the models take over {0.75 * limit / 1e6:.0f} MB together: give fewer or smaller ones"
        )
    return offered


def _model_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            model.load(content := file.read(model.MAX_BYTES + 1))
    except OSError as error:
        raise InputError(f"cannot read {path} ({error.strerror}): correct --model") from None
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    return content


def _settings(path: Path) -> dict[str, Any]:
    with open_text(path) as file:
        text = file.read(MAX_SETTINGS_BYTES + 1)
    try:
        return Settings().changed(decode_changes(text.encode())).given()
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
