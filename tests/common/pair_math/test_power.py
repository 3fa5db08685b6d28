import numpy as np
import pytest

from common.model.gains import build_links
from common.pair_math.power_closed_form import _BLOCK_ENTRIES, best_corner
from common.pair_math.power_fp import FractionalProgram, fp_start, fp_step
from underlay import Scenario

QUANTILE = -np.log(0.1)


def scenario_for(seed, csi):
    """Targets and limits vary so that every corner is the best somewhere, and some entries fail."""
    rng = np.random.default_rng(seed)
    return Scenario(
        seed=seed,
        cell={"uplink_channels": 2, "downlink_channels": 3, "pairs": 4, "pair_radius_m": 60},
        radio={
            "noise_dbm": rng.uniform(-110, -85, 5),
            "cu_max_dbm": rng.uniform(10, 30, 2),
            "d2d_max_dbm": rng.uniform(0, 25, 4),
            "d2d_min_sinr_db": rng.uniform(-5, 20, 4),
            "downlink_min_sinr_db": rng.uniform(-5, 15, 3),
        },
        allocation={"csi": csi},
    )


def by_hand(scenario, pair, channel, cellular_w, d2d_w):
    """Utility and feasibility straight from the paper's equations."""
    cell, limits, csi = scenario.cell, scenario.config.params, scenario.settings.allocation.csi
    noise_w, uplink = limits.noise_w[channel], channel < cell.uplink_channels

    def sinrs(factor):
        to_cellular = cell.d2d_to_cellular_gain[pair, channel] * (1 if uplink else factor)
        to_d2d = cell.cellular_to_d2d_gain[pair, channel] * (factor if uplink else 1)
        return (
            cellular_w * cell.cellular_gain[channel] / (noise_w + d2d_w * to_cellular),
            d2d_w * cell.d2d_gain[pair, channel] / (noise_w + cellular_w * to_d2d),
        )

    cellular, d2d = sinrs(1 if csi == "perfect" else QUANTILE)
    feasible = (cellular >= limits.cellular_min_sinr[channel]) & (d2d >= limits.d2d_min_sinr[pair])
    feasible &= (cellular_w <= limits.cellular_max_w[channel]) & (d2d_w <= limits.d2d_max_w[pair])
    cellular, d2d = sinrs(QUANTILE if csi == "mrm" else 1)
    alone = limits.cellular_max_w[channel] * cell.cellular_gain[channel] / noise_w
    return np.log2(1 + cellular) + np.log2(1 + d2d) - np.log2(1 + alone), feasible


def links_of(scenario):
    return build_links(scenario.config.active_params, scenario.cell.own_gains)


@pytest.mark.parametrize("csi", ["perfect", "erm", "mrm"])
def test_the_best_corner_beats_a_dense_grid(csi):
    fractions, shared, refused = np.logspace(-6, 0, 301), 0, 0
    for seed in range(6):
        scenario = scenario_for(seed, csi)
        powers, limits = best_corner(links_of(scenario)), scenario.config.params
        for pair, channel in np.ndindex(powers.utility.shape):
            grid = (
                limits.cellular_max_w[channel] * fractions[:, None],
                limits.d2d_max_w[pair] * fractions,
            )
            utility, feasible = by_hand(scenario, pair, channel, *grid)
            cellular_w, d2d_w, best = (values[pair, channel] for values in powers)
            if d2d_w == 0:
                assert not feasible.any()
                refused += 1
                continue
            value, holds = by_hand(scenario, pair, channel, cellular_w, d2d_w)
            assert holds.all() and value == pytest.approx(best, abs=1e-9)
            if feasible.any():
                assert best - 0.15 < utility[feasible].max() <= best + 1e-9
                shared += 1
    assert shared > 30 and refused > 5


@pytest.mark.parametrize("seed", range(6))
def test_fp_stays_feasible_never_falls_and_never_passes_the_corner(seed):
    scenario = scenario_for(seed, "mrm")
    links = links_of(scenario)
    best, program = best_corner(links), FractionalProgram(links)
    first = before = program.powers.utility
    for iteration in range(200):
        program.iterate()
        powers = program.powers
        assert (powers.utility >= before - 1e-12).all()
        assert (powers.utility <= best.utility + 1e-9).all()
        before = powers.utility
        if iteration % 40 == 0:
            for pair, channel in np.argwhere(best.feasible):
                watts = powers.cellular_w[pair, channel], powers.d2d_w[pair, channel]
                value, holds = by_hand(scenario, pair, channel, *watts)
                assert holds.all() and value == pytest.approx(before[pair, channel], abs=1e-9)
    assert (powers.feasible == best.feasible).all()
    assert (before > first + 1e-3).any()


def test_an_fp_step_maximizes_the_papers_transformed_objective():
    """Each power update must be the argmax of F2 over a fine grid of that power alone."""
    scenario = Scenario(
        cell={"uplink_channels": 0, "downlink_channels": 1, "pairs": 1, "pair_radius_m": 300},
        radio={"downlink_min_sinr_db": -40, "d2d_min_sinr_db": -40},
        allocation={"csi": "mrm"},
    )
    links = links_of(scenario)
    p_c, p_d = (0.3 * start for start in fp_start(links))
    g_c, g_d, n = links.cellular_gain, links.d2d_gain, links.noise_w
    h_d, h_c = QUANTILE * links.mean.d2d_to_cellular, links.mean.cellular_to_d2d
    z1, z2 = p_c * g_c / (n + p_d * h_d), p_d * g_d / (n + p_c * h_c)
    y1 = np.sqrt((1 + z1) * p_c * g_c) / (p_c * g_c + n + p_d * h_d)
    y2 = np.sqrt((1 + z2) * p_d * g_d) / (p_d * g_d + n + p_c * h_c)

    def f2(c, d):
        first = 2 * y1 * np.sqrt((1 + z1) * c * g_c) - y1**2 * (c * g_c + n + d * h_d)
        return first + 2 * y2 * np.sqrt((1 + z2) * d * g_d) - y2**2 * (d * g_d + n + c * h_c)

    new_c, new_d = fp_step(links, p_c, p_d)
    grid = np.geomspace(0.005, 3, 300_001)
    assert (new_c / p_c).item() == pytest.approx(grid[f2(p_c * grid, p_d).argmax()], rel=1e-4)
    assert (new_d / p_d).item() == pytest.approx(grid[f2(new_c, p_d * grid).argmax()], rel=1e-4)


@pytest.mark.parametrize("csi", ["erm", "mrm"])
def test_a_cell_rated_in_blocks_has_the_powers_that_each_pair_finds_alone(csi):
    pairs = 45
    scenario = Scenario(
        seed=3,
        cell={"uplink_channels": 500, "downlink_channels": 500, "pairs": pairs},
        propagation={"fading": "rayleigh"},
        radio={"d2d_max_dbm": np.linspace(0, 25, pairs)},
        allocation={"csi": csi},
    )
    together = np.array(best_corner(links_of(scenario)))
    assert together[0].size > 2 * _BLOCK_ENTRIES
    for pair in range(pairs):
        params, own = scenario.config.active_params, scenario.cell.own_gains
        alone = best_corner(build_links(params.of_pairs(pair), own.of_pair(pair)))
        assert np.array_equal(together[:, pair], alone)
