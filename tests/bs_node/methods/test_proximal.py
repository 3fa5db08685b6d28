"""What the rounds earn under the either-band rule, and what the finish adds."""

import numpy as np
import pytest

from bs_node.methods import search
from underlay import Scenario, solve


def cell(seed, pairs=10, **allocation):
    fading = {"fading": ("none", "rayleigh")[seed % 2]}
    return Scenario(seed=seed, cell={"pairs": pairs}, propagation=fading, allocation=allocation)


def gap(optimum, objective):
    return (optimum - objective) / max(1, abs(optimum))


def test_the_rounds_alone_come_near_the_optimum_and_the_finish_proves_it():
    gaps = []
    for seed in range(20):
        optimum, rounds = solve(cell(seed, method="exact")).objective, []
        alone, finished = solve(cell(seed, finish=False), on_round=rounds.append), solve(cell(seed))
        assert alone.upper_bound >= optimum - 1e-9
        for round_ in rounds:
            assert len({(g.pair, g.band) for g in round_.grants}) == len(
                {g.pair for g in round_.grants}
            )
        assert finished.is_optimal and finished.objective == pytest.approx(optimum)
        gaps.append(
            [
                gap(optimum, rounds[min(19, len(rounds) - 1)].objective),
                gap(optimum, alone.objective),
            ]
        )
    at_round_20, at_the_end = np.mean(gaps, axis=0)
    assert at_round_20 < 0.05 and 0 < at_the_end < 0.01


@pytest.mark.parametrize("pairs", [3, 4, 5, 6])
def test_the_stated_gap_is_small_with_few_pairs(pairs):
    assert max(solve(cell(seed, pairs)).gap for seed in range(4)) < 0.01


@pytest.mark.parametrize("seed", range(2))
def test_branching_on_prices_narrows_the_stated_gap_of_a_wide_cell(seed, monkeypatch):
    size = {"uplink_channels": 100, "downlink_channels": 100, "pairs": 20}
    scenario = Scenario(seed=seed, cell=size, propagation={"fading": "rayleigh"})
    result = solve(scenario)
    monkeypatch.setattr(search, "_MOST_NODES", 0)
    unbranched = solve(scenario)
    assert result.gap < 5e-4 and unbranched.gap > 5e-3
    assert unbranched.objective <= result.objective


@pytest.mark.parametrize("bands", ["joint", "uplink"])
def test_a_solve_that_is_cut_short_gets_a_brief_finish(bands):
    optimum, rounds = solve(cell(1, method="exact", bands=bands)).objective, []
    limited = solve(cell(1, bands=bands, max_rounds=2))
    stopped = solve(cell(1, bands=bands), on_round=rounds.append, stop=lambda: len(rounds) >= 2)
    unfinished = solve(cell(1, bands=bands, max_rounds=2, finish=False))
    assert (limited.status, stopped.status) == ("round_limit", "interrupted")
    assert limited.objective == stopped.objective
    assert gap(optimum, limited.objective) < 0.01 < gap(optimum, unfinished.objective)
