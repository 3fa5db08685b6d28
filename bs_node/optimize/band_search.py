"""Improving the pairs' bands by local search, with an exact assignment for each try."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import combinations

import numpy as np

from bs_node.optimize.bounds import demand, pair_surplus
from bs_node.optimize.matching import assign, solve
from bs_node.optimize.problem import Assignment, Problem, holders_among
from bs_node.optimize.time_left import TimeLeft
from common.units import Bools, Floats, Ints

_CANDIDATES = 48, 24, 16, 12  # two to five pairs are moved at once only among this many
_BATCH = 256  # moves that are bounded together
_NO_MOVE = np.zeros((1, 0), np.intp)
_GAIN = 1e-9


def assign_in_bands(problem: Problem, in_uplink: Bools) -> Assignment:
    """The optimum once each pair's band is given."""
    parts: list[Ints] = []
    for band, in_band in zip(problem.bands(), (in_uplink, ~in_uplink), strict=True):
        pairs = in_band.nonzero()[0]
        won = assign(problem.utility[pairs, band], problem.slot_costs[pairs])
        parts.append(holders_among(pairs, won))
    return problem.score(np.concatenate(parts))


class _Band:
    """One band's optimum for sets of pairs, each solved from the prices of the best so far.

    Any channel prices p bound it for every set S, by sum_i p_i + sum_(j in S) s_j(p). So each
    solve also rules out other sets.
    """

    def __init__(self, problem: Problem, band: slice, prices: Floats) -> None:
        self._problem, self._band = problem, band
        self._price_sums, self._surpluses = np.zeros(0), np.zeros((problem.pairs, 0))
        self._latest = self._start = self._learn(prices)

    def bounds(self, members: Bools, moves: Ints = _NO_MOVE) -> Floats:
        """[move]: on what these pairs add to the idle objective, once those of a move join or go.

        `moves` is [move, pair in it]. The bound is exact for a set that has been solved.
        """
        now = self._price_sums + self._surpluses[members].sum(axis=0)
        change = self._surpluses[moves] * np.where(members[moves], -1.0, 1.0)[..., None]
        return np.asarray((now + change.sum(axis=1)).min(axis=1))

    def assign(self, members: Bools) -> Ints:
        """[channel of the band]: the holders at the optimum."""
        problem, pairs = self._problem, members.nonzero()[0]
        found = solve(
            problem.utility[pairs, self._band], problem.slot_costs[pairs], self._start[pairs]
        )
        prices = np.zeros(problem.utility.shape[1])
        prices[self._band] = found.channel_prices
        self._latest = self._learn(prices)
        self._latest[pairs] = found.pair_prices
        return holders_among(pairs, found.holder)

    def keep(self) -> None:
        """Start from the latest solve from now on."""
        self._start = self._latest

    def _learn(self, prices: Floats) -> Floats:
        """Add the bound at these channel prices. Returns the pairs' prices that answer them."""
        wanted = demand(self._problem, prices, self._band)
        self._price_sums = np.append(self._price_sums, prices[self._band].sum())
        self._surpluses = np.column_stack([self._surpluses, wanted.surplus])
        return wanted.price


def improve_bands(
    problem: Problem, in_uplink: Bools, prices: Floats, tries: int, time_left: TimeLeft
) -> Iterator[Assignment]:
    """Yield ever better allocations. The channels' `prices` order the tries."""
    uplink, downlink = (pair_surplus(problem, prices, band) for band in problem.bands())
    uplink_gain, contends = uplink - downlink, uplink + downlink > 0
    up, down = (_Band(problem, band, prices) for band in problem.bands())
    least = -np.inf  # that a choice must add to the idle objective

    def could_gain(choice: Bools) -> bool:
        return bool((up.bounds(choice) + down.bounds(~choice)).item() > least)

    choices = iter([in_uplink])
    for _ in range(max(tries, 1)):
        if (choice := next(filter(could_gain, choices), None)) is None:
            return
        holder = up.assign(choice)
        if could_gain(choice):
            found = problem.score(np.concatenate([holder, down.assign(~choice)]))
            if found.objective - problem.idle_objective > least:
                least = found.objective - problem.idle_objective + _GAIN
                up.keep()
                down.keep()
                served = problem.counts(found.holder) > 0
                choices = _neighbours(up, down, choice, uplink_gain, served | contends, least)
                yield found
        if time_left() <= 0:
            return


def _neighbours(
    up: _Band, down: _Band, in_uplink: Bools, uplink_gain: Floats, contends: Bools, least: float
) -> Iterator[Bools]:
    """Flips of one pair, then of two, and so on, that may add over `least`; the cheapest first."""
    flip_cost = np.where(in_uplink, uplink_gain, -uplink_gain)
    order = np.lexsort((flip_cost, ~contends))
    for size, among in enumerate((len(order), *_CANDIDATES), start=1):
        moves = order[_subsets(min(among, len(order)), size)]
        if size > 1:  # moving several pairs the same way seldom gains
            moves = moves[in_uplink[moves].sum(axis=1) % size > 0]
            moves = moves[np.argsort(flip_cost[moves].sum(axis=1), kind="stable")]
        for start in range(0, len(moves), _BATCH):
            batch = moves[start : start + _BATCH]
            for move in batch[up.bounds(in_uplink, batch) + down.bounds(~in_uplink, batch) > least]:
                choice = in_uplink.copy()
                choice[move] ^= True
                yield choice


@lru_cache(maxsize=8)
def _subsets(among: int, size: int) -> Ints:
    return np.array(list(combinations(range(among), size)), np.intp).reshape(-1, size)
