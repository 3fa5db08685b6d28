"""Checks of a BS's leases, and of what it does when a pair or it itself is lost.

The crowd fails any of them at the moment that two pairs hold one channel.
"""

import time
from collections.abc import Callable

from common.messages import End, FromBs, Rejoin, Reply, Step, Welcome
from underlay.conform.bench import LONG_S, Bench, require
from underlay.conform.bs_numerics import require_optimum
from underlay.conform.cells import calm_cell
from underlay.conform.crowd import Crowd
from underlay.conform.puppet import Puppet, honestly, stalling
from underlay.conform.suite import checks_of

# The BS gives a pair up well before its lease ends, and then wants its channels for the others.
_LEASE_S, _PAIR_TIMEOUT_S = 3.5, 1.5
_WATCH_S = 2.0  # for a grant that must not come
_SLOW_S = 0.2  # for a round, which keeps the run going until the first grants


def first_grant(bench: Bench) -> None:
    """A session's first step carries a grant, and a grant is repeated until acknowledged."""
    crowd = Crowd(bench, calm_cell(method="gradient"))
    puppet, staller, _ = crowd.puppets
    puppet.hears, staller.says = _not_a(Step), stalling(2)
    crowd.until("two steps to a pair that answers none", lambda: len(puppet.got(Step)) >= 2)
    require(
        all(step.grant is not None for step in puppet.got(Step)),
        "a step had no grant before the pair had acknowledged any. Send an empty grant, since "
        "the pair may still have one from before it was last seated",
    )
    puppet.hears = lambda message: not (isinstance(message, Step) and message.grant)
    crowd.until("a grant after round 1", lambda: any(step.grant for step in puppet.got(Step)))
    count = len(puppet.got(Step))
    crowd.until("another step to the same pair", lambda: len(puppet.got(Step)) > count)
    require(
        puppet.got(Step)[count].grant is not None,
        "a step had no grant, though the pair had not acknowledged the step with the latest one",
    )


def renewal(bench: Bench) -> None:
    """It grants channels from round 1 on, and renews the leases while it waits for a slow pair."""
    crowd = Crowd(bench, calm_cell(method="gradient"), lease=1.0)
    staller, holder, _ = crowd.puppets
    staller.says = stalling(2)
    crowd.until("a grant to pair 1 after round 1", holder.holding, extra_s=1)
    for _ in range(2):
        _await_renewal(crowd, holder)


def _await_renewal(crowd: Crowd, holder: Puppet) -> None:
    ends_at = holder.core.lease_until
    crowd.until(
        "a step with a newer echo to pair 1, while pair 0 kept round 2 open",
        lambda: time.monotonic() > ends_at and holder.holding(),
        extra_s=1,
    )


def lease_expiry(bench: Bench) -> None:
    """It moves the channels of a pair that is cut off once its lease has run out, not before."""
    crowd, victim = _with_grants(bench)
    victim.cut_off()
    _finish_without(crowd, victim)


def handover(bench: Bench) -> None:
    """It does not take a pair's calls for an acknowledgement when its own steps are being lost."""
    crowd, victim = _with_grants(bench)
    victim.hears = lambda _: False
    _finish_without(crowd, victim)


def _with_grants(bench: Bench) -> tuple[Crowd, Puppet]:
    cell = calm_cell(method="gradient", max_rounds=60, tolerance=1e-9, gamma=500)
    crowd = Crowd(bench, cell, lease=_LEASE_S, pair_timeout=_PAIR_TIMEOUT_S)
    for puppet in crowd.puppets:
        puppet.delay_s = _SLOW_S
    victim = crowd.puppets[0]
    crowd.until("a grant to pair 0", victim.holding, extra_s=_LEASE_S)
    require(victim.core.status is None, "it gave no grant until the end of the run")
    for puppet in crowd.puppets:
        puppet.delay_s = 0
    return crowd, victim


