"""Who knows what: a pair's own gains, what the BS tells it, and the links that the two make.

One interfering gain h in each band is uncertain. The chance constraint, the paper's eq. (8),

    Pr{SINR >= target} >= 1 - outage,

is the plain SINR constraint with h at its 1 - outage quantile: eq. (9). The paper derives this for
the downlink, where h is the gain from the pair to the cellular user. In the uplink h is the gain
from the cellular user to the pair, so there the constraint is on the D2D SINR.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

import numpy as np

from common.model.links import InterferenceGains, Links, sinr
from common.model.sample_quantile import ChannelSamples, sample_quantile
from common.units import Bools, Floats, Ints

Csi = Literal["perfect", "erm", "mrm"]


class CellParams(NamedTuple):
    """The settings and the BS's gains. Arrays follow the shapes of `common.model.links`.

    Both receivers of a channel have one noise here. Where the BS's differs from the devices', the
    gains that end at the BS are scaled by the ratio of the two, which leaves every SINR as it is.
    """

    csi: Csi
    outage: float
    quantile_factor: float | None  # the quantile of an uncertain gain over its mean; None: samples
    uplink_channels: int
    downlink_channels: int
    noise_w: Floats  # [channel]
    cellular_max_w: Floats
    cellular_min_sinr: Floats
    cellular_gain: Floats
    d2d_max_w: Floats  # [pair, 1]
    d2d_total_max_w: Floats  # on the sum over the pair's channels; infinite for no limit
    d2d_min_sinr: Floats
    usable: Bools  # [pair, channel]: in a band that is open to the pair
    d2d_to_cellular_gain: Floats
    d2d_to_cellular_quantile: Floats  # the mean in the uplink, where this link is certain

    @property
    def channels(self) -> int:
        """N_C: the number of channels in both bands together."""
        return self.uplink_channels + self.downlink_channels

    @property
    def is_uplink(self) -> Bools:
        """[channel]: true for the uplink's channels, which come first."""
        return np.arange(self.channels) < self.uplink_channels

    @property
    def d2d_cap_w(self) -> Floats:
        """[pair, 1]: the most on one channel, under both limits."""
        return np.minimum(self.d2d_max_w, self.d2d_total_max_w)

    @property
    def has_total_limit(self) -> bool:
        """Whether any pair has a limit on its total power."""
        return bool(np.isfinite(self.d2d_total_max_w).any())

    @property
    def unshared_sinr(self) -> Floats:
        """[channel]: P_Cmax g_C / N0, the linear SINR of a cellular user who shares with nobody."""
        return self.cellular_max_w * self.cellular_gain / self.noise_w

    @property
    def d2d_to_cellular(self) -> tuple[Floats, Floats]:
        """This link's gain in the constraint and in the utility."""
        return _by_csi(self.csi, self.d2d_to_cellular_gain, self.d2d_to_cellular_quantile)

    def cellular_sinr(self, cellular_w: Floats, d2d_w: Floats, interference_gain: Floats) -> Floats:
        """SINR_C = P_C g_C / (N0 + P_D h_D), linear: the left side of the paper's eq. (3d)."""
        return sinr(cellular_w, self.cellular_gain, d2d_w, interference_gain, self.noise_w)

    def of_pairs(self, pairs: int | Ints) -> Self:
        """Only these pairs' rows. A single index drops the pair axis."""
        return self._replace(**{name: getattr(self, name)[pairs] for name in _BY_PAIR + _BY_BOTH})

    def of_entries(self, pair: Ints, channel: Ints) -> Self:
        """These entries, as the channels of one pair. `channel` rises."""
        uplink_channels = int(channel.searchsorted(self.uplink_channels))
        return self._replace(
            uplink_channels=uplink_channels,
            downlink_channels=len(channel) - uplink_channels,
            **{name: getattr(self, name)[channel] for name in _BY_CHANNEL},
            **{name: getattr(self, name)[pair, 0] for name in _BY_PAIR},
            **{name: getattr(self, name)[pair, channel] for name in _BY_BOTH},
        )

    def of_bands(self, uplink: bool, downlink: bool) -> Self:
        """Only the active channels: those of the bands that are set to true."""
        keep = band_slice(self.uplink_channels, uplink, downlink)
        arrays = {name: getattr(self, name)[..., keep] for name in _BY_CHANNEL + _BY_BOTH}
        return self._replace(
            uplink_channels=self.uplink_channels * uplink,
            downlink_channels=self.downlink_channels * downlink,
            **arrays,
        )


