"""Helpers for the tests."""

import json
import socket
import sys
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
CASES = ROOT / "tests" / "cases"
UNDERLAY = [str(Path(sys.executable).with_name("underlay"))]

# (file, overrides, optimum), from an independent solver that was checked by brute force.
EXPECTED = [
    (name, case["set"], case["optimum"])
    for name, cases in json.loads((CASES / "expected.json").read_text()).items()
    for case in cases
]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, timeout_s=60):
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.02)
    return value


def allocation(result):
    """The part of a result, or of its JSON, that must not depend on how the run went."""
    data = result if isinstance(result, dict) else result.model_dump(mode="json")
    keys = ("objective", "upper_bound", "total_rate_bps_hz", "unfairness", "channels", "pairs")
    return {key: data[key] for key in keys}
