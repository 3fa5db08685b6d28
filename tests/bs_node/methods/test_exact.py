from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bs_node.optimize import bounds
from bs_node.optimize.band_branching import branch_and_bound
from bs_node.optimize.band_milp import choose_bands
from bs_node.optimize.band_search import assign_in_bands, improve_bands
from bs_node.optimize.price_branching import narrow_gap
from bs_node.optimize.problem import relative_gap
from bs_node.optimize.time_left import unlimited
from tests.oracles import brute_force, obeys_bands, objective, plain_milp, random_problem


@pytest.mark.parametrize("seed", range(60))
def test_branching_and_all_bounds_against_brute_force(seed):
    problem = random_problem(seed, 2 + seed % 2, 4 + seed % 3, joint=True)
    best, rng = brute_force(problem), np.random.default_rng(seed)
    found, bound, _ = branch_and_bound(problem, problem.idle(), 10_000, unlimited)
    assert obeys_bands(problem, found.holder)
    assert (objective(problem, found.holder), bound) == pytest.approx((best, best))
    assert branch_and_bound(problem, problem.idle(), 0, unlimited)[1] >= best - 1e-9

    prices = rng.exponential(3, problem.utility.shape[1])
    assert (
        best - 1e-9 <= bounds.bound(problem, prices) <= bounds.relaxed_bound(problem, prices) + 1e-9
    )


@pytest.mark.parametrize("seed", range(30))
@pytest.mark.parametrize("first_nodes", [4, 10_000])
def test_branching_from_the_leaves_of_other_utilities_finds_the_optimum(seed, first_nodes):
    before = random_problem(seed, 3, 6, joint=True)
    *_, leaves = branch_and_bound(before, before.idle(), first_nodes, unlimited)
    noise = np.random.default_rng(seed).normal(0, 3, before.utility.shape)
    after = replace(before, utility=np.where(before.feasible, before.utility, 0) + noise)
    found, bound, _ = branch_and_bound(after, after.idle(), 10_000, unlimited, leaves)
    assert obeys_bands(after, found.holder)
    assert (objective(after, found.holder), bound) == pytest.approx([brute_force(after)] * 2)


@pytest.mark.parametrize("seed", range(30))
def test_branching_on_prices_keeps_a_true_bound_however_soon_it_ends(seed):
    problem = random_problem(seed, 3 + seed % 3, 10, joint=True)
    best, prices = plain_milp(problem), np.random.default_rng(seed).exponential(3, 10)
    for nodes in (0, 8, 40):
        found, bound = narrow_gap(problem, problem.idle(), prices, 0, nodes, unlimited)
        assert obeys_bands(problem, found.holder)
        assert found.objective == pytest.approx(objective(problem, found.holder))
        assert best - 1e-6 <= bound <= max(bounds.bound(problem, prices), best) + 1e-6


@pytest.mark.parametrize("seed", range(20))
def test_the_search_of_bands_rules_out_no_choice_that_gains(seed):
    problem, rng = random_problem(seed, 5, 14, joint=True), np.random.default_rng(seed)
    start, prices = rng.random(5) < 0.5, rng.exponential(3, problem.utility.shape[1])
    found = list(improve_bands(problem, start, prices, 1000, unlimited))
    values = [objective(problem, each.holder) for each in found]
    assert all(obeys_bands(problem, each.holder) for each in found) and values == sorted(values)
    every = {
        c: assign_in_bands(problem, np.array(c)).objective for c in product([True, False], repeat=5)
    }
    assert values[0] == pytest.approx(every[tuple(start)])

    def is_a_move(one, other):
        """One pair changes its band, or several do, and not all the same way."""
        moved = [was for was, now in zip(one, other, strict=True) if was != now]
        return len(moved) == 1 or len(set(moved)) == 2

    assert any(
        all(value <= values[-1] + 1e-8 for other, value in every.items() if is_a_move(end, other))
        for end in every
        if every[end] == pytest.approx(values[-1], abs=1e-8)
    )


# HiGHS starts a process for each solve.
@pytest.mark.parametrize(
    "seed", [pytest.param(n, marks=[pytest.mark.slow] * (n > 5)) for n in range(60)]
)
def test_the_milp_against_brute_force(seed):
    problem = random_problem(seed, 2 + seed % 2, 4 + seed % 3, joint=True)
    best, prices = (
        brute_force(problem),
        np.random.default_rng(seed).exponential(3, problem.utility.shape[1]),
    )
    for incumbent in (problem.idle_objective, best):  # the second prunes as hard as is allowed
        in_uplink, bound = choose_bands(problem, prices, incumbent, unlimited)
        assert (assign_in_bands(problem, in_uplink).objective, bound) == pytest.approx(
            (best, best), abs=1e-6
        )


@given(st.floats(-50, 50), st.floats(0, 50), st.floats(0, 1))
def test_the_stated_gap_covers_the_true_one(found, spread, where):
    optimum = found + where * spread
    assert relative_gap(found + spread, found) >= (optimum - found) / max(1, abs(optimum)) - 1e-12
