"""The rules for grants: their powers, and that no two pairs own one channel."""

import math
from collections import deque
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from bs_node.live.steady_powers import MOST_POWER_RATIO
from bs_node.protocol.offer_checks import ROUNDING
from common.model.gains import CellParams
from common.protocol.codec import Grant
from common.protocol.messages import ProtocolError, Reply
from common.units import Floats
from d2d_node.frames import read_start
from underlay.capture.history import Breach, Session

_LIVE_OFFERS = 256  # remembered for each pair: a live grant is of the latest frames


class Grants:
    """One run's."""

    def __init__(self) -> None:
        self._owners: dict[int, tuple[Session, float]] = {}  # by channel, until that time_s
        self._offers: dict[int | None, deque[tuple[Floats, Floats]]] = {}  # by pair
        self._from_the_start: set[int | None] = set()  # pairs of which no offer can be missing

    def note_offer(self, session: Session, reply: Reply, arrays: dict[str, bytes]) -> None:
        """`arrays` are the answer's, with those that it left out as unchanged."""
        most = _LIVE_OFFERS if session.is_live else None
        offers = self._offers.setdefault(session.pair, deque(maxlen=most))
        cellular_w, d2d_w = (arrays[name] for name in ("cellular_power_w", "d2d_power_w"))
        offers.appendleft((np.frombuffer(cellular_w, "<f8"), np.frombuffer(d2d_w, "<f8")))
        if reply.round == 1 or session.is_live:
            self._from_the_start.add(session.pair)

    def judge_powers(self, session: Session, grant: Grant) -> Iterator[Breach]:
        """The first channel that breaks each rule."""
        params = session.params
        if len({entry.channel < params.uplink_channels for entry in grant}) > 1:
            yield Breach("one-band", "the grant has channels of both bands")
        sum_w, total_w = sum(entry.d2d_power_w for entry in grant), params.d2d_total_max_w[0]
        if sum_w > total_w * (1 + ROUNDING):
            yield Breach("total-power", f"its powers sum to {sum_w:.9g} W, over {total_w:.9g} W")
        offers = self._offers[session.pair] if session.pair in self._from_the_start else None
        most = MOST_POWER_RATIO * (1 + ROUNDING) if session.is_live else 1.0
        for i, cellular_w, d2d_w in grant:
            if offers and not any(
                pc[i] / most <= cellular_w <= pc[i] * most and pd[i] / most <= d2d_w <= pd[i] * most
                for pc, pd in offers
            ):
                powers = f"{cellular_w!r} W and {d2d_w!r} W"
                yield Breach("offered-powers", f"the pair did not offer {powers} on channel {i}")
                break
        shortfalls = (_shortfall(cell, grant) for cell in _cells(session))
        if (latest := next(shortfalls, None)) and all(shortfalls):
            yield Breach("guarantee", latest)

    def claim(self, session: Session, time_s: float, until_s: float) -> Iterator[Breach]:
        """The session may use its latest grant until then."""
        if until_s <= time_s:
            return
        clash = None
        for channel, _, _ in session.grant or ():
            owner, expiry_s = self._owners.get(channel, (session, -math.inf))
            rivals = None not in (owner.pair, session.pair) and owner.pair != session.pair
            if rivals and time_s < expiry_s and owner.node.session <= owner.welcome.session:
                clash = clash or f"pair {owner.pair} may still be using channel {channel}"
            self._owners[channel] = session, until_s
        if clash:
            yield Breach("one-owner", clash)

    def release(self, session: Session, kept: Grant) -> None:
        """The session has stopped using all its other channels."""
        channels = {entry.channel for entry in kept}
        for channel, (owner, _) in list(self._owners.items()):
            if owner is session and channel not in channels:
                del self._owners[channel]


def _cells(session: Session) -> Iterator[CellParams]:
    """Those that a grant may be for: in a live cell, of each valid start, the latest first."""
    if not session.is_live:
        yield session.params
        return
    for start in reversed(session.starts.entries.values()):
        with suppress(ProtocolError):
            yield read_start(start, session.params, iterative=False).params


def _shortfall(params: CellParams, grant: Grant) -> str | None:
    for i, cellular_w, d2d_w in grant:
        interference_w = params.noise_w[i] + d2d_w * params.d2d_to_cellular[0][i]
        sinr = cellular_w * params.cellular_gain[i] / interference_w
        if sinr < (target := params.cellular_min_sinr[i]) * (1 - ROUNDING):
            return f"channel {i}'s cellular SINR would be {sinr:.9g}, under {target:.9g}"
    return None
