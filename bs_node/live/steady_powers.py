"""Powers that last for several frames, so that a pair that moves slowly needs no new grant in each.

An offer's powers sit on an SINR target, which the least drift would break. So a new grant is moved
a little way inside the targets, and then stands while it meets them and is nearly as good as the
latest offer. Not in the paper.
"""

import numpy as np

from common.model.gains import CellParams, PairGains, build_links
from common.model.links import Links
from common.pair_math.offers import Offer
from common.pair_math.power_closed_form import MARGIN, cellular_range, d2d_range
from common.units import Bools, Floats, Ints

HEADROOM_DB = 0.05  # of a new grant, over both targets
MOST_LOSS_BPS_HZ = 0.03  # on one channel, against the offer; the headroom costs about half of it
MOST_POWER_RATIO = 10**0.1  # 1 dB, between a granted power and the offered one, either way
_ROUNDING_BPS_HZ = 1e-12


def steady_terms(params: CellParams, pair: Ints, offered: Offer, held_w: Floats) -> Offer:
    """[grant]: the terms at the held powers, or else inside the targets, or else as offered.

    `params` and `offered` have an entry for each grant. `held_w` is [2, grant]: the cellular and
    the D2D power that its pair has there now, or 0. A pair keeps all of its powers or none, so
    its total is never above one that it has offered.
    """
    offered_w = np.array([offered.cellular_power_w, offered.d2d_power_w])
    cellular_to_d2d, d2d = np.array([offered.d2d_inr, offered.d2d_snr]) * params.noise_w / offered_w
    links = build_links(params, PairGains(params.uplink_channels, d2d, cellular_to_d2d))
    powers_w, (utility, fits) = held_w, _judged(links, held_w, offered_w, offered.utility)
    if np.count_nonzero(fits) < len(fits):
        keeps, inside_w = np.bincount(pair, ~fits)[pair] == 0, _inside_targets(links, *offered_w)
        powers_w = np.where(keeps, held_w, inside_w)
        utility, fits = _judged(links, powers_w, offered_w, offered.utility)
        powers_w = np.where(fits, powers_w, offered_w)
        utility = np.where(fits, utility, offered.utility)
    cellular_factor, d2d_factor = powers_w / offered_w
    return offered._replace(
        cellular_power_w=powers_w[0],
        d2d_power_w=powers_w[1],
        utility=utility,
        d2d_snr=offered.d2d_snr * d2d_factor,
        d2d_inr=offered.d2d_inr * cellular_factor,
    )


def _judged(
    links: Links, powers_w: Floats, offered_w: Floats, offered_utility: Floats
) -> tuple[Floats, Bools]:
    """[grant]: the utility at these powers, and whether they may stand in for the offer's."""
    cellular_w, d2d_w = powers_w
    utility = links.utility(cellular_w, d2d_w)
    cellular_sinr, d2d_sinr = links.sinrs(cellular_w, d2d_w, links.in_constraint)
    loss = offered_utility - utility
    near = np.maximum(powers_w, offered_w) <= MOST_POWER_RATIO * np.minimum(powers_w, offered_w)
    return utility, (
        near[0]
        & near[1]
        & (cellular_sinr >= MARGIN * links.cellular_min_sinr)
        & (d2d_sinr >= MARGIN * links.d2d_min_sinr)
        & (cellular_w <= links.cellular_max_w)
        & (loss <= MOST_LOSS_BPS_HZ)
        & (loss >= -_ROUNDING_BPS_HZ)  # or the frame could pass its bound, which rests on offers
    )


def _inside_targets(links: Links, cellular_w: Floats, d2d_w: Floats) -> Floats:
    """[2, grant]: the nearest cellular power with the headroom, or else less D2D power too."""
    headroom = 10 ** (HEADROOM_DB / 10)
    raised = links._replace(
        cellular_min_sinr=links.cellular_min_sinr * headroom,
        d2d_min_sinr=links.d2d_min_sinr * headroom,
    )
    with np.errstate(divide="ignore"):  # a pair may report no interference
        least_w, most_w = cellular_range(raised, d2d_w)
    cellular_w = np.minimum(np.maximum(cellular_w, least_w), most_w)
    return np.maximum([cellular_w, np.minimum(d2d_w, d2d_range(raised, cellular_w)[1])], 0)
