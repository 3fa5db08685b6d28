"""Checks of a BS's arithmetic: the welcome, the projection, the allocation and the vetting."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bs_node.projection import project
from common.codec import pack_floats
from common.knowledge import join
from common.messages import VERSION, End, FromPair, Refuse, Reply, Step, Welcome
from common.power import best_corner
from common.units import Floats
from common.welcome import welcome_fields
from underlay.conform.bench import Bench, Failure, require
from underlay.conform.cells import calm_cell
from underlay.conform.crowd import SHORT_LEASE_S, Crowd
from underlay.conform.pair_numerics import TOLERANCE, require_close
from underlay.conform.puppet import Puppet, Speech
from underlay.conform.suite import checks_of


def welcome(bench: Bench) -> None:
    """Its welcome gives each pair the settings and gains of its file, in linear units."""
    for bands, csi in (("split", "mrm"), ("downlink", "perfect")):
        crowd = Crowd(bench, calm_cell(method="gradient", bands=bands, csi=csi))
        _require_welcomes(crowd, f"with bands {bands}")
        crowd.close()


def _require_welcomes(crowd: Crowd, case: str) -> None:
    crowd.until(
        "a welcome for each hello", lambda: all(p.core.run is not None for p in crowd.puppets)
    )
    for puppet in crowd.puppets:
        due = welcome_fields(crowd.scenario.station.briefing.of_pairs(puppet.pair))
        due |= {"version": VERSION, "lease_s": SHORT_LEASE_S, "local_step": "gradient"}
        for name, value in due.items():
            got = getattr(puppet.got(Welcome)[0], name)
            _require_field(name, got, value, f"{case}, in the welcome of pair {puppet.pair}")


def _require_field(name: str, got: Any, due: Any, place: str) -> None:
    if isinstance(due, bytes):
        require(len(got) == len(due), f"{place}: {name} has {len(got)} bytes, not {len(due)}")
        require_close(name, np.frombuffer(got, "<f8"), np.frombuffer(due, "<f8"), place)
        return
    close = isinstance(due, float) and math.isclose(got or 0, due, rel_tol=TOLERANCE)
    require(close or got == due, f"{place}: {name} is {got!r} and should be {due!r}")


def projection(bench: Bench) -> None:
    """It states the penalty, and returns the projection of the columns that it was sent."""
    crowd = Crowd(bench, calm_cell(method="gradient", csi="mrm", max_rounds=12))
    crowd.finish(crowd.puppets, "round_limit")
    station = crowd.scenario.station
    penalty = station.penalty(np.arange(station.pairs))
    weight, share = float(penalty.weight[0]), float(penalty.share[0])
    due = {
        "weight": weight,
        "share": share,
        "step_size": 1 / (2 * weight * station.briefing.channels),
    }
    for puppet in crowd.puppets:
        starts = [step for step in puppet.got(Step) if step.weight is not None]
        require(starts, f"it ended the run with no step to pair {puppet.pair} that has a weight")
        start = starts[-1]
        for name, value in due.items():
            _require_field(
                name, getattr(start, name), value, f"round {start.round}, pair {puppet.pair}"
            )
    require_projections(crowd)


def require_projections(crowd: Crowd) -> None:
    """For a run in one band, with every pair present."""
    rounds, compared = [_columns(puppet) for puppet in crowd.puppets], 0
    feasible = np.isfinite(_utilities(crowd))
    starts = {step.round for step in crowd.puppets[0].got(Step) if step.weight is not None}
    for number in sorted(rounds[0].keys() - starts):
        if all(number in known and number - 1 in known for known in rounds):
            shares, _ = project(np.array([known[number - 1][1] for known in rounds]) * feasible)
            for puppet, known, due in zip(crowd.puppets, rounds, shares, strict=True):
                place = f"the step of round {number} to pair {puppet.pair}"
                require_close("column", known[number][0], due, place)
            compared += 1
    require(compared, "it ended the run without a second round")


def _columns(puppet: Puppet) -> dict[int, tuple[Floats, Floats]]:
    """For each round, the column that the pair worked from and the one that it answered."""
    steps = {step.round: step for step in puppet.got(Step)}
    told = answered = zeros = np.zeros(puppet.core.worker.briefing.channels)
    columns = {}
    for reply in puppet.said:
        if isinstance(reply, Reply) and reply.round:
            step = steps[reply.round]
            told = told if step.weight is None else zeros
            told = told if step.column is None else np.frombuffer(step.column, "<f8")
            answered = answered if reply.column is None else np.frombuffer(reply.column, "<f8")
            columns[reply.round] = told, answered
    return columns


def allocation(bench: Bench) -> None:
    """Under the method exact its final grants are the optimum."""
    crowd = Crowd(bench, calm_cell(method="exact"))
    crowd.finish(crowd.puppets, "converged")
    require_optimum(crowd, crowd.puppets)


def require_optimum(crowd: Crowd, puppets: Sequence[Puppet]) -> None:
    """The cell has one band of five channels, so every allocation can be tried."""
    present = [puppet.pair for puppet in puppets]
    utility, penalty = _utilities(crowd)[present], crowd.scenario.station.penalty(np.array(present))

    def objective(held: list[list[int]]) -> float:
        gain = sum(utility[row, channels].sum() for row, channels in enumerate(held))
        return float(gain - penalty.cost(np.array([len(channels) for channels in held])).sum())

    rows = range(len(present))
    best = max(
        (
            [[channel for channel, holder in enumerate(holders) if holder == row] for row in rows]
            for holders in itertools.product([*rows, None], repeat=utility.shape[1])
        ),
        key=objective,
    )
    final = [sorted(puppet.holding()) for puppet in puppets]
    require(
        objective(final) >= objective(best) - TOLERANCE,
        f"it gave pairs {present} the channels {final}, with objective {objective(final):.6f}; "
        f"the optimum for these pairs is {best}, with {objective(best):.6f}",
    )


def _utilities(crowd: Crowd) -> Floats:
    scenario = crowd.scenario
    best = best_corner(join(scenario.station.briefing, scenario.cell.own_gains))
    return np.where(best.feasible, best.utility, -np.inf)


def vetting(bench: Bench) -> None:
    """It sets aside each pair whose numbers are wrong or unsafe, and the rest go on."""
    crowd = Crowd(bench, calm_cell(pairs=8, method="gradient", max_rounds=3))
    faults: dict[str, Callable[[Reply], Reply]] = {
        "a NaN utility": _changing(utility=lambda x: x * math.nan),
        "a NaN column": _changing(column=lambda x: x * math.nan),
        "an array that is too short": _changing(d2d_snr=lambda x: x[:-1]),
        "a utility that its signal cannot give": _changing(
            utility=lambda x: x + 3, best_utility=lambda x: x + 3
        ),
        "powers over the limits": lambda reply: _scaled(crowd, 4, reply, 1.5, 1.5),
        "powers that break a cellular user's guarantee": lambda reply: _scaled(
            crowd, 5, reply, 1e-3, 1
        ),
    }
    cheats, honest = crowd.puppets[: len(faults)], crowd.puppets[len(faults) :]
    for puppet, spoil in zip(cheats, faults.values(), strict=True):
        puppet.says, puppet.may_be_refused = _spoiling(spoil), True

    def all_set_aside() -> bool:
        for puppet, fault in zip(cheats, faults, strict=True):
            if not puppet.got(Refuse) and (puppet.got(End) or puppet.holding()):
                raise Failure(f"it did not set aside pair {puppet.pair}, which sent {fault}")
        return all(puppet.got(Refuse) for puppet in cheats)

    crowd.until("a refuse for each of pairs 0 to 5, whose numbers are bad", all_set_aside)
    for puppet, fault in zip(cheats, faults, strict=True):
        reason = puppet.got(Refuse)[0].reason
        require(reason == "set-aside", f"it refused {fault} as {reason}, not as set-aside")
    crowd.finish(honest, "degraded")
    require(any(puppet.holding() for puppet in honest), "it gave the honest pairs no channel")


def _spoiling(spoil: Callable[[Reply], Reply]) -> Speech:
    def says(message: FromPair) -> list[FromPair]:
        return [spoil(message) if isinstance(message, Reply) and message.round else message]

    return says


def _changing(**changes: Callable[[Floats], Floats]) -> Callable[[Reply], Reply]:
    def spoil(reply: Reply) -> Reply:
        arrays: dict[str, Any] = {
            name: pack_floats(change(np.frombuffer(data, "<f8")))
            for name, change in changes.items()
            if (data := getattr(reply, name)) is not None
        }
        return reply._replace(**arrays)

    return spoil


def _scaled(crowd: Crowd, pair: int, reply: Reply, cellular: float, d2d: float) -> Reply:
    """An offer at other powers that is true in all else, so that only the powers give it away."""
    scenario = crowd.scenario
    links = join(scenario.station.briefing.of_pairs(pair), scenario.cell.own_gains.of_pair(pair))
    best = best_corner(links)
    utility = links.utility(best.cellular_w * cellular, best.d2d_w * d2d) * best.feasible
    return _changing(
        cellular_power_w=lambda x: x * cellular,
        d2d_inr=lambda x: x * cellular,
        d2d_power_w=lambda x: x * d2d,
        d2d_snr=lambda x: x * d2d,
        utility=lambda _: utility,
        best_utility=lambda _: utility,
    )(reply)


CHECKS = checks_of(welcome, projection, allocation, vetting)
