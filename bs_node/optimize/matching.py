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

_TINY = 300_000  # channels^2 x slots: the most steps that SciPy's assignment solver can take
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
    pairs, channels = utility.shape
    # The searches make hundreds of tiny calls, in which numpy's overhead would be most of `solve`.
    # So those match channels to (pair, k) slots in one call of compiled code.
    depth = min(channels, 2 * channels // max(pairs, 1) + 3)
    while 0 < channels * channels * pairs * depth <= _TINY:
        slot = _match_to_slots(utility, slot_costs[:, :depth])
        # A slot left free shows that its pair has no use for a dearer one.
        if depth == channels or not ((slot % depth == depth - 1) & (slot != UNSHARED)).any():
            return np.asarray(slot // depth)  # which keeps UNSHARED
        depth = min(channels, 2 * depth)
    return solve(utility, slot_costs).holder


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
    return Matching(*Flow(utility, slot_costs, estimate_prices(utility, slot_costs)).balance())


def _match_to_slots(utility: Floats, slot_costs: Floats) -> Ints:
    """[channel]: its place in the flattened `slot_costs`, or UNSHARED."""
    # Imported here because it takes half a second, which `gradient` and `--help` need not wait.
    import scipy.optimize

    loss = (slot_costs - utility.T[:, :, None]).reshape(utility.shape[1], -1)
    channels, slots = scipy.optimize.linear_sum_assignment(np.minimum(loss, 0, out=loss))
    return np.where(loss[channels, slots] < 0, slots, UNSHARED)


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
