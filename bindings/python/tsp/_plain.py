"""Deep copies that need no store."""
import enum
from collections.abc import Iterator
from typing import Any

from . import _tsp
from ._classes import class_of, slots_of
from ._lists import List
from ._mappings import Dict, Table

_SEQUENCES = (list, List)
_MAPPINGS = (dict, Dict, Table)
_ABSENT = object()


def attributes_of(instance: object) -> dict[Any, Any]:
    """Its dict, in which the key of a slot is its descriptor."""
    found = dict(_tsp.own_dict(instance) or ())
    for slot in slots_of(type(instance)):
        try:
            found[slot] = slot.__get__(instance)
        except AttributeError:
            pass
    return found


def replace_attributes(instance: object, attributes: dict[Any, Any]) -> None:
    slots, own = slots_of(type(instance)), _tsp.own_dict(instance)
    for slot in slots:
        slot.__set__(instance, attributes.get(slot))
        if slot not in attributes:
            slot.__delete__(instance)
    if own is not None:
        own.clear()
        own.update((name, value) for name, value in attributes.items() if name not in slots)


class _Copier:
    """Lists and instances are filled before dicts and sets, whose keys may be hashed by them."""

    def __init__(self) -> None:
        self.copies: dict[int, tuple[object, Any]] = {}  # holding the original keeps its address
        self.unfilled: list[tuple[Any, Any]] = []
        self.unhashed: list[tuple[Any, list[Any]]] = []

    def begin(self, value: Any) -> Any:
        """The copy, which may still be empty; or _ABSENT if it needs its items first."""
        if id(value) in self.copies:
            return self.copies[id(value)][1]
        cls = type(value)
        copy: Any
        if cls in _SEQUENCES or cls in _MAPPINGS or cls is set:
            copy = [] if cls in _SEQUENCES else set() if cls is set else {}
        elif cls in (tuple, frozenset):
            return _ABSENT
        elif (described := class_of(cls)) is None or isinstance(value, enum.Enum):
            return value
        elif described.from_stored:
            return _ABSENT
        else:
            _tsp.wake(value)
            copy = object.__new__(described.type)
        self.copies[id(value)] = value, copy
        self.unfilled.append((value, copy))
        return copy

    def _frame(self, value: Any) -> tuple[Any, Iterator[Any], list[Any], int, int]:
        self.copies[id(value)] = value, value  # for a cycle, which cannot be built anew
        described = class_of(type(value))
        items = [described.to_stored(value)] if described and described.to_stored else value
        return value, iter(items), [], len(self.unfilled), len(self.unhashed)

    def copy(self, value: Any) -> Any:
        copy = self.begin(value)
        frames = [self._frame(value)] if copy is _ABSENT else []
        while frames:
            value, items, done, unfilled, unhashed = frames[-1]
            for item in items:
                if (copy := self.begin(item)) is _ABSENT:
                    frames.append(self._frame(item))
                    break
                done.append(copy)
            else:
                frames.pop()
                if type(value) is not tuple:
                    self.finish(unfilled, unhashed)
                described = class_of(type(value))
                copy = described.from_stored(*done) if described and described.from_stored \
                    else type(value)(done)
                self.copies[id(value)] = value, copy
                if frames:
                    frames[-1][2].append(copy)
        return copy

    def finish(self, unfilled: int = 0, unhashed: int = 0) -> None:
        while len(self.unfilled) > unfilled:
            value, copy = self.unfilled.pop()
            if type(copy) is list:
                copy.extend([self.copy(item) for item in value])
            elif type(copy) is set:
                self.unhashed.append((copy, [self.copy(item) for item in value]))
            elif type(copy) is dict:
                pairs = [(self.copy(key), self.copy(item)) for key, item in value.items()]
                self.unhashed.append((copy, pairs))
            else:
                self._fill_instance(copy, attributes_of(value))
        while len(self.unhashed) > unhashed:
            copy, items = self.unhashed.pop()
            copy.update(items)

    def _fill_instance(self, copy: object, attributes: dict[Any, Any]) -> None:
        replace_attributes(copy, attributes)  # so that it can be hashed by a frozenset of its own
        replace_attributes(copy, {name: self.copy(value) for name, value in attributes.items()})


def plain(value: Any) -> Any:
    """A deep copy that is wholly in memory, with its sharing and cycles.

    A Dict or Table becomes a dict, and a List a list. Instances keep their classes.
    """
    copier = _Copier()
    copy = copier.copy(value)
    copier.finish()
    return copy
