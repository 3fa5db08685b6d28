import itertools

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from bs_node.optimize import matching
from bs_node.optimize.matching import assign, highest_channel_prices, solve
from bs_node.optimize.min_cost_flow import Flow
from bs_node.optimize.price_estimate import estimate_prices
from tests.oracles import objective, plain_milp, random_problem

UTILITIES = ("fading", "nearly additive", "additive", "whole", "equal")
COSTS = ("paper", "first is free", "zero", "equal", "positive", "uneven", "huge")
KINDS = list(itertools.product(UTILITIES, COSTS))


def draw(seed, pairs, channels, utilities="fading", costs="paper"):
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=(pairs, channels))
    additive = rng.normal(3, 2, (pairs, 1)) + rng.normal(size=channels)
    utility = {
        "fading": additive + 2 * noise,
        "nearly additive": additive + 0.01 * noise,
        "additive": additive,
        "whole": (1 + noise).round(),
        "equal": np.full((pairs, channels), 2.0),
    }[utilities]
    utility[rng.random(utility.shape) < rng.choice([0, 0, 0.3, 0.9])] = -np.inf
    utility[rng.random(pairs) < rng.choice([0, 0.3])] = -np.inf
    k, step = np.arange(channels), 2 * rng.choice([0.1, 5, 50, 500]) * pairs / channels**2
    slot_costs = (
        np.zeros((pairs, channels))
        + {
            "paper": step * (k + 0.5 - channels / pairs),
            "first is free": step * k,
            "zero": 0,
            "equal": rng.normal(size=(pairs, 1)),
            "positive": 1 + step * k,
            "uneven": np.sort(rng.normal(0, 3, (pairs, channels)).round()),
            "huge": 2e6 * pairs / channels**2 * (k + 0.5 - channels / pairs),
        }[costs]
    )
    return utility, slot_costs


def starts(seed, utility, slot_costs):
    """No prices; then stale, wild, infinite, unknown and tied ones."""
    rng, pairs = np.random.default_rng(seed), len(utility)
    yield None
    for drift in (0.03, 1):
        yield solve(utility + rng.normal(0, drift, utility.shape), slot_costs).pair_prices
    yield rng.normal(0, 5, pairs)
    yield rng.choice([np.inf, -np.inf, np.nan, 1e300, 0], pairs)
    yield slot_costs[np.arange(pairs), rng.integers(0, utility.shape[1], pairs)]


def value(utility, slot_costs, holder):
    total, held = 0.0, [0] * len(utility)
    for channel, pair in enumerate(holder):
        if pair != -1:
            total += utility[pair, channel] - slot_costs[pair, held[pair]]
            held[pair] += 1
    return total


def linear_program(utility, slot_costs):
    """Shares and slots in [0, 1]. The matrix is a network's, so the optimum is whole."""
    pairs, channels = utility.shape
    by_pair = sparse.kron(sparse.eye(pairs), np.ones((1, channels)))
    by_channel = sparse.kron(np.ones((1, pairs)), sparse.eye(channels))
    feasible = np.isfinite(utility).ravel()
    found = linprog(
        np.append(-np.where(feasible, utility.ravel(), 0), slot_costs),
        A_ub=sparse.hstack([by_channel, 0 * by_channel]),
        b_ub=np.ones(channels),
        A_eq=sparse.hstack([by_pair, -by_pair]),
        b_eq=np.zeros(pairs),
        bounds=np.column_stack([np.zeros(2 * utility.size), np.append(feasible, feasible | True)]),
        options={"dual_feasibility_tolerance": 1e-10},
    )
    return -found.fun


def exactly(expected):
    return pytest.approx(expected, abs=1e-9, rel=1e-13)


def assert_proven(utility, slot_costs, found):
    """By weak duality no assignment beats the bound, so one that meets it is optimal."""
    holder, pair_prices, channel_prices = found
    best_offers = (utility - pair_prices[:, None]).max(axis=0, initial=0)
    bound = best_offers.sum() + np.maximum(pair_prices[:, None] - slot_costs, 0).sum()
    assert value(utility, slot_costs, holder) == exactly(bound)
    assert channel_prices == pytest.approx(best_offers, abs=1e-9)


@pytest.mark.parametrize(("utilities", "costs"), KINDS)
def test_tiny_problems_equal_brute_force(utilities, costs):
    for seed, (pairs, channels) in enumerate([(1, 1), (1, 5), (5, 1), (2, 5), (3, 4), (5, 3)]):
        seed += 10 * KINDS.index((utilities, costs))
        problem = draw(seed, pairs, channels, utilities, costs)
        holders = itertools.product(range(-1, pairs), repeat=channels)
        best = exactly(max(value(*problem, holder) for holder in holders))
        assert value(*problem, assign(*problem)) == best
        for prices in starts(seed, *problem):
            assert value(*problem, solve(*problem, prices).holder) == best


