"""Starts `underlay` commands by forking an interpreter that has imported everything already.

Each command is still a process of its own, with its own pipes, signals and exit status. Only the
imports are saved, which are most of a short command's time. A test of what is imported, or of
the installed script, starts `support.UNDERLAY` instead.

A first argument that ends in .py is a script to run instead.
Run as a script, this file is the fork server.
"""

import atexit
import gc
import importlib
import json
import os
import pkgutil
import runpy
import select
import signal
import socket
import struct
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from pathlib import Path

STAND_IN = Path(__file__).with_name("preloaded_stand_in.py")
NUMBER = struct.Struct("i")
# The product imports these only when it needs them.
LIBRARIES = [
    *("scipy.optimize", "scipy.special", "scipy.sparse.csgraph"),
    *(f"matplotlib.backends.backend_{kind}" for kind in ("agg", "pdf", "svg")),
]


class Preloaded:
    """The commands of the source tree at `root`, which starts loading at once."""

    def __init__(self, root):
        self._folder = tempfile.TemporaryDirectory()  # pytest's can be too long for a socket
        self._path = str(Path(self._folder.name, "socket"))
        with socket.create_server(self._path, family=socket.AF_UNIX) as listener:
            self._server = subprocess.Popen(
                [sys.executable, "-P", __file__, root, str(listener.fileno())],
                stdin=subprocess.PIPE,
                pass_fds=[listener.fileno()],
            )
        # What to give a tool that starts the command itself, in place of `support.UNDERLAY`.
        self.command = [sys.executable, "-IS", str(STAND_IN), self._path]

    def start(self, *arguments, cwd, env=None, start_new_session=False):
        request = {
            "arguments": list(map(str, arguments)),
            "cwd": str(cwd),
            "env": dict(os.environ if env is None else env),
            "new_session": start_new_session,
        }
        (out, to_out), (err, to_err) = os.pipe(), os.pipe()
        control = socket.socket(socket.AF_UNIX)
        control.connect(self._path)
        socket.send_fds(control, [b"."], [to_out, to_err])
        os.close(to_out)
        os.close(to_err)
        control.sendall(json.dumps(request).encode() + b"\n")
        return Forked(request["arguments"], control, out, err)

    def run(self, *arguments, timeout=120, **options):
        process = self.start(*arguments, **options)
        try:
            output = process.communicate(timeout)
        finally:
            process.kill()
        return subprocess.CompletedProcess(process.args, process.returncode, *output)

    def close(self):
        self._server.communicate()
        self._folder.cleanup()


class Forked:
    """What the tests use of `subprocess.Popen`, with both outputs piped as text."""

    def __init__(self, arguments, control, out, err):
        self.args, self._control, self.returncode = arguments, control, None
        self.stdout, self.stderr = os.fdopen(out), os.fdopen(err)
        self._readers, self._output = [], ["", ""]
        self.pid = self._receive()

    def _receive(self):
        return NUMBER.unpack(self._control.recv(NUMBER.size, socket.MSG_WAITALL))[0]

    def poll(self):
        with suppress(subprocess.TimeoutExpired):
            self.wait(0)
        return self.returncode

    def wait(self, timeout=None):
        if self.returncode is None:
            if not select.select([self._control], [], [], timeout)[0]:
                raise subprocess.TimeoutExpired(self.args, timeout)
            with self._control:
                self.returncode = self._receive()
        return self.returncode

    def communicate(self, timeout=None):
        def read(index, stream):
            if not stream.closed:
                with stream:
                    self._output[index] = stream.read()

        if not self._readers:
            for each in enumerate((self.stdout, self.stderr)):
                self._readers.append(threading.Thread(target=read, args=each, daemon=True))
                self._readers[-1].start()
        self.wait(timeout)
        for reader in self._readers:
            reader.join(timeout)
            if reader.is_alive():  # a process that it left behind holds the pipe
                raise subprocess.TimeoutExpired(self.args, timeout)
        return tuple(self._output)

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def preload(root):
    sys.path.insert(0, root)
    for package in ("underlay", "d2d_node"):
        for module in pkgutil.walk_packages([str(Path(root, package))], f"{package}."):
            assert importlib.import_module(module.name).__file__.startswith(root)
    for name in LIBRARIES:
        importlib.import_module(name)
    gc.freeze()  # or each child would copy every page when it collects


def serve(listener):
    """Until standard input closes. Returns only in a child, which is ready to be the command."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
        control = listener.accept()[0]
        if os.fork() == 0:
            listener.close()
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
            return fork_command(control)
        control.close()
    os._exit(0)


def watch(pid, control):
    """Report the command's id and then its exit status. It dies if the asker goes first."""
    status = None

    def kill_when_closed():
        with suppress(OSError):
            control.recv(1)
        if status is None:  # afterwards the id may be another process's
            os.kill(pid, signal.SIGKILL)

    threading.Thread(target=kill_when_closed, daemon=True).start()
    with suppress(OSError):
        control.sendall(NUMBER.pack(pid))
    status = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
    control.sendall(NUMBER.pack(status))


def fork_command(control):
    outputs = socket.recv_fds(control, 1, 2)[1]
    with control.makefile("rb") as stream:
        request = json.loads(stream.readline())
    if pid := os.fork():
        try:
            for descriptor in outputs:
                os.close(descriptor)
            watch(pid, control)
        finally:
            os._exit(0)
    control.close()
    for standard, descriptor in enumerate(outputs, 1):
        os.dup2(descriptor, standard)
        os.close(descriptor)
    text = {"encoding": request["env"].get("PYTHONIOENCODING"), "closefd": False}
    sys.stdout = sys.__stdout__ = os.fdopen(1, "w", **text)
    sys.stderr = sys.__stderr__ = os.fdopen(2, "w", 1, errors="backslashreplace", **text)
    if request["new_session"]:
        os.setsid()
    os.chdir(request["cwd"])
    os.environ.clear()
    os.environ.update(request["env"])
    sys.argv = ["underlay", *request["arguments"]]


def run_command():
    """Ends as the interpreter would, but without taking every module apart, which is slow."""
    try:
        if sys.argv[1:] and sys.argv[1].endswith(".py"):
            del sys.argv[0]
            runpy.run_path(sys.argv[0], run_name="__main__")
            sys.exit()
        sys.exit(importlib.import_module("underlay.cli").main())
    except SystemExit as end:
        if not isinstance(end.code, int | None) or threading.active_count() > 1:
            raise
        atexit._run_exitfuncs()
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(end.code or 0)


if __name__ == "__main__":
    preload(sys.argv[1])
    serve(socket.socket(fileno=int(sys.argv[2])))
    run_command()
