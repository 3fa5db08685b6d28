"""Solving a block of realizations. Each row equals `underlay.solve` with that seed."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bs_node.config import BsConfig
from bs_node.methods.registry import METHODS
from bs_node.outcome import Outcome
from common.errors import InputError, MethodError
from common.model.gains import PairGains
from common.pair_math.offers import Offer, PairSolver
from underlay.centralized import solve_centrally
from underlay.results.metrics import Metrics, measure_batch
from underlay.scenario.bs_config import BsGains, build_bs_config
from underlay.scenario.channel.pathloss import MODELS
from underlay.scenario.scenario import Scenario
from underlay.scenario.sources.random_cell import generate_gains, is_generated
from underlay.study.tasks import Table, stack


def has_random_cell(scenario: Scenario) -> bool:
    """Whether the seed has any say in the gains."""
    settings = scenario.settings
    return settings.gains is None and (is_generated(settings) or has_random_links(scenario))


def has_random_links(scenario: Scenario) -> bool:
    """Whether the seed has any say in the gains between given positions."""
    propagation = scenario.settings.propagation
    models = propagation, propagation.devices or propagation
    varies = any(model.shadowing_db or MODELS[model.model].sight for model in models)
    return varies or propagation.fading != "none"


def is_repetitive(scenario: Scenario) -> bool:
    """Whether every seed gives the same result."""
    options = scenario.config.options
    return not (METHODS[options.method].is_random(options) or has_random_cell(scenario))


def solve_block(scenario: Scenario, seeds: range) -> Table:
    """One row for each seed."""
    if is_repetitive(scenario):
        row = _solve_one(scenario.config, scenario.cell.own_gains)
        values = {name: column.repeat(len(seeds)) for name, column in row.items()}
    elif is_generated(scenario.settings) and _takes_one_exchange(scenario.config):
        values = _solve_together(scenario, seeds)
    else:
        values = stack([_solve_one(*cell) for cell in cells_of(scenario, seeds)])
    return {"seed": np.array(seeds), **values}


def solve_cell(config: BsConfig, own: PairGains | Offer, seed: int) -> Outcome:
    """A method's failure names the seed, with which `solve` repeats it."""
    try:
        return solve_centrally(config, own)
    except MethodError as error:
        raise MethodError(f"with --seed {seed}, {error}", error.traceback) from None


def _takes_one_exchange(config: BsConfig) -> bool:
    method = METHODS[config.options.method]
    offers_only = method.local_step == "none" and not method.declaration.runs_in_pairs
    return offers_only and not config.params.has_total_limit


def cells_of(scenario: Scenario, seeds: range) -> Iterator[tuple[BsConfig, PairGains]]:
    """What the BS and the pairs know of each seed's cell."""
    reread = not is_generated(scenario.settings) and has_random_cell(scenario)
    if reread and scenario.replace({}).cell.id != scenario.cell.id:
        raise InputError("a table of the scenario changed while the study ran. Restore it.")
    for seed in seeds:
        drawn = scenario.replace({"seed": seed}) if has_random_cell(scenario) else scenario
        yield _seeded(drawn.config, seed), drawn.cell.own_gains


def _seeded(config: BsConfig, seed: int) -> BsConfig:
    return replace(config, options=replace(config.options, seed=seed))


def _solve_one(config: BsConfig, own: PairGains) -> Table:
    outcomes = [solve_cell(config, own, config.options.seed)]
    return rows_of_outcomes(outcomes, measure_batch(config, outcomes))


def _solve_together(scenario: Scenario, seeds: range) -> Table:
    """The powers and the metrics of all the cells at once, and the assignment of each in turn."""
    gains, uplink = generate_gains(scenario.settings, seeds), scenario.cell.uplink_channels
    held = BsGains("", uplink, gains.cellular[:, None], gains.d2d_to_cellular, None)
    batch, config = build_bs_config(scenario.settings, held, "scenario"), scenario.config
    own = PairGains(uplink, gains.d2d, gains.cellular_to_d2d)
    penalty = config.penalty(np.arange(config.pairs))
    offers = PairSolver(batch.active_params, own, "none").start(penalty)
    is_random = METHODS[config.options.method].is_random(config.options)
    outcomes = [
        solve_cell(_seeded(config, seed) if is_random else config, Offer(*offer), seed)
        for seed, *offer in zip(seeds, *offers, strict=True)
    ]
    # Metrics are by channel, with no axis for the pairs.
    batch = replace(
        batch, params=batch.params._replace(cellular_gain=batch.params.cellular_gain[:, 0])
    )
    return rows_of_outcomes(outcomes, measure_batch(batch, outcomes))


def rows_of_outcomes(outcomes: list[Outcome], metrics: Metrics) -> Table:
    """The columns that every study has."""
    shared = metrics.shared_channels
    return {
        "objective": np.array([outcome.objective for outcome in outcomes]),
        "total_rate_bps_hz": metrics.total_rate_bps_hz,
        "unfairness": metrics.unfairness,
        "outage": metrics.outage.sum(axis=-1) / np.where(shared, shared, np.nan),
        "shared_channels": shared,
        "converged": np.array([o.status == "converged" for o in outcomes], dtype=np.int8),
    }
