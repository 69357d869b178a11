"""Python's equality of keys, in a map that compares them by type and bytes.

A key that the store can hold as it is stays so. Any other is put under a stand-in, whose name is
the same for all that are equal. Where only the program's own __eq__ knows that, the name is random.

The extension takes and gives a stored key: None, a bool, an int, a float, a str, bytes that are not
UTF-8, what is opaque, or a pair of an atom's bytes and the key that it is or stands in for.
"""
import datetime
import decimal
import enum
import numbers
import os
import uuid
from collections.abc import Iterator
from typing import Any

from . import _tsp
from ._atoms import Atom, atom_of, digits_of
from ._errors import UnstorableError

RANDOM = b"key:#"
_OWN_ATOMS = (int, str, bytes, uuid.UUID, datetime.date, datetime.timedelta, Atom)
_BASES = (int, float, str, bytes, tuple, frozenset, decimal.Decimal, uuid.UUID, datetime.datetime,
          datetime.date, datetime.time, datetime.timedelta, Atom)
_MICROSECOND = datetime.timedelta(microseconds=1)
_MOST_DIGITS = 10_000  # of an integer that a Decimal is compared with


class _Unnamable(Exception):
    pass


def fits(integer: int) -> bool:
    return -1 << 63 <= integer < 1 << 63


def _is_text(text: str) -> bool:
    try:
        return text.isascii() or bool(text.encode())
    except UnicodeEncodeError:
        return False


def _base_of(key: object) -> Any:
    """The type whose equality it has, if that is one of ours."""
    cls: Any = type(key)
    if cls in _BASES:
        return cls
    for base in _BASES:
        if issubclass(cls, base):
            return base if cls.__eq__ is base.__eq__ and cls.__hash__ is base.__hash__ else None
    return None


def _as_built_in(key: Any) -> Any:
    """Another kind of number, such as a Fraction, as an int, float or Decimal that equals it."""
    if _base_of(key) or not issubclass(type(key), numbers.Number):
        return key
    try:
        if not isinstance(key, numbers.Rational):
            return float(key.real) if key == float(key.real) else key
        places = int(key.denominator).bit_length()
        digits, rest = divmod(int(key.numerator) * 10 ** places, int(key.denominator))
        return key if rest else decimal.Decimal(f"{digits_of(digits)}E-{places}")
    except (ArithmeticError, AttributeError, TypeError, ValueError):
        return key


def _spell_number(number: Any, base: Any) -> bytes:
    if base is int:
        text, exponent = digits_of(int.__index__(number)), 0
    else:
        exact = decimal.Decimal.from_float(number) if base is float else number
        sign, digits, exponent = decimal.Decimal.as_tuple(exact)  # type: ignore[assignment]
        if not isinstance(exponent, int):
            if exponent != "F":
                raise _Unnamable
            return b"-inf" if sign else b"inf"
        text = "-" * sign + "".join(map(str, digits))
    kept = text.rstrip("0")
    return f"{kept}e{exponent + len(text) - len(kept)}".encode() if kept.strip("-") else b"0"


def _spell_clock(value: Any, base: Any) -> bytes:
    offset = value.utcoffset()
    if offset != value.replace(fold=1 - value.fold).utcoffset() or (offset and offset.microseconds):
        raise _Unnamable  # Python compares these by rules of their own
    days = value.toordinal() if base is datetime.datetime else 0
    since = datetime.timedelta(days, hours=value.hour, minutes=value.minute, seconds=value.second,
                               microseconds=value.microsecond)
    return b"%s:%d%s" % (base.__name__.encode(),
                         (since - (offset or datetime.timedelta())) // _MICROSECOND,
                         b"" if offset is None else b"Z")


def _spell(key: Any) -> bytes:
    base = _base_of(key := _as_built_in(key))
    if key is None:
        return b"null"
    if base in (int, float, decimal.Decimal):
        return _spell_number(key, base)
    if base is tuple:
        return b"(%s)" % b",".join(map(_spell, tuple.__iter__(key)))
    if base is frozenset:
        return b"{%s}" % b",".join(sorted(map(_spell, frozenset.__iter__(key))))
    if base in (datetime.datetime, datetime.time):
        return _spell_clock(key, base)
    if base is str:
        data = b"text:" + str.encode(key, errors="surrogatepass")
    elif base is bytes:
        data = b"bytes:" + key
    elif base is not None and type(key) is base and (atom := atom_of(key)):
        data = atom
    else:
        raise _Unnamable
    return b"%d'%s" % (len(data), data)


def _common_name(key: object) -> bytes | None:
    try:
        return b"key:" + _spell(key)
    except (_Unnamable, RecursionError):
        return None


def name_key(key: object) -> bytes:
    """For a key that has no plain form. Bytes that are a string in the store come back."""
    if type(key) in _OWN_ATOMS and (atom := atom_of(key)):
        return atom
    return _common_name(key) or RANDOM + os.urandom(16).hex().encode()


def stored_form(key: Any) -> object:
    cls = type(key)
    if cls is str and _is_text(key) or cls is int and fits(key) or key is None or cls is bool or \
            cls is float and key == key:
        return key
    name = name_key(key)
    return key if name is key else (name, key)


def key_of(stored: object) -> Any:
    return stored[1] if type(stored) is tuple else stored


def _equal_numbers(number: Any) -> Iterator[object]:
    if isinstance(number, decimal.Decimal) and number.is_finite() and number:
        is_integral = number.adjusted() <= _MOST_DIGITS and number == int(number)
    else:
        is_integral = isinstance(number, int) or float(number).is_integer()
    if is_integral:
        integer = int.__index__(number) if isinstance(number, int) else int(number)
        yield stored_form(integer)
        if integer in (0, 1):
            yield from (bool(integer), *(0.0, -0.0)[:2 * (integer == 0)])
    try:
        if float(number) == number and number:
            yield float(number)
    except OverflowError:
        pass


def equal_forms(key: Any) -> Iterator[object]:
    """The stored keys that may equal this one, but for those with random names."""
    base = _base_of(key)
    if _base_of(number := _as_built_in(key)) in (int, float, decimal.Decimal):
        yield from _equal_numbers(number)
    elif base is str:
        yield stored_form(str.__str__(key))
    elif base is bytes:
        yield stored_form(b"" + key)
    elif key is None or type(key) in _OWN_ATOMS:
        yield stored_form(key)
    if name := _common_name(key):
        yield name, key
    # Another language may have made a key of a value that it found.
    if base not in (None, tuple, frozenset) and type(key) not in (*_OWN_ATOMS, bool, float) or \
            isinstance(key, enum.Enum):
        try:
            if atom := atom_of(key):
                yield atom, key
        except UnstorableError:
            pass


def may_be_random(key: object) -> bool:
    return issubclass(type(key), _tsp.Shell) or _common_name(key) is None
