"""`proximal`: ADMM on the relaxation whose optima are whole numbers."""

import math
from collections.abc import Sequence

import numpy as np

from bs_node.methods.search import Searching
from bs_node.optimize import bounds
from bs_node.optimize.band_search import assign_in_bands
from bs_node.optimize.problem import Assignment, Problem, relative_gap
from bs_node.optimize.projection import project
from bs_node.optimize.rounding import (
    fractional_channels,
    leans_to_uplink,
    round_exactly,
    round_to_quotas,
)
from bs_node.optimize.time_left import TimeLeft
from common.methods.declaration import method
from common.model.fairness import Penalty
from common.pair_math.local_steps import Proposal
from common.units import Bools, Floats, Ints

_FIRST_RHO, _MOST_RHO = 5.0, 1e6
_LEAST_RHO = 0.5  # among near-ties balancing would drive rho to 0, where prices barely move
_RESIDUAL_RATIO = 1.75  # rho is steered to this ratio of the change in u to the change in B
_STILL = 1e-3  # a residual under which B is taken to have stopped, on ties
_SLOW_ROUNDS, _SLOW_PERIOD = 200, 25  # a solve this slow is rounded exactly that often anyway

_CHOICE_RHO = 2.3  # while pairs choose their bands: the residuals then say little
_FREE_ROUNDS = 6  # in which pairs may lean to both bands at no cost
_COMMITMENT_BPS_HZ = 0.1  # added in each round after those
_LAST_CHOICE_ROUND = 45
_FINAL_COMMITMENT = 1e12  # no utility outweighs it


