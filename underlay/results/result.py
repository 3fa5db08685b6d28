"""The result of a run or a solve, and its files."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from pydantic import BaseModel, ConfigDict

from bs_node.optimize.problem import PROVEN_GAP, relative_gap
from common.errors import InputError
from common.io.atomic_write import write_atomically
from common.io.documents import read_document
from common.model.allocation import Band
from common.model.status import Status
from underlay.io.csv_write import spreadsheet_text
from underlay.io.validation import Name, validate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

log = logging.getLogger("underlay")

Point = tuple[float, float]
_SEPARATORS = {".csv": ",", ".tsv": "\t"}


def _keep_summary_only(schema: dict[str, Any]) -> None:
    """A JSON Schema has no use for a docstring's Python examples."""
    if "description" in schema:
        schema["description"] = schema["description"].partition("\n\n")[0]


class _Record(BaseModel):
    model_config = ConfigDict(
        frozen=True, allow_inf_nan=False, json_schema_extra=_keep_summary_only
    )


class ChannelResult(_Record):
    """One channel. SINRs and rates are at mean gains.

    Attributes
    ----------
    band : {"uplink", "downlink"}
        The band that the channel is in.
    channel : int
        Its number within that band, from 0.
    pair : int or None
        The index of the pair that shares it; None if it is unshared.
    cellular_power_dbm : float
        The power of the cellular user in the uplink, or of the BS in the downlink, in dBm.
    d2d_power_dbm : float or None
        The pair's power, in dBm; None if unshared.
    cellular_sinr_db : float
        The signal to interference and noise ratio at the cellular receiver, in dB.
    d2d_sinr_db : float or None
        The same at the pair's receiver; None if unshared.
    cellular_rate_bps_hz : float
        log2(1 + SINR) of the cellular link, in bit/s/Hz.
    d2d_rate_bps_hz : float
        The same of the pair's link; 0 if unshared.
    outage : float
        The probability that the uncertain link makes its receiver miss its SINR target; 0 if
        unshared. That receiver is the pair's in the uplink, and the cellular user in the downlink.
    user : str
        The cellular user's name.
    cellular_rate_mbit_s : float or None
        The cellular rate in Mbit/s; None without `radio.bandwidth_hz`.
    d2d_rate_mbit_s : float or None
        The same of the pair's link.

    Examples
    --------
    >>> import underlay
    >>> result = underlay.solve(underlay.Scenario(allocation={"method": "exact"}))
    >>> first = result.channels[0]
    >>> first.band, first.channel, first.user
    ('uplink', 0, 'cu-up-0')
    >>> first.d2d_power_dbm <= 21 and first.cellular_sinr_db > 9.99  # the limit, and the target
    True
    """

    band: Band
    channel: int
    pair: int | None
    cellular_power_dbm: float
    d2d_power_dbm: float | None
    cellular_sinr_db: float
    d2d_sinr_db: float | None
    cellular_rate_bps_hz: float
    d2d_rate_bps_hz: float
    outage: float
    user: Name
    cellular_rate_mbit_s: float | None = None
    d2d_rate_mbit_s: float | None = None


class PairResult(_Record):
    """One pair. `reason` says why it has no channel.

    Attributes
    ----------
    index : int
        The pair's number, from 0.
    name : str
        Its name: with a devices table, the transmitter's id.
    present : bool
        False if it never joined the run, or was lost.
    band : {"uplink", "downlink"} or None
        The one band that its channels are in; None if it has none.
    channels : list of int
        The channels that it holds, numbered within `band`.
    rate_bps_hz : float
        Its rate at mean gains, summed over its channels, in bit/s/Hz.
    total_power_dbm : float or None
        Its power summed over its channels, or None if it has none.
    reason : str or None
        Why it has no channel; None if it has one.
    receiver : str or None
        The receiver's id; None without a devices table.
    rate_mbit_s : float or None
        Its rate in Mbit/s; None without `radio.bandwidth_hz`.

    Examples
    --------
    No powers can give this pair an SINR of 150 dB:

    >>> import underlay
    >>> scenario = underlay.Scenario(cell={"pairs": 1}, radio={"d2d_min_sinr_db": 150})
    >>> pair = underlay.solve(scenario).pairs[0]
    >>> pair.name, pair.channels, pair.reason is None
    ('pair-0', [], False)
    """

    index: int
    name: Name
    present: bool
    band: Band | None
    channels: list[int]
    rate_bps_hz: float
    reason: str | None
    receiver: Name | None = None
    rate_mbit_s: float | None = None
    total_power_dbm: float | None = None


