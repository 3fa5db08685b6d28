"""No rule fires on our own nodes, whatever the faults, and each fires on an edited capture."""

import os
import re
from collections import defaultdict

import pytest

from bs_node.protocol import leases
from common.protocol.capture import frame_keys, line_message
from tests.simulation.live_world import LiveWorld
from tests.simulation.network import SafetyError
from tests.simulation.world import World
from tests.support import ROOT
from tests.underlay.capture.support import breaches, find, load, save
from underlay.capture.breaches import Judge
from underlay.capture.reader import Line

SEEDS = int(os.environ.get("CAPTURE_SEEDS", "8"))


class Watching:
    """Judged at the BS, at each pair's process, and as each message is sent or arrives."""

    def __init__(self, seed):
        self.judges, self.found = defaultdict(Judge), []
        super().__init__(seed)

    def see(self, places, pair, direction, frame):
        keys = {"direction": direction} | frame_keys(direction, frame)
        line = Line(0, self.now, pair, direction, line_message(keys), keys)
        self.found += [(place, *breach) for place in places for breach in self.judges[place](line)]

    def transmit(self, link, deliver, *arguments):
        pair, way = link
        sender = self.by_route[arguments[0]] if way == "up" else len(self.lives)
        self.see(["sent", sender], pair, "to_bs" if way == "up" else "to_pair", arguments[-1])
        super().transmit(link, deliver, *arguments)

    def bs_receives(self, route, pair, frame):
        if self.bs is not None:
            self.see(["arrived", len(self.lives)], pair, "to_bs", frame)
        super().bs_receives(route, pair, frame)

    def pair_receives(self, process, route, frame):
        if process.alive and self.now >= process.frozen_until and route == process.route:
            self.see(["arrived", process], process.pair, "to_pair", frame)
        super().pair_receives(process, route, frame)


class Watched(Watching, World):
    pass


class WatchedLive(Watching, LiveWorld):
    pass


