"""The values that are stored as atoms. docs/values.md gives the bytes of each kind."""
import datetime
import decimal
import enum
import re
import sys
import uuid
from collections.abc import Callable
from typing import Any

from . import _classes
from ._errors import UnstorableError

_FEW_DIGITS = 600  # under the lowest limit that Python can put on converting them
_EXACT = decimal.Context(prec=decimal.MAX_PREC, Emax=decimal.MAX_EMAX, Emin=decimal.MIN_EMIN)
_CLOCK = re.compile(r"([^[]*)(?:\[([\w+/-]+)\])?(\[fold\])?(?:\[name=(.*)\])?", re.S | re.A)
_DURATION = re.compile(r"P(-?\d+)DT(\d+)\.(\d{6})S")


class Atom:
    """A stored value that this program has no type for. It can be held, moved and used as a key."""

    __slots__ = ("_bytes",)

    def __init__(self, data: bytes) -> None:
        if not isinstance(data, bytes) or data.find(b":") < 1 or data.startswith(b"key:"):
            raise ValueError("an atom is bytes that start with the name of a kind, and a colon")
        self._bytes = bytes(data)

    def __bytes__(self) -> bytes:
        return self._bytes

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Atom):
            return NotImplemented
        return self._bytes == other._bytes

    def __hash__(self) -> int:
        return hash(self._bytes)

    def __repr__(self) -> str:
        return f"tsp.Atom({self._bytes!r})"

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_") and self._bytes.startswith(b"enum:"):
            raise _classes.unknown_class(self._bytes.split(b":")[1])
        raise AttributeError(f"an atom has no attribute {name!r}")


def _as_decimal(integer: int, bits: int) -> decimal.Decimal:
    if bits <= 3 * _FEW_DIGITS:
        return decimal.Decimal(integer)
    half = bits // 2
    return _EXACT.fma(_as_decimal(integer >> half, bits - half), _EXACT.power(2, half),
                      _as_decimal(integer & (1 << half) - 1, half))


def digits_of(integer: int) -> str:
    """By halves, as str() takes quadratic time and refuses long numbers."""
    return str(_as_decimal(integer, integer.bit_length()))


def _parse_digits(digits: bytes) -> int:
    if len(digits) <= _FEW_DIGITS:
        return int(digits)
    half = len(digits) // 2
    scale: int = 10 ** half
    return _parse_digits(digits[:-half]) * scale + _parse_digits(digits[-half:])


def _decode_integer(data: bytes) -> int:
    if not re.fullmatch(rb"-?[1-9][0-9]{18,}", data):
        raise ValueError(data)
    return -_parse_digits(data[1:]) if data.startswith(b"-") else _parse_digits(data)


def _zone_suffixes(zone: datetime.tzinfo | None) -> tuple[str, str]:
    if zone is None:
        return "", ""
    if type(zone) is datetime.timezone:
        name = zone.tzname(None)
        is_usual = name == datetime.timezone(zone.utcoffset(None)).tzname(None)
        return "", "" if is_usual else f"[name={name}]"
    key = getattr(zone, "key", None)
    if type(zone) is getattr(sys.modules.get("zoneinfo"), "ZoneInfo", None) and \
            isinstance(key, str) and re.fullmatch(r"[\w+/-]+", key, re.A) and key != "fold":
        return f"[{key}]", ""
    raise UnstorableError(f"its time zone, {zone!r}, is neither a timezone nor a named ZoneInfo")


def _encode_clock(value: datetime.datetime | datetime.time) -> str:
    key, name = _zone_suffixes(value.tzinfo)
    return f"{value.isoformat()}{key}{'[fold]' * value.fold}{name}"


def _parse_offset(text: str) -> datetime.timedelta:
    hours, minutes, seconds, *_ = *text[1:].split(":"), "0"
    offset = datetime.timedelta(hours=int(hours), minutes=int(minutes), seconds=float(seconds))
    return -offset if text.startswith("-") else offset


