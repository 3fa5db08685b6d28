"""A live cell in process, against plain arithmetic on the simulated gains."""

import math
from collections import Counter

import numpy as np
import pytest

from common.pair_math.live import LivePairSolver
from underlay import Frame, InputError, LiveCell, Scenario, solve
from underlay.live.world import MovingCell, live_scenario

METHODS = ["proximal", "exact", "gradient", "one-channel", "random"]
SMALL = {"uplink_channels": 4, "downlink_channels": 3, "pairs": 4}


def moving(seconds=3, speed_m_s=15, cell=SMALL, live=(), **keys):
    live = {"duration_s": seconds, **dict(live)}
    return Scenario(cell=cell, mobility={"speed_m_s": speed_m_s}, live=live, **keys)


def spare_db(grant, cell):
    """The lesser of both SINRs over its target, in the default radio, with outage 0.1."""
    i, j = grant.channel + (grant.band == "downlink") * cell.uplink_channels, grant.pair
    cellular_w, d2d_w = (
        10 ** (x / 10 - 3) for x in (grant.cellular_power_dbm, grant.d2d_power_dbm)
    )
    up, down = (math.log(10), 1) if grant.band == "uplink" else (1, math.log(10))
    cellular = (
        cellular_w
        * cell.cellular_gain[i]
        / (1e-12 + d2d_w * down * cell.d2d_to_cellular_gain[j, i])
    )
    d2d = d2d_w * cell.d2d_gain[j, i] / (1e-12 + cellular_w * up * cell.cellular_to_d2d_gain[j, i])
    return 10 * math.log10(min(cellular, d2d)) - 10


@pytest.mark.parametrize("total_dbm", [None, 10])
@pytest.mark.parametrize("bands", ["joint", "split", "downlink"])
@pytest.mark.parametrize("method", METHODS)
def test_every_frame_is_valid_and_counts_its_misses_and_moves(method, bands, total_dbm):
    scenario = moving(
        1.5,
        propagation={"shadowing_db": 4},
        radio={"d2d_total_max_dbm": total_dbm},
        allocation={"method": method, "bands": bands},
        live={"margin_db": 2},
    )
    before, misses = [], 0
    for frame, snapshot in zip(
        LiveCell(scenario), MovingCell(live_scenario(scenario)).snapshots(), strict=True
    ):
        holder = {(grant.band, grant.channel): grant.pair for grant in frame.grants}
        assert len(holder) == len(frame.grants)
        assert len({(g.pair, g.band) for g in frame.grants}) == len(set(holder.values()))
        assert all(spare_db(grant, snapshot.cell) > 2 - 1e-7 for grant in frame.grants)
        total_mw = Counter()
        for grant in frame.grants:
            total_mw[grant.pair] += 10 ** (grant.d2d_power_dbm / 10)
        assert total_dbm is None or max(total_mw.values(), default=0) <= 10 * (1 + 1e-9)
        assert frame.misses == sum(spare_db(grant, snapshot.cell) < 0 for grant in before)
        assert frame.moves == sum(holder.get((g.band, g.channel)) != g.pair for g in before)
        assert frame.judged == len(before) and frame.objective <= frame.upper_bound
        assert Frame.model_validate_json(frame.to_json()) == frame
        before, misses = frame.grants, misses + frame.misses
    assert misses > 0


@pytest.mark.parametrize("method", ["proximal", "exact"])
def test_a_still_cell_comes_to_the_static_optimum_and_stays(method):
    allocation = {"method": method, "bands": "uplink"}
    live = {"switch_cost": 0, "fairness_window_s": 0}
    frames = list(LiveCell(moving(3, 0, {}, live, allocation=allocation)))
    static = solve(Scenario(allocation=allocation | {"method": "exact"}))
    assert frames[-1].objective == pytest.approx(static.objective)
    assert frames[-1].total_rate_bps_hz == pytest.approx(static.total_rate_bps_hz)
    assert frames[-1].upper_bound == pytest.approx(static.objective)
    assert not any(frame.moves or frame.misses for frame in frames[15:])


@pytest.mark.parametrize(("margin_db", "least", "most"), [(0, 0.3, 0.7), ("auto", 0, 0.01)])
def test_the_margin_is_what_keeps_grants_valid(margin_db, least, most):
    cell = LiveCell(moving(30, 1.5, {}, {"margin_db": margin_db}, allocation={"bands": "uplink"}))
    assert len(list(cell)) == 300 and least <= cell.summary().miss_share <= most


