"""A live cell's parameters in one frame, from the static ones and that frame's gains."""

import numpy as np

from common.model.gains import CellParams
from common.units import Floats

# A free channel keeps the same arithmetic, with a cellular link too faint to count.
_FAINT_W, _FAINT_GAIN, _NO_TARGET = 1e-30, 1e-30, 1e-65


def frame_params(
    static: CellParams, cellular_gain: Floats, d2d_to_cellular_gain: Floats, margin_db: float
) -> CellParams:
    """Both SINR targets rise by the margin. A `cellular_gain` of 0 marks a free channel.

    On a free channel the cellular user is away, so a pair meets no interference, does no harm, and
    has only its own target.
    """
    assert static.quantile_factor is not None, "a live cell has no samples"
    margin, mean = 10 ** (margin_db / 10), d2d_to_cellular_gain
    max_w, min_sinr = static.cellular_max_w, static.cellular_min_sinr * margin
    if np.count_nonzero(cellular_gain) < len(cellular_gain):
        free = cellular_gain == 0
        max_w, min_sinr = np.where(free, _FAINT_W, max_w), np.where(free, _NO_TARGET, min_sinr)
        cellular_gain, mean = np.where(free, 1.0, cellular_gain), np.where(free, _FAINT_GAIN, mean)
    quantile = mean.copy()
    quantile[..., static.uplink_channels :] *= static.quantile_factor
    return static._replace(
        cellular_max_w=max_w,
        cellular_min_sinr=min_sinr,
        cellular_gain=cellular_gain,
        d2d_min_sinr=static.d2d_min_sinr * margin,
        d2d_to_cellular_gain=mean,
        d2d_to_cellular_quantile=quantile,
    )
