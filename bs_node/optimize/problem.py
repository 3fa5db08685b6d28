"""The channel assignment problem, and what it means to have solved it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from common.model.fairness import Penalty
from common.units import Bools, Floats, Ints

UNSHARED = -1
_NOBODY = np.array([UNSHARED])
PROVEN_GAP = 1e-8  # a relative gap this small is rounding, and the allocation is called optimal


class Assignment(NamedTuple):
    """Who holds each channel, and the objective of that in bit/s/Hz."""

    holder: Ints  # [channel]: the pair, or UNSHARED
    objective: float


@dataclass(frozen=True)
class Problem:
    """The channel assignment: the paper's eq. (7), or eq. (20) when `either_band_at` is set.

        maximize    sum_ij b_ij v_ij - sum_j phi(m_j),   with m_j = sum_i b_ij
        subject to  b_ij in {0, 1},   sum_j b_ij <= 1 for each channel i

    Eq. (20) adds the either-band rule, eq. (19d): no pair holds channels in both bands. Utilities
    and the objective are in bit/s/Hz.
    """

    utility: Floats  # [pair, channel]; -inf where the two cannot share
    penalty: Penalty
    either_band_at: int | None = None  # joint: a pair's channels lie all below this or none do

    @property
    def pairs(self) -> int:
        """N_D: the number of pairs, served or not."""
        return len(self.utility)

    @cached_property
    def channel_range(self) -> Ints:
        """[channel]: the indices 0 to N_C - 1."""
        return np.arange(self.utility.shape[1])

    @cached_property
    def is_uplink(self) -> Bools:
        """[channel]. Only for a joint problem."""
        return self.channel_range < (self.either_band_at or 0)

    @cached_property
    def feasible(self) -> Bools:
        """[pair, channel]: where some powers meet both SINR targets."""
        return np.isfinite(self.utility)

    @cached_property
    def slot_costs(self) -> Floats:
        """[pair, k - 1]: c_k, for as many channels as there are."""
        weight, share, _ = self.penalty
        return Penalty(weight[:, None], share[:, None]).slot_cost(self.channel_range + 1)

    @cached_property
    def idle_objective(self) -> float:
        """The objective when nothing is shared: -sum_j phi(0)."""
        return self._offset - float(self.penalty.weight @ self.penalty.share**2)

    @cached_property
    def _offset(self) -> float:
        offset = self.penalty.offset
        return offset if isinstance(offset, float) else float(offset.sum())

    @cached_property
    def _with_unshared_row(self) -> Floats:
        return np.concatenate([self.utility, np.zeros((1, self.utility.shape[1]))])

    def counts(self, holder: Ints) -> Ints:
        """[pair]: m_j, the number of channels that each holds."""
        return np.bincount(holder + 1, minlength=self.pairs + 1)[1:]

    def held_utility(self, holder: Ints) -> Floats:
        """[channel]: v of its holder, or 0 if it is unshared."""
        return self._with_unshared_row[holder, self.channel_range]

    def score(self, holder: Ints) -> Assignment:
        """`holder` with its objective. The either-band rule is not checked."""
        excess = self.counts(holder) - self.penalty.share
        value = self.held_utility(holder).sum() - self.penalty.weight @ (excess * excess)
        return Assignment(holder, float(value) + self._offset)

    def idle(self) -> Assignment:
        """The assignment that shares nothing, which is always valid."""
        return Assignment(np.full(self.utility.shape[1], UNSHARED), self.idle_objective)

    def in_both_bands(self, holder: Ints) -> Bools:
        """[pair]: who breaks the either-band rule, the paper's eq. (19d)."""
        if self.either_band_at is None:
            return np.zeros(self.pairs, dtype=bool)
        uplink, downlink = holder[: self.either_band_at], holder[self.either_band_at :]
        return np.logical_and(self.counts(uplink), self.counts(downlink))

    def unshared_for_fairness(self, holder: Ints) -> int:
        """How many unshared channels i have an unserved pair j with 0 < v_ij <= c_1."""
        first_cost = self.slot_costs[:, :1]
        if first_cost.max() <= 0:
            return 0
        deterred = (self.utility > 0) & (self.utility <= first_cost)
        return int((deterred[self.counts(holder) == 0].any(axis=0) & (holder == UNSHARED)).sum())

    def bands(self) -> tuple[slice, slice]:
        """The uplink's and the downlink's channels. Only for a joint problem."""
        return slice(self.either_band_at), slice(self.either_band_at, None)


def holders_among(pairs: Ints, rows: Ints) -> Ints:
    """[channel]: the holders in the whole problem, from the `rows` of one with only these pairs."""
    return np.concatenate([pairs, _NOBODY])[rows]


def relative_gap(bound: float, objective: float) -> float:
    """The most that (optimum - objective) / max(1, |optimum|) can be, up to the bound."""
    worst = min(bound, 1.0) if objective < 0 else bound
    return max(worst - objective, 0.0) / max(1.0, abs(worst))


def better(one: Assignment, other: Assignment) -> Assignment:
    """The assignment with the higher objective; `one` on a tie."""
    return other if other.objective > one.objective else one
