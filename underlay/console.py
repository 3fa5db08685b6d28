"""Standard error: logs as text or JSON lines, and progress that suits a terminal or a pipe."""

import json
import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime

from underlay.trace import Round

log = logging.getLogger("underlay")
_LINE_PERIOD_S = 1.0


def printable(text: str) -> str:
    """Users' text with no control characters, which a terminal would obey."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


class _Handler(logging.Handler):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self.as_json = as_json

    def emit(self, record: logging.LogRecord) -> None:
        text, level = record.getMessage(), record.levelname.lower()
        if self.as_json:
            when = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
            fields = {"time": when, "level": level, "logger": record.name, "message": text}
            line = json.dumps(fields | getattr(record, "fields", {}))
        else:
            line = printable(text if record.levelno <= logging.INFO else f"{level}: {text}")
        # Looked up each time, since live progress puts its own stream in place.
        with suppress(OSError):  # a closed pipe must not end the run
            print(line, file=sys.stderr, flush=True)


def set_up_logging(log_format: str = "text", quiet: bool = False) -> None:
    log.handlers = [_Handler(as_json=log_format == "json")]
    log.setLevel(logging.WARNING if quiet else logging.INFO)
    log.propagate = False


def is_live() -> bool:
    """Whether progress may redraw itself in place."""
    as_json = any(getattr(handler, "as_json", False) for handler in log.handlers)
    return sys.stderr.isatty() and log.isEnabledFor(logging.INFO) and not as_json


@contextmanager
def show_progress() -> Iterator[Callable[[Round], None]]:
    if not is_live():
        yield _PlainLines()
        return
    from rich.console import Console
    from rich.live import Live
    from rich.spinner import Spinner

    latest: list[Round] = []
    spinner = Spinner("dots")

    def view() -> Spinner:
        spinner.update(text=_describe(latest[0]) if latest else "starting")
        return spinner

    def keep(round_: Round) -> None:
        latest[:] = [round_]

    with Live(
        console=Console(stderr=True), get_renderable=view, transient=True, refresh_per_second=10
    ):
        yield keep


class _PlainLines:
    """Rounds 1, 10, 100 and so on, and any that comes a second after the last line."""

    def __init__(self) -> None:
        self._next_round, self._next_at = 1, 0.0

    def __call__(self, round_: Round) -> None:
        if round_.round >= self._next_round or time.monotonic() >= self._next_at:
            self._next_round = 10 ** len(str(round_.round))
            self._next_at = time.monotonic() + _LINE_PERIOD_S
            fields = {"round": round_.round, "objective": round_.objective, "bound": round_.bound}
            log.info("%s", _describe(round_), extra={"fields": fields})


def _describe(round_: Round) -> str:
    return f"round {round_.round}: objective {round_.objective:.4f}, bound {round_.bound:.4f}"
