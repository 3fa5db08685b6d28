"""Branch and bound on the pairs' bands, with the exact assignment as the relaxation."""

import heapq
from collections.abc import Sequence
from itertools import count

import numpy as np

from bs_node.optimize.matching import assign
from bs_node.optimize.problem import Assignment, Problem
from bs_node.optimize.time_left import TimeLeft
from common.units import Bools, Floats, Ints

_SLACK = 1e-10


def branch_and_bound(
    problem: Problem,
    best: Assignment,
    max_nodes: int,
    time_left: TimeLeft,
    leaves: Sequence[Bools] = (),
) -> tuple[Assignment, float, list[Bools]]:
    """The best allocation found for the paper's eq. (20), a bound, and the tree's leaves.

    The first two meet unless nodes or time ran out. `best` is a valid allocation to start from.
    A leaf is the entries that it allows. An earlier search's `leaves` save up to half the nodes.
    """
    order, closed = count(), list[Bools]()
    # A heap of (-bound, tie-break, allowed entries, holders, pairs in both bands).
    waiting: list[tuple[float, int, Bools, Ints, Bools]] = []

    def visit(allowed: Bools) -> Assignment:
        """Solve with only the `allowed` entries; queue the node if it needs branching."""
        utility: Floats = np.where(allowed, problem.utility, -np.inf)
        relaxed = problem.score(assign(utility, problem.slot_costs))
        if relaxed.objective <= best.objective + _SLACK:
            closed.append(allowed)
            return best
        both = problem.in_both_bands(relaxed.holder)
        if not both.any():
            closed.append(allowed)
            return relaxed
        heapq.heappush(waiting, (-relaxed.objective, next(order), allowed, relaxed.holder, both))
        return best

    for leaf in leaves or [np.ones_like(problem.feasible)]:
        best = visit(leaf)
    for _ in range((max_nodes - len(leaves)) // 2):
        if not waiting or -waiting[0][0] <= best.objective + _SLACK or time_left() <= 0:
            break
        _, _, allowed, holder, both = heapq.heappop(waiting)
        pair = np.where(both, _lesser_band_bps_hz(problem, holder), -np.inf).argmax()
        for band in (problem.is_uplink, ~problem.is_uplink):
            child = allowed.copy()
            child[pair] &= band
            best = visit(child)
    bound = max(best.objective, -waiting[0][0] if waiting else -np.inf)
    return best, bound, closed + [node[2] for node in waiting]


def _lesser_band_bps_hz(problem: Problem, holder: Ints) -> Floats:
    """[pair]: its utility in the band where it has less. Branching on the highest prunes most."""
    held = problem.held_utility(holder)
    up, down = (np.bincount(holder[b] + 1, held[b], problem.pairs + 1) for b in problem.bands())
    return np.minimum(up, down)[1:]
