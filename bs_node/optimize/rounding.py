"""From a fractional B to a valid allocation: the paper's discretization, after its eq. (7).

`shares` is B, [pair, channel]. Unlike in the paper, a channel may stay unshared: otherwise one that
no pair should use would be given away.
"""

import numpy as np

from bs_node.optimize.matching import assign
from bs_node.optimize.problem import UNSHARED, Assignment, Problem, better, holders_among
from common.units import Bools, Floats, Ints

_WHOLE = 1 - 1e-6


def round_argmax(shares: Floats) -> Ints:
    """[channel]: the pair argmax_j b_ij, or UNSHARED if 1 - sum_j b_ij is at least as large.

    This is the paper's discretization (i).
    """
    shared = shares.max(axis=0) + shares.sum(axis=0) > 1
    return np.where(shared, shares.argmax(axis=0), UNSHARED)


def round_to_quotas(shares: Floats) -> Ints:
    """[channel]: as `round_argmax`, but no pair gets more than its shares add up to, rounded up.

    Where shares are spread thin, the plain argmax gives many channels to one pair, which fairness
    punishes. A pair keeps its largest shares, and its other channels go to their next pair.
    """
    holder, quota = round_argmax(shares), np.ceil(shares.sum(axis=1) - 1e-6).astype(np.intp)
    over = np.bincount(holder + 1, minlength=len(quota) + 1)[1:] > quota
    if not over.any():
        return holder
    channels = (over[holder] & (holder != UNSHARED)).nonzero()[0]
    holder[channels] = UNSHARED
    room = (quota - np.bincount(holder + 1, minlength=len(quota) + 1)[1:]).tolist()
    pairs, columns = shares[:, channels].nonzero()
    order = np.argsort(-shares[pairs, channels[columns]], kind="stable")
    for pair, channel in zip(pairs[order].tolist(), channels[columns[order]].tolist(), strict=True):
        if room[pair] > 0 and holder[channel] == UNSHARED:
            holder[channel], room[pair] = pair, room[pair] - 1
    return holder


def round_randomly(
    problem: Problem, shares: Floats, draws: int, rng: np.random.Generator
) -> Assignment:
    """The best of `draws` allocations in which pair j gets channel i with probability b_ij.

    This is the paper's discretization (ii), but without its division by sum_j b_ij.
    """
    edges = shares.cumsum(axis=0)
    best = Assignment(problem.idle().holder, -np.inf)
    for _ in range(draws):
        holder = (edges <= rng.random(shares.shape[1])).sum(axis=0)
        best = better(best, problem.score(np.where(holder == len(shares), UNSHARED, holder)))
    return best


def fractional_channels(shares: Floats) -> Bools:
    """[channel]: where some pair has a share, and none has all of it."""
    largest: Floats = shares.max(axis=0)
    return (largest > 0) & (largest < _WHOLE)


def round_exactly(problem: Problem, shares: Floats) -> Ints:
    """Keep B's whole channels, and assign the others exactly among the pairs that share them.

    Returns each channel's holder. Not in the paper.
    """
    holder = round_argmax(shares)
    channels = fractional_channels(shares).nonzero()[0]
    holder[channels] = UNSHARED
    support = shares[:, channels] > 0
    pairs = np.flatnonzero(support.any(axis=1))
    if len(pairs):
        utility = np.where(support, problem.utility[:, channels], -np.inf)[pairs]
        slots = problem.counts(holder)[pairs, None] + np.arange(len(channels))
        won = assign(utility, problem.slot_costs[pairs[:, None], slots])
        holder[channels] = holders_among(pairs, won)
    return holder


def prefers_uplink(problem: Problem, holder: Ints) -> Bools:
    """[pair]: whether sum v - phi(m) is at least as high in its uplink as in its downlink.

    This is how the paper's section IV-A chooses a pair's band.
    """
    utility = problem.held_utility(holder)
    values = []
    for band in problem.bands():
        held = np.bincount(holder[band] + 1, utility[band], minlength=problem.pairs + 1)[1:]
        values.append(held - problem.penalty.cost(problem.counts(holder[band])))
    return values[0] >= values[1]


def keep_one_band(problem: Problem, assignment: Assignment) -> Assignment:
    """Meet the either-band rule, eq. (19d): a pair in both bands gives up the one worth less."""
    holder = assignment.holder
    both = problem.in_both_bands(holder)
    if not both.any():
        return assignment
    lost = both[holder] & (prefers_uplink(problem, holder)[holder] != problem.is_uplink)
    return problem.score(np.where(lost, UNSHARED, holder))


def leans_to_uplink(problem: Problem, shares: Floats, leans: list[float] | Floats | None) -> Bools:
    """[pair]: by its lean or, for one that takes the plain step and has none, by its shares."""
    uplink, downlink = (shares[:, band].sum(axis=1) for band in problem.bands())
    by_shares: Bools = uplink >= downlink
    return (
        by_shares if leans is None else np.where(np.isnan(leans), by_shares, np.greater(leans, 0.5))
    )
