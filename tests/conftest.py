import os
import signal
import subprocess

import pytest
from hypothesis import settings

from tests.support import UNDERLAY, free_port

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
# A shell's background job ignores SIGINT, and the commands that tests interrupt would inherit that.
if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)
# Workers already fill the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(autouse=True)
def _private_state_folder(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path_factory.getbasetemp() / "state"))


@pytest.fixture
def underlay_cli(tmp_path):
    """Run the command to its end, in the test's own folder."""

    def run(*arguments, **options):
        return subprocess.run(
            [*UNDERLAY, *map(str, arguments)],
            **{"cwd": tmp_path, "capture_output": True, "text": True, "timeout": 120} | options,
        )

    return run


@pytest.fixture
def start(tmp_path):
    """Start the command in the background. Whatever is left is killed after the test."""
    started = []

    def launch(*arguments, **options):
        pipes = {
            "stdout": subprocess.PIPE,
            "stderr": subprocess.PIPE,
            "text": True,
            "cwd": tmp_path,
        }
        started.append(subprocess.Popen([*UNDERLAY, *map(str, arguments)], **pipes | options))
        return started[-1]

    yield launch
    for process in started:
        process.kill()
        process.communicate()


@pytest.fixture
def address():
    return f"tcp://127.0.0.1:{free_port()}"
