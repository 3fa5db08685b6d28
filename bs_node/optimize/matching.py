"""The exact assignment of channels to pairs, without the either-band rule.

A pair's k-th channel costs c_k, which never falls as k rises, so the problem is a min-cost flow.
It is solved by shortest paths from good prices: estimated ones, or those of a similar problem.
"""

from typing import NamedTuple

import numpy as np

from bs_node.optimize.min_cost_flow import Flow
from bs_node.optimize.price_estimate import estimate_prices, few_channels, refine_prices
from bs_node.optimize.problem import UNSHARED
from common.units import Floats, Ints

_TINY = 300_000  # the most steps that SciPy's assignment solver may take, in its worst case
_SLACK_BPS_HZ = 1e-12


class Matching(NamedTuple):
    """An optimal assignment, and dual prices that prove it, in bit/s/Hz."""

    holder: Ints  # [channel]: the pair, or UNSHARED
    pair_prices: Floats  # [pair]: y_j, between the costs of its last slot and its next
    channel_prices: Floats  # [channel]: max(0, max_j v_ji - y_j), which its holder attains


def assign(utility: Floats, slot_costs: Floats) -> Ints:
    """[channel]: the holders that maximize sum v_ij - sum_j (c_1 + ... + c_(m_j)).

    This solves the paper's eq. (7) exactly, with no relaxation. `utility` is [pair, channel]
    and `slot_costs[j, k - 1]` is c_k, for k up to the channels; both are in bit/s/Hz.
    """
    channels = utility.shape[1]
    slot_costs, ranked = slot_costs[:, :channels], _best_first(utility)
    useful = slot_costs < ranked  # a pair's k-th slot, only if its k-th best channel pays for it
    slots = np.count_nonzero(useful)
    # In a small problem numpy's overhead would be most of `solve`, and the searches pose hundreds.
    if channels * slots * min(channels, slots) <= _TINY:
        return _match_to_slots(utility, useful.nonzero()[0], slot_costs[useful])
    return _from_cold(utility, ranked, slot_costs).holder


def solve(utility: Floats, slot_costs: Floats, pair_prices: Floats | None = None) -> Matching:
    """The optimum of `assign` with its prices; sooner, given a similar problem's `pair_prices`.

    Those may be stale or wrong, and NaN for a new pair. They can change which of several optima
    is returned, and never the objective.
    """
    pairs, channels = utility.shape
    if not pairs or not channels:
        return Matching(np.full(channels, UNSHARED), np.zeros(pairs), np.zeros(channels))
    slot_costs = slot_costs[:, :channels]
    if pair_prices is not None:
        flow, most_paths = Flow(utility, slot_costs, pair_prices), 2 * few_channels(utility)
        if flow.imbalance > most_paths:
            prices = np.fmin(np.fmax(pair_prices, slot_costs[:, 0]), slot_costs[:, -1])
            flow = Flow(utility, slot_costs, refine_prices(utility, slot_costs, prices))
        if flow.imbalance <= most_paths:
            return Matching(*flow.balance())
    return _from_cold(utility, _best_first(utility), slot_costs)


def _best_first(utility: Floats) -> Floats:
    return np.sort(utility)[:, ::-1]


def _from_cold(utility: Floats, ranked: Floats, slot_costs: Floats) -> Matching:
    prices = estimate_prices(utility, ranked, slot_costs)
    return Matching(*Flow(utility, slot_costs, prices).balance())


def _match_to_slots(utility: Floats, owner: Ints, cost: Floats) -> Ints:
    """[channel]: the holders, in one call of compiled code. `owner` and `cost` are [slot]."""
    # Imported here because it takes half a second, which `gradient` and `--help` need not wait.
    import scipy.optimize

    loss = np.minimum(cost - utility.take(owner, axis=0).T, 0)
    wanted = np.flatnonzero(loss.any(axis=1))
    loss = loss.take(wanted, axis=0)
    rows, slots = scipy.optimize.linear_sum_assignment(loss)
    holder = np.full(utility.shape[1], UNSHARED)
    holder[wanted[rows]] = np.where(loss[rows, slots] < 0, owner[slots], UNSHARED)
    return holder


def highest_channel_prices(
    utility: Floats, slot_costs: Floats, holder: Ints, counts: Ints
) -> Floats:
    """What losing each channel would cost an optimal matching: its dual price, by Bellman-Ford."""
    served = counts.nonzero()[0]
    shared = holder != UNSHARED
    if not len(served):
        return np.zeros(len(holder))
    row = np.searchsorted(served, holder)
    offers = utility[served]
    own = np.where(shared, offers[row, np.arange(len(holder))], -np.inf)
    pair_prices = slot_costs[served, counts[served] - 1]
    for _ in range(len(served) + 1):
        prices = np.maximum(own - pair_prices[row], 0)
        raised = (offers - prices).max(axis=1)
        if (raised - pair_prices).max() <= _SLACK_BPS_HZ:
            break
        pair_prices = np.maximum(pair_prices, raised)
    return prices