def _decode_clock(cls: Any, data: bytes) -> Any:
    parts = _CLOCK.fullmatch(_decode_text(data))
    if not parts:
        raise ValueError(data)
    text, key, fold, name = parts.groups()
    if key == "fold":
        key, fold = None, key
    # fromisoformat drops an offset of less than a second.
    local, *offset = re.split(r"([+-]\d\d:[\d:.]+)$", text)
    zone: datetime.tzinfo | None = None
    if key:
        import zoneinfo
        zone = zoneinfo.ZoneInfo(key)
    elif offset:
        zone = datetime.timezone(_parse_offset(offset[0]), *() if name is None else (name,))
    return cls.fromisoformat(local).replace(tzinfo=zone, fold=bool(fold))


def _encode_zone(zone: datetime.tzinfo) -> str:
    return _encode_clock(datetime.time(tzinfo=zone)).removeprefix("00:00:00")


def _decode_duration(data: bytes) -> datetime.timedelta:
    parts = _DURATION.fullmatch(data.decode())
    if not parts:
        raise ValueError(data)
    return datetime.timedelta(*map(int, parts.groups()))


def _encode_member(member: enum.Enum) -> str:
    cls = type(member)
    is_named = cls.__members__.get(member._name_) is member and not member._name_.isdigit()
    if not is_named and not (isinstance(member, enum.Flag) and member._value_ >= 0):
        raise UnstorableError(f"{member!r} is not a named member of its enumeration")
    which = member._name_ if is_named else digits_of(member._value_)
    return f"enum:{_classes.name_of_enumeration(cls)}:{which}"


def _decode_member(data: bytes) -> enum.Enum:
    name, _, which = _decode_text(data).partition(":")
    cls = _classes.find_enumeration(name)
    if cls is None:
        raise LookupError(name)
    if which.isdigit() and issubclass(cls, enum.Flag):
        return cls(int(which))
    return cls.__members__[which]


def _decode_text(data: bytes) -> str:
    return data.decode(errors="surrogatepass")


def _is_utf8(data: bytes) -> bool:
    try:
        return data.isascii() or bool(data.decode())
    except UnicodeDecodeError:
        return False


_ENCODERS: dict[type, Callable[[Any], str]] = {
    int: lambda value: f"integer:{digits_of(value)}",
    str: lambda value: f"text:{value}",
    decimal.Decimal: lambda value: f"decimal:{_EXACT.to_sci_string(value)}",
    uuid.UUID: lambda value: f"uuid:{value}",
    datetime.date: lambda value: f"date:{value.isoformat()}",
    datetime.time: lambda value: f"time:{_encode_clock(value)}",
    datetime.datetime: lambda value: f"datetime:{_encode_clock(value)}",
    datetime.timedelta: lambda v: f"duration:P{v.days}DT{v.seconds}.{v.microseconds:06}S"}

_DECODERS: dict[bytes, Callable[[bytes], object]] = {
    b"integer": _decode_integer,
    b"text": _decode_text,
    b"bytes": bytes,
    b"decimal": lambda data: decimal.Decimal(data.decode(), decimal.DefaultContext),
    b"uuid": lambda data: uuid.UUID(data.decode()),
    b"date": lambda data: datetime.date.fromisoformat(data.decode()),
    b"time": lambda data: _decode_clock(datetime.time, data),
    b"datetime": lambda data: _decode_clock(datetime.datetime, data),
    b"duration": _decode_duration,
    b"zone": lambda data: _decode_clock(datetime.time, b"00:00:00" + data).tzinfo,
    b"enum": _decode_member}


def atom_of(value: object) -> bytes | None:
    """For what has no value of its own in the store. Bytes that are not UTF-8 are a string there,
    and come back as they are."""
    if type(value) is bytes:
        return b"bytes:" + value if _is_utf8(value) else value
    if type(value) is Atom:
        return bytes(value)
    if type(value) in _ENCODERS:
        text = _ENCODERS[type(value)](value)
    elif issubclass(type(value), enum.Enum) and isinstance(value, enum.Enum):
        text = _encode_member(value)
    elif issubclass(type(value), datetime.tzinfo) and isinstance(value, datetime.tzinfo):
        text = f"zone:{_encode_zone(value)}"
    else:
        return None
    return text.encode(errors="surrogatepass")


def decode(atom: bytes) -> object:
    kind, _, data = atom.partition(b":")
    try:
        return _DECODERS[kind](data)
    except (ArithmeticError, LookupError, OSError, ValueError):
        unknown = Atom.__new__(Atom)
        unknown._bytes = atom
        return unknown
