"""The radio model of one cellular user and one pair on one channel.

Arrays are [pair, channel], or anything that broadcasts to it; uplink channels come first.
A pair passes its own [channel] vectors, and a batch of cells adds leading axes.

Here and throughout, "the paper" is Elnourani, Deshmukh, Beferull-Lozano and Romero, "Robust
Underlay Device-to-Device Communications on Multiple Channels". Its matrices are [channel, pair],
so a pair's "column" of B is a row of our arrays.
"""

from typing import Any, NamedTuple

import numpy as np

from common.units import Bools, Floats


def sinr(
    power_w: Floats, gain: Floats, interferer_w: Floats, interference_gain: Floats, noise_w: Floats
) -> Floats:
    """SINR = P g / (N0 + P' h), linear, where the interferer sends P' over the gain h."""
    return power_w * gain / (noise_w + interferer_w * interference_gain)


def rate_bps_hz(sinr_ratio: Floats) -> Floats:
    """R = log2(1 + SINR), for a linear SINR (the paper's section II)."""
    return np.log2(1 + sinr_ratio)


class InterferenceGains(NamedTuple):
    """The linear gains of the two interfering links: the paper's h_D and h_C."""

    d2d_to_cellular: Floats
    cellular_to_d2d: Floats


class Links(NamedTuple):
    """Everything that the power subproblem, the paper's eq. (6), depends on.

        maximize    v(P_C, P_D)
        subject to  0 <= P_C <= cellular_max_w,   SINR_C >= cellular_min_sinr,
                    0 <= P_D <= d2d_max_w,        SINR_D >= d2d_min_sinr

    Gains and SINRs are linear. The constraints take their interfering gains from `in_constraint`
    and v takes them from `in_utility`: each is the mean or a quantile, according to `csi`.
    """

    usable: Bools
    noise_w: Floats
    cellular_max_w: Floats
    d2d_max_w: Floats
    cellular_min_sinr: Floats
    d2d_min_sinr: Floats
    cellular_gain: Floats
    d2d_gain: Floats
    mean: InterferenceGains
    in_constraint: InterferenceGains
    in_utility: InterferenceGains

    def of_pairs(self, pairs: slice) -> "Links":
        """The rows of these pairs. An array that all pairs share stays as it is."""

        def rows(field: Any) -> Any:
            if isinstance(field, InterferenceGains):
                return InterferenceGains(*map(rows, field))
            return field[pairs] if np.ndim(field) == 2 and len(field) > 1 else field

        return Links(*map(rows, self))

    def sinrs(
        self, cellular_w: Floats, d2d_w: Floats, cross: InterferenceGains
    ) -> tuple[Floats, Floats]:
        """The cellular and the D2D SINR, linear: the left sides of the paper's eqs. (3d), (3e).

        SINR_C = P_C g_C / (N0 + P_D h_D) and SINR_D = P_D g_D / (N0 + P_C h_C); `cross` has h.
        """
        return (
            sinr(cellular_w, self.cellular_gain, d2d_w, cross.d2d_to_cellular, self.noise_w),
            sinr(d2d_w, self.d2d_gain, cellular_w, cross.cellular_to_d2d, self.noise_w),
        )

    def utility(self, cellular_w: Floats, d2d_w: Floats) -> Floats:
        """v = R_C + R_D - R_C0: the rate that sharing adds, in bit/s/Hz.

        R_C0 is the cellular user's rate alone at full power. This is the v of the paper's eq. (1),
        and under MRM its eq. (10) less R_C0.
        """
        cellular, d2d = self.sinrs(cellular_w, d2d_w, self.in_utility)
        unshared = self.cellular_max_w * self.cellular_gain / self.noise_w
        return np.log2((1 + cellular) * (1 + d2d) / (1 + unshared))
