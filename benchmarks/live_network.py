"""A live cell on real processes, with keys, leases and checks on. It needs an idle machine."""

import time
from typing import NamedTuple

import psutil

from benchmarks.network import bare_round_s
from benchmarks.tools import FIRST_SEED, Goals, Table
from underlay import Frame, run_live

GOAL_S, SEARCH_S = 60.0, 20.0  # the length of a run
MOST_LATE_PERCENT = 1.0
CPU_FRAMES = 40  # after those that count for lateness: reading the processes' times is slow
MESSAGE_BYTES = 1000  # of the bare exchange
REGRESSION = 60  # a frame's CPU time in bare rounds, which is 20 to 35 on a healthy build
STALLED_PERCENT = 10  # of frames late, though two cores could do each in half of its time


class Pace(NamedTuple):
    """How one run kept to the clock."""

    late_percent: float  # of the frames that were due; one that was skipped is late
    median_ms: float
    p99_ms: float
    bs_cpu_ms: float  # in each frame, the simulated cell included
    pairs_cpu_ms: float


def cpu_ms() -> tuple[float, float]:
    """That of this process so far, and that of its descendants."""
    children = psutil.Process().children(recursive=True)
    return 1e3 * time.process_time(), 1e3 * sum(sum(each.cpu_times()[:2]) for each in children)


def pace(pairs: int, channels: int, frame_s: float, duration_s: float) -> Pace:
    """Run the default cell at this size, with `channels` in each band."""
    due, marks = round(duration_s / frame_s), []

    def mark(frame: Frame) -> None:
        (lateness if frame.frame < due else timed).append(frame.late)
        if len(timed) in (1, 1 + CPU_FRAMES):
            marks.append(cpu_ms())

    lateness: list[bool] = []
    timed: list[bool] = []
    size = {"pairs": pairs, "uplink_channels": channels, "downlink_channels": channels}
    live = {"frame_s": frame_s, "duration_s": "inf"}
    keys = {"seed": FIRST_SEED, "cell": size, "live": live}
    summary = run_live(keys, on_frame=mark, stop=lambda: len(marks) > 1)
    bs_ms, pairs_ms = ((last - first) / CPU_FRAMES for first, last in zip(*marks, strict=True))
    latency = summary.latency_ms
    assert latency.median is not None and latency.p99 is not None
    late_percent = 100 * (1 - lateness.count(False) / due)
    return Pace(late_percent, latency.median, latency.p99, bs_ms, pairs_ms)


def main() -> bool:
    """The two goals, and the largest cell of their shape that holds 100 ms.

    Lateness depends on the machine. So what fails is a frame's cost beside a bare exchange, or
    lateness with time to spare.
    """
    table = Table(
        *("pairs", "channels", "frame, ms", "run, s", "late, %", "median latency, ms", "p99, ms"),
        *("BS's CPU a frame, ms", "pairs' CPU a frame, ms", "both, in bare rounds"),
    )

    def late_percent(pairs: int, channels: int, frame_s: float, duration_s: float) -> float:
        measured = pace(pairs, channels, frame_s, duration_s)
        case = pairs, f"{channels}+{channels}", f"{1e3 * frame_s:g}", f"{duration_s:g}"
        bare_ms = 1e3 * bare_round_s(pairs, 2 * pairs * MESSAGE_BYTES)
        frame_cpu_ms = measured.bs_cpu_ms + measured.pairs_cpu_ms
        cost = frame_cpu_ms / bare_ms
        stalled = frame_cpu_ms < 1e3 * frame_s and measured.late_percent > STALLED_PERCENT
        figures = (f"{figure:.3g}" for figure in (*measured, cost))
        table.row(*case, *figures, failed=cost > REGRESSION or stalled)
        return measured.late_percent

    default, large = late_percent(10, 10, 0.025, GOAL_S), late_percent(50, 25, 0.1, GOAL_S)
    holds, fails = (50, 130) if large < MOST_LATE_PERCENT else (0, 50)
    while fails - holds > 10:
        pairs = (holds + fails) // 20 * 10
        if late_percent(pairs, pairs // 2, 0.1, SEARCH_S) < MOST_LATE_PERCENT:
            holds = pairs
        else:
            fails = pairs
    goals = Goals("Real time")
    goals.at_most("late, %: default cell, 25 ms", default, MOST_LATE_PERCENT, fails_over=100)
    goals.at_most("late, %: 50 pairs, 25+25, 100 ms", large, MOST_LATE_PERCENT, fails_over=100)
    goals.at_least("most pairs, on as many channels, that hold 100 ms", holds, 50, fails_under=0)
    return table.passed
