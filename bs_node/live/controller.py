"""The BS's half of each frame, with no network in it.

    start = controller.open(gains, number)  the pairs measure, offer and take a local step
    controller.take_offers(reports, proposal)
    while controller.stage == "rounds":     the pairs `asked` answer `request`; `absorb` that
                                            or they answer `to_pairs`; `absorb_arrays` that
    controller.decide(time_left)
    if controller.stage == "split":         the pairs split their power over `sets`; `absorb_split`
    decision = controller.close()           after the handover of `allocation`

A driver that is short of time may `decide` after any round.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from bs_node.config import BsConfig
from bs_node.live.margin import Margin
from bs_node.live.steady_powers import steady_terms
from bs_node.live.tracking import Tracker
from bs_node.live.turns import Turns
from bs_node.methods.base import Setting
from bs_node.optimize import bounds, matching
from bs_node.optimize.problem import UNSHARED, Problem
from bs_node.optimize.time_left import TimeLeft
from bs_node.optimize.trimming import trim
from common.methods.calls import Arrays
from common.model.allocation import Allocation
from common.model.fairness import Penalty
from common.model.frames import frame_params
from common.model.gains import CellParams
from common.pair_math.live import FrameStart, with_bonus
from common.pair_math.local_steps import Proposal, Request
from common.pair_math.offers import Offer
from common.units import Bools, Floats, Ints

_ROUNDING_DB = 1e-8


@dataclass(frozen=True)
class LiveOptions:
    """A scenario's [live] table."""

    frame_s: float
    rounds: int
    margin_db: float | None  # None: chosen by feedback
    miss: float
    switch_cost: float
    fairness_window_s: float


class BsMeasurement(NamedTuple):
    """The physical mean gains that end at cellular receivers, over all the cell's channels."""

    cellular_gain: Floats  # [channel]; 0 where the cellular user is away
    d2d_to_cellular_gain: Floats  # [pair, channel]
    new_user: Bools  # [channel]: another device than in the last frame, or none


class Reports(NamedTuple):
    """The pairs' first answers of a frame. Rows are 0 for a pair that is absent or gave none."""

    present: Bools  # [pair]: it answered, and its devices are in the cell
    new: Bools  # [pair]: other devices than in the last frame, so it holds nothing
    offer: Offer
    held_sinr: Floats  # [pair, channel]: of what it held, at this frame's gains; else 0
    blocked: Bools  # [channel]: still leased to a pair that gave no answer


class Decision(NamedTuple):
    """One frame's allocation, over the active channels, and its figures."""

    present: Ints
    allocation: Allocation
    terms: Offer  # [grant]
    objective: float  # without the bonus, at this frame's gains and margin
    bound: float
    margin_db: float
    moves: int  # channels taken from a pair that is still there
    misses: int  # among the last frame's grants,
    judged: int  # of which this many could be judged
    could_gain: Bools  # [pair]: on some channel it would add rate
    params: CellParams  # of this frame


