"""Values that are stored through a pair of conversions."""
import struct
import types
from collections.abc import MutableMapping, MutableSequence, MutableSet
from typing import Any

from . import _tsp
from ._atoms import atom_of
from ._classes import Class, class_of, has_plain_layout
from ._plain import attributes_of, replace_attributes


def _parts(value: Any) -> list[Any] | None:
    if type(value) is dict:
        return [part for pair in value.items() for part in pair]
    if type(value) in (list, tuple):
        return list(value)
    described = class_of(type(value))
    if described and described.to_stored:
        return [described.to_stored(value)]
    return _parts(attributes_of(value)) if described and described.type is type(value) else None


def _is_same_scalar(one: Any, other: Any) -> bool:
    if type(one) is float:
        return struct.pack("d", one) == struct.pack("d", other)
    if type(one) in (int, str, bytes):
        return bool(one == other)
    if type(one) in (set, frozenset):
        theirs = {member: member for member in other}
        return one == other and all(is_same(member, theirs[member]) for member in one)
    atom = atom_of(one)
    return atom is not None and atom == atom_of(other)


def is_same(then: object, now: object) -> bool:
    """Whether they would be stored alike. A conversion may make its state anew each time."""
    waiting = [(then, now)]
    seen: dict[tuple[int, int], object] = {}
    while waiting:
        one, other = pair = waiting.pop()
        if one is other or (id(one), id(other)) in seen:
            continue
        if type(one) is not type(other) or \
                not isinstance(other, (tuple, frozenset)) and _tsp.is_stored(other):
            return False
        mine, theirs = _parts(one), _parts(other)
        if mine is None or theirs is None:
            if not _is_same_scalar(one, other):
                return False
        elif len(mine) != len(theirs):
            return False
        else:
            seen[id(one), id(other)] = pair
            waiting += zip(mine, theirs)
    return True


def _copy(state: Any) -> Any:
    if type(state) is dict:
        return {key: _copy(value) for key, value in state.items()}
    if type(state) in (list, tuple, set):
        return type(state)(state if type(state) is set else map(_copy, state))
    return state


def find_baseline(value: object, described: Class, state: object) -> list[object] | None:
    """A value that has just been loaded has not changed, even if it gives another state than it was
    made from. Then this has a copy of that, to compare with."""
    assert described.to_stored
    now = described.to_stored(value)
    return None if is_same(state, now) else [_copy(now)]


def _overwrite(value: Any, described: Class, state: object) -> bool:
    assert described.to_stored and described.from_stored
    if is_same(state, described.to_stored(value)):
        return True
    fresh: Any = described.from_stored(state)
    if type(fresh) is not type(value) or fresh is value:
        return False
    if has_plain_layout(type(value)) or type(value) is types.SimpleNamespace:
        replace_attributes(value, attributes_of(fresh))
        return True
    if isinstance(value, MutableMapping):
        value.clear()
        value.update(fresh)
    elif isinstance(value, MutableSequence):
        while value:  # an array has no clear()
            value.pop()
        value.extend(fresh)
    elif isinstance(value, MutableSet):
        value.clear()
        value |= fresh
    return is_same(described.to_stored(fresh), described.to_stored(value))


def overwrite(value: object, described: Class, state: object) -> bool:
    """Gives the value this state in place, and returns whether that could be done."""
    try:
        return _overwrite(value, described, state)
    except Exception:  # the program may have left it so that it cannot be converted
        return False
