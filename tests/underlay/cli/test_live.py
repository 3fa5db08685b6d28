"""`underlay live`: its files, statuses, summary and screen."""

import json
import re
import signal
import urllib.request

import jsonschema
import pytest
from rich.cells import cell_len

import underlay
from tests.support import rounds_in, wait_until
from underlay.cli.live_display import Screen, Watcher
from underlay.cli.live_summary import advice, live_summary_lines
from underlay.live.world import live_scenario
from underlay.scenario.bs_scenario import BsScenario

SMALL = "live", "--pairs", 2, "--duration", 0.3


def test_the_files_hold_the_cell_s_frames_and_fit_their_schemas(underlay_cli, tmp_path):
    files = "--frames", "f", "--trace", "t", "--out", "s.csv", "--plot", "p.html"
    done = underlay_cli(*SMALL, "--in-process", "--json", *files)
    assert done.returncode == 0, done.stderr
    scenario = underlay.load_scenario(None, {"cell.pairs": 2, "live.duration_s": 0.3})
    assert list(underlay.read_frames(tmp_path / "f")) == list(underlay.LiveCell(scenario))
    assert (tmp_path / "t").read_text() == (tmp_path / "f").read_text()
    assert (tmp_path / "s.csv").read_text().splitlines()[2].startswith("1,pair-1,3,")
    assert "pair-1" in (tmp_path / "p.html").read_text()
    schemas = json.loads(underlay_cli("schema").stdout)
    jsonschema.validate(json.loads(done.stdout), schemas["summary"])
    for line in (tmp_path / "f").read_text().splitlines():
        jsonschema.validate(json.loads(line), schemas["frames"])


def test_frames_on_standard_output_are_alone_there(underlay_cli):
    done = underlay_cli(*SMALL, "--in-process", "--frames", "-")
    assert [json.loads(line)["frame"] for line in done.stdout.splitlines()] == [0, 1, 2]
    assert "Status       finished" in done.stderr


@pytest.mark.parametrize("mode", [(), ("--in-process",)])
def test_a_signal_ends_an_endless_run_with_its_summary(start, tmp_path, mode):
    process = start(*SMALL, *mode, "--duration", "inf", "--frames", "f", "--json", "--view", "-q")
    url = re.search(r"http://127\.0\.0\.1:\d+/", process.stderr.readline())[0]
    wait_until(lambda: rounds_in(tmp_path / "f") > 1)
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(url, timeout=30) as page:
        assert b"<html" in page.read()
    process.send_signal(signal.SIGINT)
    summary = json.loads(process.communicate(60)[0])
    assert (process.returncode, summary["status"]) == (130, "interrupted")
    assert summary["frames"] == rounds_in(tmp_path / "f")


@pytest.mark.parametrize("mode", [(), ("--in-process",)])
def test_a_damaged_trace_keeps_the_frames_and_summary_so_far(underlay_cli, tmp_path, mode):
    places = {"user": 50, "a": 300, "b": 305}
    rows = [f"{k / 2000},{name},{x},{k / 2000}" for k in range(1000) for name, x in places.items()]
    (tmp_path / "t.csv").write_text("\n".join(["time_s,id,x_m,y_m", *rows, "0.5,a,oops,0", ""]))
    settings = "--set", "mobility.trace=t.csv", "--set", "cell.uplink_channels=1", "--pairs", 1
    settings += "--set", "cell.downlink_channels=0"
    done = underlay_cli("live", *mode, *settings, "--frames", "f", "--out", "s.json")
    assert done.returncode == 2
    assert "t.csv, line 3002" in done.stderr.splitlines()[-1]
    summary = json.loads((tmp_path / "s.json").read_text())
    assert summary["frames"] == rounds_in(tmp_path / "f") > 0
    assert "line 3002" in summary["notices"][-1]


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("live --in-process --faults loss=0.1", "--faults has no effect with --in-process"),
        ("live --in-process --lease 2", "--lease has no effect"),
        ("live --round-interval 1", "live.frame_s"),
        ("live --duration 0", "live.duration_s"),
        ("live --out s.mat", "no .mat form"),
        ("live --plot p.gif", "no name for a plot"),
        ("live --frames f --out f", "already an input or another output"),
        ("live --frames - --json", "both want standard output"),
        ("bs s --bind tcp://127.0.0.1:1 --feed f", "--feed has no effect without --live"),
        ("bs s --bind tcp://127.0.0.1:1 --live --feed-timeout 1", "without --feed"),
        ("pair s --connect tcp://127.0.0.1:1 --feed-timeout 1", "without --feed"),
        ("pair s --connect tcp://127.0.0.1:1 --feed f --grants f", "already an input"),
        ("deploy --out d --frames", "without --live"),
    ],
)
def test_no_option_is_ignored(underlay_cli, tmp_path, arguments, complaint):
    done = underlay_cli(*arguments.split())
    assert (done.returncode, done.stdout, list(tmp_path.iterdir())) == (2, "", [])
    assert complaint in done.stderr


