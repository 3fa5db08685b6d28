"""The closed-form power allocation: the best corner of the feasible region.

It solves the paper's eq. (6), in the symbols of `common.model.links`; eta is an SINR target. Powers
are in watts, and arrays are [pair, channel] or [channel].
"""

from typing import NamedTuple

import numpy as np

from common.model.links import Links
from common.units import Bools, Floats

# Aim this far above each SINR target, so that rounding cannot leave a link just under it.
MARGIN = 1 + 1e-11
_BLOCK_ENTRIES = 20_000  # rated at once, at about 300 bytes each


class Powers(NamedTuple):
    """Both powers and their utility in bit/s/Hz. All three are 0 where no powers are feasible."""

    cellular_w: Floats
    d2d_w: Floats
    utility: Floats

    @property
    def feasible(self) -> Bools:
        """Where the pair can share the channel with both SINR targets met."""
        return self.d2d_w > 0


def cellular_range(links: Links, d2d_w: Floats) -> tuple[Floats, Floats]:
    """The least and most cellular power that meet both SINR targets at this D2D power.

        eta_C (N0 + P_D h_D) / g_C  <=  P_C  <=  min(P_Cmax, (P_D g_D / eta_D - N0) / h_C)

    This is the set S1 of the paper's eq. (16c). It is empty where the least exceeds the most.
    """
    interference_w = links.noise_w + d2d_w * links.in_constraint.d2d_to_cellular
    room_w = d2d_w * links.d2d_gain / (MARGIN * links.d2d_min_sinr) - links.noise_w
    return (
        MARGIN * links.cellular_min_sinr * interference_w / links.cellular_gain,
        np.minimum(links.cellular_max_w, room_w / links.in_constraint.cellular_to_d2d),
    )


def d2d_range(links: Links, cellular_w: Floats) -> tuple[Floats, Floats]:
    """The least and most D2D power that meet both SINR targets at this cellular power.

        eta_D (N0 + P_C h_C) / g_D  <=  P_D  <=  min(P_Dmax, (P_C g_C / eta_C - N0) / h_D)

    This is the set S2 of the paper's eq. (16d). It is empty where the least exceeds the most.
    """
    interference_w = links.noise_w + cellular_w * links.in_constraint.cellular_to_d2d
    room_w = cellular_w * links.cellular_gain / (MARGIN * links.cellular_min_sinr) - links.noise_w
    return (
        MARGIN * links.d2d_min_sinr * interference_w / links.d2d_gain,
        np.minimum(links.d2d_max_w, room_w / links.in_constraint.d2d_to_cellular),
    )


def corners(links: Links) -> list[tuple[Floats, Floats, Bools]]:
    """Cellular power, D2D power and existence of the ends of the two full-power edges."""
    least_d2d_w, most_d2d_w = d2d_range(links, links.cellular_max_w)
    least_cellular_w, most_cellular_w = cellular_range(links, links.d2d_max_w)
    at_full_cellular = links.usable & (least_d2d_w <= most_d2d_w)
    at_full_d2d = links.usable & (least_cellular_w <= most_cellular_w)
    return [
        (links.cellular_max_w, np.maximum(most_d2d_w, 0), at_full_cellular),
        (links.cellular_max_w, least_d2d_w, at_full_cellular),
        (np.maximum(most_cellular_w, 0), links.d2d_max_w, at_full_d2d),
        (least_cellular_w, links.d2d_max_w, at_full_d2d),
    ]


def best_corner(links: Links) -> Powers:
    """The powers that maximize v: the solution of the paper's eq. (6).

    Scaling both powers up raises both SINRs, so one is at its maximum; along such an edge the
    sum rate has no interior maximum. That also holds for MRM's eq. (10), where the paper uses FP.
    An infeasible entry is 0 here, and minus infinity in the paper.
    """
    gain = links.d2d_gain
    if gain.ndim != 2 or gain.size <= _BLOCK_ENTRIES:
        return _best_in_block(links)
    best, step = np.empty((3, *gain.shape)), max(_BLOCK_ENTRIES // gain.shape[1], 1)
    for first in range(0, len(gain), step):
        pairs = slice(first, first + step)
        best[:, pairs] = _best_in_block(links.of_pairs(pairs))
    return Powers(*best)


def _best_in_block(links: Links) -> Powers:
    # All corners are rated at once: for one pair, the time goes by numpy's calls and not by size.
    found = corners(links)
    shape = found[0][2].shape
    table = np.zeros((4, 1 + len(found), *shape))  # P_C, P_D, v, existence; by corner, "none" first
    cellular_w, d2d_w, utility, exists = table[:, 1:]
    for index, corner in enumerate(found):
        cellular_w[index], d2d_w[index], exists[index] = corner
    utility[:] = links.utility(cellular_w, d2d_w)
    best = np.where(table[3], table[2], -np.inf).argmax(axis=0)
    entries = best * best.size + np.arange(best.size).reshape(shape)
    return Powers(*table[:3].reshape(3, -1).take(entries, axis=1))
