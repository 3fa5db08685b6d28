"""Grants that stand for several frames, against plain arithmetic on the cell's gains."""

from collections import defaultdict
from itertools import pairwise

import numpy as np
import pytest

from bs_node.live.steady_powers import HEADROOM_DB, MOST_LOSS_BPS_HZ, steady_terms
from common.pair_math.offers import Offer, PairSolver
from underlay import LiveCell, Scenario


def share_renewed(keys):
    """Of the served pairs in each frame, those whose grant differs from the last frame's."""
    held = []
    for frame in LiveCell(Scenario().replace({"live.duration_s": 8} | keys)):
        held.append(defaultdict(list))
        for g in frame.grants:
            held[-1][g.pair].append((g.band, g.channel, g.cellular_power_dbm, g.d2d_power_dbm))
    return np.mean([now[j] != before[j] for before, now in pairwise(held[20:]) for j in list(now)])


def test_at_walking_speed_few_grants_change():
    assert share_renewed({}) < 0.15


@pytest.mark.parametrize("keys", [{"live.margin_db": 0.1}, {"live.switch_cost": 0}])
def test_a_fixed_margin_or_no_switch_cost_follows_every_offer(keys):
    assert share_renewed(keys) > 0.9


class Entries:
    """The feasible entries of pair 0, in the default radio with outage 0.1."""

    def __init__(self, seed, csi="erm"):
        scenario = Scenario(seed=seed, allocation={"csi": csi}, propagation={"shadowing_db": 6})
        config, cell = scenario.config, scenario.cell
        penalty = config.penalty(np.arange(config.pairs))
        offer = PairSolver(config.params, cell.own_gains, "none").start(penalty)
        i = np.flatnonzero(offer.d2d_power_w[0])
        self.pair = np.zeros_like(i)
        self.params = config.params.of_entries(self.pair, i)
        self.offered = Offer(*(values[0, i] for values in offer))
        self.offered_w = np.array(self.offered[:2])
        self._signal = np.array([cell.cellular_gain[i], cell.d2d_gain[0, i]])
        self._cross = np.array([cell.d2d_to_cellular_gain[0, i], cell.cellular_to_d2d_gain[0, i]])
        quantile = np.where([i >= 10, i < 10], np.log(10), 1)
        self._in_constraint = 1 if csi == "perfect" else quantile
        self._in_utility = quantile if csi == "mrm" else 1

    def sinrs(self, powers_w, factor):
        return powers_w * self._signal / (1e-12 + powers_w[::-1] * self._cross * factor)

    def spare_db(self, powers_w):
        return 10 * np.log10(self.sinrs(powers_w, self._in_constraint).min(axis=0)) - 10

    def utility(self, powers_w):
        alone = np.log2(1 + self.params.cellular_max_w * self._signal[0] / 1e-12)
        return np.log2(1 + self.sinrs(powers_w, self._in_utility)).sum(axis=0) - alone

    def granted_w(self, held_w):
        return np.array(steady_terms(self.params, self.pair, self.offered, held_w)[:2])


@pytest.mark.parametrize("csi", ["perfect", "erm", "mrm"])
@pytest.mark.parametrize("seed", range(4))
def test_a_new_grant_has_headroom_and_true_terms(seed, csi):
    cell = Entries(seed, csi)
    terms = steady_terms(cell.params, cell.pair, cell.offered, 0 * cell.offered_w)
    powers_w = np.array(terms[:2])
    spare_db = cell.spare_db(powers_w)
    assert spare_db.min() >= 0 and np.mean(spare_db > HEADROOM_DB - 1e-9) > 0.8
    assert (powers_w <= [cell.params.cellular_max_w, cell.offered.d2d_power_w]).all()
    assert abs(10 * np.log10(powers_w / cell.offered_w)).max() <= 1
    assert terms.utility == pytest.approx(cell.utility(powers_w))
    assert (cell.utility(cell.offered_w) - terms.utility).max() <= MOST_LOSS_BPS_HZ
    assert terms.d2d_snr / (1 + terms.d2d_inr) == pytest.approx(cell.sinrs(powers_w, 1)[1])


@pytest.mark.parametrize("seed", range(4))
def test_held_powers_stand_only_while_all_of_a_pair_s_are_valid_and_nearly_best(seed):
    cell, rng = Entries(seed), np.random.default_rng(seed)
    fresh_w, outcomes = cell.granted_w(0 * cell.offered_w), set()
    for _ in range(200):
        held_w = fresh_w.copy()
        held_w[:, rng.integers(len(cell.pair))] *= 10 ** rng.uniform(-0.02, 0.002, 2)
        loss = cell.utility(cell.offered_w) - cell.utility(held_w)
        serves = (
            cell.spare_db(held_w).min() >= 0
            and (held_w[0] <= cell.params.cellular_max_w).all()
            and -1e-12 <= loss.min() <= loss.max() <= MOST_LOSS_BPS_HZ
        )
        assert (cell.granted_w(held_w) == (held_w if serves else fresh_w)).all()
        outcomes.add(bool(serves))
    assert outcomes == {True, False}


def test_held_powers_far_from_the_offer_do_not_stand_though_they_serve_as_well():
    """Where noise counts for little, only the ratio of the two powers matters."""
    cell = Entries(0)
    fresh_w = cell.granted_w(0 * cell.offered_w)
    held_w, each_alone = fresh_w * 0.7, np.arange(len(cell.pair))
    loss = cell.utility(cell.offered_w) - cell.utility(held_w)
    assert ((cell.spare_db(held_w) > 0) & (loss < MOST_LOSS_BPS_HZ)).any()
    assert (
        np.array(steady_terms(cell.params, each_alone, cell.offered, held_w)[:2]) == fresh_w
    ).all()


def test_a_pair_that_reports_no_interference_gets_sound_powers():
    cell = Entries(0)
    offered = cell.offered._replace(d2d_inr=0 * cell.offered.d2d_inr)
    terms = steady_terms(cell.params, cell.pair, offered, 0 * cell.offered_w)
    assert np.isfinite(terms).all() and (np.array(terms[:2]) > 0).all()