class Certificate(_Record):
    """Prices from which an upper bound can be computed again."""

    channel_prices: list[float]  # in bit/s/Hz, in the order of `channels`; 0 on inactive ones
    power_prices_per_w: list[float] | None = None  # by pair, where a total power limit binds


class RoundRecord(_Record):
    """The objective and its upper bound after one round, in bit/s/Hz."""

    round: int
    objective: float
    bound: float


class Positions(_Record):
    """Where the devices are; `cellular_m` follows the order of `channels`."""

    bs_m: Point
    cellular_m: list[Point]
    d2d_tx_m: list[Point]
    d2d_rx_m: list[Point]


class Result(_Record):
    """An allocation with its figures, as `solve` and `run` return it.

    It cannot be changed, and its allocation is valid under every status.

    Attributes
    ----------
    format : int
        The version of the result's format: 1.
    status : {"converged", "round_limit", "time_limit", "degraded", "interrupted"}
        Why the method stopped. "degraded" means that some pairs are missing.
    rounds : int
        All rounds of the run, re-solves included.
    objective : float
        The sum of the assigned utilities, less gamma times `unfairness`, in bit/s/Hz. A utility is
        the rate that sharing adds to a channel. Work-conserving fairness takes off less where
        there are over twice as many pairs as channels.
    upper_bound : float
        A proven bound on the best possible objective, in bit/s/Hz.
    total_rate_bps_hz : float
        The rate of all users in both bands at mean gains, in bit/s/Hz.
    unshared_rate_bps_hz : float
        The same with no D2D.
    total_rate_mbit_s : float or None
        The total rate in Mbit/s; None without `radio.bandwidth_hz`.
    unshared_rate_mbit_s : float or None
        The same with no D2D.
    unfairness : float
        (N_D / N_C^2) sum_j (m_j - N_C / N_D)^2, where pair j of N_D holds m_j of N_C channels. It
        is 0 when all pairs hold an equal share of all the channels.
    channels : list of ChannelResult
        One for each channel, the uplink's first.
    pairs : list of PairResult
        One for each pair, by index.
    mode : {"run", "solve"}
        Whether it was made over the network or in one process.
    messages : int
        The messages that the BS sent and received; 0 for `solve`.
    bytes : int
        Their size in bytes.
    seconds : float
        The wall-clock time taken, in seconds.
    version : str
        The release of d2d-underlay that made it.
    cell_id : str
        A digest of the cell's mean gains.
    settings : dict
        The scenario's keys as they applied, without inline gains.
    overrides : dict
        The dotted keys that were changed from the scenario's file.
    notices : list of str
        What was assumed or adjusted while the cell was built, and what the answer shows to be
        worth changing.
    history : list of RoundRecord
        `round`, `objective` and `bound` of every round up to 100, then of one in each 1% more, and
        of the last. A solve that is cut short can end better than its last round.
    certificate : Certificate or None
        The prices from which `check` computes an upper bound again.
    positions : Positions or None
        `bs_m`, `cellular_m`, `d2d_tx_m` and `d2d_rx_m` as (x, y) in metres; None if any is unknown.

    Examples
    --------
    >>> import underlay
    >>> result = underlay.solve(underlay.Scenario(seed=7, allocation={"method": "exact"}))
    >>> result.status, result.is_optimal, len(result.channels)
    ('converged', True, 20)
    >>> result.total_rate_bps_hz > result.unshared_rate_bps_hz
    True
    """

    format: Literal[1]
    status: Status
    rounds: int
    objective: float
    upper_bound: float
    total_rate_bps_hz: float
    unshared_rate_bps_hz: float
    total_rate_mbit_s: float | None = None
    unshared_rate_mbit_s: float | None = None
    unfairness: float
    channels: list[ChannelResult]
    pairs: list[PairResult]
    mode: Literal["run", "solve"]
    messages: int
    bytes: int
    seconds: float
    version: str
    cell_id: str
    settings: dict[str, Any]
    overrides: dict[str, Any]
    notices: list[str]
    history: list[RoundRecord]
    positions: Positions | None
    certificate: Certificate | None = None

    @property
    def gap(self) -> float:
        """How far below the optimum the objective can be, as a share of max(1, |optimum|)."""
        return relative_gap(self.upper_bound, self.objective)

    @property
    def is_optimal(self) -> bool:
        """Whether the upper bound proves that no allocation is better, up to rounding error."""
        return self.gap <= PROVEN_GAP

    @property
    def worst_outage(self) -> float:
        """The largest outage probability of any channel; 0 if none is shared."""
        return max((channel.outage for channel in self.channels), default=0.0)

    def to_json(self) -> str:
        """Give the whole result as strict JSON, which `load_result` reads.

        Returns
        -------
        str
            One JSON object, with a key for each field.
        """
        return self.model_dump_json(indent=1) + "\n"

    def to_csv(self, separator: str = ",") -> str:
        """Give the channel table, with each pair's name. No cell runs as a spreadsheet formula.

        Parameters
        ----------
        separator : str, default ","
            The one character between cells.

        Returns
        -------
        str
            A header, and a row for each channel. None is an empty cell.
        """
        names = {pair.index: pair.name for pair in self.pairs}
        columns = [*ChannelResult.model_fields, "pair_name"]
        rows = (
            [*vars(entry).values(), None if entry.pair is None else names.get(entry.pair)]
            for entry in self.channels
        )
        return spreadsheet_text([columns, *rows], separator)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result to a file, atomically.

        Parameters
        ----------
        path : str or os.PathLike
            A name that ends in .csv or .tsv gets the channel table alone, and .mat a MATLAB file.
            Any other gets JSON, with a warning if it has an ending other than .json.

        Raises
        ------
        InputError
            If the file cannot be written.
        """
        ending = Path(path).suffix.lower()
        if ending == ".mat":
            from underlay.results.matlab import to_mat

            write_atomically(Path(path), to_mat(self))
        elif ending in _SEPARATORS:
            write_atomically(Path(path), self.to_csv(_SEPARATORS[ending]))
        else:
            write_atomically(Path(path), self.to_json())
            if ending not in ("", ".json"):
                log.warning(
                    "%s: was written as JSON, since %s is not an ending that a result is saved "
                    "under. Those are .json, .csv, .tsv and .mat.",
                    path,
                    ending,
                )

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        panels: str | Sequence[str] = (),
        dpi: int = 150,
    ) -> "Figure":
        """Draw the result, as `underlay plot` does. No display is needed, and no window opens.

        Parameters
        ----------
        path : str or os.PathLike, optional
            A .png, .pdf or .svg file to write, atomically.
        panels : str or sequence of str, optional
            Any of "map", "allocation" and "convergence". By default, those with something to show.
        dpi : int, default 150
            The resolution of a PNG file.

        Returns
        -------
        matplotlib.figure.Figure
            Jupyter shows it as the value of a cell. Each of its axes has its panel's name as label.

        Raises
        ------
        InputError
            If a panel is unknown or lacks its data, or the file cannot be written.

        Examples
        --------
        >>> import underlay
        >>> figure = underlay.solve().plot("cell.pdf", panels=["map", "allocation"])
        >>> [axes.get_label() for axes in figure.axes]
        ['map', 'allocation']
        """
        from underlay.plots.result import save_picture

        names = [panels] if isinstance(panels, str) else panels
        return save_picture(self, None if path is None else Path(path), names, dpi)

    def _repr_html_(self) -> str:
        from underlay.results.notebook import to_html

        return to_html(self)

    def __repr__(self) -> str:
        return f"<Result: {self.status}, objective {self.objective:.6g}, {self.rounds} rounds>"

    __str__ = __repr__


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read a result that `Result.save` or `--out` wrote as JSON.

    Parameters
    ----------
    path : str or os.PathLike
        The JSON file.

    Returns
    -------
    Result
        The result as it was saved. Only its form is checked: `check` audits its numbers.

    Raises
    ------
    InputError
        If the file cannot be read, is not a whole result, or has a later release's format.

    Examples
    --------
    >>> import underlay
    >>> result = underlay.solve(underlay.Scenario(allocation={"method": "exact"}))
    >>> result.save("result.json")
    >>> underlay.load_result("result.json") == result
    True
    """
    if Path(path).suffix.lower() in _SEPARATORS:
        raise InputError(f"{path}: a table is not a whole result. Save one with --out FILE.json.")
    if _is_matlab(Path(path)):
        raise InputError(f"{path}: a MATLAB file is not read back. Save one with --out FILE.json.")
    keys = read_document(Path(path))
    if "late_frames" in keys:
        raise InputError(
            f"{path}: is a live run's summary, which holds no allocation. "
            "`underlay check` and `underlay plot` read the file of `underlay live --frames FILE`."
        )
    if not {"format", "status", "channels"} & keys.keys():
        raise InputError(f"{path}: is not a result. Write one with --out FILE.json.")
    return validate(Result, keys, str(path))


def _is_matlab(path: Path) -> bool:
    """By its first bytes, since 0.1.0 wrote JSON under this ending too."""
    if path.suffix.lower() != ".mat" or not (path.is_file() and os.access(path, os.R_OK)):
        return False
    with path.open("rb") as stream:
        return stream.read(6) == b"MATLAB"
