"""A live cell's frames, as users get them: one record for each decision of the BS."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict

from bs_node.live.controller import Decision
from common.model.allocation import Band, band_and_number
from common.model.links import rate_bps_hz
from common.units import Bools, Floats, to_db, to_dbm
from underlay.io.validation import Name
from underlay.scenario.bs_scenario import BsScenario, recorded_settings
from underlay.scenario.cell import Layout
from underlay.version import __version__

Point = tuple[float, float]


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class FrameGrant(_Record):
    """One channel that a pair may use in a frame. A free one has no cellular figures."""

    band: Band
    channel: int
    pair: int
    cellular_power_dbm: float | None
    d2d_power_dbm: float
    cellular_sinr_db: float | None
    d2d_sinr_db: float
    d2d_rate_bps_hz: float


class FramePositions(_Record):
    """Where the devices are, or None for those that are away. The uplink's users come first."""

    bs_m: Point
    cellular_m: list[Point | None]
    d2d_tx_m: list[Point | None]
    d2d_rx_m: list[Point | None]


class FrameNames(_Record):
    """Who has each role, from this frame on."""

    pairs: list[Name]
    receivers: list[Name] | None
    users: list[Name]


class FrameHeader(_Record):
    """What a frames file needs in order to stand alone. Each life of the BS writes one."""

    version: str
    cell_id: str
    uplink_channels: int
    downlink_channels: int
    overrides: dict[str, Any]


class Frame(_Record):
    """One frame of a live cell: a line of the frames file.

    Attributes
    ----------
    format : int
        The version of the file's format, 1.
    frame : int
        Its number, from 0.
    time_s : float
        When it measured the cell. Its grants are used until the next frame's.
    present : list of int
        The pairs that took part.
    grants : list of FrameGrant
        Each with `band`, `channel`, `pair`, both powers in dBm, both SINRs at mean gains, and
        `d2d_rate_bps_hz`. A channel with no grant has its cellular transmitter at full power.
    objective : float
        That of the grants at this frame's gains, in bit/s/Hz, with no switch cost and no debts.
    upper_bound : float
        No allocation with this frame's margin has a higher objective.
    total_rate_bps_hz : float
        The cellular and D2D rates together, at mean gains.
    margin_db : float
        What was added to every SINR target.
    moves : int
        Channels taken from a pair that is still present.
    misses : int
        Grants of the frame before that miss an SINR target at this frame's gains.
    judged : int
        Grants of the frame before that were still held, and so could miss.
    late : bool
        Whether a pair or the BS ran out of time, so that the frame differs from the ideal one.
    late_pairs : list of int
        The pairs that did.
    free : list of int
        The channels whose cellular user is away, counting through the uplink and then the downlink.
    positions : FramePositions or None
        None where the gains come from measurements.
    names : FrameNames or None
        Only in the first frame, and when a role has changed hands.
    settings : dict or None
        Every setting in force, in the first frame only.
    header : FrameHeader or None
        The version, the cell's id and size, and the overrides, in the first frame only.

    Examples
    --------
    >>> import underlay
    >>> frame = underlay.LiveCell().step()
    >>> frame.frame, frame.late, len(frame.present), frame.objective <= frame.upper_bound
    (0, False, 10, True)
    """

    format: Literal[1]
    frame: int
    time_s: float
    present: list[int]
    grants: list[FrameGrant]
    objective: float
    upper_bound: float
    total_rate_bps_hz: float
    margin_db: float
    moves: int
    misses: int
    judged: int
    late: bool
    late_pairs: list[int]
    free: list[int]
    positions: FramePositions | None
    names: FrameNames | None = None
    settings: dict[str, Any] | None = None
    header: FrameHeader | None = None

    def to_json(self) -> str:
        """The frame as it stands in a frames file.

        Returns
        -------
        str
            One line, with its line end.
        """
        return self.model_dump_json(exclude_defaults=True) + "\n"


class Scene(NamedTuple):
    """What the BS can tell of a frame besides its decision."""

    frame: int
    time_s: float
    cellular_gain: Floats  # [channel], over the whole cell; 0 where the user is away
    layout: Layout | None
    names: FrameNames
    late: bool = False
    late_pairs: Sequence[int] = ()