_BY_CHANNEL = ("noise_w", "cellular_max_w", "cellular_min_sinr", "cellular_gain")
_BY_PAIR = ("d2d_max_w", "d2d_total_max_w", "d2d_min_sinr")
_BY_BOTH = ("usable", "d2d_to_cellular_gain", "d2d_to_cellular_quantile")


@dataclass(frozen=True)
class PairGains:
    """The links that end at D2D receivers: linear mean gains, [pair, channel], in both bands."""

    uplink_channels: int
    d2d_gain: Floats
    cellular_to_d2d_gain: Floats
    uplink_samples: Sequence[ChannelSamples] | None = None  # of cellular_to_d2d, for each pair

    @property
    def downlink_channels(self) -> int:
        """How many channels follow the uplink's."""
        return int(self.d2d_gain.shape[-1]) - self.uplink_channels

    def of_pair(self, pair: int) -> "PairGains":
        """What one pair knows: its own gains, as [channel] vectors."""
        samples = None if self.uplink_samples is None else [self.uplink_samples[pair]]
        gains = self.d2d_gain[pair], self.cellular_to_d2d_gain[pair]
        return PairGains(self.uplink_channels, *gains, samples)


def band_slice(uplink_channels: int, uplink: bool, downlink: bool) -> slice:
    """The slice of a channel axis that covers the chosen bands."""
    return slice(0 if uplink else uplink_channels, None if downlink else uplink_channels)


def sample_quantiles(
    mean: Floats, first_channel: int, samples: Sequence[ChannelSamples], where: Bools, outage: float
) -> Floats:
    """`mean`, with the sample quantile in its place wherever `where` holds.

    `samples[pair]` covers one band, whose channels start at `first_channel` of `mean`.
    """
    quantile = np.array(mean, ndmin=2)
    for pair, channel in np.argwhere(np.atleast_2d(where)):
        quantile[pair, channel] = sample_quantile(samples[pair][channel - first_channel], outage)
    return quantile.reshape(mean.shape)


def build_links(params: CellParams, own: PairGains) -> Links:
    """The power subproblems of the pairs that both arguments describe, on the active channels."""
    keep = band_slice(own.uplink_channels, params.uplink_channels > 0, params.downlink_channels > 0)
    mean = own.cellular_to_d2d_gain[..., keep]
    if params.quantile_factor is None:
        uncertain = params.usable & params.is_uplink
        quantile = sample_quantiles(mean, 0, own.uplink_samples or [], uncertain, params.outage)
    else:
        quantile = mean.copy()
        quantile[..., : params.uplink_channels] *= params.quantile_factor
    to_cellular_in_constraint, to_cellular_in_utility = params.d2d_to_cellular
    to_d2d_in_constraint, to_d2d_in_utility = _by_csi(params.csi, mean, quantile)
    return Links(
        usable=params.usable,
        noise_w=params.noise_w,
        cellular_max_w=params.cellular_max_w,
        d2d_max_w=params.d2d_cap_w,
        cellular_min_sinr=params.cellular_min_sinr,
        d2d_min_sinr=params.d2d_min_sinr,
        cellular_gain=params.cellular_gain,
        d2d_gain=own.d2d_gain[..., keep],
        mean=InterferenceGains(params.d2d_to_cellular_gain, mean),
        in_constraint=InterferenceGains(to_cellular_in_constraint, to_d2d_in_constraint),
        in_utility=InterferenceGains(to_cellular_in_utility, to_d2d_in_utility),
    )


def _by_csi(csi: Csi, mean: Floats, quantile: Floats) -> tuple[Floats, Floats]:
    """An uncertain gain's value in the constraint and in the utility (the paper's section III-B).

    Expected-rate maximization (ERM) takes the rate at the mean gain: its mean, to first order.
    Minimum-rate maximization (MRM) takes the rate that is exceeded with probability 1 - outage.
    """
    return {"perfect": (mean, mean), "erm": (quantile, mean), "mrm": (quantile, quantile)}[csi]
