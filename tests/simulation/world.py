"""A static cell in the simulated network: its faults, its safety rules and its right answer."""

import random
from dataclasses import replace
from itertools import count, product

import numpy as np
import pytest

from bs_node.optimize.time_left import unlimited
from bs_node.protocol.core import BsCore
from bs_node.protocol.events import Commit, Note
from bs_node.protocol.timing import Timing
from common.model.gains import PairGains, build_links
from common.model.links import rate_bps_hz
from common.pair_math.power_closed_form import best_corner
from common.protocol.features import OURS
from tests.simulation.network import LEASE_S, Network, SafetyError
from underlay import Scenario
from underlay.centralized import solve_centrally


def random_scenario(rng):
    method = rng.choice(["proximal"] * 6 + ["exact", "gradient"])
    return Scenario(
        seed=rng.randrange(10**6),
        cell={
            "uplink_channels": rng.randint(1, 4),
            "downlink_channels": rng.randint(1, 4),
            "pairs": rng.randint(2, 5),
        },
        allocation={
            "method": method,
            "csi": rng.choice(["perfect", "erm", "mrm"][: 2 if method == "gradient" else 3]),
            "bands": rng.choice(["joint", "joint", "split", "uplink", "downlink"]),
            "gamma": rng.choice([5, 50, 500]),
            "momentum": True,
            "tolerance": 1e-2 if method == "gradient" else 1e-4,
        },
    )


def optimum(config, present, utility):
    """Exactly, by the best objective for each set of channels that the pairs so far have taken."""
    channels, uplink = utility.shape[1], config.active_params.uplink_channels
    sets = np.array(list(product([False, True], repeat=channels)))
    one_band = ~(sets[:, :uplink].any(axis=1) & sets[:, uplink:].any(axis=1))
    costs = config.penalty(present).cost(sets.sum(axis=1)[:, None])
    taken, best = np.arange(len(sets)), np.zeros(len(sets))
    for row, own in enumerate(utility):
        worth = np.where(sets, own, 0).sum(axis=1) - costs[:, row]
        part = taken[one_band, None]
        best = np.where(part & taken == part, best[taken ^ part] + worth[part], -np.inf).max(axis=0)
    return best[-1]


