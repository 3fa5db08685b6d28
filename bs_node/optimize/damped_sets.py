"""A guess at the best sets under total power limits, from one round's prices.

Prices alone overrate a change, since a pair with more channels has less power for each. If rates
were logarithms of power, a pair with m channels at the price mu would lose a further

    a ln(k / m)  on its k-th channel,   with a = mu P / m, in bit/s/Hz.

That rises with k as the fairness cost does, so the guess is still an exact assignment. It only
chooses what to ask the pairs: no allocation or bound rests on it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bs_node.optimize.band_search import improve_bands
from bs_node.optimize.matching import assign, highest_channel_prices
from bs_node.optimize.problem import UNSHARED, Assignment, Problem
from bs_node.optimize.time_left import unlimited
from common.units import Bools, Floats, Ints

# Of other bands. With no limit a few pairs may hold a whole wide band, which a limit leaves them
# too little power for. In a narrow cell the power rounds' searches find the bands for less.
_CHANNELS_A_TRY, _MOST_TRIES = 16, 20


@dataclass(frozen=True, kw_only=True)
class _Damped(Problem):
    """A problem in which each slot has a further cost."""

    loss: Floats  # [pair, k - 1], in bit/s/Hz

    @cached_property
    def slot_costs(self) -> Floats:
        return super().slot_costs + self.loss

    def score(self, holder: Ints) -> Assignment:
        lost = self.loss[self.channel_range < self.counts(holder)[:, None]].sum()
        return Assignment(holder, super().score(holder).objective - float(lost))


def damped_sets(priced: Problem, holder: Ints, worth: Floats, room: Floats) -> tuple[Ints, float]:
    """The next holders, and the gain over `holder` that the guess expects.

    `priced` has v(mu), and `worth` is mu P. A pair with no price yet is taken to get the others'
    mean a beyond `room` channels, the number that it can have at full power. All are [pair].
    """
    counts, slots = priced.counts(holder), priced.channel_range + 0.5
    has_price = worth > 0
    mean_a = worth.sum() / max(counts[has_price].sum(), 1)
    held = np.maximum(counts, 1)[:, None]
    over = np.log(np.maximum((slots + 0.5) / np.maximum(room, counts)[:, None], 1))
    loss = np.where(
        has_price[:, None],
        worth[:, None] / held * np.log(slots / held),
        mean_a * (over + (over > 0)),
    )
    problem = _Damped(priced.utility, priced.penalty, priced.either_band_at, loss=loss)
    utility, costs = problem.utility, problem.slot_costs
    if is_joint := problem.either_band_at is not None:
        in_uplink = _in_uplink(problem, holder)
        utility = np.where(in_uplink[:, None] == problem.is_uplink, utility, -np.inf)
    found = problem.score(assign(utility, costs))
    if is_joint and (tries := min(len(holder) // _CHANNELS_A_TRY, _MOST_TRIES)) > 1:
        prices = highest_channel_prices(utility, costs, found.holder, problem.counts(found.holder))
        *_, found = improve_bands(problem, in_uplink, prices, tries, unlimited)
    return found.holder, found.objective - problem.score(holder).objective


def _in_uplink(problem: Problem, holder: Ints) -> Bools:
    """[pair]. One that holds nothing tries the band in which it comes closest to a holder."""
    closest = (problem.utility - problem.held_utility(holder)).argmax(axis=1)
    shared = np.flatnonzero(holder != UNSHARED)
    closest[holder[shared]] = shared
    return np.asarray(problem.is_uplink[closest])
