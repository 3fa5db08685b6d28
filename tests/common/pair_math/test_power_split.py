import numpy as np
import pytest

from common.model.gains import build_links
from common.pair_math.power_closed_form import best_corner
from common.pair_math.power_priced import concave_pieces, respond
from common.pair_math.power_split import PowerSplitter
from tests.power_oracle import Pair
from underlay import Scenario

PAIRS, CHANNELS = 3, 6


def cell(seed, spread_db=15, alike=False):
    """Every edge is the best somewhere. At an outage of 0.7 the quantile is below the mean."""
    rng = np.random.default_rng(seed)

    def gains_db(middle, *shape):
        values = rng.normal(middle, spread_db, (1 if alike else CHANNELS // 2, *shape))
        return np.broadcast_to(values.clip(-300, 0), (CHANNELS // 2, *shape))

    middles = {"d2d_db": -70, "d2d_to_cellular_db": -105, "cellular_to_d2d_db": -110}
    gains = {
        band: {key: gains_db(db, PAIRS) for key, db in middles.items()}
        | {"cellular_db": gains_db(-85)}
        for band in ("uplink", "downlink")
    }
    scenario = Scenario(
        gains=gains,
        radio={"d2d_min_sinr_db": rng.uniform(-10, 20, PAIRS)},
        uncertainty={"outage": rng.choice([0.05, 0.7])},
        allocation={"csi": ("erm", "erm", "mrm", "perfect")[seed % 4]},
    )
    total_w = 10 ** rng.uniform(-3.5, -0.7, PAIRS)
    params = scenario.config.active_params
    params = params._replace(d2d_max_w=np.minimum(params.d2d_max_w, total_w[:, None]))
    return params, scenario.cell.own_gains, total_w


def splitter(params, own, total_w):
    links = build_links(params, own)
    return links, PowerSplitter(links, best_corner(links), total_w)


@pytest.mark.parametrize("seed", range(30))
def test_the_priced_utility_is_the_highest_on_a_grid_of_both_powers(seed):
    params, own, total_w = cell(seed)
    links = build_links(params, own)
    feasible = best_corner(links).feasible
    pieces, pair = concave_pieces(links, feasible), feasible.nonzero()[0]
    grids = [Pair(links, row, total_w[row]).options(2000) for row in range(PAIRS)]
    powers, utility = np.swapaxes(grids, 0, 1)
    for worth in (0, 1e-3, 0.1, 1, 5, 300):
        price = (worth / total_w)[pair]
        found = respond(pieces, price[None]).value.max(axis=0)
        on_grid = (utility[feasible] - price[:, None] * powers[feasible]).max(axis=1)
        assert (found >= on_grid - 1e-7).all()
        assert (found <= on_grid + 1e-4).all()


@pytest.mark.slow
@pytest.mark.parametrize("alike", [False, True])
@pytest.mark.parametrize("seed", range(15))
def test_a_split_is_as_good_as_exhaustive_search(seed, alike):
    params, own, total_w = cell(seed, alike=alike)
    links, split = splitter(params, own, total_w)
    wanted = best_corner(links).feasible
    powers, price, priced = split(wanted, np.zeros(PAIRS))
    for row in range(PAIRS):
        best = Pair(links, row, total_w[row]).set_value(np.flatnonzero(wanted[row]), 200)
        assert price[row] * total_w[row] + priced[row].sum() >= best - 1e-7
        if np.isfinite(best):
            assert (powers.feasible[row] == wanted[row]).all()
            assert powers.utility[row].sum() >= best - 0.01


@pytest.mark.parametrize("spread_db", [15, 80])
def test_a_split_is_valid_and_the_same_for_one_pair_as_for_all(spread_db):
    refusals = 0
    for seed in range(40):
        params, own, total_w = cell(seed, spread_db)
        links, split = splitter(params, own, total_w)
        wanted = np.random.default_rng(seed).random((PAIRS, CHANNELS)) < 0.8
        with np.errstate(all="raise", under="ignore"):
            powers, price, priced = split(wanted, np.ones(PAIRS))
        used = powers.feasible
        refusals += (used != wanted & best_corner(links).feasible).any()
        assert (powers.d2d_w.sum(axis=1) <= total_w * (1 + 1e-13)).all()
        assert (powers.cellular_w <= links.cellular_max_w).all()
        assert (used <= wanted).all()
        cellular, d2d = links.sinrs(powers.cellular_w, powers.d2d_w, links.in_constraint)
        assert (cellular >= links.cellular_min_sinr)[used].all()
        assert (d2d >= links.d2d_min_sinr)[used].all()
        assert (priced >= powers.utility - price[:, None] * powers.d2d_w - 1e-9)[used].all()
        for row in range(PAIRS):
            _, alone = splitter(params.of_pairs(row), own.of_pair(row), total_w[row])
            own_powers, own_price, own_priced = alone(wanted[row], 1.0)
            assert np.array_equal(own_powers, np.array(powers)[:, row])
            assert own_price == price[row]
            assert np.array_equal(own_priced, priced[row])
    assert refusals or spread_db > 15
