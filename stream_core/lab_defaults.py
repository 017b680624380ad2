"""A lab's own models and default settings, which the server gives to every sensor."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import msgspec

from ingest.errors import InputError
from ingest.settings import TRUNK, WRISTS, Settings, Site
from stream_core.activity import model
from stream_core.energy.estimate import Estimator


class _Content(msgspec.Struct, omit_defaults=True):
    models: list[bytes] = []
    settings: list[dict[str, Any]] = []


@dataclass(frozen=True, eq=False)
class LabDefaults:
    """A lab's models and settings. Each goes to the sensors at its own site, or else at a nearby one."""

    payload: bytes = b"{}"
    models: tuple[model.Model, ...] = ()
    settings: tuple[Settings, ...] = ()

    @classmethod
    def of(cls, models: list[bytes], settings: list[dict[str, Any]]) -> "LabDefaults":
        return parse(msgspec.json.encode(_Content(models, settings)))

    def model_for(self, site: Site) -> model.Model | None:
        fits = {own: max((_fit(made_for, site) for made_for in own.sites), default=1) for own in self.models}
        return max((own for own in fits if fits[own]), key=fits.__getitem__, default=None)

    def settings_for(self, site: Site) -> dict[str, Any]:
        chosen: dict[str, Any] = {}
        for settings in sorted(self.settings, key=lambda settings: _fit(_made_for(settings), site)):
            if _fit(_made_for(settings), site):
                chosen |= settings.given()
        return {key: value for key, value in chosen.items() if key != "site"}

    def __reduce__(self) -> tuple[Any, tuple[bytes]]:
        return parse, (self.payload,)


@lru_cache(maxsize=4)  # so that all sensors share one copy
def parse(payload: bytes) -> LabDefaults:
    try:
        content = msgspec.json.decode(payload, type=_Content)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"bad lab defaults: {error}"[:200]) from None
    settings = tuple(Settings().changed(changes) for changes in content.settings)
    for each in settings:
        Estimator(each)  # refuses an unknown name
    return LabDefaults(payload, tuple(map(model.load, content.models)), settings)


def _made_for(settings: Settings) -> Site | None:
    return (
        settings.site
        or getattr(settings.cut_points, "site", None)
        or getattr(settings.equation, "site", None)
    )


def _fit(made_for: Site | None, site: Site) -> int:
    nearby = any(site in group and made_for in group for group in (TRUNK, WRISTS))
    return 3 if made_for == site else 2 if nearby else 1 if made_for is None else 0
