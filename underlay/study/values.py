"""Solving a block of realizations. Each row equals `underlay.solve` with that seed."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bs_node.assignment import assign
from bs_node.methods import METHODS
from bs_node.problem import UNSHARED, Problem
from bs_node.solver import Solver
from bs_node.station import Station
from bs_node.stopwatch import budget_for
from common.bidder import Bidder, Offer
from common.errors import InputError
from common.knowledge import OwnGains
from common.units import Bools, Floats, Ints
from underlay.centralized import solve_centrally
from underlay.measures import Measures, measure, measure_held, of_holders
from underlay.scenario.briefing import BsGains, build_station
from underlay.scenario.generator import generate_gains, is_generated
from underlay.scenario.pathloss import MODELS
from underlay.scenario.scenario import Scenario
from underlay.study.tasks import Table, stack


def has_random_cell(scenario: Scenario) -> bool:
    """Whether the seed has any say in the gains."""
    settings, propagation = scenario.settings, scenario.settings.propagation
    if settings.gains is not None:
        return False
    laws = propagation, propagation.devices or propagation
    varies = any(law.shadowing_db or MODELS[law.model].sight for law in laws)
    return is_generated(settings) or varies or propagation.fading != "none"


def is_repetitive(scenario: Scenario) -> bool:
    """Whether every seed gives the same result."""
    options = scenario.station.options
    draws = (options.method, options.rounding) == ("gradient", "random")
    return not (draws or options.method == "random" or has_random_cell(scenario))


def solve_block(scenario: Scenario, seeds: range) -> Table:
    if is_repetitive(scenario):
        row = _solve_one(scenario.station, scenario.cell.own_gains)
        values = {name: column.repeat(len(seeds)) for name, column in row.items()}
    elif is_generated(scenario.settings) and _takes_one_exchange(scenario.station):
        values = _solve_together(scenario, seeds)
    else:
        values = stack([_solve_one(*cell) for cell in _cells(scenario, seeds)])
    return {"seed": np.array(seeds), **values}


def _takes_one_exchange(station: Station) -> bool:
    return METHODS[station.options.method].local_step == "none"


def _cells(scenario: Scenario, seeds: range) -> Iterator[tuple[Station, OwnGains]]:
    reread = not is_generated(scenario.settings) and has_random_cell(scenario)
    if reread and scenario.replace({}).cell.id != scenario.cell.id:
        raise InputError("a table of the scenario changed while the study ran. Restore it.")
    for seed in seeds:
        drawn = scenario.replace({"seed": seed}) if has_random_cell(scenario) else scenario
        yield _seeded(drawn.station, seed), drawn.cell.own_gains


def _seeded(station: Station, seed: int) -> Station:
    return replace(station, options=replace(station.options, seed=seed))


def _solve_one(station: Station, own: OwnGains) -> Table:
    outcome = solve_centrally(station, own)
    return _row(outcome.objective, measure(station, outcome), outcome.status == "converged")


def _solve_together(scenario: Scenario, seeds: range) -> Table:
    """All the cells at once, except for the assignment."""
    gains, uplink = generate_gains(scenario.settings, seeds), scenario.cell.uplink_channels
    held = BsGains("", uplink, gains.cellular[:, None], gains.d2d_to_cellular, None)
    batch, everyone = build_station(scenario.settings, held, "scenario"), np.arange(scenario.pairs)
    bidder = Bidder(batch.briefing, OwnGains(uplink, gains.d2d, gains.cellular_to_d2d), "none")
    offers = bidder.start(scenario.station.penalty(everyone))
    decided = _decide(scenario.station, offers, seeds)
    holder, objective, converged = map(np.array, zip(*decided, strict=True))
    terms = Offer(*(of_holders(values, holder) * (holder != UNSHARED) for values in offers))
    # Measures are by channel, with no axis for the pairs.
    batch = replace(batch, whole=replace(batch.whole, cellular_gain=gains.cellular))
    return _row(objective, measure_held(batch, holder, terms, everyone), converged)


def _decide(station: Station, offers: Offer, seeds: range) -> Iterator[tuple[Ints, float, bool]]:
    """Each cell's holders and objective, and whether the method ran to its end."""
    everyone = np.arange(station.pairs)
    if station.options.method == "exact" and station.bands != "joint":
        # This is all that `exact` does without the either-band rule.
        utilities = np.where(offers.d2d_power_w > 0, offers.utility, -np.inf)
        penalty = station.penalty(everyone)
        slot_costs = Problem(utilities[0], penalty).slot_costs
        for utility in utilities:
            yield *Problem(utility, penalty).score(assign(utility, slot_costs)), True
        return
    for index, seed in enumerate(seeds):
        solver = Solver(_seeded(station, seed), everyone)
        solver.absorb(Offer(*(terms[index] for terms in offers)), None)
        solver.method.finish(budget_for(station.options.time_limit_s, lambda: False))
        yield *solver.method.grant, not solver.method.timed_out


def _row(objective: float | Floats, measures: Measures, converged: bool | Bools) -> Table:
    """Of one cell, or of a batch."""
    shared = (measures.holder != UNSHARED).sum(axis=-1)
    columns = {
        "objective": objective,
        "total_rate_bps_hz": measures.total_rate_bps_hz,
        "unfairness": measures.unfairness,
        "outage": measures.outage.sum(axis=-1) / np.where(shared, shared, np.nan),
        "shared_channels": shared,
        "converged": np.asarray(converged, dtype=np.int8),
    }
    return {name: np.atleast_1d(column) for name, column in columns.items()}
