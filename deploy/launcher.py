"""The localhost cluster: the BS in this process, and one process for each pair."""

import logging
import os
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from queue import SimpleQueue

import msgpack

from bs_node.gate import Gate, Traffic
from bs_node.runner import BsRunner
from bs_node.solver import Outcome, Progress
from bs_node.station import Station
from bs_node.timing import Timing
from common.errors import RunError
from common.knowledge import OwnGains
from common.sockets import Address
from d2d_node.core import DEFAULT_BS_TIMEOUT_S, PairData
from deploy.faults import Crasher, Faults, FaultyGate
from deploy.keys import make_keys
from deploy.nursery import pack_spec

log = logging.getLogger("underlay.run")

START_METHOD = "fork" if hasattr(os, "fork") else "spawn"
# Our own folder comes first on the path, so that a user's common.py cannot stand in for ours.
_BOOT = "import sys; sys.path[:] = sys.argv[2:]; import deploy.nursery as n; n.serve(sys.argv[1])"
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_EXIT_WAIT_S = 10


class Nursery:
    """The launcher's handle on `deploy.nursery`."""

    def __init__(self) -> None:
        path = [str(Path(__file__).resolve().parents[1]), *filter(None, sys.path)]
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _BOOT, START_METHOD, *path],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            env=os.environ | _ONE_THREAD,
            start_new_session=True,  # a signal to our group is for us, who end the run in order
        )
        # Writing blocks while the nursery forks, and the BS must answer the first pairs meanwhile.
        self._commands: SimpleQueue[bytes] = SimpleQueue()
        self._closing = False
        self._writer = threading.Thread(target=self._write, daemon=True)
        self._writer.start()

    def start(self, pair: int, spec: bytes) -> None:
        self._commands.put(msgpack.packb([pair, spec]))

    def kill(self, pair: int) -> None:
        self._commands.put(msgpack.packb([pair, None]))

    def check(self) -> None:
        if (code := self._process.poll()) is not None:
            raise RunError(f"the process that starts the pairs ended early, with status {code}.")

    def close(self) -> None:
        self._closing = True
        self._commands.put(b"")
        try:
            self._process.wait(_EXIT_WAIT_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        self._writer.join()

    def _write(self) -> None:
        assert self._process.stdin is not None
        with suppress(OSError), self._process.stdin as pipe:
            while (command := self._commands.get()) and not self._closing:
                pipe.write(len(command).to_bytes(4, "little") + command)
                pipe.flush()


def launch(
    station: Station,
    own: OwnGains,
    timing: Timing,
    port: int,
    faults: Faults | None,
    on_round: Callable[[Progress, Traffic], None],
    stopped: Callable[[], bool],
) -> tuple[Outcome, Traffic]:
    """Run to the end with throwaway keys. Port 0 picks a free one."""
    bs_keys, pair_keys = make_keys(station.pairs)
    with ExitStack() as stack:
        gate = Gate(Address("127.0.0.1", port), bs_keys, station.pairs, station.whole.channels)
        stack.enter_context(closing(gate))
        nursery = stack.enter_context(closing(Nursery()))

        def start(pair: int) -> None:
            data = PairData(pair, station.cell_id, own.of_pair(pair))
            nursery.start(
                pair, pack_spec(data, gate.address, pair_keys[pair], DEFAULT_BS_TIMEOUT_S)
            )

        def kill(pair: int) -> None:
            log.warning("fault: killing pair %d", pair)
            nursery.kill(pair)

        def after_round(progress: Progress) -> None:
            crasher.after_round()
            on_round(progress, gate.traffic)

        def between_ticks() -> None:
            nursery.check()
            crasher.tend()

        log.info("BS on %s; starting %d pair processes", gate.address, station.pairs)
        crasher = Crasher(faults or Faults(), station.pairs, kill, start)
        for pair in range(station.pairs):
            start(pair)
        transport = FaultyGate(gate, faults) if faults else gate
        # New keys: no pair of an earlier BS can be in this run.
        runner = BsRunner(station, timing, transport, first_life=True)
        return runner.run(after_round, stopped, between_ticks), gate.traffic