class Controller:
    """Carries the shares, the margin and the pairs' debts from frame to frame."""

    def __init__(self, config: BsConfig, options: LiveOptions) -> None:
        self._config, self._static = config, config.active_params
        pairs, channels = self._static.usable.shape
        self._active = slice(config.first_channel, config.first_channel + channels)
        self._noise_ratio = (config.params.noise_w / config.cellular_noise_w)[self._active]
        self._total_w = self._static.d2d_total_max_w[:, 0]
        self._tracker = Tracker(config, options.rounds)
        self._margin = Margin(options.margin_db, options.miss)
        group = self._static.usable[:, 0].astype(np.intp)
        frames_a_window = options.fairness_window_s / options.frame_s
        self._turns = Turns(group, options.switch_cost, frames_a_window)
        self.local_step, self.declaration = self._tracker.local_step, self._tracker.declaration
        # A fixed margin, no switch cost or a method's own powers ask for the offers as they are.
        self._steadies_powers = (
            options.margin_db is None and options.switch_cost > 0 and not self.declaration.powers
        )
        self.stage: Literal["rounds", "decide", "split", "done"] = "done"
        self._present = np.ones(pairs, dtype=bool)
        self._penalty = config.penalty_by_pair(np.arange(pairs))
        self._holder = np.full(channels, UNSHARED)
        self._last: Decision | None = None
        self._frame: _Frame | None = None

    def open(self, gains: BsMeasurement, number: int) -> FrameStart:
        """Begin a frame. Its penalty is for those present in the last, since no more is known."""
        params = frame_params(
            self._static,
            gains.cellular_gain[self._active] * self._noise_ratio,
            gains.d2d_to_cellular_gain[:, self._active] * self._noise_ratio,
            self._margin.db,
        )
        start = FrameStart(
            params, self._penalty, self._turns.bonus(self._holder, self._margin.drift_db)
        )
        self._frame = _Frame(
            number,
            start,
            self._margin.db,
            gains.cellular_gain[self._active] == 0,
            gains.new_user[self._active],
        )
        self._tracker.open(self._penalty)
        self.stage = "rounds"
        return start

    @property
    def margin_db(self) -> float:
        """That of the open frame."""
        return self._open.margin_db

    @property
    def free(self) -> Bools:
        """[channel]: its cellular user is away in the open frame."""
        return self._open.free

    @property
    def request(self) -> Request:
        """The input of the pairs' next local step."""
        return self._tracker.request

    @property
    def asked(self) -> Bools:
        """[pair]: those that take that step. Each other's last proposal stands."""
        return self._tracker.asked

    @property
    def to_pairs(self) -> Arrays | None:
        """In place of `request`, after the offers, for a method that exchanges named arrays."""
        return self._tracker.to_pairs

    def take_offers(self, reports: Reports, proposal: Proposal | None) -> None:
        """Take the first round's answers."""
        frame, offer = self._open, reports.offer
        if (reports.present != self._present).any():
            self._present = reports.present
            self._penalty = self._config.penalty_by_pair(reports.present.nonzero()[0])
        self._holder = np.where(
            (reports.present & ~reports.new)[self._holder], self._holder, UNSHARED
        )
        utility = np.where((offer.d2d_power_w > 0) & ~reports.blocked, offer.utility, -np.inf)
        weight, share, offset = self._penalty
        penalty = Penalty(weight * reports.present, share, np.where(reports.present, offset, 0.0))
        frame.reports, frame.offer = reports, offer
        frame.problem = Problem(utility, penalty, self._config.either_band_at)
        steered = with_bonus(utility, frame.start.bonus)
        rows = np.arange(len(utility))
        setting = Setting(frame.start.params, rows, offer, frame.number, self._holder)
        self._tracker.pose(replace(frame.problem, utility=steered), setting)
        self.absorb(proposal)

    def absorb(self, proposal: Proposal | None) -> None:
        """Take a round's local steps."""
        self.stage = "rounds" if self._tracker.absorb(proposal) else "decide"

    def absorb_arrays(self, arrays: Arrays) -> None:
        """Take the answers to `to_pairs`."""
        self.stage = "rounds" if self._tracker.exchange(arrays) else "decide"

    def decide(self, time_left: TimeLeft) -> None:
        """Choose each channel's holder. Pairs whose total power that would break must `split`."""
        frame = self._open
        frame.holder = self._tracker.choose(time_left)
        frame.sets = frame.holder == np.arange(len(self._total_w))[:, None]
        frame.sets &= ((frame.sets * frame.offer.d2d_power_w).sum(axis=1) > self._total_w)[:, None]
        if frame.sets.any():
            self.stage = "split"
        else:
            self._grant(frame.holder, frame.offer)

    @property
    def sets(self) -> Bools:
        """[pair, channel]: what each pair is to split its power over. Others' rows are empty."""
        return self._open.sets

    def absorb_split(self, offer: Offer) -> None:
        """A pair that gave no answer keeps its first offer, and as many channels as fit."""
        frame = self._open
        answered = np.any(frame.sets & (offer.d2d_power_w > 0), axis=1, keepdims=True)
        offer = Offer(*np.where(answered, offer, frame.offer))
        offered = (offer.d2d_power_w > 0) & frame.problem.feasible
        problem = replace(frame.problem, utility=np.where(offered, offer.utility, -np.inf))
        holder = np.where(offered[frame.holder, problem.channel_range], frame.holder, UNSHARED)
        fitting = trim(problem, problem.score(holder), offer.d2d_power_w, self._total_w)
        self._grant(fitting.holder, offer)

    @property
    def allocation(self) -> Allocation:
        """The grants to hand over, once the stage is "done"."""
        return self._open.grants

    def close(self, issued: Sequence[int] | None = None) -> Decision:
        """End the frame, and learn from it. `issued`: the channels whose grants got through."""
        frame = self._open
        problem, grants, terms = frame.problem, frame.grants, frame.terms
        if issued is not None and len(issued) < len(grants):
            kept = np.isin(grants.channel, issued)
            terms = Offer(*[values[kept] for values in terms])
            grants = Allocation(grants.channel[kept], grants.pair[kept], *terms[:2])
        holder = np.full_like(self._holder, UNSHARED)
        holder[grants.channel] = grants.pair
        objective = float(terms.utility.sum() - problem.penalty.cost(problem.counts(holder)).sum())
        could_gain = problem.utility > 0
        misses, judged = self._judge_last_frame()
        self._last = Decision(
            present=frame.reports.present.nonzero()[0],
            allocation=grants,
            terms=terms,
            objective=objective,
            bound=bounds.checked(self._bound(frame), objective, problem.penalty),
            margin_db=frame.margin_db,
            moves=int(((self._holder != UNSHARED) & (holder != self._holder)).sum()),
            misses=misses,
            judged=judged,
            could_gain=could_gain.sum(axis=1) > 0,
            params=frame.start.params,
        )
        self._turns.learn(holder, could_gain, frame.reports.new)
        self._holder, self._frame = holder, None
        return self._last

    @property
    def _open(self) -> "_Frame":
        assert self._frame is not None, "no frame is open"
        return self._frame

    def _grant(self, holder: Ints, offer: Offer) -> None:
        frame, channel = self._open, (holder != UNSHARED).nonzero()[0]
        pair = holder[channel]
        terms = Offer(*[values[pair, channel] for values in offer])
        if self._steadies_powers and len(channel):
            held_w = np.zeros((2, len(holder)))
            if self._last is not None:
                last = self._last.allocation
                held_w[:, last.channel] = last.cellular_power_w, last.d2d_power_w
            held_w = held_w[:, channel] * (self._holder[channel] == pair)
            terms = steady_terms(frame.start.params.of_entries(pair, channel), pair, terms, held_w)
        frame.grants, frame.terms = Allocation(channel, pair, *terms[:2]), terms
        self.stage = "done"

    def _bound(self, frame: "_Frame") -> float:
        """From the prices of the optimum without the either-band rule or a total power limit."""
        problem = frame.problem
        if self.declaration.powers is not None:
            feasible, best = frame.reports.offer.at_best(may_decline=True)
            problem = replace(
                problem, utility=np.where(feasible & ~frame.reports.blocked, best, -np.inf)
            )
        utility, costs = problem.utility, problem.slot_costs
        holder = matching.assign(utility, costs)
        prices = matching.highest_channel_prices(utility, costs, holder, problem.counts(holder))
        return bounds.bound(problem, prices)

    def _judge_last_frame(self) -> tuple[int, int]:
        """How many of its grants miss at this frame's gains, and how many are still held."""
        if self._last is None:
            return 0, 0
        frame, static, grants = self._open, self._static, self._last.allocation
        params, entries = frame.start.params, (grants.pair, grants.channel)
        d2d_sinr, channel = frame.reports.held_sinr[entries], grants.channel
        held, free = d2d_sinr > 0, frame.free[channel]
        interference_w = grants.d2d_power_w * params.d2d_to_cellular[0][entries]
        cellular_sinr = (
            grants.cellular_power_w
            * params.cellular_gain[channel]
            / (params.noise_w[channel] + interference_w)
        )
        over_target = np.minimum(
            np.where(free, np.inf, cellular_sinr / static.cellular_min_sinr[channel]),
            d2d_sinr / static.d2d_min_sinr[grants.pair, 0],
        )
        spare_db = 10 * np.log10(over_target[held])
        missed = spare_db < -_ROUNDING_DB
        # No margin could allow for a cellular user who has just come or gone.
        steady = ~frame.new_user[channel[held]]
        self._margin.learn(self._last.margin_db - spare_db[steady], int(missed[steady].sum()))
        return int(missed.sum()), int(held.sum())


class _Frame:
    """What is known of the open frame. The later fields are set as its stages pass."""

    reports: Reports
    offer: Offer
    problem: Problem
    holder: Ints
    sets: Bools
    grants: Allocation
    terms: Offer  # [grant]

    def __init__(
        self, number: int, start: FrameStart, margin_db: float, free: Bools, new_user: Bools
    ) -> None:
        self.number = number
        self.start, self.margin_db, self.free, self.new_user = start, margin_db, free, new_user
