"""The pairs' side of a live cell: a power step each frame, then local steps as before."""

from typing import NamedTuple

import numpy as np

from common.model.fairness import Penalty
from common.model.gains import CellParams, PairGains
from common.pair_math.band_step import BandStep
from common.pair_math.local_steps import GradientStep, Proposal, ProximalStep, Request
from common.pair_math.offers import LocalStep, Offer, PairSolver, PricedOffer
from common.pair_math.power_closed_form import Powers
from common.units import Bools, Floats


class FrameStart(NamedTuple):
    """What the BS tells the pairs as a frame begins."""

    params: CellParams  # with this frame's gains and margin
    penalty: Penalty
    bonus: Floats  # in bit/s/Hz, on each channel that adds rate: it steers only the local steps


class LivePairSolver:
    """For one pair or for many at once. Call `measure` each frame, and then take its rounds."""

    def __init__(self, step: LocalStep, chooses_band: bool) -> None:
        self._kind, self._chooses_band = step, chooses_band
        self._solver: PairSolver | None = None
        self._step: GradientStep | ProximalStep | BandStep | None = None
        self._feasible = np.zeros(0, dtype=bool)

    def measure(self, start: FrameStart, own: PairGains, present: Bools | bool = True) -> Offer:
        """Redo the power step at this frame's gains. An absent pair offers nothing."""
        params = start.params
        if present is not True:
            params = params._replace(usable=params.usable & np.asarray(present)[..., None])
        self._solver = PairSolver(params, own, "none")
        offer = self._solver.start(start.penalty)
        utility = with_bonus(offer.utility, start.bonus)
        powers, before = Powers(offer.cellular_power_w, offer.d2d_power_w, utility), self._step
        self._feasible = powers.feasible
        if self._kind == "gradient":
            self._step = GradientStep(powers, start.penalty)
        elif self._chooses_band:
            self._step = BandStep(
                powers,
                start.penalty,
                params.uplink_channels,
                before if isinstance(before, BandStep) else None,
            )
        elif self._kind == "proximal":
            self._step = ProximalStep(
                powers, start.penalty, before if isinstance(before, ProximalStep) else None
            )
        return offer

    @property
    def power_solver(self) -> PairSolver:
        """That of this frame's gains."""
        assert self._solver is not None, "no frame has begun"
        return self._solver

    def held_sinr(self, cellular_w: Floats, d2d_w: Floats) -> Floats:
        """The D2D SINR in the constraint, at this frame's gains, of powers granted earlier.

        It is 0 where `d2d_w` is, which stands for a channel that the pair does not hold.
        """
        links = self.power_solver.links
        return links.sinrs(cellular_w, d2d_w, links.in_constraint)[1]

    def local_step(self, request: Request, only: Bools | None = None) -> Proposal | None:
        """What to send the BS for this projected column; None if the method has no local step.

        With `only`, [pair], the other pairs take no step of ADMM, and repeat their last proposal.
        """
        if self._step is None:
            return None
        request = Request(request.column * self._feasible, *request[1:])
        if isinstance(self._step, GradientStep):
            return self._step(request)
        return self._step(request, only)

    def split(self, sets: Bools) -> PricedOffer:
        """Split each pair's total power over its set of channels."""
        return self.power_solver.split(sets)


def with_bonus(utility: Floats, bonus: Floats) -> Floats:
    """No bonus makes a pair take a channel on which it would lower the total rate."""
    return np.where(utility > 0, utility + bonus, utility)
