"""The trunk's steps that start, stop and turn a bout. They are too irregular to be confirmed themselves.

Each is timed and sized from the nearest confirmed step. It is added to a table of `steps` that has `count`
rows so far, and the new count is given back. `now` is the row at which it is given out.
"""

import math
from typing import NamedTuple

import numpy as np

from ingest.compiled import Matrix, Vector, inlined
from stream_core.gait import column
from stream_core.gait.bounces import FLOOR_G, HEIGHT_G, POSITION, SAMPLE, STEP_S
from stream_core.gait.bridges import cover_too_much
from stream_core.gait.recent import arrival_s, time_s
from stream_core.gait.stride import RUNNING_G_S2, TrunkSignal
from stream_core.gait.tables import copy

EDGE_STEPS = 6  # the most that are added at each end of a bout: a start, a stop or a turn
EDGE_PACE = (0.55, 2.0)  # such a step's time, over that of the nearest step of the bout
EDGE_SIZE = 2.5  # a crest this much higher than that step's is a jump, or a drop onto a chair
EDGE_REACH_S = 9.0  # no older bounce becomes a step
FIRST_SIZE = 0.25  # a crest this much lower, before a bout, is the shift of weight that starts it

# An edge is one end of a bout. It starts with the columns of the outermost bounce that has been counted.
_SPARE = 3  # how many more may be
_LAST_S = 4  # the time of its step
_OWN_POSITION, _OWN_HEIGHT_G = 5, 6  # of the nearest confirmed step's bounce
_T_S, _STRIDE_S, _BOUNCE_G, _GAIT = 7, 8, 9, 10  # of that step


class Edges(NamedTuple):
    bounces: Matrix  # the latest, whether they have become steps or not
    end: Vector  # the edge of the last bout


def no_edges() -> Edges:
    edges = Edges(np.full((4 * EDGE_STEPS + 1, 3), -1.0), np.zeros(_GAIT + 1))
    edges.end[SAMPLE], edges.end[_LAST_S] = -1, -math.inf
    return edges


@inlined
def lead_to(
    signal: TrunkSignal, edges: Edges, bounce: Vector, step: Vector, spare: int, steps: Matrix, count: int
) -> int:
    """Adds a confirmed step, after those that are missing. Up to `spare` may lead to it, and follow it."""
    end, found_s, before_s = edges.end, step[column.FOUND_S], step[column.T_S] - STEP_S[0]
    first = count = follow(signal, edges, bounce[SAMPLE], found_s, before_s, steps, count)
    loose, after_s = _loose(edges, bounce[SAMPLE]), end[_LAST_S] + STEP_S[0]
    _set_edge(end, bounce, step, spare)
    count = _extend(signal, end, loose[::-1], found_s, (after_s, before_s), steps, count)
    for at in range((count - first) // 2):  # they were found from the latest back
        copy(steps[first + at], steps[count])
        copy(steps[count - 1 - at], steps[first + at])
        copy(steps[count], steps[count - 1 - at])
    _set_edge(end, bounce, step, spare)
    copy(step, steps[count])
    return count + 1


@inlined
def follow(
    signal: TrunkSignal, edges: Edges, stop: float, found_s: float, before_s: float, steps: Matrix, count: int
) -> int:
    """Adds the steps that follow the last bout until `before_s`, among the bounces before the row `stop`."""
    return _extend(signal, edges.end, _loose(edges, stop), found_s, (-math.inf, before_s), steps, count)


@inlined
def close(signal: TrunkSignal, edges: Edges, now: float, steps: Matrix, count: int) -> int:
    """Adds the last steps of a bout."""
    count = follow(signal, edges, now, arrival_s(signal.clock, now), math.inf, steps, count)
    edges.end[_SPARE] = 0
    return count


@inlined
def _loose(edges: Edges, stop: float) -> Matrix:
    """The bounces since the last step, and before the row `stop`."""
    first = last = len(edges.bounces)
    while first and edges.bounces[first - 1, SAMPLE] > edges.end[SAMPLE]:
        first -= 1
        last = first if edges.bounces[first, SAMPLE] >= stop else last
    return edges.bounces[first:last]


@inlined
def _set_edge(edge: Vector, bounce: Vector, step: Vector, spare: int) -> None:
    copy(bounce, edge)
    edge[_SPARE], edge[_OWN_POSITION], edge[_OWN_HEIGHT_G] = spare, bounce[POSITION], bounce[HEIGHT_G]
    edge[_T_S] = edge[_LAST_S] = step[column.T_S]
    edge[_STRIDE_S], edge[_BOUNCE_G] = step[column.STRIDE_S], step[column.BOUNCE_G]
    edge[_GAIT] = step[column.GAIT]


@inlined
def _extend(
    signal: TrunkSignal,
    edge: Vector,
    bounces: Matrix,
    found_s: float,
    within_s: tuple[float, float],
    steps: Matrix,
    count: int,
) -> int:
    """Moves an edge over bounces that lead away from it, either way. It adds those steps within two times."""
    clock = signal.clock
    for at in range(len(bounces)):
        if not edge[_SPARE]:
            break
        position, height_g = bounces[at, POSITION], bounces[at, HEIGHT_G]
        step_s = abs(position - edge[POSITION]) / clock.fs_hz
        t_s = edge[_T_S] + (position - edge[_OWN_POSITION]) / clock.fs_hz
        pace, size = 2 * step_s / edge[_STRIDE_S], height_g / edge[_OWN_HEIGHT_G]
        if pace < EDGE_PACE[0] or step_s < STEP_S[0] or max(height_g, edge[HEIGHT_G]) <= FLOOR_G:
            continue
        unlike = pace > EDGE_PACE[1] or not FIRST_SIZE * (t_s < edge[_T_S]) < size < EDGE_SIZE
        unseen = t_s < max(time_s(clock, 0.0) + step_s, found_s - EDGE_REACH_S)  # filters are still settling
        if unlike or unseen:
            edge[_SPARE] = 0
            break
        copy(bounces[at], edge)
        edge[_SPARE], edge[_LAST_S] = edge[_SPARE] - 1, t_s
        if within_s[0] < t_s < within_s[1]:
            step, bounce_g, count = steps[count], size * edge[_BOUNCE_G], count + 1
            runs = edge[_GAIT] == column.RUNNING and bounce_g / (step_s * step_s) > RUNNING_G_S2[0]
            column.clear(step)
            step[column.T_S], step[column.FOUND_S], step[column.BOUNCE_G] = t_s, found_s, bounce_g
            step[column.STEP_S], step[column.STRIDE_S] = step_s, step_s + edge[_STRIDE_S] / 2
            step[column.GAIT] = column.RUNNING if runs else column.WALKING
            step[column.BRIDGED] = cover_too_much(signal.bridges, clock, t_s - step_s, t_s + step_s, found_s)
    return count
