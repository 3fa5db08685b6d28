"""Exact assignment, from utilities to holders, beside OR-Tools and CVXPY + HiGHS.

Times are CPU times: the least of a few runs taken in turns, then the mean over a case's cells.
"""

import multiprocessing
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from statistics import geometric_mean

import numpy as np

from benchmarks import peers
from benchmarks.tools import FIRST_SEED, Table, cell, problem_of
from bs_node.config import Options
from bs_node.methods.exact import Exact
from bs_node.optimize.matching import assign, solve
from bs_node.optimize.problem import UNSHARED, Problem
from bs_node.optimize.time_left import unlimited
from common.model.fairness import Penalty
from common.model.gains import build_links
from common.pair_math.power_closed_form import best_corner
from common.units import Floats, Ints
from underlay import Scenario, load_scenario

CHANNELS, PAIRS, GAMMAS = (10, 100, 273, 1000), (10, 40, 200, 1000), (5, 50, 500)
WEAKEST_SIZES = (40, 5), (50, 12), (64, 8), (80, 5), (100, 4)  # between the grid's rows; no goal
# Keys of [cell] and of [propagation]. In a shadowed cell about 30% of the entries are feasible.
KINDS = {
    "flat": ({}, {}),
    "Rayleigh": ({}, {"fading": "rayleigh"}),
    "shadowed": ({"pair_radius_m": 100}, {"fading": "rayleigh", "shadowing_db": 8}),
}
EXAMPLES = Path(__file__).parents[1] / "examples"
WARM_SIZE, DRIFT_DB = (273, 200), 0.1
# Channels, pairs, bands, cells, and the goal for CVXPY's time over ours.
CVXPY_CASES = (
    (10, 10, "one", 50, 100),
    (100, 50, "one", 6, 100),
    (273, 200, "one", 2, 100),
    (10, 10, "joint", 50, 5),
)
BRIEF_S = 0.3e-3  # a case in which we take less than this has no goal
REGRESSION = 2  # a figure this many times worse than its goal is beyond noise

Solver = Callable[[], Ints]


def race(problem: Problem, *solvers: Solver, runs: int = 2) -> Floats:
    """Each solver's least seconds, in `runs` turns of `runs` runs.

    The first solver must share some channel, and no other may beat it.
    """
    times_s, holders = np.full(len(solvers), np.inf), {}
    for _, (index, solver), _ in product(range(runs), enumerate(solvers), range(runs)):
        start = time.process_time()
        holders[index] = solver()
        times_s[index] = min(times_s[index], time.process_time() - start)
    first, *others = (problem.score(holder).objective for holder in holders.values())
    # A peer's tolerances may leave it a little below the optimum, but never above.
    if not all(-1e-9 <= first - other <= 1e-5 for other in others):
        raise AssertionError(f"{problem.utility.shape}: objective {first}, against {others}")
    if (holders[0] == UNSHARED).all():
        raise AssertionError(f"{problem.utility.shape}: an empty optimum proves nothing")
    return times_s


def race_ortools(problem: Problem) -> Floats:
    """Our seconds and OR-Tools', with its graph building. Both are given the slot costs."""
    ours = partial(assign, problem.utility, problem.slot_costs)
    return race(problem, ours, partial(peers.ortools_assignment, problem))


def cells_of(kind: str, channels: int, pairs: int) -> Iterator[Scenario]:
    """Uplink and downlink cells in turn; more of them where they are small."""
    keys, propagation = KINDS[kind]
    keys = {"uplink_channels": channels, "downlink_channels": channels, "pairs": pairs, **keys}
    for number in range(10 if channels * pairs < 30_000 else 4 if channels * pairs < 1e5 else 2):
        allocation = {"bands": ("downlink", "uplink")[number % 2]}
        seed = FIRST_SEED + number
        yield Scenario(seed=seed, cell=keys, propagation=propagation, allocation=allocation)


def with_gamma(utility: Floats, gamma: float) -> Problem:
    """m0 is at least 1/2 here, since the paper's crowded cells would serve nobody."""
    pairs, channels = utility.shape
    weight, share = gamma * pairs / channels**2, max(channels / pairs, 0.5)
    return Problem(utility, Penalty(np.full(pairs, weight), np.full(pairs, share)))


def grid(sizes: Iterable[tuple[int, int]]) -> dict[str, Floats]:
    """Print our time over OR-Tools' in each case, and return the two times by case."""
    table = Table("channels x pairs", "ours, ms", *(f"{kind}, gamma {GAMMAS}" for kind in KINDS))
    cases = {}
    for channels, pairs in sizes:
        size, columns, ours_ms = f"{channels} x {pairs}", [], []
        for kind in KINDS:
            utilities = [problem_of(each).utility for each in cells_of(kind, channels, pairs)]
            ratios = []
            for gamma in GAMMAS:
                times_s = np.mean([race_ortools(with_gamma(u, gamma)) for u in utilities], axis=0)
                cases[f"{size}, {kind}, gamma {gamma}"] = times_s
                ours_ms.append(1e3 * times_s[0])
                ratios.append(f"{times_s[0] / times_s[1]:.2f}")
            columns.append(", ".join(ratios))
        table.row(size, f"{min(ours_ms):.3g} to {max(ours_ms):.3g}", *columns)
    return cases


