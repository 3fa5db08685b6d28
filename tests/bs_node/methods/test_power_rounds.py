import re
from collections import Counter
from itertools import count

import numpy as np
import pytest

from bs_node.optimize.set_values import SetValues, sets_of
from common.model.gains import build_links
from common.pair_math.offers import PairSolver
from tests.oracles import obeys_bands, random_problem
from tests.power_oracle import Pair, optimum_of
from tests.support import allocation
from underlay import Scenario, solve
from underlay.centralized import solve_centrally
from underlay.results.explain import explain
from underlay.study.values import solve_block

BANDS, CSIS = ("uplink", "downlink", "split", "joint"), ("erm", "mrm", "perfect")
LIMIT = "radio.d2d_total_max_dbm"


def cell(seed, limit_dbm, radius_m=5, **allocation):
    """At a radius of 60 m, the least powers of some sets are over the limit."""
    allocation = {"bands": BANDS[seed % 4], "csi": CSIS[seed % 3]} | allocation
    channels = 6 if allocation["bands"] in BANDS[:2] else 4
    size = {"uplink_channels": channels, "downlink_channels": channels, "pairs": 3}
    return Scenario(
        seed=seed,
        cell=size | {"pair_radius_m": radius_m},
        propagation={"fading": "rayleigh"} if seed // 4 % 2 else {},
        radio={"d2d_total_max_dbm": limit_dbm},
        allocation=allocation,
    )


def highest_total_dbm(grants):
    totals_mw = Counter()
    for grant in grants:
        if grant.pair is not None:
            totals_mw[grant.pair] += 10 ** (grant.d2d_power_dbm / 10)
    return 10 * np.log10(max(totals_mw.values(), default=1e-30))


@pytest.mark.parametrize(("limit_dbm", "radius_m"), [(23, 5), (10, 5), (0, 60)])
@pytest.mark.parametrize("seed", range(8))
def test_the_answer_is_that_of_exhaustive_search(seed, limit_dbm, radius_m):
    optimum = optimum_of(cell(seed, limit_dbm, radius_m))
    for method in ("exact", "proximal"):
        result = solve(cell(seed, limit_dbm, radius_m, method=method))
        assert result.status == "converged"
        assert result.objective == pytest.approx(optimum, rel=5e-4, abs=5e-3)
        assert result.upper_bound >= optimum - 1e-7
        assert not result.is_optimal or result.objective >= optimum - 1e-6


@pytest.mark.parametrize("method", ["proximal", "exact", "gradient", "one-channel", "random"])
def test_every_grant_of_every_round_is_within_the_limit(method):
    highest = []
    for seed in range(4 if method == "gradient" else 12):
        rounds = []
        scenario = cell(seed, 10, method=method, momentum=True, tolerance=1e-2)
        result = solve(scenario, on_round=rounds.append)
        assert result.status == "converged"
        assert [r.round for r in rounds] == list(range(1, result.rounds + 1))
        assert rounds[-1].objective == result.objective
        highest += [highest_total_dbm(r.grants) for r in rounds]
        highest.append(highest_total_dbm(result.channels))
    assert max(highest) == pytest.approx(10, abs=1e-9)


@pytest.mark.parametrize("method", ["proximal", "exact", "random"])
def test_a_limit_that_does_not_bind_changes_nothing(method):
    scenario = Scenario(seed=3, allocation={"method": method})
    free = solve(scenario)
    held = solve(scenario.replace({LIMIT: highest_total_dbm(free.channels) + 1e-6}))
    assert (allocation(held), held.rounds) == (allocation(free), free.rounds)


@pytest.mark.parametrize(
    ("seed", "pairs", "limit_dbm"), [(199_960, 40, 10), (199_963, 10, 10), (199_960, 10, 0)]
)
def test_pairs_change_band_where_a_few_cannot_power_a_wide_one(seed, pairs, limit_dbm):
    """With no limit, five pairs or fewer hold the uplink. Keeping to that loses a tenth or more."""
    size = {"uplink_channels": 273, "downlink_channels": 273, "pairs": pairs}
    radio = {"d2d_total_max_dbm": limit_dbm}
    result = solve(Scenario(seed=seed, cell=size, radio=radio, allocation={"method": "exact"}))
    assert highest_total_dbm(result.channels) <= limit_dbm + 1e-9
    assert result.objective >= 0.95 * result.upper_bound


def test_each_pair_has_its_own_limit():
    limits_dbm = [5, 23, 12]
    result = solve(cell(1, limits_dbm))
    assert [pair.total_power_dbm for pair in result.pairs] == pytest.approx(limits_dbm)


