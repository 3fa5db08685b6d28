"""A cell from explicit gains."""

import numpy as np

from common.errors import InputError
from common.units import Floats, from_db
from underlay.scenario.cell import Cell, check_size, default_names
from underlay.scenario.settings import GainSettings

LEAST_GAIN_DB = -300
_MATRICES = ("d2d_db", "d2d_to_cellular_db", "cellular_to_d2d_db")


def cell_from_gains(gains: GainSettings, source: str) -> Cell:
    arrays = {
        (band, key): _array(getattr(given, key), f"{source}: gains.{band}.{key}")
        for band, given in (("uplink", gains.uplink), ("downlink", gains.downlink))
        if given is not None
        for key in ("cellular_db", *_MATRICES)
    }
    if not arrays:
        raise InputError(f"{source}: [gains] is empty. Add [gains.uplink] or [gains.downlink].")
    channels = {band: len(array) for (band, key), array in arrays.items() if key == "cellular_db"}
    pairs = arrays[next(iter(channels)), "d2d_db"].shape[-1]
    counts = channels.get("uplink", 0), channels.get("downlink", 0), pairs
    check_size(*counts, source)
    for (band, key), array in arrays.items():
        _check_shape(array, key, channels[band], pairs, f"{source}: gains.{band}.{key}")

    def stacked(key: str) -> Floats:
        bands = [np.broadcast_to(arrays[band, key], (n, pairs)) for band, n in channels.items()]
        return from_db(np.ascontiguousarray(np.concatenate(bands).T))

    cellular = from_db(np.concatenate([arrays[band, "cellular_db"] for band in channels]))
    d2d, to_cellular, to_d2d = map(stacked, _MATRICES)
    return Cell(counts[0], cellular, d2d, to_cellular, to_d2d, *default_names(*counts))


def _array(value: object, place: str) -> Floats:
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{place} has rows of different lengths. Give one value a pair.") from None
    if array.dtype.kind not in "iuf" or array.ndim == 0:
        raise InputError(f"{place} should be a list of numbers in dB, or a list of such lists.")
    for index in np.argwhere(~((array >= LEAST_GAIN_DB) & (array <= 0)))[:1]:
        raise InputError(
            f"{place}{''.join(f'[{i}]' for i in index)} is {array[tuple(index)]:g}, but a gain "
            f"should be from {LEAST_GAIN_DB} to 0 dB. Write a loss of 90 dB as -90."
        )
    return array.astype(np.float64)


def _check_shape(array: Floats, key: str, channels: int, pairs: int, place: str) -> None:
    if key == "cellular_db":
        if array.ndim != 1:
            raise InputError(f"{place} should be one flat list, with a gain for each channel.")
    elif array.shape not in ((pairs,), (channels, pairs)):
        raise InputError(
            f"{place} has shape {' x '.join(map(str, array.shape))}, but should be "
            f"{channels} x {pairs} ([channel][pair]), or {pairs} values ([pair]) if it is flat."
        )