def examples() -> dict[str, Floats]:
    """The same for the shipped examples, without the either-band rule."""
    table, cases = Table("example", "ours, ms", "OR-Tools, ms", "ours / OR-Tools"), {}
    for path in sorted([*EXAMPLES.rglob("*.toml"), *EXAMPLES.glob("*.json")]):
        name = str(path.relative_to(EXAMPLES))
        problem = replace(problem_of(load_scenario(path)), either_band_at=None)
        ours_s, theirs_s = cases[name] = np.min([race_ortools(problem) for _ in range(5)], axis=0)
        table.row(name, f"{1e3 * ours_s:.3g}", f"{1e3 * theirs_s:.3g}", f"{ours_s / theirs_s:.2f}")
    return cases


def drifted_utility(scenario: Scenario) -> Floats:
    """The utilities after every gain moves by its own Gaussian step of DRIFT_DB."""
    rng = np.random.default_rng(FIRST_SEED)
    params, own = scenario.config.active_params, scenario.cell.own_gains

    def drift(holder: object, *names: str) -> dict[str, Floats]:
        factor = 10 ** (rng.normal(0, DRIFT_DB, getattr(holder, names[0]).shape) / 10)
        return {name: getattr(holder, name) * factor for name in names}

    to_cellular = drift(params, "d2d_to_cellular_gain", "d2d_to_cellular_quantile")
    params = params._replace(**drift(params, "cellular_gain"), **to_cellular)
    own = replace(own, **drift(own, "d2d_gain"), **drift(own, "cellular_to_d2d_gain"))
    powers = best_corner(build_links(params, own))
    return np.where(powers.feasible, powers.utility, -np.inf)


def race_warm(before: Problem, after: Problem) -> Floats:
    """Seconds for `after`: from the prices of `before`, and from cold."""
    prices = solve(before.utility, before.slot_costs).pair_prices
    warm = partial(solve, after.utility, after.slot_costs, prices)
    return race(after, lambda: warm().holder, partial(assign, after.utility, after.slot_costs))


def warm_starts() -> list[float]:
    """Print and return how many times as fast a warm start is, by kind of cell and gamma."""
    table, gains = Table("after a drift", "gamma", "warm, ms", "cold, ms", "cold / warm"), []
    for kind in KINDS:
        frames = [(problem_of(s).utility, drifted_utility(s)) for s in cells_of(kind, *WARM_SIZE)]
        for gamma in GAMMAS:
            times_s = [race_warm(with_gamma(u, gamma), with_gamma(v, gamma)) for u, v in frames]
            warm_ms, cold_ms = 1e3 * np.mean(times_s, axis=0)
            gains.append(cold_ms / warm_ms)
            table.row(kind, gamma, f"{warm_ms:.2f}", f"{cold_ms:.2f}", f"{gains[-1]:.1f}")
    return gains


def ours(problem: Problem, options: Options) -> Ints:
    """Each channel's holder, by the method `exact`."""
    if problem.either_band_at is None:
        return assign(problem.utility, problem.slot_costs)
    pairs, channels = problem.utility.shape
    method = Exact(problem.penalty, channels, np.full(pairs, channels), options)
    method.pose(problem, problem)
    method.finish(unlimited)
    return method.grant.holder


def race_cvxpy(channels: int, pairs: int, bands: str, cells: int) -> float:
    """CVXPY's time over ours, in default cells."""
    times_s = []
    for number in range(-1, cells):  # the first, a small one, pays for the imports
        scenario = cell(number, *((channels, pairs) if number >= 0 else (10, 10)), bands=bands)
        problem = problem_of(scenario)
        mine = partial(ours, problem, scenario.config.options)
        theirs_s = race(problem, mine, partial(peers.cvxpy_assignment, problem), runs=1)[1]
        times_s.append((race(problem, mine)[0], theirs_s))
    ours_s, theirs_s = np.sum(times_s[1:], axis=0)
    return float(theirs_s / ours_s)


def main() -> bool:
    """Print the times, then each goal beside its figure. False means a clear regression."""
    cases = grid(product(CHANNELS, PAIRS)) | examples()
    grid(WEAKEST_SIZES)
    ratios = {name: mine / theirs for name, (mine, theirs) in cases.items()}
    worst = max((name for name in cases if cases[name][0] >= BRIEF_S), key=ratios.__getitem__)
    gains = warm_starts()
    table = Table("figure", "measured", "goal")

    def row(name: str, figure: float, goal: float, at_most: bool = False) -> None:
        shortfall = figure / goal if at_most else goal / figure
        stated = f"at {'most' if at_most else 'least'} {goal}"
        table.row(name, f"{figure:,.2f}", stated, met=shortfall <= 1, failed=shortfall > REGRESSION)

    row(f"ours / OR-Tools, worst ({worst})", ratios[worst], 1.25, at_most=True)
    row("ours / OR-Tools, geometric mean", geometric_mean(ratios.values()), 0.6, at_most=True)
    row("cold / warm, geometric mean", geometric_mean(gains), 3)
    # In another process, since the two peers cannot share one.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        for channels, pairs, bands, cells, goal in CVXPY_CASES:
            size = f"joint, {channels}+{channels}" if bands == "joint" else channels
            figure = pool.submit(race_cvxpy, channels, pairs, bands, cells).result()
            row(f"CVXPY + HiGHS / ours, {size} x {pairs}", figure, goal)
    return table.passed
