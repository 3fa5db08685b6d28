"""The exact assignment as a min-cost flow between the pairs, by successive shortest paths.

Give pair j a price y_j. An assignment is optimal if, at some prices,

    1. each channel is with the pair that has the highest v_ji - y_j, or unshared if none is above 0
    2. c_(q_j) <= y_j <= c_(q_j + 1), where q_j is the pair's quota
    3. each pair holds as many channels as its quota

Any prices give holders and quotas that meet 1 and 2. Each shortest path (Dijkstra's) then brings
one pair a channel nearer to 3, and moves the prices so that 1 and 2 still hold. "Unshared" is one
more holder, with price 0 and no quota, so a path can always end there or in a change of quota.
"""

from bisect import bisect_left, bisect_right
from math import inf

import numpy as np

from bs_node.optimize.problem import UNSHARED
from common.units import Floats, Ints

# Of paths that tie, the one that ends at once is taken. Else each would visit every tied pair.
_TIE_BPS_HZ = 1e-13
_FEW_HELD = 4  # up to this many channels are quicker one by one than in one array


class Flow:
    """Holders and quotas at the given prices, which `balance` makes optimal.

    `utility` is [pair, channel], `slot_costs` is [pair, k - 1] for as many channels, and `prices`
    is [pair]; all are in bit/s/Hz. Better prices mean fewer paths, and the same objective.
    """

    def __init__(self, utility: Floats, slot_costs: Floats, prices: Floats) -> None:
        pairs, channels = utility.shape
        self._unshared, self._utility, self._slot_costs = pairs, utility, slot_costs
        self._first_prices = np.zeros(pairs + 1)
        prices = np.fmax(prices, slot_costs[:, 0], out=self._first_prices[:-1])
        np.fmin(prices, slot_costs[:, -1], out=prices)
        self._prices = self._first_prices.copy()
        # v - y at the first prices. Making it is much of a warm start's time, so it is kept.
        self._net = net = np.empty((channels, pairs + 1))
        net[:, :-1], net[:, -1] = utility.T, 0
        net -= self._first_prices
        self._holder: Ints = net.argmax(axis=1)
        self._held_value = utility.take(self._holder * channels + np.arange(channels), mode="clip")
        self._held_value[self._holder == pairs] = 0
        self._held: list[list[int]] = []  # each holder's channels, once a path needs them

        counts, rows = np.bincount(self._holder, minlength=pairs + 1)[:-1], np.arange(pairs)
        short = slot_costs[rows, np.minimum(counts, channels - 1)] < prices
        over = slot_costs[rows, np.maximum(counts - 1, 0)] > prices
        self._quota: list[int] = counts.tolist()
        self._excess: dict[int, int] = {}  # channels held beyond the quota, where that is not 0
        self._can_spare = np.zeros(pairs + 1)  # 0 where a path cannot end
        self._can_spare[-1] = _TIE_BPS_HZ
        for pair in (short | over).nonzero()[0].tolist():
            count, price, costs = self._quota[pair], prices.item(pair), slot_costs[pair].data
            if over.item(pair):
                quota, self._can_spare[pair] = bisect_right(costs, price, 0, count), _TIE_BPS_HZ
            else:
                quota = bisect_left(costs, price, count)
            self._excess[pair], self._quota[pair] = count - quota, quota

    @property
    def imbalance(self) -> int:
        """The most paths that `balance` will need."""
        return sum(map(abs, self._excess.values()))

    def balance(self) -> tuple[Ints, Floats, Floats]:
        """The optimal holders, [channel], with the pairs' and channels' prices that prove them."""
        if self._excess:
            self._held = [[] for _ in range(self._unshared + 1)]
            for channel, pair in enumerate(self._holder.tolist()):
                self._held[pair].append(channel)
        for pair, excess in list(self._excess.items()):
            for _ in range(-excess):
                self._pull(pair)
        for pair, excess in self._excess.items():
            for _ in range(excess):
                self._push(pair)
        self._excess.clear()
        holder = np.where(self._holder == self._unshared, UNSHARED, self._holder)
        return holder, self._prices[:-1], self._held_value - self._prices[self._holder]

    def _pull(self, pair: int) -> None:
        """Get `pair` a channel from a holder that can spare one, or by lowering some quota.

        The pairs on the way lower their prices, and each takes a channel from the next.
        """
        prices, quota, holder = self._prices, self._quota, self._holder
        channel_prices = self._held_value - (prices + self._can_spare)[holder]
        # A pair, its distance, how it was reached, and the distances beyond it, less those prices.
        visited: list[tuple[int, float, tuple[int, float], Floats]] = []
        distance, way, length, nearest = 0.0, (-1, 0.0), inf, None
        while True:
            start = distance + prices.item(pair)
            by_quota = start - self._slot_costs.item(pair, quota[pair] - 1)
            if by_quota < length:
                length, end = by_quota, (pair, way)
            for channel in self._held[pair]:
                channel_prices[channel] = inf
            reach = start - self._utility[pair]
            visited.append((pair, distance, way, reach))
            nearest = reach if nearest is None else np.minimum(nearest, reach)
            frontier = nearest + channel_prices
            channel = int(frontier.argmin())
            distance, pair = frontier.item(channel), holder.item(channel)
            way = channel, nearest.item(channel)
            if length <= distance:
                pair, way = end
                quota[pair] -= 1
                break
            if self._can_spare.item(pair):
                length = distance + _TIE_BPS_HZ
                if pair != self._unshared:
                    self._excess[pair] -= 1
                    self._can_spare[pair] = _TIE_BPS_HZ if self._excess[pair] else 0
                break
        for pair, nearer, _, _ in visited:
            prices[pair] = prices.item(pair) - (length - nearer)
        while (channel := way[0]) >= 0:
            for taker, _, taker_way, reach in visited:
                if reach.item(channel) == way[1]:
                    self._move(channel, taker)
                    way = taker_way
                    break

    def _push(self, source: int) -> None:
        """Rid `source` of a channel by leaving one unshared, or by raising some quota.

        The pairs on the way raise their prices, and each hands a channel to the next.
        """
        prices, quota = self._prices, self._quota
        unvisited_rises = prices - self._first_prices
        # A pair, its distance, and the distances beyond it, less those rises.
        visited: list[tuple[int, float, Floats]] = []
        least_reach: dict[int, float] = {}  # by which each pair was reached
        pair, distance, length, nearest = source, 0.0, inf, None
        while pair != self._unshared:
            start = distance - prices.item(pair)
            by_quota = start + self._slot_costs.item(pair, quota[pair])
            if by_quota < length:
                length, end = by_quota, pair
            unvisited_rises[pair] = inf
            reach = self._least_losses(pair, start)
            visited.append((pair, distance, reach))
            nearest = reach if nearest is None else np.minimum(nearest, reach)
            frontier = nearest + unvisited_rises
            pair = int(frontier.argmin())
            distance = frontier.item(pair)
            if length <= distance + _TIE_BPS_HZ:
                pair = end
                quota[pair] += 1
                break
            least_reach[pair] = nearest.item(pair)
        else:
            length = distance
        for giver, nearer, _ in visited:
            prices[giver] = prices.item(giver) + (length - nearer)
        while pair != source:
            giver = next(v[0] for v in visited if v[2].item(pair) == least_reach[pair])
            held, least = self._held[giver], 0
            if len(held) > 1:
                rows = np.array(held)
                least = int((self._held_value[rows] - self._net[:, pair][rows]).argmin())
            self._move(held[least], pair)
            pair = giver

    def _least_losses(self, pair: int, start: float) -> Floats:
        """[holder]: the least utility lost by handing it a channel, plus `start` and its price."""
        held, value, net = self._held[pair], self._held_value, self._net
        if not 0 < len(held) <= _FEW_HELD:
            rows = np.array(held, np.intp)
            by_channel = (value[rows] + start)[:, None] - net.take(rows, axis=0)
            return np.asarray(np.minimum.reduce(by_channel, initial=inf))
        losses: Floats = (start + value.item(held[0])) - net[held[0]]
        for channel in held[1:]:
            losses = np.minimum(losses, (start + value.item(channel)) - net[channel])
        return losses

    def _move(self, channel: int, taker: int) -> None:
        self._held[self._holder.item(channel)].remove(channel)
        self._held[taker].append(channel)
        self._holder[channel] = taker
        unshared = taker == self._unshared
        self._held_value[channel] = 0.0 if unshared else self._utility.item(taker, channel)
