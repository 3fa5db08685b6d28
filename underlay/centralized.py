"""The centralized algorithms: the pairs' half and the BS's half of each round, in one process."""

from collections.abc import Callable

import numpy as np

from bs_node.methods import METHODS
from bs_node.solver import Outcome, Progress, Solver
from bs_node.station import Station
from bs_node.stopwatch import budget_for
from common.bidder import Bidder
from common.knowledge import OwnGains


def solve_centrally(
    station: Station,
    own: OwnGains,
    on_round: Callable[[Progress], None] | None = None,
    stopped: Callable[[], bool] = lambda: False,
) -> Outcome:
    solver = Solver(station, np.arange(station.pairs))
    method = solver.method
    bidder = Bidder(station.briefing, own, METHODS[station.options.method].local_step)
    first = bidder.start(solver.penalty)
    # Algorithms 1 and 2 run FP to convergence before the first gradient step.
    offer = bidder.power_step(stop=stopped) or first
    while True:
        step_size = method.step_size if method.local_step == "gradient" else method.step_size[0]
        proposal = bidder.local_step(method.shares, step_size, method.momentum)
        solver.absorb(None if method.rounds else offer, proposal)
        if method.converged:
            method.finish(budget_for(station.options.time_limit_s, stopped))
        if on_round:
            on_round(solver.progress(method.rounds))
        if method.converged or solver.out_of_rounds or stopped():
            return solver.outcome(method.rounds, {}, interrupted=stopped())
