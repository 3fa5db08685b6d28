"""Checks of a BS's sessions: rounds, lost, stale and bad messages, refusals, keys and the end."""

from collections.abc import Callable

import zmq

from common.codec import encode
from common.errors import InputError
from common.messages import (
    VERSION,
    Bye,
    End,
    FromBs,
    FromPair,
    Hello,
    Refuse,
    Reply,
    Report,
    Step,
    Welcome,
)
from common.sockets import PairKeys
from d2d_node.core import PairData
from underlay.conform import bs_leases, bs_numerics
from underlay.conform.bench import Bench, require
from underlay.conform.bs_numerics import require_projections
from underlay.conform.cells import calm_cell
from underlay.conform.crowd import Crowd
from underlay.conform.puppet import Puppet, Speech, honestly, stalling
from underlay.conform.suite import checks_of
from underlay.conform.wire import altered, garbage_like, respelled


def rounds(bench: Bench) -> None:
    """It leads a run in both bands to its end, with valid grants, and exits 0."""
    crowd = Crowd(bench, calm_cell(method="proximal", bands="joint"))
    crowd.finish(crowd.puppets, "converged")
    for puppet in crowd.puppets:
        require(puppet.holding(), f"pair {puppet.pair} got no channel, though it is best on two")
    crowd.require_exit(0, "after every pair had said done")


def _short_run(bench: Bench) -> Crowd:
    return Crowd(bench, calm_cell(method="gradient", max_rounds=4))


def _finish_unharmed(crowd: Crowd) -> None:
    del crowd.puppets[crowd.scenario.pairs :]
    crowd.finish(crowd.puppets, "round_limit")
    require_projections(crowd)


def lost_messages(bench: Bench) -> None:
    """It sends again, in full, each welcome and round that goes unanswered."""
    crowd = _short_run(bench)
    crowd.puppets[0].hears = _losing_first_copies()
    _finish_unharmed(crowd)


def _losing_first_copies() -> Callable[[FromBs], bool]:
    seen: dict[object, FromBs] = {}

    def hears(message: FromBs) -> bool:
        if not (isinstance(message, Welcome) or (isinstance(message, Step) and message.round)):
            return True
        first = seen.setdefault(message.round if isinstance(message, Step) else None, message)
        for name in Step._fields[Step._fields.index("round") :]:
            require(
                getattr(message, name, None) == getattr(first, name, None),
                f"it asked a round again with another {name}, or with none; the pair may "
                "have seen either copy, so they must agree",
            )
        return first is not message

    return hears


def stale_messages(bench: Bench) -> None:
    """Old and repeated hellos and replies change nothing."""
    crowd = _short_run(bench)
    for puppet in crowd.puppets:
        puppet.says = _replaying()
    _finish_unharmed(crowd)
    for puppet in crowd.puppets:
        starts = {step.round for step in puppet.got(Step) if step.weight is not None}
        require(len(starts) == 1, f"it began the solve {len(starts)} times, though no pair left")


def _replaying() -> Speech:
    past: dict[int, FromPair] = {}  # the first hello, and the first reply of each round

    def says(message: FromPair) -> list[FromPair]:
        old = list(past.values())
        if isinstance(message, Hello | Reply):
            past.setdefault(message.round if isinstance(message, Reply) else -1, message)
        return [*reversed(old), message, message]

    return says


def garbage(bench: Bench) -> None:
    """It drops an invalid message whole, and carries on."""
    crowd = _short_run(bench)
    puppet = _stalled(crowd)
    # If it took this for a reply, it would set the pair aside.
    bait = _false_answer(puppet)
    cases = garbage_like(bait) | {
        "a reply whose clock is NaN": [altered(bait, clock=float("nan"))],
        "a reply whose utility is a string": [altered(bait, utility="high")],
        "a hello with no fields": [altered(bait, type="hello", version=VERSION)],
    }
    for what, frames in cases.items():
        puppet.send_frames(frames)
        _await_reading(crowd, puppet, what)
    puppet.says = honestly
    _finish_unharmed(crowd)


def _stalled(crowd: Crowd) -> Puppet:
    puppet = crowd.puppets[0]
    puppet.says = stalling(2)
    crowd.until("round 2", lambda: any(step.round >= 2 for step in puppet.got(Step)))
    return puppet


def _false_answer(puppet: Puppet) -> Reply:
    return [m for m in puppet.said if isinstance(m, Reply)][-1]._replace(utility=b"short")


def _await_reading(crowd: Crowd, puppet: Puppet, what: str) -> None:
    """An echo of a later reply shows that the BS has read all that the pair sent before it."""
    clock, puppet.may_be_refused = _false_answer(puppet).clock, True
    crowd.until(
        f"round 2 to be asked again after {what}",
        lambda: puppet.got(Refuse) or puppet.got(Step)[-1].echo > clock,
    )
    require(not puppet.got(Refuse), f"it refused pair 0 after {what}, which it should have dropped")


