"""The keys of a scenario, with their defaults and ranges."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from bs_node.station import Bands, MethodName, Rounding
from common.knowledge import Csi
from common.limits import MAX_CHANNELS, MAX_PAIRS
from underlay.scenario.pathloss import ModelName


def _whole(value: object) -> object:
    """Spreadsheets and JSON writers often spell 10 as 10.0."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


Whole = BeforeValidator(_whole)
PowerDbm = Annotated[float, Field(ge=-100, le=100)]
NoiseDbm = Annotated[float, Field(ge=-250, le=30)]
SinrDb = Annotated[float, Field(ge=-100, le=200)]
FileName = Annotated[str, Field(min_length=1, max_length=4096)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class CellSettings(Section):
    radius_m: float = Field(default=500, gt=0, le=1e6)
    pair_radius_m: float = Field(default=5, gt=0, le=1e6)
    uplink_channels: Annotated[int, Field(ge=0, le=MAX_CHANNELS), Whole] = 10
    downlink_channels: Annotated[int, Field(ge=0, le=MAX_CHANNELS), Whole] = 10
    pairs: Annotated[int, Field(ge=1, le=MAX_PAIRS), Whole] = 10
    devices: FileName | None = None
    links: FileName | None = None


class LossSettings(Section):
    model: ModelName = "log-distance"
    exponent: float = Field(default=2, gt=0, le=10)
    reference_loss_db: float = Field(default=38.5, ge=0, le=200)
    min_distance_m: float = Field(default=1, gt=0, le=1e6)
    shadowing_db: float = Field(default=0, ge=0, le=30)


class PropagationSettings(LossSettings):
    """The keys of `LossSettings` are for every link, or for the BS's if `devices` is given."""

    devices: LossSettings | None = None
    fading: Literal["none", "rayleigh"] = "none"
    carrier_ghz: float = Field(default=2, ge=0.1, le=100)
    bs_height_m: float | None = Field(default=None, ge=0.1, le=1000)
    device_height_m: float = Field(default=1.5, ge=0.1, le=1000)
    bs_antenna_gain_dbi: float = Field(default=0, ge=-50, le=50)
    device_antenna_gain_dbi: float = Field(default=0, ge=-50, le=50)


class RadioSettings(Section):
    noise_dbm: NoiseDbm | list[NoiseDbm] = -90
    cu_max_dbm: PowerDbm | list[PowerDbm] = 24
    bs_max_dbm: PowerDbm | list[PowerDbm] = 36
    d2d_max_dbm: PowerDbm | list[PowerDbm] = 21
    uplink_min_sinr_db: SinrDb | list[SinrDb] = 10
    downlink_min_sinr_db: SinrDb | list[SinrDb] = 10
    d2d_min_sinr_db: SinrDb | list[SinrDb] = 10


class UncertaintySettings(Section):
    distribution: Literal["exponential", "gaussian", "chi-squared", "log-normal", "empirical"] = (
        "exponential"
    )
    cv: float = Field(default=0.5, ge=1e-4, le=100)
    outage: float = Field(default=0.1, gt=0, lt=1)


class AllocationSettings(Section):
    csi: Csi = "erm"
    bands: Bands = "joint"
    uplink_pairs: list[Annotated[int, Field(ge=0), Whole]] | None = None
    gamma: float = Field(default=50, ge=0, le=1e6)
    method: MethodName = "proximal"
    tolerance: float = Field(default=1e-4, ge=1e-9, le=0.5)
    max_rounds: Annotated[int, Field(ge=1, le=10**9), Whole] | None = None
    time_limit_s: float = Field(default=60, gt=0, le=1e6)
    momentum: bool = False
    rounding: Rounding = "argmax"
    draws: Annotated[int, Field(ge=1, le=100_000), Whole] = 100


class BandGains(Section):
    """`underlay.scenario.gains` checks the arrays, which are too big to check one by one."""

    cellular_db: Any
    d2d_db: Any
    d2d_to_cellular_db: Any
    cellular_to_d2d_db: Any


class GainSettings(Section):
    uplink: BandGains | None = None
    downlink: BandGains | None = None


class Settings(Section):
    """A scenario as written."""

    format: Literal[1] = 1
    seed: Annotated[int, Field(ge=0, lt=2**63), Whole] = 1
    cell: CellSettings = CellSettings()
    propagation: PropagationSettings = PropagationSettings()
    radio: RadioSettings = RadioSettings()
    uncertainty: UncertaintySettings = UncertaintySettings()
    allocation: AllocationSettings = AllocationSettings()
    gains: GainSettings | None = None
