"""The BS's step of every round: the nearest point at which no channel is overbooked."""

import numpy as np

from common.units import Floats


def project(proposed: Floats) -> tuple[Floats, Floats]:
    """Project each channel of [pair, channel] onto {b >= 0, sum b <= 1}.

    Returns B and each channel's threshold t >= 0, with b = max(proposed - t, 0).
    """
    ranked = np.sort(proposed, axis=0)[::-1]
    sizes = np.arange(1.0, len(proposed) + 1)[:, None]
    threshold = ((ranked.cumsum(axis=0) - 1) / sizes).max(axis=0, initial=0.0)
    return np.maximum(proposed - threshold, 0), threshold