@method("proximal", warm_start=True)
class Proximal(Searching):
    """The BS's half of ADMM. The pairs send x + u, [pair, channel], and it returns

        z = project(x + u),    u' = (x + u) - z

    rho times each channel's threshold in the projection is that channel's price, in bit/s/Hz.
    Under the either-band rule the pairs first choose their bands, at a rising commitment. The
    choices are then fixed, and the rounds solve what is left.
    """

    local_step = "proximal"
    usual_rounds = 50
    cost_s = 7e-3, 15e-3

    def first_step_size(self, penalty: Penalty, open_channels: Floats) -> Floats:
        """1 / rho, the same for every pair."""
        return np.full(len(open_channels), 1 / _FIRST_RHO)

    def pose(self, problem: Problem, best_case: Problem) -> None:
        """Start from B = 0 and u = 0."""
        super().pose(problem, best_case)
        self._rho, self._next_tuning = _FIRST_RHO, 2
        self._duals = np.zeros_like(self.shares)
        self._dual_motion = self._share_motion = 0.0
        self._in_uplink = np.ones(problem.pairs, dtype=bool)
        # Strong fairness makes prices large, and they must still form within these rounds.
        self._scale = math.sqrt(max(float(problem.penalty.weight.max()), 1.0))
        self._aim_at(problem)

    def absorb(self, proposal: Proposal | None, powers_converged: bool) -> None:
        """Project, round, and stop once the best allocation is within tolerance of a bound."""
        assert proposal is not None
        self.rounds += 1
        proposed = proposal.column * self._target.feasible
        shares, threshold = project(proposed)
        self._follow(shares, proposed - shares)
        self._try_prices(threshold * self._rho)
        if self._target.either_band_at is None:
            self._discretize(shares)
            self._tune_rho()
        else:
            self._set_rho(_CHOICE_RHO * self._scale)
            self._follow_bands(proposal.lean)
        gaps = (
            relative_gap(self._target_bound, self._target_best.objective),
            relative_gap(self.bound, self.best.objective),
        )
        self.converged = min(gaps) <= self.options.tolerance

    def finish(self, time_left: TimeLeft) -> None:
        """Under the either-band rule, improve on the pairs' choices and prove what it can."""
        self._tighten(self._prices_of(self.problem, self.best.holder))
        if self.problem.either_band_at is not None and self.options.finish and not self._proven():
            self._search(time_left)
            self.timed_out = time_left() <= 0

    def brief_finish(self) -> Assignment:
        """None, if the scenario turns the finish off."""
        return super().brief_finish() if self.options.finish else self.best

    @property
    def tolerance(self) -> float:
        """The scenario's."""
        return self.options.tolerance

    def search_again(
        self, problem: Problem, start: Ints, leaves: Sequence[Bools], time_left: TimeLeft
    ) -> Searching:
        """If the scenario turns the finish off, no pair's band is changed by a search."""
        if self.options.finish or problem.either_band_at is None:
            return super().search_again(problem, start, leaves, time_left)
        other = self._posed(problem, start)
        other._improve(assign_in_bands(problem, self._bands()))
        other._tighten_fully(self._prices_of(problem, other.best.holder), time_left)
        return other

    def _bands(self) -> Bools:
        served = self.problem.counts(self.best.holder) > 0
        return np.where(served, super()._bands(), self._in_uplink)

    def _aim_at(self, target: Problem) -> None:
        """From now on the rounds solve `target`."""
        self._target, self._rounded = target, b""
        self._target_best, self._target_bound = target.idle(), math.inf

    def _follow(self, shares: Floats, duals: Floats) -> None:
        dual_step, share_step = (duals - self._duals).ravel(), (shares - self.shares).ravel()
        dual_motion, share_motion = float(dual_step @ dual_step), float(share_step @ share_step)
        self._dual_motion += dual_motion
        self._share_motion += share_motion
        self.residual = math.sqrt(max(dual_motion, share_motion))
        self.shares, self._duals = shares, duals

    def _follow_bands(self, leans: list[float] | Floats | None) -> None:
        """Grant within each pair's band, and raise the commitment or fix the bands."""
        problem, shares = self.problem, self.shares
        self._in_uplink = leans_to_uplink(problem, shares, leans)
        in_band = self._in_uplink[:, None] == problem.is_uplink
        kept = shares * in_band
        # What is taken from a pair goes to the channel's other pairs, and not to "unshared".
        self._discretize(kept * (shares.sum(axis=0) / np.maximum(kept.sum(axis=0), 1e-300)))
        self.commitment = self._scale * _COMMITMENT_BPS_HZ * max(self.rounds + 1 - _FREE_ROUNDS, 0)
        if self.rounds >= _LAST_CHOICE_ROUND:
            self.commitment = _FINAL_COMMITMENT
            self._aim_at(Problem(np.where(in_band, problem.utility, -np.inf), problem.penalty))

    def _try_prices(self, prices: Floats) -> None:
        if self._target is self.problem:
            self._tighten(prices)
            self._target_bound = self.bound
        else:
            self._target_bound = min(self._target_bound, bounds.bound(self._target, prices))

    def _discretize(self, shares: Floats) -> None:
        """Round B; exactly only once the rounds have decided most of it."""
        target, fractional = self._target, fractional_channels(shares)
        slow = self.rounds >= _SLOW_ROUNDS and self.rounds % _SLOW_PERIOD == 0
        if 2 * np.count_nonzero(fractional) <= len(fractional) or self.residual < _STILL or slow:
            pattern = (shares > 0).tobytes() + fractional.tobytes()
            if pattern != self._rounded and self._consider(round_exactly(target, shares)):
                self._try_prices(self._prices_of(target, self._target_best.holder))
        else:
            holder = round_to_quotas(shares)
            if (pattern := holder.tobytes()) != self._rounded:
                self._consider(holder)
        self._rounded = pattern

    def _consider(self, holder: Ints) -> bool:
        candidate = self._target.score(holder)
        if candidate.objective <= self._target_best.objective:
            return False
        self._target_best = candidate
        self._improve(candidate)
        return True

    def _tune_rho(self) -> None:
        """Balance the two residuals, ever more rarely so that ADMM's convergence is kept."""
        if self.rounds < self._next_tuning:
            return
        self._next_tuning = self.rounds + 2 + self.rounds // 8
        ratio = math.sqrt((self._dual_motion + 1e-20) / (self._share_motion + 1e-20))
        self._dual_motion = self._share_motion = 0.0
        factor = min(max(math.sqrt(ratio / _RESIDUAL_RATIO), 0.5), 2.0)
        if not 0.8 < factor < 1.25:
            self._set_rho(min(max(self._rho * factor, _LEAST_RHO), _MOST_RHO))

    def _set_rho(self, rho: float) -> None:
        if rho != self._rho:
            self._duals *= self._rho / rho
            self._rho, self.step_size = rho, np.full_like(self.step_size, 1 / rho)
