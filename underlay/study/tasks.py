"""A study is a fixed list of tasks. Each gives the same table wherever and whenever it runs."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from common.errors import RunError
from underlay.version import __version__

Table = dict[str, NDArray[Any]]  # columns of numbers, all of one length


class Task(NamedTuple):
    name: str  # of its file in the study's folder
    work: Callable[[], Table]  # must pickle
    cost_s: float  # a rough guess, which only weights the progress bar


class Experiment(Protocol):
    @property
    def cost_s(self) -> float:
        """The sum of its tasks' costs."""

    def tasks(self) -> Iterator[Task]:
        """Made as they are needed, since there may be millions."""


def perform(work: Callable[[], Table], version: str) -> Table:
    """Run in a worker, which on a cluster could have another release than the one that asks."""
    if version != __version__:
        raise RunError(
            f"a worker has d2d-underlay {__version__}, but this is {version}. "
            "Install the same version on every machine."
        )
    return work()


def stack(tables: Sequence[Table]) -> Table:
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
