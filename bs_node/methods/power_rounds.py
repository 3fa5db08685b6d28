"""The BS's half of the power rounds, which follow a method whose answer breaks a total power limit.

The BS names a set of channels for each pair. The pair splits its total P over the set, and answers
with its price mu and with v(mu) = max (v - mu P_D) on every channel. So each round gives a valid
allocation, and for any mean of each pair's answers a true bound, in bit/s/Hz:

    sum_j mu_j P_j + the optimum of the assignment at v(mu)

The next sets come from `damped_sets` while that gains much. After that they are those that look
best to `SetValues`, near that optimum or near the best allocation.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bs_node.methods.base import Method
from bs_node.methods.search import Searching
from bs_node.optimize.damped_sets import damped_sets
from bs_node.optimize.problem import UNSHARED, Problem, better, relative_gap
from bs_node.optimize.set_values import SetValues, minimax_weights, sets_of
from bs_node.optimize.time_left import TimeLeft
from common.pair_math.offers import Offer, PricedOffer
from common.units import Bools, Floats, Ints

# Work is counted, by the entries of the cell, so that answers are the same on every machine.
_ENTRIES, _LEAST_ROUNDS, _MOST_ROUNDS = 30_000, 5, 20
_MOST_SEARCHES, _SEARCHES_A_ROUND = 6, 2
_LEAST_STEPS, _MOST_STEPS = 2, 20  # of a local search
_GUESS_GAIN = 1e-3  # relative: a guess that expects less is not worth a round
_EARLY_ROUNDS = 3  # many pairs have no price yet, so a guess that fails still informs the next
_SEARCH_GAIN = 0.05  # of the gap: a search that cannot close more is not worth making


class Decision(NamedTuple):
    """An assignment that meets every limit, with the offer that gives its powers."""

    holder: Ints
    objective: float
    offer: Offer


class PowerRounds:
    """Ask for `sets` and `absorb` the answers, for as long as `plan` says so."""

    def __init__(self, method: Method, wanted: Ints, trimmed: Decision, total_w: Floats) -> None:
        """`wanted` is the method's answer, and `total_w` [pair] is infinite for no limit."""
        self._method, self._problem, self._first = method, method.best_case, trimmed.offer
        self._limited = np.isfinite(total_w)
        self._total_w = np.where(self._limited, total_w, 0.0)
        self.best, self.rounds, self.timed_out = trimmed, 0, False
        self.bound = method.bound
        self.prices = method.prices, np.zeros(len(total_w))  # of the channels, and of power
        self._wanted = wanted
        self._known: list[Ints] = []  # every assignment that was tried, or that a search found
        self._tried: set[bytes] = set()
        self._leaves = method.leaves if isinstance(method, Searching) else ()  # of the last search
        self._values = SetValues(self._problem)
        # Each pair's mu and v(mu) in every answer so far.
        self._prices = np.zeros((1, len(total_w)))
        self._priced = np.where(self._problem.feasible, self._problem.utility, 0.0)[None]
        rounds = _ENTRIES // self._problem.utility.size
        self._most_rounds = min(max(rounds, _LEAST_ROUNDS), _MOST_ROUNDS)
        self._steps = min(max(rounds // 4, _LEAST_STEPS), _MOST_STEPS)
        self._guessing = True
        self._searches_left = min(self._most_rounds, _MOST_SEARCHES)

    @property
    def sets(self) -> Bools:
        """[pair, channel]: what each pair is to split its power over next."""
        return sets_of(self._wanted, self._problem.pairs)

    def absorb(self, answer: PricedOffer) -> None:
        """Take the answers to `sets`. A pair with no limit is not asked: its first offer stands."""
        limited, sets = self._limited[:, None], self.sets
        offer = Offer(
            *(
                np.where(limited, new, old * sets)
                for new, old in zip(answer.offer, self._first, strict=True)
            )
        )
        price = np.where(self._limited, answer.price, 0.0)
        priced = np.where(limited, answer.priced_utility, self._priced[0])
        got = offer.d2d_power_w > 0
        value = np.where(got, offer.utility, 0.0).sum(axis=1)
        objective = float((value - self._problem.penalty.cost(got.sum(axis=1))).sum())
        if objective > self.best.objective or not isinstance(self._method, Searching):
            holder = np.where(got.any(axis=0), self._wanted, UNSHARED)
            self.best = Decision(holder, objective, offer)
        elif self.rounds >= _EARLY_ROUNDS:
            self._guessing = False
        self.rounds += 1
        self._known.append(self._wanted)
        self._tried.add(self._wanted.tobytes())
        self._values.learn(price * self._total_w, priced, sets, got, value)
        self._prices = np.concatenate([self._prices, price[None]])
        self._priced = np.concatenate([self._priced, priced[None]])

    def plan(self, time_left: TimeLeft, rounds_left: int) -> bool:
        """Choose the next sets, and lower the bound; false if no sets are worth a round."""
        method, objective = self._method, self.best.objective
        if not isinstance(method, Searching):  # it keeps its own choice of channels
            return False
        scale, last = max(1.0, abs(objective)), self.rounds >= self._most_rounds
        if self._guessing and not last and rounds_left and time_left() > 0:
            guess, gain = self._guess()
            self._guessing = gain > _GUESS_GAIN * scale and guess.tobytes() not in self._tried
            if self._guessing:
                self._wanted = guess
                return True
        enough = objective + method.tolerance / 10 * scale
        steps = 0 if last else self._steps
        found = self._values.climb(self.best.holder, steps)
        for _ in range(min(_SEARCHES_A_ROUND, self._searches_left)):
            optimum = self._search(method, time_left)
            if relative_gap(self.bound, objective) <= method.tolerance:
                return False
            found = better(found, self._values.climb(optimum, steps))
            if found.objective > enough:
                break
        if time_left() <= 0:
            self.timed_out = True
            return False
        if found.objective > enough:
            self._wanted = found.holder
        elif self._searches_left:
            self._wanted = self._known[-1]  # the last optimum, whose prices may lower the bound
        return not last and self._wanted.tobytes() not in self._tried

    def _guess(self) -> tuple[Ints, float]:
        power_w, worth = self._first.d2d_power_w, self._prices[-1] * self._total_w
        room = (power_w > 0).sum(axis=1) * self._total_w / np.maximum(power_w.sum(axis=1), 1e-100)
        room = np.where(self._limited, np.maximum(room, 1), np.inf)
        return damped_sets(self._priced_problem(self._priced[-1]), self._wanted, worth, room)

    def _priced_problem(self, priced: Floats) -> Problem:
        return replace(self._problem, utility=np.where(self._problem.feasible, priced, -np.inf))

    def _search(self, method: Searching, time_left: TimeLeft) -> Ints:
        """The optimum at the mean of the answers that rates the known assignments lowest."""
        problem = self._problem
        sets = np.array([sets_of(holder, problem.pairs) for holder in self._known])
        values = np.einsum("kji,hji->hkj", self._priced, sets) + self._prices * self._total_w
        values -= problem.penalty.cost(sets.sum(axis=2))[:, None]
        weights = minimax_weights(values)
        rated = (values * weights).sum(axis=(1, 2))  # the new bound is at least each of these
        if self.bound - rated.max() < _SEARCH_GAIN * (self.bound - self.best.objective):
            return self._known[int(rated.argmax())]
        price = (weights * self._prices).sum(axis=0)
        priced = self._priced_problem(np.einsum("kj,kji->ji", weights, self._priced))
        solved = method.search_again(priced, self.best.holder, self._leaves, time_left)
        self._leaves = solved.leaves
        if (bound := solved.bound + float(price @ self._total_w)) < self.bound:
            self.bound, self.prices = bound, (solved.prices, price)
        self._searches_left -= 1
        self._known.append(solved.best.holder)
        return solved.best.holder
