"""Branch and bound on the pairs' bands, with channel prices as the relaxation.

Prices allow for the either-band rule, so a few nodes narrow the gap of a cell that is far too
large for `band_branching`. They only approach the best prices, so they seldom close it.
"""

import heapq
from dataclasses import replace
from itertools import count

import numpy as np

from bs_node.optimize.band_search import improve_bands
from bs_node.optimize.bounds import pair_surplus
from bs_node.optimize.price_descent import Descent, lower_prices
from bs_node.optimize.problem import Assignment, Problem, relative_gap
from bs_node.optimize.time_left import TimeLeft
from common.units import Bools, Floats

_STEPS = 30  # of the descent at a node, from its parent's prices
_TRIES, _NODES_A_SEARCH = 100, 5  # of a local search, which costs about as much as that many nodes


def narrow_gap(
    problem: Problem, best: Assignment, prices: Floats, gap: float, nodes: int, time_left: TimeLeft
) -> tuple[Assignment, float]:
    """An allocation at least as good as `best`, and a bound.

    They are within the relative `gap` unless `nodes` or time ran out. `prices` start the descent.
    """
    order = count()
    waiting: list[tuple[float, int, Bools, Descent]] = []  # (-bound, tie-break, allowed entries, _)

    def visit(allowed: Bools, start: Floats, bound: float) -> None:
        nonlocal best, nodes
        node = replace(problem, utility=np.where(allowed, problem.utility, -np.inf))
        descent = lower_prices(node, start, best.objective, time_left, _STEPS)
        bound, nodes = min(bound, descent.bound), nodes - 1
        heapq.heappush(waiting, (-bound, next(order), allowed, descent))
        if relative_gap(bound, best.objective) > gap:
            search = improve_bands(problem, descent.lean > 0.5, descent.prices, _TRIES, time_left)
            if (rounded := next(search)).objective > best.objective:
                *_, best = rounded, *search
                nodes -= _NODES_A_SEARCH

    visit(problem.feasible, prices, np.inf)
    while nodes > 0 and relative_gap(-waiting[0][0], best.objective) > gap and time_left() > 0:
        minus_bound, _, allowed, descent = heapq.heappop(waiting)
        pair = _stake_bps_hz(problem, descent, allowed).argmax()
        for band in (problem.is_uplink, ~problem.is_uplink):
            child = allowed.copy()
            child[pair] &= band
            visit(child, descent.prices, -minus_bound)
    return best, max(best.objective, -waiting[0][0])


def _stake_bps_hz(problem: Problem, descent: Descent, allowed: Bools) -> Floats:
    """[pair]: how torn it is between its open bands, times its surplus in the lesser."""
    surpluses = (
        pair_surplus(problem, descent.prices, band) * allowed[:, band].any(axis=1)
        for band in problem.bands()
    )
    return np.asarray(np.minimum(descent.lean, 1 - descent.lean) * np.minimum(*surpluses))
