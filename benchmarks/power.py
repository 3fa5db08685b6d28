"""A total power limit: the gap to exhaustive search, the stated bound, and the cost in time."""

import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from benchmarks.tools import FIRST_SEED, Goals, cell, gap_percent
from tests.power_oracle import optimum_of
from underlay import Result, Scenario, solve

SMALL_CELLS, DEFAULT_CELLS, WIDE_CELLS = 240, 200, 8
METHODS, LIMITS_DBM = ("proximal", "exact"), (23, 10)
LIMIT = "radio.d2d_total_max_dbm"


def small_cell(number: int, limit_dbm: float) -> Scenario:
    """Every `bands` and `csi` in turn, with 2 to 6 pairs. Half have fading and shadowing."""
    bands = ("uplink", "downlink", "joint", "split")[number // 2 % 4]
    channels = 8 if bands in ("uplink", "downlink") else 5
    return Scenario(
        seed=FIRST_SEED + number,
        cell={"uplink_channels": channels, "downlink_channels": channels, "pairs": 2 + number % 5},
        propagation={"fading": "rayleigh", "shadowing_db": 6} if number % 2 else {},
        radio={"d2d_total_max_dbm": limit_dbm},
        allocation={"bands": bands, "csi": ("erm", "mrm", "perfect")[number // 8 % 3]},
    )


def is_within(result: Result, limit_dbm: float) -> bool:
    """Whether it ended well, with every pair's total within the limit."""
    totals_dbm = [pair.total_power_dbm for pair in result.pairs if pair.channels]
    return result.status == "converged" and max(totals_dbm, default=0) <= limit_dbm + 1e-9


def small_trial(number: int, limit_dbm: float) -> list[tuple[float, bool]]:
    """For each method, the gap in percent, and whether the result and its claims are sound."""
    scenario = small_cell(number, limit_dbm)
    optimum, rows = optimum_of(scenario), []
    for method in METHODS:
        result = solve(scenario.replace({"allocation.method": method}))
        sound = is_within(result, limit_dbm) and result.upper_bound >= optimum - 1e-6
        rows.append((max(gap_percent(optimum, result.objective), 0), sound))
    return rows


def timed_trial(free: Scenario, limit_dbm: float) -> tuple[float, float, float, int, bool]:
    """CPU seconds without and with the limit, the stated gap, the added rounds, and soundness."""
    results, times_s = [], []
    for scenario in (free, free.replace({LIMIT: limit_dbm})):
        laps_s = []
        for _ in range(2):
            start = time.process_time()
            result = solve(scenario)
            laps_s.append(time.process_time() - start)
        results.append(result)
        times_s.append(min(laps_s))
    gap = gap_percent(result.upper_bound, result.objective)
    return (
        times_s[0],
        times_s[1],
        gap,
        result.rounds - results[0].rounds,
        is_within(result, limit_dbm),
    )


def small_cells(pool: ProcessPoolExecutor) -> bool:
    """The gaps to exhaustive search."""
    goals = Goals(f"{SMALL_CELLS} small cells, against exhaustive search")
    for limit_dbm in LIMITS_DBM:
        trials = pool.map(partial(small_trial, limit_dbm=limit_dbm), range(SMALL_CELLS))
        for method, (gaps, sound) in zip(
            METHODS, np.transpose(list(trials), (1, 2, 0)), strict=True
        ):
            case = f"{method}, {limit_dbm} dBm"
            goals.at_most(f"{case}: mean gap, %", gaps.mean(), 0.05)
            goals.at_most(f"{case}: worst gap, %", gaps.max(), 0.5)
            goals.at_most(f"{case}: over the limit, or a false bound", (sound == 0).sum(), 0)
    return goals.passed


def larger_cells(
    count: int, channels: int, pairs: int, bands: str, methods: tuple[str, ...] = METHODS
) -> bool:
    """The stated gap, and the time against that with no limit."""
    goals = Goals(
        f"{count} cells, {bands} band, {channels} x {pairs}".replace("joint band", "joint")
    )
    is_wide_joint = bands == "joint" and channels > 10
    for method in methods:
        cells = [cell(n, channels, pairs, method=method, bands=bands) for n in range(count)]
        for limit_dbm in LIMITS_DBM:
            free_s, limited_s, gaps, rounds, sound = np.transpose(
                [timed_trial(c, limit_dbm) for c in cells]
            )
            case, ratios = f"{method}, {limit_dbm} dBm", limited_s / free_s
            goals.at_most(
                f"{case}: mean stated gap, %", gaps.mean(), 0.5, 3 if is_wide_joint else 1
            )
            goals.row(f"{case}: worst stated gap, %", f"{gaps.max():.3g}", "none")
            goals.row(f"{case}: mean added rounds", f"{rounds.mean():.1f}", "none")
            goals.at_most(
                f"{case}: time over that with no limit", limited_s.sum() / free_s.sum(), 10
            )
            goals.at_most(f"{case}: the same, in the worst cell", ratios.max(), 10, np.inf)
            goals.at_most(f"{case}: over the limit", (sound == 0).sum(), 0)
    return goals.passed


def main() -> bool:
    """Print each figure beside its goal, and return whether every row passed."""
    with ProcessPoolExecutor() as pool:
        passed = small_cells(pool)
    passed &= larger_cells(DEFAULT_CELLS, 10, 10, "joint")
    passed &= larger_cells(WIDE_CELLS, 273, 40, "one")
    # With fading, `exact` runs to its time limit here, whatever the power limit.
    return larger_cells(WIDE_CELLS, 273, 40, "joint", ("proximal",)) and passed