def _finish_without(crowd: Crowd, victim: Puppet) -> None:
    held, others = victim.holding(), crowd.puppets[1:]
    crowd.finish(others, "degraded", extra_s=_PAIR_TIMEOUT_S)
    require(
        any(held & puppet.holding() for puppet in others),
        f"it never gave the lost pair's channels, {sorted(held)}, to the pairs that were left",
    )


def absent_pair(bench: Bench) -> None:
    """It solves the cell without a pair that never joins, ends degraded and exits 3."""
    crowd = Crowd(bench, calm_cell(method="exact"), present=2, join_timeout=2)
    crowd.finish(crowd.puppets, "degraded", extra_s=2)
    require_optimum(crowd, crowd.puppets)
    crowd.require_exit(3, "after a degraded run")


def pair_restart(bench: Bench) -> None:
    """It takes back a pair whose process restarts, and the result is that of a calm run."""
    crowd = Crowd(bench, calm_cell(method="exact"))
    staller, old, last = crowd.puppets
    staller.says = stalling(1)
    crowd.until("round 1", lambda: any(isinstance(m, Reply) and m.round for m in old.said))
    old.cut_off()
    new = crowd.add(old.pair)
    what = "a welcome to pair 1's new process, the old one being silent"
    crowd.until(what, lambda: any(step.round for step in new.got(Step)), extra_s=1)
    staller.says = honestly
    crowd.finish([staller, new, last], "converged")
    require_optimum(crowd, [staller, new, last])


def restart(bench: Bench) -> None:
    """Killed and started again, it has the pairs rejoin a new run, with the same result."""
    crowd = _killed_in_round_1(bench)
    for puppet in crowd.puppets:
        runs = {welcome.run for welcome in puppet.got(Welcome)}
        require(len(runs) > 1, f"it took the run number {min(runs)} again; draw it at random")
    crowd.finish(crowd.puppets, "converged")
    require_optimum(crowd, crowd.puppets)


def restart_wait(bench: Bench) -> None:
    """Started again, it grants nothing until the leases of its last life have run out."""
    crowd = _killed_in_round_1(bench, lease=LONG_S)
    until = time.monotonic() + _WATCH_S

    def granted() -> list[int]:
        return [puppet.pair for puppet in crowd.puppets if puppet.holding()]

    crowd.until("time to pass", lambda: granted() or time.monotonic() > until, _WATCH_S)
    require(
        not granted(),
        f"with a lease of {LONG_S} s, it gave pairs {granted()} grants just after a restart; "
        "a pair that it cannot hear may hold those channels still",
    )


def _killed_in_round_1(bench: Bench, **timers_s: float) -> Crowd:
    crowd = Crowd(bench, calm_cell(method="exact"), None, **timers_s)
    puppets = crowd.puppets
    puppets[0].says = stalling(1)
    crowd.until("a step to each pair", lambda: all(puppet.got(Step) for puppet in puppets))
    crowd.restart()
    puppets[0].says = honestly
    crowd.until(
        "a rejoin in answer to each reply of the old run, and then a welcome",
        lambda: all(p.got(Rejoin) and p.core.run is not None for p in puppets),
        extra_s=1,
    )
    return crowd


def restart_ending(bench: Bench) -> None:
    """Killed while it announces the end, it announces the same end when started again."""
    crowd = Crowd(bench, calm_cell(method="exact"))
    leaver, *others = crowd.puppets
    for puppet in others:
        puppet.hears = _not_a(End)
    crowd.finish([leaver], "converged")
    crowd.until("a bye to pair 0", lambda: leaver.core.finished, extra_s=1)
    crowd.restart(join_timeout=1)
    for puppet in others:
        puppet.hears = lambda message: (
            not (isinstance(message, End) and message.run == leaver.core.run)
        )
    crowd.finish(others, "converged", extra_s=2)
    require_optimum(crowd, crowd.puppets)


def _not_a(kind: type[FromBs]) -> Callable[[FromBs], bool]:
    return lambda message: not isinstance(message, kind)


CHECKS = checks_of(
    lease_expiry,
    handover,
    first_grant,
    renewal,
    absent_pair,
    pair_restart,
    restart,
    restart_wait,
    restart_ending,
)
