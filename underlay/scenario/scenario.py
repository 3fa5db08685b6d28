"""A checked scenario: its settings, its cell and the BS's view of both."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bs_node.station import Station
from common.errors import InputError
from underlay.reading import read_document
from underlay.scenario.briefing import BsGains, build_station
from underlay.scenario.cell import Cell
from underlay.scenario.gains import cell_from_gains
from underlay.scenario.generator import generate
from underlay.scenario.overrides import apply_overrides, plain
from underlay.scenario.settings import Settings
from underlay.validation import validate


class Scenario:
    """A cell and the settings to solve it with. Keywords are the keys of a scenario file.

    >>> Scenario(seed=7, cell={"pairs": 4}, allocation={"csi": "mrm"}).pairs
    4

    Lists may be numpy arrays. Anything wrong raises `InputError`.
    """

    def __init__(self, **keys: Any) -> None:
        self._build(keys, {}, "scenario", Path())

    def _build(
        self, keys: Mapping[str, Any], overrides: Mapping[str, Any], source: str, folder: Path
    ) -> None:
        self._keys, self._source, self._folder = keys, source, folder
        self.overrides: dict[str, Any] = plain(overrides)
        data = apply_overrides(keys, overrides)
        data = {key: value if key == "gains" else plain(value) for key, value in data.items()}
        self.settings: Settings = validate(Settings, data, source)
        self.cell: Cell = build_cell(self.settings, source, folder)
        self.station: Station = build_station(self.settings, bs_gains(self.cell), source)

    @property
    def pairs(self) -> int:
        return self.cell.pairs

    @property
    def notices(self) -> tuple[str, ...]:
        """What was assumed or adjusted while the cell was built."""
        return tuple(self.cell.notices)

    def replace(self, overrides: Mapping[str, Any]) -> "Scenario":
        """A copy with dotted keys changed, such as {"allocation.gamma": 5}."""
        return scenario_from(
            self._keys, {**self.overrides, **overrides}, self._source, self._folder
        )

    def __repr__(self) -> str:
        channels = f"{self.cell.uplink_channels}+{self.cell.downlink_channels}"
        return f"<Scenario: {channels} channels, {self.pairs} pairs>"


def load_scenario(
    path: str | os.PathLike[str] | None = None, overrides: Mapping[str, Any] | None = None
) -> Scenario:
    """Read a TOML or JSON scenario, or take the default one, and change the dotted keys given."""
    if path is None:
        return scenario_from({}, overrides or {}, "scenario", Path())
    file = Path(path)
    return scenario_from(read_document(file), overrides or {}, str(file), file.parent)


def scenario_from(
    keys: Mapping[str, Any], overrides: Mapping[str, Any], source: str, folder: Path
) -> Scenario:
    """`source` names the scenario in messages; paths in it are relative to `folder`."""
    if "node" in keys:
        raise InputError(f"{source}: is one node's file, not a whole scenario. Give the scenario.")
    scenario = Scenario.__new__(Scenario)
    scenario._build(keys, overrides, source, folder)
    return scenario


def build_cell(settings: Settings, source: str, folder: Path) -> Cell:
    if settings.uncertainty.distribution == "empirical":
        raise InputError(f"{source}: the empirical distribution needs samples from cell.links.")
    if settings.gains is None:
        return generate(settings, source)
    for section in ("cell", "propagation"):
        for key in sorted(getattr(settings, section).model_fields_set)[:1]:
            raise InputError(
                f"{source}: {section}.{key} would have no effect, since [gains] replaces "
                "[cell] and [propagation]. Remove one or the other."
            )
    return cell_from_gains(settings.gains, source)


def bs_gains(cell: Cell) -> BsGains:
    gains = cell.cellular_gain, cell.d2d_to_cellular_gain
    return BsGains(cell.id, cell.uplink_channels, *gains, cell.downlink_samples)