class FrameMaker:
    """Turns one life's decisions into frames."""

    def __init__(self, scenario: BsScenario) -> None:
        self._scenario, self._config = scenario, scenario.config
        self._names: FrameNames | None = None

    def make(self, decision: Decision, scene: Scene) -> Frame:
        """Call it for each frame in turn."""
        config, free = self._config, scene.cellular_gain == 0
        channel = config.first_channel + decision.allocation.channel
        cellular_sinr = config.params.cellular_max_w * scene.cellular_gain / config.cellular_noise_w
        cellular_sinr[channel] = _shared_cellular_sinr(decision) * ~free[channel]
        d2d_sinr = decision.terms.d2d_snr / (1 + decision.terms.d2d_inr)
        first, renamed, self._names = self._names is None, scene.names != self._names, scene.names
        return Frame(
            format=1,
            frame=scene.frame,
            time_s=round(scene.time_s, 9),
            present=decision.present.tolist(),
            grants=self._grants(decision, free[channel], cellular_sinr[channel], d2d_sinr),
            objective=decision.objective,
            upper_bound=decision.bound,
            total_rate_bps_hz=rate_bps_hz(cellular_sinr).sum() + rate_bps_hz(d2d_sinr).sum(),
            margin_db=decision.margin_db,
            moves=decision.moves,
            misses=decision.misses,
            judged=decision.judged,
            late=scene.late,
            late_pairs=list(scene.late_pairs),
            free=free.nonzero()[0].tolist(),
            positions=_positions(scene.layout) if scene.layout else None,
            names=scene.names if renamed else None,
            settings=recorded_settings(self._scenario.settings) if first else None,
            header=self._header() if first else None,
        )

    def _grants(
        self, decision: Decision, free: Bools, cellular_sinr: Floats, d2d_sinr: Floats
    ) -> list[Any]:
        """Each as a dictionary: `Frame` makes them all in one call, which is quicker."""
        grants, uplink_channels = decision.allocation, self._config.active_params.uplink_channels
        rows = np.array(
            [
                to_dbm(grants.cellular_power_w).round(12),
                to_dbm(grants.d2d_power_w).round(12),
                to_db(cellular_sinr + free),
                to_db(d2d_sinr),
                rate_bps_hz(d2d_sinr),
            ]
        ).T.tolist()
        made = []
        for (channel, pair, *_), is_free, row in zip(
            grants.rows(), free.tolist(), rows, strict=True
        ):
            band, number = band_and_number(channel, uplink_channels)
            cellular_dbm, d2d_dbm, cellular_db, d2d_db, rate = row
            made.append(
                {
                    "band": band,
                    "channel": number,
                    "pair": pair,
                    "cellular_power_dbm": None if is_free else cellular_dbm,
                    "d2d_power_dbm": d2d_dbm,
                    "cellular_sinr_db": None if is_free else cellular_db,
                    "d2d_sinr_db": d2d_db,
                    "d2d_rate_bps_hz": rate,
                }
            )
        return made

    def _header(self) -> FrameHeader:
        return FrameHeader(
            version=__version__,
            cell_id=self._config.cell_id,
            uplink_channels=self._config.params.uplink_channels,
            downlink_channels=self._config.params.downlink_channels,
            overrides=dict(self._scenario.overrides),
        )


def _shared_cellular_sinr(decision: Decision) -> Floats:
    """[grant]: P_C g_C / (N0 + P_D h_D), at mean gains."""
    params, grants = decision.params, decision.allocation
    gain = params.d2d_to_cellular_gain[grants.pair, grants.channel]
    signal_w = grants.cellular_power_w * params.cellular_gain[grants.channel]
    return np.asarray(signal_w / (params.noise_w[grants.channel] + grants.d2d_power_w * gain))


def _positions(layout: Layout) -> FramePositions:
    def points(positions_m: Floats) -> list[Point | None]:
        return [(x, y) if x == x else None for x, y in positions_m.tolist()]

    return FramePositions(
        bs_m=tuple(layout.bs_m.tolist()),
        cellular_m=points(layout.cellular_m),
        d2d_tx_m=points(layout.d2d_tx_m),
        d2d_rx_m=points(layout.d2d_rx_m),
    )
