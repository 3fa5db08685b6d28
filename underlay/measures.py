"""What an outcome means on each channel, from the BS's knowledge and the pairs' reports."""

from typing import NamedTuple

import numpy as np

from bs_node.problem import UNSHARED
from bs_node.solver import Outcome
from bs_node.station import Station
from common.bidder import Offer
from common.empirical import share_above
from common.radio import rate_bps_hz
from common.units import Floats, Ints


class Measures(NamedTuple):
    """Arrays over all the cell's channels, at mean gains. D2D values are 0 where unshared."""

    holder: Ints
    cellular_power_w: Floats
    d2d_power_w: Floats
    cellular_sinr: Floats
    d2d_sinr: Floats
    outage: Floats
    total_rate_bps_hz: float
    unshared_rate_bps_hz: float
    unfairness: float


def measure(station: Station, outcome: Outcome) -> Measures:
    cell = station.whole
    in_play = slice(station.first_channel, station.first_channel + len(outcome.holder))
    holder, reported = (
        np.full(cell.channels, UNSHARED),
        np.zeros((len(Offer._fields), cell.channels)),
    )
    holder[in_play], reported[:, in_play] = outcome.holder, outcome.terms
    terms = Offer(*reported)
    cellular_w = np.where(holder == UNSHARED, cell.cellular_max_w, terms.cellular_power_w)
    interference_gain = cell.d2d_to_cellular_gain[holder, np.arange(cell.channels)]
    cellular_sinr = cell.cellular_sinr(cellular_w, terms.d2d_power_w, interference_gain)
    d2d_sinr = terms.d2d_snr / (1 + terms.d2d_inr)
    counts = np.bincount(holder + 1, minlength=station.pairs + 1)[1:][outcome.present]
    return Measures(
        holder,
        cellular_w,
        terms.d2d_power_w,
        cellular_sinr,
        d2d_sinr,
        _outage(station, holder, terms, interference_gain),
        total_rate_bps_hz=float(rate_bps_hz(cellular_sinr).sum() + rate_bps_hz(d2d_sinr).sum()),
        unshared_rate_bps_hz=float(rate_bps_hz(cell.unshared_sinr).sum()),
        unfairness=float(station.unfairness(outcome.present).cost(counts).sum()),
    )


def _outage(station: Station, holder: Ints, terms: Offer, interference_gain: Floats) -> Floats:
    """The uplink's uncertain link ends at the D2D receiver, the downlink's at the cellular user."""
    cell, shared = station.whole, holder != UNSHARED
    cellular_snr = terms.cellular_power_w * cell.cellular_gain / cell.noise_w
    cellular_inr = terms.d2d_power_w * interference_gain / cell.noise_w
    snr_over_target = np.where(
        cell.is_uplink,
        terms.d2d_snr / cell.d2d_min_sinr[holder, 0],
        cellular_snr / cell.cellular_min_sinr,
    )
    inr = np.where(cell.is_uplink, terms.d2d_inr, cellular_inr)
    tolerated = (snr_over_target - 1) / np.maximum(inr, 1e-200)  # as a multiple of the mean gain
    if station.law is not None:
        return np.where(shared, station.law.exceedance(tolerated), 0.0)
    outage = terms.sample_outage.copy()
    for channel in (shared & ~cell.is_uplink).nonzero()[0]:
        assert station.downlink_samples is not None
        samples = station.downlink_samples[holder[channel]][channel - cell.uplink_channels]
        outage[channel] = share_above(samples, tolerated[channel] * interference_gain[channel])
    return outage
