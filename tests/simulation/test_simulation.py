"""The safety rules after every event, and the right answer at the end, over many seeds.

SIMULATION_SEEDS=10000 runs more of them.
"""

import os
from contextlib import suppress
from dataclasses import replace

import pytest

from bs_node import solver
from bs_node.protocol import leases
from bs_node.protocol.core import BsCore
from bs_node.protocol.final_grants import FinalGrants
from bs_node.protocol.split_checks import SplitChecks
from common.pair_math.power_split import PowerSplitter
from common.protocol.codec import unpack_grant
from common.protocol.messages import Step
from d2d_node.core import PairCore
from tests.simulation.network import SafetyError
from tests.simulation.world import World

SEEDS = int(os.environ.get("SIMULATION_SEEDS", "300"))
BATCH = 50


@pytest.mark.parametrize(
    "first", [pytest.param(n, marks=[pytest.mark.slow] * (n > 0)) for n in range(0, SEEDS, BATCH)]
)
def test_safe_throughout_and_right_at_the_end(first):
    seen = set()
    for seed in range(first, first + BATCH):
        try:
            seen |= World(seed).run().seen
        except Exception as error:
            error.add_note(f"seed {seed}")
            raise
    assert seen >= {"converged", "degraded", "interrupted", "mixed", "priced"}


def test_a_seed_always_gives_the_same_run():
    one, other = World(7).run(), World(7).run()
    assert (one.events, one.now) == (other.events, other.now)


def test_a_result_stands_if_a_pair_gives_up_old_channels_after_a_signal_in_the_handover():
    assert World(8544).run().seen >= {"degraded", "released late"}


class RestartsUnheard(World):
    """Its one fault is a coincidence that is rare among the others."""

    def faults(self):
        return [self.restart_bs_unheard]

    def restart_bs_unheard(self):
        if self.bs is not None and (process := self.victim()):
            for direction in ("up", "down"):
                self.cut_until[process.pair, direction] = self.now + 2
            self.timing = replace(self.timing, join_timeout_s=0.4, round_interval_s=0.1)
            self.bs, self.patient = None, False
            self.start_bs()


def assert_caught(world=World, **options):
    with pytest.raises(SafetyError, match="two pairs hold"):
        for seed in range(2000):
            with suppress(AssertionError):  # a wrong answer would not show that safety is checked
                world(seed, **options).run()


def test_catches_a_bs_that_does_not_wait_for_a_lease_to_run_out(monkeypatch):
    def is_free(self, channel, lease, now):
        return now >= self.opens_at

    monkeypatch.setattr(leases.LeaseTable, "is_free", is_free)
    assert_caught()


@pytest.mark.slow
def test_catches_a_bs_that_waits_only_half_a_lease(monkeypatch):
    monkeypatch.setattr(leases, "CLOCK_ALLOWANCE", 0.5)
    assert_caught()


def test_catches_a_restarted_bs_that_does_not_wait(monkeypatch):
    for seed in range(12):
        RestartsUnheard(seed).run()
    start = BsCore.__init__
    monkeypatch.setattr(BsCore, "__init__", lambda *a, **k: start(*a, **k, first_life=True))
    assert_caught(RestartsUnheard)


def test_catches_a_bs_that_forgets_the_end_it_announced():
    assert_caught(keep_state_file=False)


def test_catches_a_bs_that_gives_away_the_final_grants_of_an_earlier_run(monkeypatch):
    monkeypatch.setattr(FinalGrants, "active_channels", lambda _: [])
    monkeypatch.setattr(World, "check_commit", lambda *_: None)
    assert_caught()


@pytest.mark.slow
def test_catches_an_interrupted_bs_that_serves_a_lost_pair(monkeypatch):
    monkeypatch.setattr(BsCore, "_drop_departed", lambda _: None)
    with pytest.raises(AssertionError, match="a lost pair is present"):
        for seed in range(2000):
            world = World(seed)
            world.interrupts_on_loss = True
            world.run()


@pytest.mark.slow
def test_catches_a_pair_that_obeys_a_stale_grant(monkeypatch):
    receive = PairCore.receive

    def forgetful(self, message, now):
        if isinstance(message, Step) and message.run == self.run and message.grant is not None:
            self._grant = unpack_grant(message.grant, 8)
        receive(self, message, now)

    monkeypatch.setattr(PairCore, "receive", forgetful)
    assert_caught()


def assert_total_caught():
    with pytest.raises(SafetyError, match="over its total"):
        for seed in range(500):
            with suppress(AssertionError):
                World(seed).run()


def test_catches_a_bs_that_grants_the_first_offers_untrimmed(monkeypatch):
    monkeypatch.setattr(solver, "trim", lambda problem, assignment, *_: assignment)
    assert_total_caught()


def test_catches_a_bs_that_trusts_a_pair_s_sum(monkeypatch):
    start = PowerSplitter.__init__
    monkeypatch.setattr(PowerSplitter, "__init__", lambda s, *a: start(s, *a[:2], 1.1 * a[2]))
    monkeypatch.setattr(SplitChecks, "_check_totals", lambda *_: None)
    assert_total_caught()
