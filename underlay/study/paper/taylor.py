"""Taylor approximations of a channel's expected utility, against Monte Carlo.

This repeats the table of expectation approximations in the paper's section III-B.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bs_node.distributions import Distribution
from common.model.gains import build_links
from common.model.links import InterferenceGains, Links
from common.units import Floats, from_dbm
from underlay.api import solve
from underlay.scenario.scenario import Scenario
from underlay.study.tasks import Table, Task

SAMPLES = 1_000_000
CV = 0.5  # the paper's mean of 0.2 and variance of 0.01
_CHANNEL_S = 0.04
_COLUMNS = ("seed", "channel", "first_order", "second_order", "monte_carlo", "monte_carlo_ci95")


@dataclass(frozen=True)
class Expectations:
    """E[v] on each channel that a downlink scenario shares, at the powers allocated."""

    scenario: Scenario
    cells: int

    @property
    def cost_s(self) -> float:
        """A rough guess at the time for all the cells."""
        return self.cells * self.scenario.cell.downlink_channels * _CHANNEL_S

    def tasks(self) -> Iterator[Task]:
        """One task for each cell, with seeds that count up from the scenario's."""
        settings = self.scenario.settings
        for seed in range(settings.seed, settings.seed + self.cells):
            name = f"taylor-{settings.uncertainty.distribution}-{seed}"
            yield Task(name, partial(expectations, self.scenario, seed), self.cost_s / self.cells)


def expectations(scenario: Scenario, seed: int) -> Table:
    """A row for each shared channel of this seed's cell: three values of E[v], in bit/s/Hz."""
    cell = scenario.replace({"seed": seed})
    distribution, rng = cell.config.distribution, np.random.default_rng([seed, 3])
    assert distribution is not None
    every_link = build_links(cell.config.active_params, cell.cell.own_gains)
    rows = []
    for channel in solve(cell).channels:
        if channel.pair is not None and channel.d2d_power_dbm is not None:
            links = _entry(every_link, channel.pair, channel.channel)
            powers_w = from_dbm(channel.cellular_power_dbm), from_dbm(channel.d2d_power_dbm)
            taylor = _series(links, *powers_w, distribution)
            monte_carlo = _average(links, *powers_w, distribution, rng)
            rows.append((seed, channel.channel, *taylor, *monte_carlo))
    return {name: np.array([row[n] for row in rows]) for n, name in enumerate(_COLUMNS)}


def _entry(links: Links, pair: int, channel: int) -> Links:
    def pick(value: Any) -> Any:
        if isinstance(value, InterferenceGains):
            return InterferenceGains(*map(pick, value))
        return np.broadcast_to(value, links.usable.shape)[pair, channel]

    return Links(*map(pick, links))


def _series(
    links: Links, cellular_w: Floats, d2d_w: Floats, distribution: Distribution
) -> tuple[float, float]:
    """E[v] to first and to second order about the mean m of the uncertain gain h.

        first = v(m),   second = v(m) + v''(m) var(h) / 2

    v is log2(1 + S / (N0 + P_D h)) plus a constant, where S = P_C g_C. So with I = N0 + P_D m,
    v''(m) = P_D^2 (I^-2 - (I + S)^-2) / ln 2.
    """
    first = float(links.utility(cellular_w, d2d_w))
    interference_w = d2d_w * links.mean.d2d_to_cellular
    floor_w = links.noise_w + interference_w
    curvature = (floor_w**-2 - (floor_w + cellular_w * links.cellular_gain) ** -2) / math.log(2)
    cv = 1.0 if distribution.name == "exponential" else distribution.cv
    return first, first + float(curvature * (cv * interference_w) ** 2 / 2)


def _average(
    links: Links,
    cellular_w: Floats,
    d2d_w: Floats,
    distribution: Distribution,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """The mean of v over SAMPLES draws of the uncertain gain, and half its 95% interval."""
    gains = links.mean.d2d_to_cellular * distribution.sample(rng, SAMPLES)
    faded = links._replace(in_utility=links.mean._replace(d2d_to_cellular=gains))
    utility = faded.utility(cellular_w, d2d_w)
    return float(utility.mean()), float(1.96 * utility.std() / math.sqrt(SAMPLES))


def deviations(table: Table, column: str) -> Floats:
    """The paper's measure, |approximation - average| / average, for each channel."""
    return np.asarray(np.abs((table[column] - table["monte_carlo"]) / table["monte_carlo"]))