@pytest.mark.parametrize("size", [(1, 0, 1), (10, 10, 10), (0, 273, 3), (150, 150, 70)])
def test_the_screen_and_the_summary_fit_80_by_24(size):
    keys = dict(zip(("uplink_channels", "downlink_channels", "pairs"), size, strict=True))
    scenario = live_scenario(underlay.Scenario(cell=keys, live={"duration_s": 0.2, "rounds": 1}))
    cell, known = underlay.LiveCell(scenario), BsScenario.of(scenario)
    watcher = Watcher(known)
    seen = [watcher.add(frame) for frame in cell][-1]
    seen = seen._replace(names=["\x1b[2J" + "車" * 100] * size[2])
    screen = Screen(known, "http://127.0.0.1:50000/", has_unicode=True)
    poor = {"late_frames": 1, "miss_share": 0.5, "notices": ["one"], "status": "degraded"}
    summary = live_summary_lines(cell.summary().model_copy(update=poor), 80)
    for lines in (screen.lines(seen, 80, 24), summary):
        assert len(lines) <= 23
        assert max(map(cell_len, lines)) <= 80
        assert all(map(str.isprintable, lines))
    assert len(screen.lines(seen, 30, 8)) <= 7
    bands = "".join(screen.lines(seen, 80, 24)[5:7])
    assert size[0] != 10 or sum(map(str.isdigit, bands)) == len(seen.frame.grants)


def test_advice_is_given_only_when_something_fell_short():
    def advised(**live):
        cell = underlay.LiveCell({"live": {"duration_s": 1} | live})
        list(cell)
        return " ".join(advice(cell.summary()))

    assert advised(margin_db=6) == ""
    assert "Raise live.margin_db" in advised(margin_db=0)
    assert "No pair got a channel" in advised(margin_db=100)


@pytest.mark.parametrize(("late", "is_named"), [([0, 0, 9], True), ([8, 8, 9], False)])
def test_advice_names_a_pair_only_if_it_alone_was_late(late, is_named):
    cell = underlay.LiveCell({"cell": {"pairs": 3}, "live": {"duration_s": 1, "margin_db": 6}})
    list(cell)
    summary = cell.summary()
    pairs = [pair.model_copy(update={"late_frames": late[pair.index]}) for pair in summary.pairs]
    said = " ".join(advice(summary.model_copy(update={"late_frames": 9, "pairs": pairs})))
    assert ("Pair 2 gave no answer in time in 9 of 10 frames" in said) == is_named
    assert ("Raise live.frame_s" in said) != is_named


@pytest.mark.parametrize("command", ["check", "plot"])
def test_a_summary_given_for_frames_is_named_as_one(underlay_cli, command):
    underlay_cli(*SMALL, "--in-process", "--out", "s.json")
    done = underlay_cli(command, "s.json")
    assert done.returncode == 2
    assert "s.json: is a live run's summary" in done.stderr and "--frames" in done.stderr