def test_crowded_pairs_take_turns_only_with_a_window():
    def summary(window_s):
        size = {"uplink_channels": 3, "downlink_channels": 0, "pairs": 12}
        cell = LiveCell(moving(20, 1.5, size, {"fairness_window_s": window_s}))
        held = Counter(grant.pair for frame in cell for grant in frame.grants)
        found = cell.summary()
        assert [pair.channels_mean for pair in found.pairs] == [held[j] / 200 for j in range(12)]
        return found, max(pair.longest_wait_s for pair in found.pairs)

    (turns, wait_s), (alone, wait_alone_s) = summary(10), summary(0)
    assert wait_s <= 10 and turns.jain_index >= 0.9 and turns.move_share <= 0.1
    assert wait_alone_s == 20 and alone.jain_index < 0.5


def test_positions_bring_pairs_in_and_out_and_free_a_channel():
    cell = LiveCell({"cell": {"uplink_channels": 1, "downlink_channels": 0, "pairs": 1}})
    phone, pair = {"phone": (-50, 0)}, {"car": (300, 0), "van": (305, 0)}
    empty, shared, free, left = (cell.step(p) for p in (phone, phone | pair, pair, phone))
    assert (empty.present, empty.grants, shared.present, left.present) == ([], [], [0], [])
    assert shared.grants[0].cellular_power_dbm is not None and shared.free == []
    (grant,) = free.grants
    assert (free.free, grant.cellular_power_dbm, grant.d2d_power_dbm) == ([0], None, 21)
    assert grant.d2d_sinr_db == pytest.approx(21 - 38.5 - 20 * math.log10(5) + 90)
    assert free.total_rate_bps_hz == grant.d2d_rate_bps_hz == pytest.approx(free.objective)
    assert (left.moves, left.judged) == (0, 0)


def test_gains_drive_it_as_they_would_a_solve():
    band = {"cellular_db": [-85, -90], "d2d_db": [-45, -50], "d2d_to_cellular_db": [-88, -91]}
    gains = {"uplink": band | {"cellular_to_d2d_db": np.array([-90.0, -85])}}
    size = {"uplink_channels": 2, "downlink_channels": 0, "pairs": 2}
    cell = LiveCell({"cell": size, "live": {"margin_db": 0}, "allocation": {"method": "exact"}})
    assert cell.step(gains=gains).objective == pytest.approx(solve({"gains": gains}).objective)
    assert {grant.pair for grant in cell.step(gains=gains, present=[1]).grants} == {1}
    with pytest.raises(InputError, match=r"gains are for 2\+0 channels and 2 pairs"):
        LiveCell().step(gains=gains)
    with pytest.raises(InputError, match="present has 2"):
        cell.step(gains=gains, present=[2])


def test_stepping_past_the_scenario_s_end_says_what_to_do():
    cell = LiveCell(moving(0.1))
    cell.step()
    with pytest.raises(InputError, match="ended after 1 frames"):
        cell.step()


@pytest.mark.parametrize(("pairs", "most"), [(20, 10), (60, 15)])
def test_a_further_round_asks_a_bounded_share_of_the_pairs(monkeypatch, pairs, most):
    asked, step = [], LivePairSolver.local_step

    def counted(self, request, only):
        asked.append(only.sum())
        return step(self, request, only)

    monkeypatch.setattr(LivePairSolver, "local_step", counted)
    next(iter(LiveCell(moving(cell={"pairs": pairs, "uplink_channels": 30}))))
    assert asked[0] == pairs and max(asked[1:]) == most


def rounds_by_frame(monkeypatch, scenario):
    rounds, step = [0], LivePairSolver.local_step

    def counted(self, request, only):
        rounds[-1] += 1
        return step(self, request, only)

    monkeypatch.setattr(LivePairSolver, "local_step", counted)
    for _ in LiveCell(scenario):
        rounds.append(0)
    return rounds[:-1]


def test_further_rounds_follow_a_change_and_then_cease(monkeypatch):
    """With three pairs on 10+10 channels the leans swing for ever."""
    size = {"pairs": 3}
    still = rounds_by_frame(monkeypatch, moving(4, 0, size, seed=1000))
    assert still[:3] == [5, 5, 5] and set(still[15:]) == {1}
    shadowed = moving(4, 15, size, seed=1000, propagation={"shadowing_db": 4})
    assert np.mean(rounds_by_frame(monkeypatch, shadowed)[15:]) > 3
