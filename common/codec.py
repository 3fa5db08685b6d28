"""Messages to frames and back. A frame is one flat msgpack map; decoding trusts nothing in it."""

import math
import struct
from collections.abc import Callable, Iterable
from typing import Any, Literal, NamedTuple, cast, get_args, get_origin

import msgpack
import numpy as np

from common.messages import VERSION, ForeignHello, FromBs, FromPair, ProtocolError
from common.units import Floats

MAX_FIELDS = 32
MAX_TEXT_BYTES = 400
MAX_INTEGER = 2**53 - 1  # exact in every language's doubles
_GRANT_ENTRY = struct.Struct("<Hdd")
_FLOAT = np.dtype("<f8")


class Lease(NamedTuple):
    """One channel of a grant."""

    channel: int
    cellular_power_w: float
    d2d_power_w: float


Grant = tuple[Lease, ...]
_Check = Callable[[Any], bool]


def max_frame_bytes(channels: int) -> int:
    """The largest message is a reply with eight arrays."""
    return 4096 + 64 * channels


def encode(message: FromPair | FromBs) -> bytes:
    fields = {k: v for k, v in zip(message._fields, message, strict=True) if v is not None}
    fields["type"] = _NAMES[type(message)]
    return cast(bytes, msgpack.packb(fields))


def decode_from_pair(frame: bytes) -> FromPair:
    fields = _unpack(frame)
    version = fields.get("version")
    if fields["type"] == "hello" and version != VERSION and _is_count(version):
        return ForeignHello(fields["version"])
    return cast(FromPair, _build(fields, _FROM_PAIR))


def decode_from_bs(frame: bytes) -> FromBs:
    return cast(FromBs, _build(_unpack(frame), _FROM_BS))


def pack_floats(values: Floats) -> bytes:
    return values.astype(_FLOAT, copy=False).tobytes()


def unpack_floats(data: bytes, count: int, name: str) -> Floats:
    if len(data) != 8 * count:
        raise ProtocolError(f"{name} has {len(data)} bytes, not {8 * count}")
    return np.frombuffer(data, _FLOAT)


def pack_grant(grant: Iterable[Lease]) -> bytes:
    return b"".join([_GRANT_ENTRY.pack(*lease) for lease in grant])


def unpack_grant(data: bytes, channels: int) -> Grant:
    if len(data) % _GRANT_ENTRY.size:
        raise ProtocolError(f"grant is not made of {_GRANT_ENTRY.size}-byte entries")
    grant, last = tuple(map(Lease._make, _GRANT_ENTRY.iter_unpack(data))), -1
    for channel, cellular_w, d2d_w in grant:
        if not (last < channel < channels and 0 < cellular_w < math.inf and 0 < d2d_w < math.inf):
            raise ProtocolError("grant has a channel out of order or range, or a bad power")
        last = channel
    return grant


def _unpack(frame: bytes) -> dict[str, Any]:
    try:
        fields = msgpack.unpackb(
            frame,
            max_array_len=0,
            max_ext_len=0,
            max_map_len=MAX_FIELDS,
            max_str_len=MAX_TEXT_BYTES,
        )
    except (ValueError, TypeError, msgpack.UnpackException):
        raise ProtocolError("the frame is not msgpack within the limits") from None
    if type(fields) is not dict or type(fields.get("type")) is not str:
        raise ProtocolError("the frame is not a map with a type")
    return fields


def _is_count(value: Any) -> bool:
    return type(value) is int and 0 <= value <= MAX_INTEGER


def _is_number(value: Any) -> bool:
    # Some encoders write a whole float as an integer.
    return (type(value) is float or type(value) is int) and math.isfinite(value)


def _check_for(annotation: Any) -> _Check:
    if get_origin(annotation) is Literal:
        return get_args(annotation).__contains__
    kind = (get_args(annotation) or (annotation,))[0]
    return {int: _is_count, float: _is_number}.get(kind) or (lambda value: type(value) is kind)


class _Schema:
    def __init__(self, kind: Any) -> None:
        self.kind = kind
        required = object()
        self.required = required
        self.fields = [
            (name, _check_for(annotation), kind._field_defaults.get(name, required))
            for name, annotation in kind.__annotations__.items()
        ]


def _build(fields: dict[str, Any], schemas: dict[str, _Schema]) -> Any:
    """Unknown keys are passed over, so that a later release can add some."""
    schema = schemas.get(fields["type"])
    if schema is None:
        raise ProtocolError("the message has an unknown type")
    values = []
    for name, check, default in schema.fields:
        value = fields.get(name)
        if value is None and default is not schema.required:
            value = default
        elif not check(value):
            raise ProtocolError(f"{name} is missing, or of the wrong type or range")
        values.append(value)
    return tuple.__new__(schema.kind, values)


_NAMES = {kind: kind.__name__.lower() for kind in get_args(FromPair) + get_args(FromBs)}
_FROM_PAIR = {_NAMES[k]: _Schema(k) for k in get_args(FromPair) if k is not ForeignHello}
_FROM_BS = {_NAMES[kind]: _Schema(kind) for kind in get_args(FromBs)}