def test_a_baseline_keeps_its_channels_and_fits_the_powers():
    free, held = (solve(cell(1, limit, method="random")) for limit in (None, 21))
    assert [c.pair for c in held.channels] == [c.pair for c in free.channels]
    assert held.rounds == 2
    assert held.objective < free.objective


def test_an_interrupt_in_any_round_gives_a_valid_allocation_no_worse_than_before():
    scenario = Scenario(seed=2, radio={"d2d_total_max_dbm": 10}, allocation={"method": "exact"})
    whole, objectives = solve(scenario), []
    assert whole.rounds > 2
    for last in range(1, whole.rounds):
        seen = []
        result = solve(scenario, on_round=seen.append, stop=lambda: len(seen) >= last)  # noqa: B023
        assert (result.status, result.rounds) == ("interrupted", max(last, 2))  # with a power round
        assert highest_total_dbm(result.channels) <= 10 + 1e-9
        assert result.upper_bound >= whole.objective
        objectives.append(result.objective)
    assert objectives == sorted(objectives)


@pytest.mark.parametrize("method", ["proximal", "gradient"])
def test_the_last_round_allowed_goes_to_the_powers(method):
    rounds = []
    scenario = Scenario(radio={"d2d_total_max_dbm": 10}, allocation={"method": method})
    result = solve(scenario.replace({"allocation.max_rounds": 12}), on_round=rounds.append)
    assert (result.status, result.rounds) == ("round_limit", 12)
    assert result.objective > rounds[-2].objective
    assert highest_total_dbm(result.channels) <= 10 + 1e-9


@pytest.mark.parametrize("seed", range(4))
def test_the_certificate_gives_a_bound_by_itself(seed):
    config, own = (s := cell(seed, 10, method="exact", bands="uplink")).config, s.cell.own_gains
    outcome, links = solve_centrally(config, own), build_links(config.active_params, own)
    channel_prices, power_prices = outcome.certificate
    assert power_prices.any()
    bound, penalty = channel_prices.sum(), config.penalty(np.arange(3))
    for row, price in enumerate(power_prices):
        powers, utility = Pair(links, row, 0.01).options(2000)
        net = -np.sort(channel_prices - (utility - price * powers).max(axis=1))
        costs = penalty.of_pairs(row).cost(np.arange(len(net) + 1))
        bound += price * 0.01 + (np.r_[0, net.cumsum()] - costs).max()
    assert outcome.objective - 1e-3 <= bound <= outcome.bound + 1e-7


def test_a_study_equals_solve():
    scenario = cell(0, 10, method="exact")
    expected = [solve(scenario.replace({"seed": seed})).objective for seed in range(3)]
    assert solve_block(scenario, range(3))["objective"].tolist() == expected


def test_a_set_that_cannot_be_afforded_loses_channels():
    for seed in count():
        scenario = cell(seed, 0, 60, bands="uplink")
        pairs = PairSolver(scenario.config.active_params, scenario.cell.own_gains, "none")
        sets = pairs.start(scenario.config.penalty(np.arange(3))).d2d_power_w > 0
        power_w = pairs.split(sets).offer.d2d_power_w
        assert (power_w.sum(axis=1) <= 1e-3 * (1 + 1e-12)).all()
        assert seed < 50
        if ((power_w > 0) != sets).any():
            break


@pytest.mark.parametrize("seed", range(40))
def test_the_local_search_keeps_the_rules_and_ends_where_no_move_gains(seed):
    problem = random_problem(seed, 4, 7, joint=seed % 2)
    found = SetValues(problem).climb(problem.idle().holder, 100)
    assert found.objective == pytest.approx(problem.score(found.holder).objective)
    assert obeys_bands(problem, found.holder)
    assert (sets_of(found.holder, 4) <= problem.feasible).all()
    for channel, pair in np.ndindex(7, 5):
        moved = np.where(np.arange(7) == channel, pair - 1, found.holder)
        if obeys_bands(problem, moved):
            assert problem.score(moved).objective <= found.objective + 1e-8


def test_explain_bounds_what_a_channel_is_worth_once_the_total_is_split_anew():
    scenario = cell(1, 10, method="exact")
    result, config = solve(scenario), scenario.config
    links, penalty = (
        build_links(config.active_params, scenario.cell.own_gains),
        config.penalty(np.arange(3)),
    )
    excesses = []
    for row, entry in enumerate(result.pairs):
        oracle = Pair(links, row, 0.01)
        for story in explain(scenario, result, row):
            if stated := re.search(r"at most (-?[\d.]+\d)", story.why):
                gain = oracle.set_value([*entry.channels, story.channel]) - oracle.set_value(
                    entry.channels
                )
                excesses.append(
                    float(stated[1]) - gain + penalty.slot_cost(len(entry.channels) + 1)[row]
                )
    assert -0.006 < min(excesses) <= max(excesses) < 0.05
