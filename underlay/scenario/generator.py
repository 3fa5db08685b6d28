"""The paper's random cell: users uniform in a disc, each D2D receiver near its transmitter."""

import numpy as np

from common.units import Floats, from_db
from underlay.scenario.cell import Cell, Layout, check_size, default_names
from underlay.scenario.settings import CellSettings, PropagationSettings, Settings


def generate(settings: Settings, source: str) -> Cell:
    size = settings.cell
    counts = size.uplink_channels, size.downlink_channels, size.pairs
    check_size(*counts, source)
    layout = draw_layout(settings.seed, size)
    is_uplink = (np.arange(len(layout.cellular_m)) < size.uplink_channels)[:, None]
    sender_m = np.where(is_uplink, layout.cellular_m, layout.bs_m)
    receiver_m = np.where(is_uplink, layout.bs_m, layout.cellular_m)
    tx_m, rx_m = layout.d2d_tx_m[:, None], layout.d2d_rx_m[:, None]
    model = settings.propagation
    return Cell(
        size.uplink_channels,
        _gain(model, sender_m, receiver_m),
        np.repeat(_gain(model, tx_m, rx_m), len(is_uplink), axis=1),
        _gain(model, tx_m, receiver_m),
        _gain(model, sender_m, rx_m),
        *default_names(*counts),
        layout=layout,
    )


def draw_layout(seed: int, size: CellSettings) -> Layout:
    """Row n of the draw places the n-th device of each kind, so adding some moves no others."""
    rows = max(size.uplink_channels, size.downlink_channels, size.pairs)
    uniform = np.random.default_rng(seed).random((rows, 4, 2))
    angle = 2 * np.pi * uniform[..., 1]
    disc = np.sqrt(uniform[..., :1]) * np.stack([np.cos(angle), np.sin(angle)], axis=-1)
    users = np.concatenate([disc[: size.uplink_channels, 0], disc[: size.downlink_channels, 1]])
    tx_m = size.radius_m * disc[: size.pairs, 2]
    rx_m = tx_m + size.pair_radius_m * disc[: size.pairs, 3]
    return Layout(np.zeros(2), size.radius_m * users, tx_m, rx_m)


def _gain(model: PropagationSettings, from_m: Floats, to_m: Floats) -> Floats:
    distance_m = np.maximum(np.linalg.norm(from_m - to_m, axis=-1), model.min_distance_m)
    loss_db = model.reference_loss_db + 10 * model.exponent * np.log10(distance_m)
    return from_db(-np.clip(loss_db, 0, 300))
