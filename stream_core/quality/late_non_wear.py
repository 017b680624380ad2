"""Corrects the epochs that were given out before their time proved to be non-wear. It is light to import."""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Generic, TypeVar, cast

from stream_core.energy import fields as energy
from stream_core.quality.wear import NON_WEAR_S

_Epoch = TypeVar("_Epoch", bound=Mapping[str, Any])
_UNKNOWN = dict.fromkeys(("activity", "activity_confidence", *(field.key for field in energy.FIELDS)))


def corrected(epochs: Iterable[_Epoch]) -> Iterator[_Epoch]:
    """One track's epochs, in order, as its totals count them. It holds back an hour of them at most.

    >>> rows = [{"t_s": t, "intensity": "sedentary", "flags": []} for t in (0, 1800, 3600)]
    >>> rows.append({"t_s": 5400, "intensity": None, "flags": ["non_wear"]})
    >>> [row["intensity"] for row in corrected(rows)]
    ['sedentary', None, None, None]
    """
    corrector = NonWearCorrector[_Epoch]()
    for epoch in epochs:
        yield from corrector.push(epoch)
    yield from corrector.flush()


class NonWearCorrector(Generic[_Epoch]):
    """`corrected`, for a caller that is handed the epochs one at a time. No row is changed in place."""

    def __init__(self) -> None:
        self._held: deque[_Epoch] = deque()

    def push(self, epoch: _Epoch) -> list[_Epoch]:
        """Take the next epoch, and give those that can no longer change."""
        if "non_wear" in epoch["flags"]:
            return [*(_not_worn(row, epoch) for row in self.flush()), epoch]
        self._held.append(epoch)
        final = []
        while self._held[0]["t_s"] <= epoch["t_s"] - NON_WEAR_S:
            final.append(self._held.popleft())
        return final

    def flush(self) -> list[_Epoch]:
        """Give the rest, as they stand."""
        rest, self._held = list(self._held), deque()
        return rest


def _not_worn(row: _Epoch, proof: _Epoch) -> _Epoch:
    """The running total of MVPA is that of the `proof`, which has had this hour taken off."""
    flags = [*(flag for flag in row["flags"] if flag not in energy.FLAGS), "non_wear"]
    changes = _UNKNOWN | {"flags": flags, "mvpa_min": proof.get("mvpa_min")}
    return cast(_Epoch, {key: changes.get(key, value) for key, value in row.items()})
