"""A pair's local step on its column of B, for the two iterative methods.

Columns are [channel] for one pair or [pair, channel] for many. Sums run along the last axis, so
that both forms round alike and `run` equals `solve`.
"""

import numpy as np

from common.fairness import Penalty
from common.power import Powers
from common.units import Floats

RELAXATION = 1.6


class GradientStep:
    """x = y + (v - phi'(sum y)) / L at y = z + momentum * (z - previous z)."""

    def __init__(self, powers: Powers, penalty: Penalty) -> None:
        self._penalty = penalty
        self._previous = np.zeros_like(powers.utility)
        self.revalue(powers)

    def revalue(self, powers: Powers) -> None:
        self._utility, self._feasible = powers.utility, powers.feasible

    def __call__(self, column: Floats, step_size: Floats, momentum: float) -> Floats:
        point = column + momentum * (column - self._previous) if momentum else column
        self._previous = column
        price = self._penalty.slope(point.sum(axis=-1))
        ascent = (step_size * (self._utility.T - price)).T
        return (point + ascent) * self._feasible


class ProximalStep:
    """One step of ADMM on the penalty interpolated between whole numbers of channels."""

    def __init__(self, powers: Powers, penalty: Penalty) -> None:
        self._penalty = penalty
        self._utility = powers.utility
        self._feasible = powers.feasible.astype(np.float64)
        self._entries = np.maximum(self._feasible.sum(axis=-1), 1)
        self._sent = np.zeros_like(self._utility)
        self._step_size: Floats | None = None

    def __call__(self, column: Floats, step_size: Floats, momentum: float) -> Floats:
        """`step_size` is 1 / rho, the same for every pair."""
        dual = self._sent - column
        if step_size != self._step_size:
            if self._step_size is not None:
                dual *= step_size / self._step_size  # u is the true dual over rho
            self._step_size, self._pull = step_size, self._utility * step_size
        ascent = self._pull - dual
        price = self._price((column + ascent).sum(axis=-1), 1 / (step_size * self._entries))
        # x + u, with x = a (w - price / rho) + (1 - a) z and w = z + ascent.
        move = RELAXATION * (ascent.T - price * step_size).T
        self._sent = (column + dual + move) * self._feasible
        return self._sent

    def _price(self, wanted: Floats, stiffness: Floats) -> Floats:
        """max_k min(c_k, stiffness * (wanted - k + 1)), found where the two lines cross."""
        weight, share = self._penalty
        crossing = (stiffness * (wanted + 1) + weight * (1 + 2 * share)) / (2 * weight + stiffness)
        slot = np.maximum(crossing // 1, 1)
        return np.maximum(self._penalty.slot_cost(slot), stiffness * (wanted - slot))
