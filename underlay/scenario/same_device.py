"""Keeping a device in several roles from sharing a channel with itself.

A pair's step sees only gains, so the rule is put as gains: both interference gains of such an
entry are 1. Then SINR_C SINR_D < g_C g_D, far under any usual targets, in every method and in any
pair that follows the protocol.
"""

import numpy as np

from common.errors import InputError
from common.model.gains import CellParams, build_links
from common.pair_math.power_closed_form import best_corner
from common.units import Bools, Floats
from underlay.io.validation import brief
from underlay.scenario.cell import Cell
from underlay.scenario.channel.topology import Four


def coupled(gains: Four[Floats], same_device: Bools) -> Four[Floats]:
    """`gains`, with both interference gains at 1 wherever `same_device`, [pair, channel], holds."""
    return gains._replace(
        d2d_to_cellular=np.where(same_device, 1.0, gains.d2d_to_cellular),
        cellular_to_d2d=np.where(same_device, 1.0, gains.cellular_to_d2d),
    )


def require_infeasible(cell: Cell, params: CellParams, source: str) -> None:
    """Refuse targets so low that a device could meet them against its own signal."""
    if cell.same_device is None:
        return
    params = params._replace(usable=params.usable & cell.same_device)
    feasible = best_corner(build_links(params, cell.own_gains)).feasible
    for pair, channel in np.argwhere(feasible)[:1]:
        raise InputError(
            f"{source}: {brief(cell.cellular_names[channel])} could share its channel with its own "
            f"pair {brief(cell.pair_names[pair])}, since the SINR targets would hold even with no "
            "loss between the two. Raise the targets, or lower uncertainty.outage."
        )
