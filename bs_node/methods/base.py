"""What every method offers to the loop that drives it, networked or not."""

from typing import ClassVar, NamedTuple

import numpy as np

from bs_node.config import Options
from bs_node.optimize import bounds
from bs_node.optimize.matching import highest_channel_prices
from bs_node.optimize.price_descent import lower_prices
from bs_node.optimize.problem import Assignment, Problem, better
from bs_node.optimize.time_left import TimeLeft
from common.methods.calls import Arrays
from common.methods.declaration import Declaration
from common.model.fairness import Penalty
from common.model.gains import CellParams
from common.pair_math.local_steps import Proposal
from common.pair_math.offers import LocalStep, Offer
from common.units import Floats, Ints


class Setting(NamedTuple):
    """What lies behind a problem's utilities."""

    params: CellParams  # of every pair in the cell
    present: Ints  # the pairs of the problem's rows
    offer: Offer
    frame: int | None = None  # in a live cell,
    previous: Ints | None = None  # with the holders that the frame starts from

    @property
    def total_w(self) -> Floats:
        """[pair]: each row's limit on its total power."""
        return self.params.d2d_total_max_w[:, 0].take(self.present)


class Method:
    """One solve: `pose` the offers, `absorb` each round until `converged`, then `finish`."""

    declaration: ClassVar[Declaration]  # its name, its options and what it supports
    local_step: ClassVar[LocalStep] = "none"  # what the pairs do in a round, besides offering
    max_rounds: ClassVar[int] = 10_000  # unless the scenario sets them
    usual_rounds: ClassVar[int] = 1  # on the default cell
    # Seconds for a cell of the default size, in one band and in both. A stored study's tasks are
    # cut by these, so a change needs a new format number for studies.
    cost_s: ClassVar[tuple[float, float]]

    setting: Setting  # the driver sets it before `pose`
    to_pairs: Arrays | None = None  # [pair, entry]: the next round's, if it exchanges named arrays
    problem: Problem
    best_case: Problem  # with the utilities of the best powers
    grant: Assignment  # what the pairs may use now; always valid
    best: Assignment  # the best grant so far

    def __init__(self, penalty: Penalty, channels: int, open_channels: Floats, options: Options):
        pairs = len(open_channels)
        self.options, self.rounds = options, 0
        self.shares = np.zeros((pairs, channels))  # B
        self.step_size = self.first_step_size(penalty, open_channels)  # [pair]
        self.momentum = self.commitment = self.residual = 0.0
        # The lowest bound met. A search can take it below that of the best channel prices.
        self.bound = self._price_bound = np.inf
        self.prices = np.zeros(channels)
        self.converged = self.timed_out = False

    @classmethod
    def preload(cls) -> None:
        """Import the solvers while the pairs start, and not in the middle of a round."""
        import scipy.optimize  # noqa: F401

    @classmethod
    def is_random(cls, options: Options) -> bool:
        """Whether the seed has a say in the answer for a given cell."""
        return False

    def first_step_size(self, penalty: Penalty, open_channels: Floats) -> Floats:
        """[pair]: that of the first round. `open_channels` is each pair's N_C."""
        return np.ones(len(open_channels))

    def pose(self, problem: Problem, best_case: Problem) -> None:
        """Take the offers. `best_case` has the utilities of the best powers, for the bound."""
        if not self.rounds:
            self.grant = self.best = problem.idle()
        else:
            self.best = problem.score(self.best.holder)
            if (best_case.utility != self.best_case.utility).any():
                self.bound = self._price_bound = np.inf
        self.problem, self.best_case = problem, best_case

    def absorb(self, proposal: Proposal | None, powers_converged: bool) -> None:
        """Take a round's local steps. `powers_converged`: no offer will change."""
        self.rounds += 1
        self.converged = True

    def exchange(self, arrays: Arrays) -> None:
        """Take the pairs' answers to `to_pairs`."""
        raise NotImplementedError

    def resume(self, before: "Method") -> None:
        """Take over what the last frame of a live cell left."""

    def choose(self, time_left: TimeLeft) -> None:
        """`finish`, for a caller that needs no bound."""
        self.finish(time_left)

    def finish(self, time_left: TimeLeft) -> None:
        """Leave the answer in `grant`. This may be slow, and `best` is valid throughout."""

    def brief_finish(self) -> Assignment:
        """The answer of a solve that is cut short. It is quick, and changes nothing here."""
        return self.best

    def ensure_bound(self) -> None:
        """Until a method has tried prices of its own, take the plainest."""
        if self._price_bound == np.inf:
            problem = self.best_case
            self._tighten(bounds.channel_prices(problem, problem.slot_costs[:, 0]))

    def _improve(self, candidate: Assignment) -> None:
        self.grant = self.best = better(self.best, candidate)

    def _tighten(self, channel_prices: Floats) -> None:
        if (bound := bounds.bound(self.best_case, channel_prices)) < self._price_bound:
            self.prices, self._price_bound = channel_prices, bound
            self.bound = min(self.bound, bound)

    def _tighten_fully(self, channel_prices: Floats, time_left: TimeLeft) -> None:
        """The same, after fitting the prices to the either-band rule."""
        if self.best_case.either_band_at is not None:
            descent = lower_prices(self.best_case, channel_prices, self.best.objective, time_left)
            channel_prices = descent.prices
        self._tighten(channel_prices)

    @staticmethod
    def _prices_of(problem: Problem, holder: Ints) -> Floats:
        """Channel prices that prove `holder` optimal without the either-band rule, if it is."""
        counts = problem.counts(holder)
        return highest_channel_prices(problem.utility, problem.slot_costs, holder, counts)
