"""The choice of bands as a mixed-integer program, for cells too large to branch on by hand.

It is the paper's eq. (20), with y_j = 1 for a pair in the uplink and s_jk for its k-th slot:

    maximize    sum b_ij v_ij - sum s_jk c_k
    subject to  sum_j b_ij <= 1,   sum_i b_ij = sum_k s_jk in each band,
                0 <= b, s <= y_j in the uplink and 1 - y_j in the downlink

Only y is integer. Each band has its own slots, and bounding both b and s by y keeps the relaxation
tight.
"""

from typing import NamedTuple

import numpy as np

from bs_node.optimize.bounds import demand, dual_value
from bs_node.optimize.highs import Milp, minimize
from bs_node.optimize.problem import Problem
from bs_node.optimize.time_left import TimeLeft
from common.units import Bools, Floats, Ints

_SCALE = 1e3  # HiGHS stops at an absolute gap of 1e-6; this makes that 1e-9 bit/s/Hz


class _Columns(NamedTuple):
    """Continuous variables: entries and slots."""

    pair: Ints
    band: Ints  # 0 for the uplink
    channel: Ints  # -1 for a slot
    value: Floats


def choose_bands(
    problem: Problem, prices: Floats, incumbent: float, time_left: TimeLeft
) -> tuple[Bools | None, float]:
    """Who should be in the uplink (None if nothing was found in time), and a bound."""
    if time_left() <= 0:
        return None, np.inf
    found = minimize(_model(problem, _columns(problem, prices, incumbent)), time_left)
    # The columns left out cannot beat the incumbent, so HiGHS's bound holds only above that.
    return found.binaries, max(problem.idle_objective - found.bound / _SCALE, incumbent)


def _columns(problem: Problem, prices: Floats, incumbent: float) -> _Columns:
    """Leave out whatever, at the channels' prices, costs more than the gap to the incumbent."""
    demands = [demand(problem, prices, band) for band in problem.bands()]
    most = np.maximum(*(wanted.surplus for wanted in demands))
    gap = dual_value(problem, prices, most) - incumbent + 1e-7
    parts = []
    for index, (band, wanted) in enumerate(zip(problem.bands(), demands, strict=True)):
        net, costs, price = wanted.net, wanted.costs, wanted.price
        room = (gap - most + wanted.surplus)[:, None]
        pair, channel = np.nonzero(np.maximum(price[:, None] - net, 0) <= room)
        channel = channel + (band.start or 0)
        parts.append((pair, np.full_like(pair, index), channel, problem.utility[pair, channel]))
        pair, slot = np.nonzero(np.maximum(costs - price[:, None], 0).cumsum(axis=1) <= room)
        parts.append((pair, np.full_like(pair, index), np.full_like(pair, -1), -costs[pair, slot]))
    return _Columns(*(np.concatenate(part) for part in zip(*parts, strict=True)))


def _model(problem: Problem, columns: _Columns) -> Milp:
    """The variables are y, and then `columns`."""
    from scipy.sparse import coo_array, eye_array, hstack, vstack

    pairs, channels = problem.utility.shape
    size = len(columns.pair)
    each, is_entry = np.arange(size), columns.channel >= 0
    one_pair_a_channel = coo_array(
        (np.ones(is_entry.sum()), (columns.channel[is_entry], pairs + each[is_entry])),
        shape=(channels, pairs + size),
    )
    slot_for_each_entry = coo_array(
        (2.0 * is_entry - 1, (2 * columns.pair + columns.band, pairs + each)),
        shape=(2 * pairs, pairs + size),
    )
    band = coo_array((2.0 * columns.band - 1, (each, columns.pair)), shape=(size, pairs))
    in_own_band = hstack([band, eye_array(size)])
    matrix = vstack([one_pair_a_channel, slot_for_each_entry, in_own_band]).tocsc()
    return Milp(
        cost=np.concatenate([np.zeros(pairs), -_SCALE * columns.value]),
        binaries=pairs,
        starts=matrix.indptr,
        rows=matrix.indices,
        values=matrix.data,
        lower=np.repeat([-np.inf, 0, -np.inf], [channels, 2 * pairs, size]),
        upper=np.concatenate([np.ones(channels), np.zeros(2 * pairs), columns.band]),
    )