def growth(bench: Bench) -> None:
    """It accepts unknown keys, any key order and nil for an absent field, and ignores a report."""
    crowd = _short_run(bench)
    for puppet in crowd.puppets:
        puppet.says = lambda m: [respelled(m), Report(getattr(m, "node", 0), 1, 0.0, b"")]
    _finish_unharmed(crowd)


def refusals(bench: Bench) -> None:
    """It refuses another version, an unknown or duplicate id and another cell, each by name."""
    crowd = _short_run(bench)
    staller, foreign = _stalled(crowd), crowd.add(1)
    foreign.says = lambda message: [altered(message, version=VERSION + 1, pair="one")]
    unknown_id = ("unknown-id", "wrong-key") if bench.keyed else ("unknown-id",)
    _require_refusals(
        crowd,
        (foreign, "a hello of a later version", ("version",)),
        (crowd.add(1, claimed_id=crowd.scenario.pairs), "an id past the last", unknown_id),
        (crowd.add(1, cell_id="0123456789abcdef"), "another cell", ("scenario",)),
        (crowd.add(1), "the id of a pair that is still answering", ("duplicate-id",)),
    )
    staller.says = honestly
    _finish_unharmed(crowd)


def _require_refusals(crowd: Crowd, *cases: tuple[Puppet, str, tuple[str, ...]]) -> None:
    for puppet, _, _ in cases:
        puppet.may_be_refused = True
    for case in cases:
        _require_refusal(crowd, *case)


def _require_refusal(crowd: Crowd, puppet: Puppet, what: str, reasons: tuple[str, ...]) -> None:
    crowd.until(f"a refuse of {what}", lambda: puppet.got(Refuse) or puppet.got(Welcome))
    require(not puppet.got(Welcome), f"it welcomed {what}, and should refuse it as {reasons[0]}")
    reason = puppet.got(Refuse)[0].reason
    require(reason in reasons, f"it refused {what} as {reason}, and should say {reasons[0]}")
    require(puppet.core.finished, f"its refuse of {what} names another node than the hello did")


def strangers(bench: Bench) -> None:
    """It fails the handshake of a client with an unknown key, or with none."""
    crowd = _short_run(bench)
    staller, keys = _stalled(crowd), crowd.keys_of(1)
    assert keys is not None
    cell = crowd.scenario.cell
    data = PairData(1, cell.id, cell.own_gains.of_pair(1))
    unknown = PairKeys(zmq.curve_keypair()[1].decode(), keys.bs)
    for what, false_keys in (("an unknown key", unknown), ("no key", None)):
        _require_shut_out(crowd, Puppet(bench, data, false_keys), what)
    staller.says = honestly
    _finish_unharmed(crowd)


def _require_shut_out(crowd: Crowd, stranger: Puppet, what: str) -> None:
    def shut_out() -> bool:
        require(not stranger.inbox, f"it talked to a client with {what}; check keys with ZAP")
        try:
            return stranger.link.trouble() is not None
        except InputError:
            return True

    stranger.may_be_refused = True
    crowd.puppets.append(stranger)
    crowd.until(f"it to fail the handshake of a client with {what}", shut_out)
    crowd.puppets.remove(stranger)


def impersonation(bench: Bench) -> None:
    """A pair's key lets it speak for its own id and for no other."""
    crowd = _short_run(bench)
    victim, forger = _stalled(crowd), crowd.puppets[1]
    _require_refusals(
        crowd, (crowd.add(1, claimed_id=0), "pair 0's id with pair 1's key", ("wrong-key",))
    )
    forger.send_frames([encode(_false_answer(victim))])
    for _ in range(3):
        _await_reading(crowd, victim, "a reply in its name that came with pair 1's key")
    victim.says = honestly
    _finish_unharmed(crowd)


def ending(bench: Bench) -> None:
    """It repeats the same end until it hears done, answers with bye, and then exits."""
    crowd = _short_run(bench)
    slow, quick, _ = crowd.puppets
    slow.hears = lambda message: not isinstance(message, End)
    crowd.until("a bye in answer to a done", lambda: quick.got(Bye), extra_s=1)
    crowd.until("the end again, to a pair that has not said done", lambda: len(slow.got(End)) > 2)
    require(len(set(slow.got(End))) == 1, "it sent pair 0 two different ends")
    slow.hears = lambda _: True
    crowd.finish(crowd.puppets, "round_limit")
    crowd.require_exit(3, "after a run that hit its round limit")


CHECKS = [
    *checks_of(rounds),
    *bs_leases.CHECKS,
    *bs_numerics.CHECKS,
    *checks_of(lost_messages, stale_messages, garbage, growth, refusals, ending),
    *checks_of(strangers, impersonation, needs_keys=True),
]
