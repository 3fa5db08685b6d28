"""`proximal` under the either-band rule: what the rounds earn, and what the finish adds."""

import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from benchmarks.tools import Goals, Table, cell, gap_percent
from underlay import Round, solve

CELLS, FEWER_CELLS, WIDE_CELLS = 200, 40, 20
OPTIMUM_PERCENT = 1e-6


def trial(number: int, channels: int = 10, pairs: int = 10, **allocation: Any) -> dict[str, float]:
    """Gaps in percent, of one cell. Raises if a bound is untrue."""
    scenario = cell(number, channels, pairs, **allocation)
    exact = solve(scenario.replace({"allocation.method": "exact"}))
    seen: list[Round] = []
    alone = solve(scenario.replace({"allocation.finish": False}), on_round=seen.append)
    result, gap = solve(scenario), partial(gap_percent, exact.objective)
    if not exact.is_optimal or min(alone.upper_bound, result.upper_bound) < exact.objective - 1e-8:
        raise AssertionError(f"cell {number}: a bound is untrue, or the optimum unproven")
    return {
        "round 20": gap(seen[:20][-1].objective),
        "round 40": gap(seen[:40][-1].objective),
        "alone": gap(alone.objective),
        "rounds": alone.rounds,
        "final": gap(result.objective),
        "proven": result.is_optimal,
        "stated": 100 * result.gap,
    }


def trials(pool: ProcessPoolExecutor, cells: int, **options: Any) -> dict[str, np.ndarray]:
    """Each figure of `trial`, by cell."""
    rows = list(pool.map(partial(trial, **options), range(cells), chunksize=4))
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def large(number: int, channels: int = 100, pairs: int = 100) -> tuple[float, float]:
    """The stated gap in percent, and the CPU seconds."""
    scenario, started_at = cell(number, channels, pairs), time.process_time()
    return 100 * solve(scenario).gap, time.process_time() - started_at


def main() -> bool:
    """Print the default cell's goals, and the same figures for cells unlike it."""
    with ProcessPoolExecutor() as pool:
        default, goals = trials(pool, CELLS), Goals("Default cell, joint")
        for name, most in (("round 20", 3), ("round 40", 1)):
            goals.at_most(f"Mean gap of the grants at {name}, %", default[name].mean(), most)
        goals.at_most("Mean gap with no finish, %", default["alone"].mean(), 0.5)
        goals.at_most("Median rounds", np.median(default["rounds"]), 80)
        optimal = 100 * (default["final"] < OPTIMUM_PERCENT).mean()
        goals.at_least("The final answer is the optimum, % of cells", optimal, 99, 95)
        goals.at_least("... and is proven so", 100 * default["proven"].mean(), 95, 90)
        few = max(trials(pool, CELLS // 4, pairs=pairs)["stated"].max() for pairs in range(3, 7))
        goals.at_most("Worst stated gap with 3 to 6 pairs, %", few, 1)
        stated, seconds = np.array(list(pool.map(large, range(CELLS)))).T
        goals.at_most("Mean stated gap at 100+100 x 100, %", stated.mean(), 0.05)
        goals.at_most("... the worst", stated.max(), 0.05, 0.15)
        # Workers slow each other, so the slowest cells are timed again alone.
        slowest_s = max(pool.submit(large, int(n)).result()[1] for n in seconds.argsort()[-5:])
        goals.at_most("... and the most seconds", slowest_s, 3)
        for channels, pairs in ((100, 20), (273, 40)):
            wide = pool.map(partial(large, channels=channels, pairs=pairs), range(WIDE_CELLS))
            name = f"Worst stated gap at {channels}+{channels} x {pairs}, %"
            goals.row(name, f"{max(stated for stated, _ in wide):.3g}", "none")
        table = Table(
            *("cell", "cells", "round 20", "round 40", "no finish, mean", "worst"),
            *("median rounds", "finished, worst", "proven"),
        )
        for name, options in {
            "10+10 x 10": None,
            "2+2 x 3": {"channels": 2, "pairs": 3},
            "10+10 x 3": {"pairs": 3},
            "10+10 x 10, gamma 500": {"gamma": 500},
            "10+10 x 100, work-conserving": {"pairs": 100, "fairness": "work-conserving"},
            "25+25 x 8": {"channels": 25, "pairs": 8},
        }.items():
            found = default if options is None else trials(pool, FEWER_CELLS, **options)
            means = (f"{found[name].mean():z.2f}%" for name in ("round 20", "round 40", "alone"))
            table.row(
                *(name, len(found["alone"]), *means, f"{found['alone'].max():z.2f}%"),
                *(f"{np.median(found['rounds']):.0f}", f"{found['final'].max():z.3f}%"),
                f"{found['proven'].mean():.0%}",
            )
    return goals.passed
