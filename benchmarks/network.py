"""Real runs, with keys, leases and checks on: a round, start-up, memory and growth."""

import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial
from itertools import islice, product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

from benchmarks.tools import Table, cell, gap_percent, timed
from underlay import Result, Round, Scenario, run, solve

RUNS = 5
REGRESSION = 14  # about twice the round's worst ratio on a healthy build


class Cost(NamedTuple):
    """Of one round: means, without the first (offers) and the last (the finish)."""

    seconds: float
    bytes: float
    near_s: float  # from the end of the first round until a grant is within 1% of the bound


def round_cost(scenario: Scenario) -> Cost:
    """Run the scenario over sockets, check its result, and measure its rounds."""
    marks: list[tuple[float, int, float]] = []
    result = run(
        scenario, on_round=lambda r: marks.append((time.perf_counter(), r.bytes, r.objective))
    )
    require_equal(result, scenario)
    times_s, sizes, objectives = np.array(marks).T
    near_at = times_s[gap_percent(result.upper_bound, objectives) <= 1].min(initial=np.inf)
    return Cost(np.diff(times_s[:-1]).mean(), sizes[1:-1].mean(), near_at - times_s[0])


def long_enough(count: int, channels: int, pairs: int, **keys: str) -> Iterator[Scenario]:
    """The first cells that take ten rounds or more: two or three are too few to time."""
    scenarios = (cell(number, channels, pairs, **keys) for number in range(100))
    return islice((scenario for scenario in scenarios if solve(scenario).rounds >= 10), count)


def require_equal(result: Result, scenario: Scenario) -> None:
    """Raise unless the run converged to the allocation that `solve` gives."""
    if result.status != "converged" or result.channels != solve(scenario).channels:
        raise AssertionError(f"the run ({result.status}) differs from the centralized solve")


def bare_round_s(pairs: int, round_bytes: float) -> float:
    """The mean time of a round of bare ZeroMQ that moves as many bytes."""
    arguments = map(str, (pairs, round(round_bytes / pairs / 2), 100))
    out = subprocess.check_output([sys.executable, "-m", "benchmarks.bare", *arguments], text=True)
    return statistics.mean(map(float, out.split()[1:]))


def rounds() -> bool:
    """A round beside one of bare ZeroMQ, for the band step and for the plain one."""
    table = Table(
        *("bands", "channels x pairs", "KiB a round", "to a grant within 1%, ms"),
        *("ours, ms", "bare, ms", "ours / bare (goal 3)"),
    )
    for bands, (pairs, channels) in product(("joint", "split"), ((10, 10), (50, 25), (200, 100))):
        samples = []
        for scenario in long_enough(RUNS if pairs < 200 else 3, channels, pairs, bands=bands):
            cost = round_cost(scenario)
            bare_s = bare_round_s(pairs, cost.bytes)
            samples.append(
                (cost.bytes / 1024, *np.multiply((cost.near_s, cost.seconds, bare_s), 1e3))
            )
        figures = np.median(samples, axis=0)
        ratio = figures[2] / figures[3]
        table.row(
            *(bands, f"{channels}+{channels} x {pairs}", *(f"{x:.1f}" for x in figures[:2])),
            *(f"{x:.2f}" for x in (*figures[2:], ratio)),
            met=ratio <= 3,
            failed=ratio > REGRESSION,
        )
    return table.passed


def start_up() -> bool:
    """A default `underlay run` takes at most 3 times as long as importing its libraries."""
    commands = (
        [str(Path(sys.executable).with_name("underlay")), "run"],
        [sys.executable, "-c", "import numpy, scipy.optimize, zmq"],
    )
    call = partial(subprocess.run, check=True, capture_output=True)
    times_s = [[timed(partial(call, command))[1] for command in commands] for _ in range(RUNS)]
    ours_s, imports_s = np.median(times_s, axis=0)
    table = Table(
        "`underlay run`, s", "importing numpy, scipy.optimize and zmq, s", "ratio (goal 3)"
    )
    table.row(
        f"{ours_s:.2f}",
        f"{imports_s:.2f}",
        f"{ours_s / imports_s:.2f}",
        met=ours_s <= 3 * imports_s,
        failed=ours_s > 4.5 * imports_s,
    )
    return table.passed


def carrier() -> bool:
    """200 pairs on a 100 MHz NR carrier. The fork server's memory is counted among the pairs'."""
    scenario, pss_mib = cell(0, 273, 200), []

    def sample_memory(done: Round) -> None:
        if done.round % 20 == 0:
            children = psutil.Process().children(recursive=True)
            pss_mib.append(sum(child.memory_full_info().pss for child in children) / 2**20 / 200)

    result = run(scenario, on_round=sample_memory)
    require_equal(result, scenario)
    table = Table("cell", "rounds", "seconds", "proven gap", "PSS a pair, MiB (goal 8)")
    figures = f"{result.seconds:.1f}", f"{result.gap:.2%}", f"{max(pss_mib):.1f}"
    table.row(
        "273+273 x 200", result.rounds, *figures, met=max(pss_mib) < 8, failed=max(pss_mib) > 16
    )
    return table.passed


def growth() -> bool:
    """Ten times the channels, the pairs, and both."""
    table = Table("cell", "entries", "ms a round", "KiB a round", "time", "bytes (goal: entries)")
    base = None
    for channels, pairs in ((10, 10), (100, 10), (10, 100), (100, 100)):
        scenarios = long_enough(3, channels, pairs, fairness="work-conserving")
        costs = [round_cost(scenario)[:2] for scenario in scenarios]
        cost = np.median(costs, axis=0)
        base = cost if base is None else base
        entries, (time_ratio, bytes_ratio) = channels * pairs / 100, cost / base
        table.row(
            f"{channels}+{channels} x {pairs}",
            f"{entries:.0f}x",
            f"{1e3 * cost[0]:.2f}",
            f"{cost[1] / 1024:.1f}",
            f"{time_ratio:.1f}x",
            f"{bytes_ratio:.1f}x",
            met=max(time_ratio, bytes_ratio) <= entries * 1.2,
            failed=max(time_ratio, bytes_ratio) > entries * 2.5,
        )
    return table.passed


def main() -> bool:
    """Print the four tables, and return whether every row passed."""
    return all([rounds(), start_up(), carrier(), growth()])
