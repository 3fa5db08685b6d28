"""A quick guess at each pair's price, to start the exact assignment from.

Each channel i is shared out in proportion to exp((v_ji - y_j) / T), with 1 for "unshared". The
prices y then move until each pair's demand, the sum of its shares, is the number of slots that its
price pays for: Sinkhorn's balancing, with momentum. Then the temperature T falls, until few
channels are in doubt. A poor guess costs time, and never changes the objective.
"""

from math import sqrt
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from common.units import Floats

Floats32 = NDArray[np.float32]

_COLD_BPS_HZ, _WARM_BPS_HZ, _LAST_BPS_HZ = 1.2, 0.025, 0.005  # temperatures
_COOLING = 0.12  # one temperature over the last
_FIRST_SWEEPS, _SWEEPS = 3, 5  # at the first temperature and at each later one, before the last
# float32 halves the time. Exponents are clipped so that no product leaves its range.
_MOMENTUM = np.array(0.8, np.float32)
_LEAST_EXPONENT, _MOST_EXPONENT = -40, 20


def few_channels(utility: Floats) -> float:
    """How many channels can be placed by shortest paths in about the time of better prices."""
    return 13 + 0.08 * sqrt(utility.size)


def estimate_prices(utility: Floats, ranked: Floats, slot_costs: Floats) -> Floats:
    """[pair]: prices near those that prove the optimum. `ranked` has each pair's best first."""
    pairs, channels = utility.shape
    # A pair starts at the cost of an even share, or lower if it would take less with no rivals.
    share = min(channels // pairs + 1, channels)
    alone = np.minimum.reduce(np.maximum(slot_costs[:, :share], ranked[:, :share]), axis=1)
    return _cool(utility, slot_costs, np.minimum(alone, slot_costs[:, share - 1]), _COLD_BPS_HZ)


def refine_prices(utility: Floats, slot_costs: Floats, prices: Floats) -> Floats:
    """The same in less time, from `prices` within about 0.1 bit/s/Hz of those, and at least c_1."""
    return _cool(utility, slot_costs, prices, _WARM_BPS_HZ)


def _cool(utility: Floats, slot_costs: Floats, prices: Floats, temperature: float) -> Floats:
    """Balance at falling temperatures, until few channels are in doubt."""
    pairs, channels = utility.shape
    value = np.zeros((pairs + 1, channels), np.float32)  # the last row is "unshared"
    value[:-1] = utility
    price_column = np.zeros((pairs + 1, 1), np.float32)
    log_halves = np.log(np.arange(0.5, channels + 0.25, 0.5, dtype=np.float32))[:, None]
    weights, floor = np.empty_like(value), np.full(channels, _LEAST_EXPONENT, np.float32)
    while True:
        price_column[:-1, 0] = prices
        np.subtract(value, price_column, out=weights)
        weights -= np.maximum.reduce(weights)
        weights *= 1 / temperature
        np.exp(np.maximum(weights, floor, out=weights), out=weights)
        prices, in_doubt = _balance(weights, slot_costs, prices, temperature, log_halves)
        if in_doubt < few_channels(utility) or temperature < _LAST_BPS_HZ:
            return prices
        temperature *= _COOLING


def _balance(
    weights: Floats32, slot_costs: Floats, prices: Floats, temperature: float, log_halves: Floats32
) -> tuple[Floats, float]:
    """Better prices, and the sum of the shares that then miss their channel's highest bidder.

    Taking x T off y_j multiplies its demand d_j by about e^x. So it balances at a slot's cost or
    at a whole demand: x_j = max_k min((y_j - c_k) / T, log(k / d_j)). `weights` is
    [holder, channel], with 1 as each channel's highest; `log_halves` is log(1/2, 1, 3/2, ...).
    """
    channels = weights.shape[1]
    scale = np.empty(len(weights), np.float32)  # e^x
    scale.fill(1)
    pair_weights, pair_scale = weights[:-1], scale[:-1]
    demand = weights.dot(np.reciprocal(scale.dot(weights)))
    shared, demand = round(channels - demand.item(-1)), demand[:-1]
    depth = int(1.4 * demand.item(demand.argmax())) + 3  # slots that a pair may come to fill
    costs, log_k = slot_costs[:, :depth].T, log_halves[1 : 2 * depth : 2]
    # [k - 1, pair], with the longer axis contiguous: numpy is slow along a short one.
    order: Literal["C", "F"] = "C" if depth < len(prices) else "F"
    to_slot = np.divide(prices - costs, temperature, dtype=np.float32, order=order)
    log_demand = np.log(demand)
    is_first = temperature == _COLD_BPS_HZ
    if not is_first:
        log_demand += _common_shift(log_halves[: 2 * depth : 2] - log_demand - to_slot, shared)
    np.minimum(to_slot, _MOST_EXPONENT, out=to_slot)
    previous, to_demand, to_first_slot = None, np.empty_like(to_slot), to_slot[0].copy()
    for _ in range(_FIRST_SWEEPS if is_first else _SWEEPS):
        np.subtract(log_k, log_demand, out=to_demand)
        discount = balanced = np.maximum.reduce(np.minimum(to_slot, to_demand, out=to_demand))
        if previous is not None:
            discount = np.minimum(balanced + _MOMENTUM * (balanced - previous), to_first_slot)
        previous = balanced
        np.exp(discount, out=pair_scale)
        share = np.reciprocal(scale.dot(weights))
        log_demand = np.log(pair_weights.dot(share))
    # The last sweep ends in float64, so that a price can equal a slot's cost.
    prices = np.minimum.reduce(np.maximum(costs, prices + temperature * (log_demand - log_k)))
    if is_first:  # too warm to tell
        return prices, channels
    weights *= scale[:, None]
    return prices, channels - float(np.maximum.reduce(weights).dot(share))


def _common_shift(half_filled_at: Floats32, shared: int) -> float:
    """The least change to all the prices, over T, that fills as many slots as channels are shared.

    An error that the prices have in common barely changes any demand, so at a low temperature
    the sweeps alone would be slow to mend it.
    """
    shifts = np.sort(half_filled_at, axis=None)
    if not 0 < shared < len(shifts):
        return 0.0
    shift: float = min(max(0.0, shifts.item(shared - 1)), shifts.item(shared))
    return min(max(shift, -_MOST_EXPONENT), _MOST_EXPONENT)