@pytest.mark.parametrize(("world", "seeds"), [(Watched, SEEDS), (WatchedLive, SEEDS // 4)])
def test_no_false_alarm_through_loss_delay_crashes_and_restarts(world, seeds):
    for seed in range(seeds):
        assert world(seed).run().found == [], f"seed {seed}"


def test_no_false_alarm_on_real_runs(static_run, live_run):
    assert breaches(static_run[0]) == breaches(live_run[0]) == []


def test_a_bs_that_ignores_leases_is_flagged_before_two_pairs_transmit(monkeypatch):
    monkeypatch.setattr(leases.LeaseTable, "is_free", lambda *_: True)
    with pytest.raises(SafetyError):
        for seed in range(100):
            (world := Watched(seed)).run()
    assert ("sent", "one-owner") in {found[:2] for found in world.found}


def change(kind, has=None, where=(), **values):
    """An edit of one line. A value may be a function of the old one; None is as absent."""

    def edit(lines):
        line = find(lines, kind, has, **dict(where))
        for name, value in values.items():
            line[name] = value(line.get(name)) if callable(value) else value
        return line

    return edit


def again(kind, has, **values):
    """A changed copy, just after the line."""

    def edit(lines):
        lines.insert(at := lines.index(line := find(lines, kind, has)) + 1, dict(line))
        return change(kind, **values)(lines[at:])

    return edit


def after(kind, has, make):
    def edit(lines):
        line = find(lines, kind, has)
        ids = {name: line[name] for name in ("time_s", "pair", "run", "node", "session")}
        lines.insert(lines.index(line) + 1, new := ids | make(line))
        return new

    return edit


def times(factor):
    return lambda values: [factor * value for value in values]


def powers(cellular, d2d):
    return lambda grant: [[i, cellular * pc, d2d * pd] for i, pc, pd in grant]


def steal(lines):
    one = find(lines, "end", "grant")
    other = next(x for x in lines if x["type"] == "end" and x["pair"] != one["pair"])
    other["grant"] = one["grant"]
    return max(one, other, key=lines.index)


def unacknowledged(lines):
    return again("step", "grant", seq=lambda seq: seq + 10**6, grant=None)(lines)


def report(line):
    return {"direction": "to_bs", "type": "report", "token": 1, "clock": 9e3, "grant": [[0, 1, 1]]}


def early_step(welcome):
    return {"direction": "to_pair", "type": "step", "seq": 10**6, "echo": 0.0, "grant": []}


STATIC = [
    ("invalid", "ack is nil", change("reply", ack=None)),
    ("invalid", "out of order or range", change("step", "grant", grant=[[6, 1, 1]])),
    ("limits", "'extra' holds an array", change("reply", unknown={"extra": "an array"})),
    ("limits", "the limit here is 4480", change("reply", bytes=4481)),
    ("hello", "claims to be pair 7", change("hello", claimed_pair=7)),
    ("hello", "session is 0", change("hello", session=0)),
    ("hello", "another cell", again("hello", None, cell="other")),
    ("random-ids", "node number 4095", change("hello", node=4095)),
    ("random-ids", "run number 1 ", change("welcome", run=1)),
    ("welcome", "outage is 1", change("welcome", outage=1)),
    ("welcome", "version is 2", change("welcome", version=2)),
    ("welcome", "neither 0 nor", change("welcome", uplink_channels=2)),
    ("welcome", "only one of", change("welcome", d2d_total_max_w=None)),
    ("features", "did not name 'x'", change("welcome", features=lambda names: f"{names} x")),
    ("features", "does not name live", change("step", "round", frame=1)),
    ("features", "names no method", change("step", "round", arrays={"named": {"bid": [1]}})),
    ("order", "not welcomed", change("step", run=2**50)),
    ("order", "not replied", after("welcome", None, early_step)),
    ("order", "no end", after("reply", None, lambda _: {"direction": "to_bs", "type": "done"})),
    ("order", "not said", after("reply", None, lambda _: {"direction": "to_pair", "type": "bye"})),
    ("seq", "seq is 0", change("step", seq=0)),
    ("seq", "another message", again("step", "grant", grant=[])),
    ("echo", "no clock", change("step", echo=lambda echo: echo + 1e-9)),
    ("ack", "no message", change("reply", ack=10**6)),
    ("ack", "answers round 2", change("reply", "round", round=2)),
    ("clock", "reads -1", change("reply", "round", clock=-1)),
    ("lease", "holds channels", after("step", "grant", report)),
    ("round-order", "starts no solve", change("step", "column", round=1000)),
    ("same-round", "another momentum", again("step", "column", seq=10**6, momentum=0.5)),
    ("step-values", "column[0] is -0.5", change("step", "column", column=[-0.5, 0, 0, 0, 0, 0])),
    ("step-values", "column[1] is 1.01", change("step", "column", column=[0, 1.01, 0, 0, 0, 0])),
    ("step-values", "column has 8 bytes", change("step", "column", column=[0])),
    ("step-values", "step_size", change("step", "step_size", step_size=0)),
    ("step-values", "no share", change("step", "share", share=None)),
    ("step-values", "channel_set", change("step", "channel_set", channel_set=times(0.5))),
    ("carried-grant", "first step", change("step", grant=None)),
    ("carried-grant", "not acknowledged", unacknowledged),
    ("one-band", "both bands", change("step", "grant", grant=[[0, 1, 1e-9], [5, 1, 1e-9]])),
    ("total-power", "sum to", change("end", "grant", grant=powers(1e6, 1e6))),
    ("offered-powers", "did not offer", change("end", "grant", grant=powers(1 + 1e-15, 1))),
    ("guarantee", "cellular SINR", change("end", "grant", grant=powers(1e-9, 1))),
    ("one-owner", "may still be using", steal),
    ("end", "no static run ends finished", change("end", status="finished")),
    ("whole-answer", "no d2d_inr", change("reply", "utility", d2d_inr=None)),
    ("whole-answer", "column has 3 bytes", change("reply", "column", column={"hex": "000000"})),
    ("whole-answer", "no power_price", change("reply", "priced_utility", power_price=None)),
    ("same-answer", "another column", again("reply", "column", column=times(2))),
    ("offer", "absurd utility", change("reply", "utility", utility=times(0.69))),
    ("offer", "NaN", change("reply", "column", column=["nan"] * 6)),
    ("offer", "lean is 2", change("reply", "lean", lean=2)),
    (
        "offer",
        "changed its offer",
        change("reply", "column", {"round": 3}, sample_outage=[0.5] * 6),
    ),
    ("offer", "power_price is -1", change("reply", "priced_utility", power_price=-1)),
]
LIVE = [
    ("welcome", "no quantile_factor", change("welcome", quantile_factor=None)),
    ("round-order", "names no frame", change("step", "round", frame=None)),
    (
        "round-order",
        "no start of frame 99",
        change("step", "column", round=10**6, frame=99, weight=None),
    ),
    ("step-values", "margin_db", change("step", "share", margin_db=101)),
    ("step-values", "no column", change("step", "share", column=None)),
    ("whole-answer", "no devices", change("reply", "devices", devices=None)),
    ("whole-answer", "no held_sinr", change("reply", "devices", held_sinr=None)),
    ("offer", "no link could give", change("reply", "devices", held_sinr=[-1] * 6)),
    ("offer", "guarantee", change("reply", "devices", cellular_power_w=times(1e-9))),
    ("offered-powers", "did not offer", change("step", "grant", grant=powers(1, 0.5))),
    ("guarantee", "cellular SINR", change("step", "grant", grant=powers(1e-9, 1))),
    ("end", "has a grant", change("end", grant=[[0, 1, 1]])),
]


@pytest.mark.parametrize(("run", "cases"), [("static_run", STATIC), ("live_run", LIVE)])
def test_each_edit_is_flagged_on_its_own_line(run, cases, request, tmp_path):
    whole = [line | {"bs": []} for line in load(request.getfixturevalue(run)[0])]
    for rule, fragment, edit in cases:
        edited = edit(lines := [dict(line) for line in whole])
        number = next(i for i, line in enumerate(lines, 1) if line is edited)
        found = breaches(save(tmp_path / "edited.jsonl", lines[:number]))
        texts = [text for at, name, text in found if (at, name) == (number, rule)]
        assert any(fragment in text for text in texts), (rule, fragment, found)


def test_the_manual_lists_the_rules_and_each_is_tested():
    source = "".join(path.read_text() for path in (ROOT / "underlay" / "capture").glob("*.py"))
    rules = set(re.findall(r'Breach\(\s*"([\w-]+)"', source))
    page = (ROOT / "docs" / "how-to" / "captures.md").read_text().split("## Breaches")[1]
    listed = re.findall(r"(?m)^\| `([\w-]+)` \|", page.split("\n## ")[0])
    assert rules == set(listed) == {rule for rule, _, _ in STATIC + LIVE}
