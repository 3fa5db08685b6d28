"""Lowering the bound of a joint problem, by prices that allow for the either-band rule."""

from typing import NamedTuple

import numpy as np

from bs_node.optimize.bounds import joint_bound
from bs_node.optimize.problem import PROVEN_GAP, Problem, relative_gap
from bs_node.optimize.time_left import TimeLeft
from common.units import Bools, Floats

_MEMORY = 0.7  # of the last direction, which damps the zigzag of pairs between bands
_DECAY = 3  # over all the steps, their size falls by about e to this power


class Descent(NamedTuple):
    """The lowest bound met, in bit/s/Hz, and the channel prices that give it."""

    bound: float
    prices: Floats
    lean: Floats  # [pair]: its share of steps in the uplink, with later steps counting more


def lower_prices(
    problem: Problem, prices: Floats, objective: float, time_left: TimeLeft, steps: int = 100
) -> Descent:
    """Raise the prices of overbooked channels and cut the rest: subgradient steps of Polyak's size.

        p = max(p + d (bound - objective) / |d|^2, 0),   d = the smoothed excess demand, [channel]

    `objective` is that of a valid allocation.
    """
    best_prices, best_bound, direction = prices, np.inf, None
    lean = np.zeros(problem.pairs)
    for step in range(steps):
        bound, excess, in_uplink = _demand_at(problem, prices)
        lean += 2 / (step + 2) * (in_uplink - lean)
        if bound < best_bound:
            best_prices, best_bound = prices, bound
        direction = excess if direction is None else _MEMORY * direction + (1 - _MEMORY) * excess
        if (
            relative_gap(best_bound, objective) <= PROVEN_GAP
            or not excess.any()
            or time_left() <= 0
        ):
            break
        decay = (1 - _DECAY / steps) ** step
        size = decay * (best_bound - objective) / max(float(direction @ direction), 1.0)
        prices = np.maximum(prices + size * direction, 0)
    return Descent(best_bound, best_prices, lean)


def _demand_at(problem: Problem, prices: Floats) -> tuple[float, Floats, Bools]:
    """The joint bound, each channel's demand less 1, and who buys in the uplink."""
    bound, uplink, downlink = joint_bound(problem, prices)
    in_uplink = uplink.surplus >= downlink.surplus
    takers = uplink.chosen[in_uplink].sum(axis=0), downlink.chosen[~in_uplink].sum(axis=0)
    excess = np.concatenate(takers) - 1.0
    # A price of 0 is not pushed lower.
    return bound, np.where(prices > 0, excess, np.maximum(excess, 0)), in_uplink
