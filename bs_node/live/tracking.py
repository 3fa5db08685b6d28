"""Following a moving optimum: a few rounds from the last frame's shares, or a fresh solve."""

import math
from dataclasses import replace

import numpy as np

from bs_node.config import BsConfig
from bs_node.methods.base import Method, Setting
from bs_node.methods.gradient import gradient_step_size
from bs_node.methods.registry import METHODS
from bs_node.optimize.band_search import assign_in_bands
from bs_node.optimize.matching import assign
from bs_node.optimize.problem import Problem, better
from bs_node.optimize.projection import project
from bs_node.optimize.rounding import keep_one_band, leans_to_uplink, round_argmax
from bs_node.optimize.time_left import TimeLeft
from common.methods.calls import Arrays
from common.model.fairness import Penalty
from common.pair_math.local_steps import Proposal, Request
from common.units import Bools, Floats, Ints

# Both stay fixed, since the residuals say little while the utilities move.
_RHO, _COMMITMENT_BPS_HZ = 2.3, 0.7
# A pair whose proposal and shares both moved by less than this sits the next round out. All do if
# no utility has lately changed by enough to move a share so far: the next frame does as well.
_LEAST_MOVE = 0.2
_CHANGE_MEMORY = 0.6  # from frame to frame, since a large change takes the rounds of several
# In a large cell only a share of the pairs take it, or a frame that changes much would overrun.
_MOST_ASKED, _FEW_PAIRS = 0.25, 10


class Tracker:
    """An iterative method keeps its shares B from frame to frame. Any other solves each afresh."""

    def __init__(self, config: BsConfig, rounds: int) -> None:
        self._config, self._method = config, METHODS[config.options.method]
        self.local_step = self._method.local_step
        self._rounds = rounds if self.local_step != "none" else 1
        self.declaration = self._method.declaration
        if self.declaration.is_distributed:  # its first round brings only the offers
            self._rounds = rounds + 1
        self._solve: Method | None = None  # this frame's, of a method with no local step
        self._open_channels = config.open_channels(np.arange(config.pairs))
        self._shares = np.zeros(config.active_params.usable.shape)
        self._proposed = self._utility = self._shares
        self._change_bps_hz = 0.0  # the largest of late, in a utility of a pair with a share
        self.asked: Bools = np.ones(config.pairs, dtype=bool)
        self._step_size, self._commitment = np.ones(config.pairs), 0.0
        self._frames = self._rounds_left = 0
        self._problem: Problem | None = None
        self._holder = np.arange(0)
        self._lean: list[float] | Floats | None = None

    def open(self, penalty: Penalty) -> None:
        """Begin a frame."""
        self._frames, self._rounds_left = self._frames + 1, self._rounds
        self.asked = np.ones_like(self.asked)
        if self.local_step == "gradient":
            self._step_size = gradient_step_size(penalty, self._open_channels)
        else:
            scale = math.sqrt(max(float(penalty.weight.max()), 1.0))
            self._step_size = np.full(len(penalty.weight), 1 / (_RHO * scale))
            self._commitment = _COMMITMENT_BPS_HZ * scale if self._config.either_band_at else 0.0

    @property
    def request(self) -> Request:
        """B, and a step size for each pair."""
        return Request(self._shares, self._step_size, 0.0, self._commitment)

    @property
    def to_pairs(self) -> Arrays | None:
        """The input of the next round, if the method exchanges named arrays."""
        return self._solve.to_pairs if self._solve else None

    def pose(self, problem: Problem, setting: Setting) -> None:
        """Take the frame's problem, bonus included. `setting` has the holders before it."""
        assert setting.previous is not None
        self._problem, self._holder = problem, setting.previous
        if self.local_step != "none":
            return
        options = self._config.options
        options = replace(options, seed=options.seed + (self._frames << 64))
        solve = self._method(problem.penalty, len(self._holder), self._open_channels, options)
        if self._solve is not None:
            solve.resume(self._solve)
        solve.setting, self._solve = setting, solve
        solve.pose(problem, problem)
        solve.absorb(None, powers_converged=True)
        self.asked = np.asarray(problem.feasible.any(axis=1))

    def exchange(self, arrays: Arrays) -> bool:
        """Take the answers to `to_pairs`. Returns whether the frame has another round."""
        assert self._solve is not None
        self._solve.exchange(arrays)
        return self.absorb(None) and not self._solve.converged

    def absorb(self, proposal: Proposal | None) -> bool:
        """Project a round's columns. Returns whether the frame has another round."""
        assert self._problem is not None
        if proposal is not None:
            proposed = proposal.column * self._problem.feasible
            shares, _ = project(proposed)
            self.asked = self._problem.feasible.sum(axis=1) > 0
            if self.local_step == "proximal" and self._is_calm(self._problem, shares):
                self._rounds_left = 0
            elif self.local_step == "proximal":
                move = np.maximum(abs(proposed - self._proposed), abs(shares - self._shares))
                self.asked = _most_moved(move.max(axis=1) * self.asked)
            self._proposed, self._shares, self._lean = proposed, shares, proposal.lean
        self._rounds_left -= 1
        return self._rounds_left > 0 and bool(self.asked.any())

    def choose(self, time_left: TimeLeft) -> Ints:
        """[channel]: a valid holder of each, or UNSHARED."""
        problem = self._problem
        assert problem is not None
        if self.local_step != "none":
            return self._round(problem)
        assert self._solve is not None
        self._solve.choose(time_left)
        return self._solve.grant.holder

    def _is_calm(self, problem: Problem, shares: Floats) -> bool:
        """Whether the utilities have lately changed too little for a further round to pay."""
        if self._rounds_left == self._rounds:
            utility = np.maximum(problem.utility, 0)
            change = (abs(utility - self._utility) * (shares + self._shares > 0)).max()
            self._utility = utility
            self._change_bps_hz = max(float(change), _CHANGE_MEMORY * self._change_bps_hz)
        return bool(self._change_bps_hz * self._step_size[0] < _LEAST_MOVE)

    def _round(self, problem: Problem) -> Ints:
        """The gradient's shares by argmax; ADMM's exactly, among the pairs that have a share."""
        shares = self._shares
        if self.local_step == "gradient":
            return keep_one_band(problem, problem.score(round_argmax(shares))).holder
        contends = (shares > 0) | (self._holder == np.arange(problem.pairs)[:, None])

        problem = replace(problem, utility=np.where(contends, problem.utility, -np.inf))
        if problem.either_band_at is None:
            return assign(problem.utility, problem.slot_costs)
        leans = leans_to_uplink(problem, shares, self._lean)
        found = assign_in_bands(problem, leans)
        # A lean can swing to and fro, so pairs leave their bands only if that gains.
        up, down = (problem.counts(self._holder[band]) > 0 for band in problem.bands())
        if ((stays := up | (leans & ~down)) != leans).any():
            found = better(assign_in_bands(problem, stays), found)
        return found.holder


def _most_moved(move: Floats) -> Bools:
    """[pair]: who takes the next round, given how far each moved in the last."""
    asked: Bools = move >= _LEAST_MOVE
    if len(move) > _FEW_PAIRS:
        most = max(int(_MOST_ASKED * len(move)), _FEW_PAIRS)
        asked[np.argsort(-move, kind="stable")[most:]] = False
    return asked
