"""Running the part of a method that belongs to the pairs: its powers, and its pair's step."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any

import numpy as np

from common.methods.calls import Arrays, Call, lengths_of, read_only
from common.methods.declaration import Declaration
from common.methods.options import Value
from common.methods.pair_problem import PairProblem, breaches
from common.model.fairness import Penalty
from common.model.links import InterferenceGains, Links
from common.pair_math.live import with_bonus
from common.pair_math.offers import Offer, PairSolver
from common.pair_math.power_closed_form import Powers
from common.units import Bools, Floats


def pair_seed(seed: int, pair: int) -> int:
    """Hashed, since the scenario's own seed would give a pair every gain of a random cell."""
    return int.from_bytes(hashlib.sha256(f"{seed} {pair}".encode()).digest()[:6], "little")


class PairParts:
    """For one pair or for many. Each has an instance of its own, and sees only its own row."""

    def __init__(
        self, declaration: Declaration, options: Mapping[str, Value], seeds: Mapping[int, int]
    ) -> None:
        """`seeds` has each pair's index in the cell, in the order of the rows."""
        self._declaration, self._options = declaration, MappingProxyType(dict(options))
        self._seeds, self._indices = dict(seeds), list(seeds)
        self._instances: dict[int, Any] = {}
        self._problems: dict[int, PairProblem] = {}
        self._call, self._channels = Call(declaration.name, 1), 0

    def start(
        self,
        solver: PairSolver,
        offer: Offer,
        penalty: Penalty,
        frame: int | None = None,
        bonus: Floats | None = None,
    ) -> Offer:
        """Begin a solve or a frame from `offer`, at the best powers. Returns the offer to send."""
        declaration, self._channels = self._declaration, offer.utility.shape[-1]
        self._call = Call(declaration.name, 1, frame)
        present = np.flatnonzero(np.atleast_2d(solver.params.usable).any(axis=1)).tolist()
        self._problems = {row: self._problem(row, solver, offer, penalty) for row in present}
        if declaration.powers is not None:
            chosen = np.zeros((len(self._indices), len(Powers._fields), self._channels))
            for row, problem in self._problems.items():
                chosen[row] = self._choose_powers(problem)
            powers = Powers(*(chosen[:, part].reshape(offer.utility.shape) for part in range(3)))
            best = np.where(
                powers.feasible, np.maximum(offer.utility, powers.utility), offer.utility
            )
            offer = solver.offer_at(powers)._replace(best_utility=best)
        if frame is None or not declaration.warm_start:
            self._instances = {}
        if declaration.is_distributed:
            steered = offer.utility if bonus is None else with_bonus(offer.utility, bonus)
            for row, problem in self._problems.items():
                terms = _terms(offer._replace(utility=steered), row)
                self._problems[row] = replace(problem, **terms)
                self._start_instance(row)
        return offer

    def step(self, arrays: Arrays, asked: Bools | None = None) -> Arrays:
        """The answers to the BS's arrays, all [pair, entry]. A pair that is not `asked` has 0."""
        self._call = self._call._replace(round=self._call.round + 1)
        lengths = lengths_of(self._declaration.to_bs, self._channels)
        answers = {name: np.zeros((len(self._indices), size)) for name, size in lengths.items()}
        rows: Sequence[int] = list(self._problems) if asked is None else asked.nonzero()[0].tolist()
        for row in rows:
            call = self._call._replace(pair=self._indices[row])
            own = {name: read_only(values[row]) for name, values in arrays.items()}
            answer = call.run(self._instances[row].pair_step, self._problems[row], own)
            for name, values in call.arrays(answer, lengths).items():
                answers[name][row] = values[0]
        return answers

    def _start_instance(self, row: int) -> None:
        call = self._call._replace(pair=self._indices[row])
        if row not in self._instances:
            self._instances[row] = call.run(self._declaration.target)
        if start := getattr(self._instances[row], "pair_start", None):
            call.run(start, self._problems[row])

    def _problem(self, row: int, solver: PairSolver, offer: Offer, penalty: Penalty) -> PairProblem:
        index, frame = self._indices[row], self._call.frame
        own = Penalty(np.ravel(penalty.weight)[row], np.ravel(penalty.share)[row])
        entropy = [self._seeds[index], frame or 0]
        return PairProblem(
            index=index,
            slot_costs=read_only(own.slot_cost(np.arange(self._channels) + 1)),
            is_uplink=read_only(solver.params.is_uplink),
            d2d_total_max_w=float(np.ravel(solver.params.d2d_total_max_w)[row]),
            links=self._own_links(solver.links, row),
            options=self._options,
            _rng=np.random.default_rng(entropy) if self._declaration.random else None,
            **_terms(offer, row),
        )

    def _own_links(self, links: Links, row: int) -> Links:
        def own(values: Any) -> Any:
            if isinstance(values, InterferenceGains):
                return InterferenceGains(*map(own, values))
            mine = np.empty(self._channels, values.dtype)
            mine[:] = values[row] if values.ndim > 1 else values
            mine.flags.writeable = False
            return mine

        return Links(*map(own, links))

    def _choose_powers(self, problem: PairProblem) -> Powers:
        """The method's powers, checked against every constraint, and valued by our own code."""
        call, shape = self._call._replace(pair=problem.index), (self._channels,)
        assert self._declaration.powers is not None
        chosen = call.run(self._declaration.powers, problem)
        if not isinstance(chosen, tuple | list) or len(chosen) != 2:
            raise call.fault("powers should return two arrays: the cellular and the D2D power")
        cellular_w, d2d_w = (
            np.broadcast_to(call.numbers(values, f"its {what} power", shape, ()), shape) * 1.0
            for values, what in zip(chosen, ("cellular", "D2D"), strict=True)
        )
        offered = (d2d_w != 0) & problem.links.usable
        for rule, broken in breaches(problem.links, cellular_w, d2d_w).items():
            for channel in np.flatnonzero(broken & offered)[:1]:
                raise call.fault(
                    f"its powers on channel {channel}, {cellular_w[channel]:.6g} W cellular and "
                    f"{d2d_w[channel]:.6g} W D2D, {rule}. Give a D2D power of 0 wherever "
                    "pair.allows is false"
                )
        offered &= np.isfinite(problem.utility)
        cellular_w, d2d_w = np.where(offered, cellular_w, 0.0), np.where(offered, d2d_w, 0.0)
        utility = np.where(offered, problem.links.utility(cellular_w, d2d_w), 0.0)
        return Powers(cellular_w, d2d_w, utility)


def _terms(offer: Offer, row: int) -> dict[str, Any]:
    cellular_w, d2d_w, utility = (np.atleast_2d(values)[row] for values in offer[:3])
    return {
        "utility": read_only(np.where(d2d_w > 0, utility, -np.inf)),
        "cellular_power_w": read_only(cellular_w),
        "d2d_power_w": read_only(d2d_w),
    }