@pytest.mark.parametrize(("utilities", "costs"), KINDS)
def test_larger_problems_equal_a_linear_program_from_any_start(utilities, costs):
    seed = KINDS.index((utilities, costs))
    problem = draw(seed, *[(20, 40), (3, 110), (60, 25), (12, 70)][seed % 4], utilities, costs)
    best = exactly(linear_program(*problem))
    assert value(*problem, assign(*problem)) == best
    for prices in starts(seed, *problem):
        found = solve(*problem, prices)
        assert value(*problem, found.holder) == best
        assert_proven(*problem, found)
        if prices is not None:  # `solve` would have put bad prices aside
            assert_proven(*problem, Flow(*problem, prices).balance())


@pytest.mark.parametrize("seed", range(12))
def test_the_optimum_is_that_of_the_papers_objective(seed):
    problem = random_problem(seed, *[(20, 40), (3, 110), (60, 25), (12, 60)][seed % 4])
    found = objective(problem, assign(problem.utility, problem.slot_costs))
    assert found == pytest.approx(plain_milp(problem), abs=1e-6)


@pytest.mark.parametrize("size", [(40, 273), (200, 273), (10, 1000), (1000, 30)])
@pytest.mark.parametrize("utilities", UTILITIES)
def test_wide_and_crowded_problems_are_proven_and_repeatable(size, utilities):
    costs = "first is free" if size[0] > size[1] else "paper"
    problem = draw(UTILITIES.index(utilities), *size, utilities, costs)
    for array in problem:
        array.setflags(write=False)
    found = solve(*problem)
    assert (found.holder != -1).any()
    assert_proven(*problem, found)
    assert (solve(*problem).holder == found.holder).all()


@pytest.mark.parametrize("size", [(0, 0), (0, 4), (4, 0), (3, 4), (30, 200)])
def test_with_nothing_feasible_nothing_is_shared(size):
    problem = np.full(size, -np.inf), np.full(size, -1.0)
    assert assign(*problem).tolist() == [-1] * size[1]
    assert solve(*problem, np.ones(size[0])).holder.tolist() == [-1] * size[1]


@pytest.mark.parametrize("channels", [12, 60])
def test_one_pair_may_take_every_channel(channels):
    utility = np.zeros((30, channels))
    utility[7] = 100
    assert (assign(utility, np.tile(0.8 * np.arange(channels), (30, 1))) == 7).all()


@pytest.mark.parametrize("channels", [8, 90])
def test_slots_beyond_the_channels_are_ignored(channels):
    utility, slot_costs = draw(1, 6, 100)
    utility = utility[:, :channels]
    found = value(utility, slot_costs, assign(utility, slot_costs))
    assert found == exactly(linear_program(utility, slot_costs[:, :channels]))


@pytest.mark.parametrize("utilities", ["fading", "nearly additive"])
@pytest.mark.parametrize("seed", range(4))
def test_estimated_prices_leave_few_channels_to_the_paths(seed, utilities):
    utility, slot_costs = draw(seed, 40, 273, utilities)
    prices = estimate_prices(utility, -np.sort(-utility), slot_costs)
    assert Flow(utility, slot_costs, prices).imbalance < 273 / 4


def test_only_poor_prices_are_estimated_afresh(monkeypatch):
    utility, slot_costs = draw(0, 200, 273)
    prices = solve(utility, slot_costs).pair_prices
    estimates = []

    def counted(*problem):
        estimates.append(problem)
        return estimate_prices(*problem)

    monkeypatch.setattr(matching, "estimate_prices", counted)
    solve(utility + np.random.default_rng(0).normal(0, 0.05, utility.shape), slot_costs, prices)
    assert not estimates
    solve(utility, slot_costs, np.full(200, np.inf))
    assert len(estimates) == 1


@pytest.mark.parametrize("seed", range(10))
def test_a_channels_highest_price_is_what_losing_it_costs(seed):
    utility, slot_costs = draw(seed, 5, 9)
    holder = assign(utility, slot_costs)
    counts = np.bincount(holder + 1, minlength=6)[1:]
    best = value(utility, slot_costs, holder)
    for channel, price in enumerate(highest_channel_prices(utility, slot_costs, holder, counts)):
        rest = np.delete(utility, channel, axis=1), slot_costs
        assert price == exactly(best - value(*rest, assign(*rest)))