class World(Network):
    def __init__(self, seed, keep_state_file=True):
        self.rng = rng = random.Random(seed)
        self.scenario = random_scenario(rng)
        self.config, self.keep_state_file = self.scenario.config, keep_state_file
        self.now, self.queue, self.order, self.events = 0.0, [], count(), 0
        self.calm_at = rng.uniform(2, 15)
        self.loss, self.duplication = rng.choice([0, 0.1, 0.4]), rng.choice([0, 0.2])
        self.delay_s, self.straggling = rng.choice([0.001, 0.05, 0.4]), rng.choice([0, 0.05])
        self.replaying = rng.choice([0, 0.1, 1])
        # A patient BS outwaits every fault, so its answer must be the undisturbed one.
        self.patient = rng.random() < 0.3
        timeout_s = 60.0 if self.patient else rng.choice([0.6, 1.5, 4])
        self.timing = Timing(timeout_s, timeout_s, rng.choice([0, 0.1, 0.5, 1]), LEASE_S)
        self.cut_until, self.processes, self.by_route = {}, [], {}
        self.dead_for_good, self.flapped = set(), set()
        with_feature = rng.choice([0, 0.5, 1, 1])
        pairs = range(self.config.pairs)
        self.features = [OURS if rng.random() < with_feature else frozenset() for _ in pairs]
        self.limit_totals(random.Random(-seed - 1))
        self.lives, self.latest_life = {}, [0] * self.config.pairs  # by run; by pair
        self.held, self.closed_in_solve, self.seen, self.grants_checked = {}, [], set(), None
        self.bs = self.bs_timer = self.job = self.state_file = self.outcome = self.commit_at = None
        self.at(rng.uniform(0, 1), self.start_bs)
        for pair in range(self.config.pairs):
            self.at(rng.uniform(0, 1), self.start_pair, pair)
        for _ in range(rng.randint(1, 8)):
            self.at(rng.uniform(0.5, self.calm_at), rng.choice(self.faults()))
        self.interrupts_on_loss = rng.random() < 0.15

    def limit_totals(self, rng):
        """In some cells, most of the pairs that have the feature get a total power limit."""
        if rng.random() < 0.4:
            totals_w = [
                rng.choice([0.2, 0.01, 0.01, np.inf]) if own else np.inf for own in self.features
            ]
            params = self.config.params._replace(d2d_total_max_w=np.array(totals_w)[:, None])
            self.config = replace(self.config, params=params)

    # The rules

    def holding(self, process):
        """A final grant lasts until a process of that pair joins a later run."""
        if process.core.status is not None and process.life < self.latest_life[process.pair]:
            return ()
        return process.core.holding(process.clock(self.now))

    def check_safety(self):
        grants = [(p.pair, self.holding(p)) for p in self.processes if p.alive]
        if grants == self.grants_checked:
            return
        self.grants_checked = grants
        cell, holders = self.config.active_params, {}
        in_constraint = (
            cell.d2d_to_cellular_gain if cell.csi == "perfect" else cell.d2d_to_cellular_quantile
        )
        for pair, grant in grants:
            if sum(d2d_w for *_, d2d_w in grant) > cell.d2d_total_max_w[pair, 0] * (1 + 1e-12):
                raise SafetyError(f"pair {pair} is over its total power at {self.now:.3f} s")
            for channel, cellular_w, d2d_w in grant:
                if holders.setdefault(channel, pair) != pair:
                    raise SafetyError(f"two pairs hold channel {channel} at {self.now:.3f} s")
                interference_w = cell.noise_w[channel] + d2d_w * in_constraint[pair, channel]
                sinr = cellular_w * cell.cellular_gain[channel] / interference_w
                if sinr < cell.cellular_min_sinr[channel]:
                    raise SafetyError(f"channel {channel} breaks its guarantee at {self.now:.3f} s")

    def check_commit(self, core, commit):
        """What must hold of every outcome, interrupted or not, when it becomes final."""
        outcome, config = commit.outcome, self.config
        present, grants = outcome.present.tolist(), outcome.allocation
        assert sorted([*present, *outcome.absent]) == list(range(config.pairs))
        assert set(grants.pair.tolist()) <= set(present)
        if core._recovered:
            return
        assert not set(present) & set(core._sessions.roster.absent()), "a lost pair is present"
        closed = [channel - config.first_channel for channel in commit.inherited]
        assert not set(closed) & set(grants.channel.tolist())
        assert all("may still hold" in outcome.absent[j] for j in commit.inherited.values())
        self.seen |= {outcome.status, *["inherited"][: len(closed)]}
        self.closed_in_solve = core._usable._closed if core._usable else []
        if set(self.closed_in_solve) != set(closed):
            assert core._interrupted, "a channel was released, and no new solve took it in"
            self.seen.add("released late")
        closed = self.closed_in_solve
        if not present:
            assert outcome.objective == outcome.bound == 0
            return
        links = build_links(config.active_params, self.scenario.cell.own_gains)
        at, gains = (grants.pair, grants.channel), links.in_utility
        noise_w, pc, pd = links.noise_w[at[1]], grants.cellular_power_w, grants.d2d_power_w
        cellular = pc * links.cellular_gain[at[1]] / (noise_w + pd * gains.d2d_to_cellular[at])
        d2d = pd * links.d2d_gain[at] / (noise_w + pc * gains.cellular_to_d2d[at])
        alone = config.active_params.unshared_sinr[at[1]]
        gain = (rate_bps_hz(cellular) + rate_bps_hz(d2d) - rate_bps_hz(alone)).sum()
        counts = np.bincount(grants.pair, minlength=config.pairs)[present]
        cost = config.penalty(outcome.present).cost(counts).sum()
        assert outcome.objective == pytest.approx(gain - cost, abs=1e-8)
        assert outcome.objective <= outcome.bound
        if config.params.has_total_limit:
            if outcome.certificate.power_prices_per_w is not None:
                self.seen.add("priced")
            if outcome.status == "interrupted" or closed or self.is_mixed(present):
                assert outcome.bound >= self.central(outcome.present, "exact").objective - 1e-8
        elif outcome.status == "interrupted" or closed or self.is_mixed(present):
            best = best_corner(links)
            utility = np.where(best.feasible, best.utility, -np.inf)[present]
            assert outcome.bound >= optimum(config, outcome.present, utility) - 1e-8

    def central(self, present, method):
        own, config = self.scenario.cell.own_gains, self.config
        options = replace(config.options, method=method)
        return solve_centrally(
            replace(config, params=config.params.of_pairs(present), options=options),
            PairGains(
                own.uplink_channels, own.d2d_gain[present], own.cellular_to_d2d_gain[present]
            ),
        )

    def is_mixed(self, present):
        """Whether a pair takes another step than it would in a centralized solve."""
        chooses = self.config.bands == "joint" and self.config.options.method == "proximal"
        return chooses and not all(self.features[pair] for pair in present)

    def check_answer(self):
        outcome = self.outcome
        assert outcome is not None
        present, allocation = outcome.present, outcome.allocation
        for process in self.processes:
            if process.alive and process.core.status and process.life == len(self.lives):
                held = [entry.channel for entry in self.holding(process)]
                due = allocation.channel[allocation.pair == process.pair].tolist()
                # A handover that is cut short leaves channels out.
                assert set(held) <= set(due) if outcome.status == "interrupted" else held == due
        if outcome.status == "interrupted":
            return
        if self.patient or self.commit_at > self.calm_at + 10:
            finished = {process.pair for process in self.processes if process.core.status}
            assert set(outcome.absent) <= self.dead_for_good | self.flapped | finished
        assert outcome.status == ("degraded" if outcome.absent else "converged")
        if self.is_mixed(present):
            self.seen.add("mixed")
        elif not self.closed_in_solve:
            expected = self.central(present, self.config.options.method)
            assert outcome.objective == expected.objective
            assert allocation.channel.tolist() == expected.allocation.channel.tolist()
            assert allocation.pair.tolist() == present[expected.allocation.pair].tolist()

    # The BS

    def start_bs(self):
        if self.bs is None and self.outcome is None:
            run = self.rng.getrandbits(53)
            self.lives[run] = len(self.lives) + 1
            stored = {"committed": self.state_file, "held": self.held}
            if self.rng.random() < 0.2:  # as if its settings were others
                stored["committed"] = None
            self.bs = BsCore(self.config, self.timing, run, self.now, **stored)
            self.bs_timer = None
            self.drain_bs()

    def bs_finishes_job(self, core, job):
        if core is self.bs and job is core.job:
            job.finish(unlimited)
            self.job = None  # power rounds come back to the same solver
            core.job_done(job, self.now)
            self.drain_bs()

    def drain_bs(self):
        core = self.bs
        for event in iter(core.next_event, None):
            if isinstance(event, Note) and "left out" in event.text and self.interrupts_on_loss:
                self.interrupts_on_loss = False
                self.at(self.now + self.rng.choice([0, 0.05]), self.interrupt)
            if isinstance(event, Note) and "start again. If" in event.text:
                assert not self.patient, "a pair that was never late was set aside"
                self.flapped.add(int(event.text.split()[1]))
            if isinstance(event, Commit):
                self.check_commit(core, event)
                if not core._recovered:
                    self.commit_at = self.now
                if self.keep_state_file:
                    self.state_file, self.held = event.outcome, event.held
                if self.now < self.calm_at and self.rng.random() < 0.3:
                    self.at(self.now + 0.01, self.kill_bs)  # the worst moment
        self.send_from_bs(core)
        if core.job is not None and core.job is not self.job:
            self.job = core.job
            self.at(self.now + self.rng.choice([0, 0.3, 2]), self.bs_finishes_job, core, core.job)
        if core.phase == "over":
            self.bs = None
            if core.failure:
                self.revive_one()
                self.at(self.now + 0.5, self.start_bs)
            elif core.outcome.status == "interrupted" and self.rng.random() < 0.7:
                self.at(self.now + self.rng.choice([0, 0.5, 3]), self.start_bs)
            else:
                self.outcome = core.outcome
        else:
            self.set_bs_timer(core)

    def revive_one(self):
        """No pair came, perhaps since all have left with their grants."""
        pairs = sorted(set(range(self.config.pairs)) - self.dead_for_good)
        if not any(p.alive and not p.core.status for p in self.processes):
            self.start_pair(self.rng.choice(pairs))

    # The pairs

    def after_interrupt(self, process):
        """It keeps its grant for good, drops it and rejoins, or keeps it until it is restarted."""
        choice = self.rng.choice(["keep", "rejoin", "restart"])
        process.alive = choice != "rejoin"
        if choice != "keep":
            wait_s = 0 if choice == "rejoin" else self.rng.uniform(0, 5)
            self.at(self.now + wait_s, self.start_pair, process.pair)

    # The faults

    def faults(self):
        common = [self.kill_pair, self.freeze_pair, self.partition, self.partition, self.kill_bs]
        return [*common, self.clone_pair] * 3 + [self.lose_pair, self.interrupt, self.interrupt]

    def interrupt(self):
        if self.bs is not None:
            self.bs.interrupt(self.now)
            self.drain_bs()
