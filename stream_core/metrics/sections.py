"""`scipy.signal.sosfilt` for three axes, without the checks that take four fifths of its time."""

from collections.abc import Callable
from contextlib import suppress
from importlib import import_module

import numpy as np
from scipy import signal

from ingest.block import Floats

Kernel = Callable[[Floats, Floats, Floats], object]


def filtered(sections: Floats, samples: Floats, state: Floats) -> tuple[Floats, Floats]:
    """(n, 3) samples and a (3, sections, 2) state, to the same after the filter."""
    axes, state = samples.T.copy(), state.copy()
    _kernel(sections, axes, state)
    return axes.T, state


def _public(sections: Floats, axes: Floats, state: Floats) -> None:
    axes[:], state.swapaxes(0, 1)[:] = signal.sosfilt(sections, axes, zi=state.swapaxes(0, 1))


def _fastest() -> Kernel:
    """SciPy's own kernel is private, so it is used only while it gives what the public function does."""

    def tried(kernel: Kernel) -> list[float]:
        axes, state = np.arange(15.0).reshape(3, 5), np.arange(12.0).reshape(3, 2, 2)
        kernel(np.array([[0.5, 0.2, 0.1, 1, -0.3, 0.2], [0.4, 0.1, 0.3, 1, 0.1, 0.4]]), axes, state)
        return [*axes.flat, *state.flat]

    with suppress(Exception):
        private: Kernel = import_module("scipy.signal._sosfilt")._sosfilt
        if tried(private) == tried(_public):
            return private
    return _public


_kernel = _fastest()
