"""SciPy's compiled filter loops, without their package and the checks that take most of a call's time.

They are private. So each is used only if it gives a known answer, and otherwise the public function is.
"""

import sys
from collections.abc import Callable
from contextlib import suppress
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from ingest.block import Floats

Kernel = Callable[..., Any]

# y[n] = x[n] + 2 x[n−1] + y[n−1] / 2, in numbers that floats hold exactly.
_B, _A, _INPUT, _STATE = (1.0, 2.0, 0.0), (1.0, -0.5, 0.0), (4.0, 0.0, 2.0), (2.0, 1.0)
_OUTPUT_AND_STATE = [6.0, 12.0, 8.0, 8.0, 0.0]


def filtered(b: Floats, a: Floats, samples: Floats, state: Floats) -> tuple[Floats, Floats]:
    """`scipy.signal.lfilter` along the first axis. There must be a sample."""
    result: tuple[Floats, Floats] = _lfilter(b, a, samples, 0, state)
    return result


def filtered_in_sections(sections: Floats, samples: Floats, state: Floats) -> tuple[Floats, Floats]:
    """`scipy.signal.sosfilt`: (n, 3) samples and a (3, sections, 2) state, to the same after the filter."""
    axes, state = samples.T.copy(), state.copy()
    _sosfilt(sections, axes, state)
    return axes.T, state


def _public_lfilter(b: Floats, a: Floats, samples: Floats, _: int, state: Floats) -> Any:
    return scipy.signal.lfilter(b, a, samples, 0, zi=state)


def _public_sosfilt(sections: Floats, axes: Floats, state: Floats) -> None:
    axes[:], state.swapaxes(0, 1)[:] = scipy.signal.sosfilt(sections, axes, zi=state.swapaxes(0, 1))


def _try_lfilter(kernel: Kernel) -> list[float]:
    output, state = kernel(np.array(_B), np.array(_A), np.array([_INPUT]).T, 0, np.array([_STATE]).T)
    return [*output.flat, *state.flat]


def _try_sosfilt(kernel: Kernel) -> list[float]:
    kernel(np.array([_B + _A]), axes := np.array([_INPUT]), state := np.array([[_STATE]]))
    return [*axes.flat, *state.flat]


def _private(module: str, name: str, trial: Callable[[Kernel], list[float]]) -> Kernel | None:
    with suppress(Exception):
        if (loaded := sys.modules.get(module := f"scipy.signal.{module}")) is None:
            spec = PathFinder.find_spec(module, [str(Path(scipy.__file__).with_name("signal"))])
            assert spec is not None
            assert spec.loader is not None
            spec.loader.exec_module(loaded := module_from_spec(spec))
            sys.modules.pop(module, None)  # so that a later import of the package is an ordinary one
        kernel: Kernel = getattr(loaded, name)
        if trial(kernel) == _OUTPUT_AND_STATE:
            return kernel
    return None


_lfilter: Kernel = _private("_sigtools", "_linear_filter", _try_lfilter) or _public_lfilter
_sosfilt: Kernel = _private("_sosfilt", "_sosfilt", _try_sosfilt) or _public_sosfilt
