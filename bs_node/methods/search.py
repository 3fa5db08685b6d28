"""What `exact` and `proximal` share: a search of the pairs' bands, bounded by a count of work."""

from collections.abc import Sequence

import numpy as np

from bs_node.methods.base import Method
from bs_node.optimize.band_branching import branch_and_bound
from bs_node.optimize.band_search import improve_bands
from bs_node.optimize.matching import assign
from bs_node.optimize.price_branching import narrow_gap
from bs_node.optimize.problem import PROVEN_GAP, Assignment, Problem, better, relative_gap
from bs_node.optimize.rounding import keep_one_band, prefers_uplink
from bs_node.optimize.time_left import TimeLeft, unlimited
from common.units import Bools, Ints

# Work is counted in entries of the assignments solved, so answers are the same on every machine.
_BRANCHING_ENTRIES = 1_000_000
_SEARCH_ENTRIES, _LEAST_TRIES, _MOST_TRIES = 2_000_000, 300, 400
_BRIEF_ENTRIES, _MOST_BRIEF_TRIES = 200_000, 100
_BRANCH_UP_TO_PAIRS = 16  # in both bands at the root; with more, branching seldom ends
_NARROWING_ENTRIES, _MOST_NODES = 1_200_000, 60
# A narrower gap is left as it is: prices alone prove it, so `check` can verify it in any cell.
_WIDE_GAP = 4e-4


class Searching(Method):
    """A method whose last step may solve assignments exactly."""

    leaves: Sequence[Bools] = ()  # of its branch and bound

    def brief_finish(self) -> Assignment:
        """One exact assignment, and under the either-band rule a few changes of band."""
        problem, best = self.problem, self.best
        if problem.either_band_at is None:
            return better(best, self._relaxed_optimum())
        tries = min(_BRIEF_ENTRIES // problem.utility.size, _MOST_BRIEF_TRIES)
        *_, found = improve_bands(problem, self._bands(), self.prices, tries, unlimited)
        return better(best, found)

    @property
    def tolerance(self) -> float:
        """The relative gap at which it is content."""
        return PROVEN_GAP

    def search_again(
        self, problem: Problem, start: Ints, leaves: Sequence[Bools], time_left: TimeLeft
    ) -> "Searching":
        """The counted search on other utilities, from the holders `start` and any earlier `leaves`.

        Nothing here changes.
        """
        other = self._posed(problem, start)
        other.leaves = leaves
        other._search(time_left)
        return other

    def _posed(self, problem: Problem, start: Ints) -> "Searching":
        pairs, channels = problem.utility.shape
        other = Searching(problem.penalty, channels, np.ones(pairs), self.options)
        other.pose(problem, problem)
        other._improve(problem.score(start))
        return other

    def _search(self, time_left: TimeLeft) -> None:
        """Try ever dearer means, until the bound meets the best allocation or the work is done."""
        problem, relaxed = self.problem, self._relaxed_optimum()
        self._improve(keep_one_band(problem, relaxed))
        self._tighten(self._prices_of(problem, relaxed.holder))
        self.bound = min(self.bound, relaxed.objective)
        if self._proven():
            return
        if problem.in_both_bands(relaxed.holder).sum() <= _BRANCH_UP_TO_PAIRS:
            nodes = _BRANCHING_ENTRIES // problem.utility.size
            found, bound, self.leaves = branch_and_bound(
                problem, self.best, nodes, time_left, self.leaves
            )
            self._improve(found)
            self.bound = min(self.bound, bound)
        if self._proven():
            return
        self._tighten_fully(self.prices, time_left)
        tries = min(max(_SEARCH_ENTRIES // problem.utility.size, _LEAST_TRIES), _MOST_TRIES)
        for found in improve_bands(problem, self._bands(), self.prices, tries, time_left):
            self._improve(found)
            if self._proven():
                return
        self._tighten_fully(self.prices, time_left)
        self._narrow_gap(time_left)

    def _narrow_gap(self, time_left: TimeLeft) -> None:
        """Branch on prices, if the gap is still wide."""
        gap = max(self.tolerance, _WIDE_GAP)
        nodes = min(_NARROWING_ENTRIES // self.problem.utility.size, _MOST_NODES)
        if nodes and relative_gap(self.bound, self.best.objective) > gap and time_left() > 0:
            found, bound = narrow_gap(self.problem, self.best, self.prices, gap, nodes, time_left)
            self._improve(found)
            self.bound = min(self.bound, bound)

    def _bands(self) -> Bools:
        """[pair]: who starts a search in the uplink."""
        return prefers_uplink(self.problem, self.best.holder)

    def _relaxed_optimum(self) -> Assignment:
        """Without the either-band rule."""
        return self.problem.score(assign(self.problem.utility, self.problem.slot_costs))

    def _proven(self) -> bool:
        return relative_gap(self.bound, self.best.objective) <= PROVEN_GAP
