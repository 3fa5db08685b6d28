"""Reading a whole pipe or device, which gives no size and may never end."""

import os
import random
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from common.errors import InputError
from common.io.text import read_bytes


@pytest.fixture
def pipe(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    return tmp_path / "pipe"


@pytest.mark.parametrize("size", [0, 1, 3_000_001])
def test_a_pipe_is_read_whole(pipe, size):
    data = random.Random(size).randbytes(size)
    with ThreadPoolExecutor() as pool:
        pool.submit(pipe.write_bytes, data)
        assert read_bytes(pipe) == data


def test_an_endless_device_is_refused():
    with pytest.raises(InputError, match="over the limit of 256 MiB"):
        read_bytes(Path("/dev/zero"))


def test_a_signal_that_does_not_interrupt_the_read_is_still_handled(pipe):
    handled = threading.Event()

    def stall():
        with pipe.open("wb") as stream:
            stream.write(bytes(2**18))  # more than a pipe holds, so the reader has begun
            handled.wait(0.2)
            signal.raise_signal(signal.SIGUSR1)  # to this thread, so the reader's call goes on
            return handled.wait(20)

    before = signal.signal(signal.SIGUSR1, lambda *_: handled.set())
    try:
        with ThreadPoolExecutor() as pool:
            was_handled_in_time = pool.submit(stall)
            read_bytes(pipe)
    finally:
        signal.signal(signal.SIGUSR1, before)
    assert was_handled_in_time.result()
