"""Upper bounds on the objective, by Lagrangian duality. Not in the paper.

Each is true for any prices, so none trusts a pair. Prices and bounds are in bit/s/Hz. A channel's
price p_i relaxes sum_j b_ij <= 1, and a pair's price relaxes m_j = sum_i b_ij.
"""

from typing import NamedTuple

import numpy as np

from bs_node.optimize.problem import Problem
from common.errors import InternalError
from common.model.fairness import Penalty
from common.units import Bools, Floats


def channel_prices(problem: Problem, prices: Floats) -> Floats:
    """[channel]: p_i = max(0, max_j (v_ij - price_j)), from the pairs' `prices`."""
    return np.asarray((problem.utility - prices[:, None]).max(axis=0, initial=0.0))


class Demand(NamedTuple):
    """What each pair would take of one band at the channels' prices. All are [pair, channel]."""

    net: Floats  # v_ij - p_i
    ranked: Floats  # the same, with each pair's best channel first
    costs: Floats  # c_k
    gain: Floats  # max(ranked_k - c_k, 0)

    @property
    def price(self) -> Floats:
        """[pair]: a price y_j that pays for as many slots as there are channels worth that much."""
        paid: Floats = np.minimum(self.ranked, self.costs).max(axis=1)
        return np.maximum(paid, self.costs[:, 0])

    @property
    def surplus(self) -> Floats:
        """[pair]: s_j = max over sets S of sum_(i in S) (v_ij - p_i) - phi(|S|) + phi(0)."""
        return np.asarray(self.gain.sum(axis=1))

    @property
    def chosen(self) -> Bools:
        """[pair, channel]: the set S that gives the surplus, and any channel that ties with it."""
        worst_taken = np.where(self.gain > 0, self.ranked, np.inf).min(axis=1, keepdims=True)
        return np.asarray(self.net >= worst_taken)


def demand(problem: Problem, prices: Floats, band: slice = slice(None)) -> Demand:
    """Each pair takes the channels of `band`, best first, while v_ij - p_i exceeds c_k."""
    net = problem.utility[:, band] - prices[band]
    ranked, costs = np.sort(net, axis=1)[:, ::-1], problem.slot_costs[:, : net.shape[1]]
    return Demand(net, ranked, costs, np.maximum(ranked - costs, 0))


def pair_surplus(problem: Problem, prices: Floats, band: slice = slice(None)) -> Floats:
    """[pair]: the most it could gain by buying channels of `band` at the channels' prices."""
    return demand(problem, prices, band).surplus


def dual_value(problem: Problem, prices: Floats, surplus: Floats) -> float:
    """Sum_i p_i + sum_j (s_j - phi(0)): the bound, given each pair's surplus s_j at p >= 0."""
    return float(prices.sum() + surplus.sum()) + problem.idle_objective


def relaxed_bound(problem: Problem, prices: Floats) -> float:
    """The bound from channel prices (each at least 0), with no either-band rule."""
    return dual_value(problem, prices, pair_surplus(problem, prices))


def joint_bound(problem: Problem, prices: Floats) -> tuple[float, Demand, Demand]:
    """The bound when each pair buys in its better band only, and the two bands' demands."""
    uplink, downlink = (demand(problem, prices, band) for band in problem.bands())
    surplus = np.maximum(uplink.surplus, downlink.surplus)
    return dual_value(problem, prices, surplus), uplink, downlink


def bound(problem: Problem, prices: Floats) -> float:
    """The bound from channel prices, with the either-band rule if the problem has it."""
    if problem.either_band_at is None:
        return relaxed_bound(problem, prices)
    return joint_bound(problem, prices)[0]


def checked(bound: float, objective: float, penalty: Penalty, slack: float = 0.0) -> float:
    """The bound, which only rounding or `slack` may leave below an allocation's objective."""
    if bound < objective:
        scale = 1 + abs(objective) + float(penalty.weight @ (1 + penalty.share) ** 2)
        if objective - bound > 1e-9 * scale + slack:
            raise InternalError(f"a bound of {bound!r} is below the objective {objective!r}")
    return max(bound, objective)
