"""Mappings that are loaded as they are used, and counters."""
import operator
import reprlib
from collections.abc import (
    Callable, ItemsView, Iterable, Iterator, KeysView, Mapping, MutableMapping, MutableSequence,
    ValuesView)
from typing import Any, TypeVar

from . import _keys, _tsp
from ._errors import MisuseError
from ._lists import List
from ._shells import ABSENT, Opaque, atomic, show

K = TypeVar("K")
V = TypeVar("V")
M = TypeVar("M", bound="_Mapping[Any, Any]")
_FIRST_BATCH, _LARGEST_BATCH = 1, 256


class _Keys(KeysView[K]):
    _mapping: "_Mapping[K, Any]"

    def __reversed__(self) -> Iterator[K]:
        return reversed(self._mapping)


class _Items(ItemsView[K, V]):
    _mapping: "_Mapping[K, V]"

    def __reversed__(self) -> Iterator[tuple[K, V]]:
        return ((key, self._mapping[key]) for key in reversed(self._mapping))

    def __iter__(self) -> Iterator[tuple[K, V]]:
        return self._mapping._pairs()


class _Values(ValuesView[V]):
    _mapping: "_Mapping[Any, V]"

    def __reversed__(self) -> Iterator[V]:
        return (self._mapping[key] for key in reversed(self._mapping))

    def __iter__(self) -> Iterator[V]:
        return (value for _, value in self._mapping._pairs())


class _Mapping(_tsp.Shell, MutableMapping[K, V]):
    __slots__ = ("__weakref__",)

    def __init__(self, items: Mapping[K, V] | Iterable[tuple[K, V]] = (), /, **named: V) -> None:
        if self._store is None:
            self._local = {}
        self.update(items, **named)

    def _locate(self, key: object) -> object:
        """The stored key that equals this one, or ABSENT."""
        raise NotImplementedError

    def _form(self, key: object) -> object:
        """The stored key for one that is added."""
        raise NotImplementedError

    def _walk(self) -> Iterator[object]:
        """The stored keys, in order."""
        raise NotImplementedError

    def _note(self, stored: object, is_added: bool) -> None:
        pass

    def _local_keys(self) -> Iterator[K]:
        return iter(self._local)

    def get(self, key: K, default: Any = None, /) -> Any:
        if self._local is not None:
            return self._local.get(key, default)
        if type(key) is str and key.isascii() or type(key) is int and _keys.fits(key):
            value = _tsp.find(self, key, ABSENT)
            if value is not ABSENT:
                return value
        stored = self._locate(key)
        return default if stored is ABSENT else _tsp.find(self, stored, default)

    def __getitem__(self, key: K) -> V:
        value: V = self.get(key, ABSENT)
        if value is ABSENT:
            raise KeyError(key)
        return value

    def __contains__(self, key: object) -> bool:
        return key in self._local if self._local is not None else self._locate(key) is not ABSENT

    def _change(self, key: K, function: Callable[[Any, object, Any], object], operand: Any) -> None:
        stored = self._locate(key)
        if stored is not ABSENT:
            function(self, stored, operand)
        else:
            function(self, stored := self._form(key), operand)
            self._note(stored, True)

    def _increase(self, key: Any, amount: int) -> None:
        """Looking for the key itself would count as reading its value."""
        if type(key) is not str and type(key) is not int or _keys.stored_form(key) is not key:
            self._change(key, _tsp.increase, amount)
            return
        others = (stored for stored in _keys.equal_forms(key) if type(stored) is not type(key))
        found = (stored for stored in others if isinstance(self, Dict) and _tsp.has(self, stored))
        _tsp.increase(self, next(found, key), amount)

    @atomic
    def __setitem__(self, key: K, value: V) -> None:
        self._change(key, _tsp.put, value)

    def _remove(self, stored: object) -> None:
        _tsp.cut(self, stored)
        self._note(stored, False)

    @atomic
    def __delitem__(self, key: K) -> None:
        if (stored := self._locate(key)) is ABSENT:
            raise KeyError(key)
        self._remove(stored)

    @atomic
    def pop(self, key: K, default: Any = ABSENT, /) -> Any:
        if (stored := self._locate(key)) is not ABSENT:
            value = _tsp.find(self, stored, None)
            self._remove(stored)
            return value
        if default is ABSENT:
            raise KeyError(key)
        return default

    @atomic
    def setdefault(self, key: K, default: Any = None, /) -> Any:
        if (value := self.get(key, ABSENT)) is ABSENT:
            self[key] = value = default
        return value

    def __len__(self) -> int:
        return _tsp.length(self) if self._local is None else len(self._local)

    def __iter__(self) -> Iterator[K]:
        return map(_keys.key_of, self._walk()) if self._local is None else self._local_keys()

    def _pairs(self) -> Iterator[tuple[K, V]]:
        if self._local is not None:
            return ((key, self[key]) for key in self._local_keys())
        return self._with_values(self._walk())

    def _with_values(self, keys: Iterator[object]) -> Iterator[tuple[K, V]]:
        for stored in keys:
            if (value := _tsp.find(self, stored, ABSENT)) is not ABSENT:
                yield _keys.key_of(stored), value

    @classmethod
    def fromkeys(cls: type[M], keys: Iterable[Any], value: Any = None, /) -> M:
        return cls((key, value) for key in keys)

    def keys(self) -> KeysView[K]:
        return _Keys(self)

    def items(self) -> ItemsView[K, V]:
        return _Items(self)

    def values(self) -> ValuesView[V]:
        return _Values(self)

    @atomic
    def popitem(self) -> tuple[K, V]:
        """Removes and returns the last."""
        for stored in _tsp.keys(self, (), 1, True, False) or ():
            value = _tsp.find(self, stored, None)
            self._remove(stored)
            return _keys.key_of(stored), value
        raise KeyError("popitem(): the mapping is empty")

    @atomic
    def clear(self) -> None:
        while batch := _tsp.keys(self, (), _LARGEST_BATCH, False, False):
            if not all([_tsp.cut(self, stored) for stored in batch]):
                raise MisuseError("the mapping has a key that only its own program can remove")
            for stored in batch:
                self._note(stored, False)

    def copy(self) -> dict[K, V]:
        """A dict with the same values."""
        return dict(self._pairs())

    def __reversed__(self) -> Iterator[K]:
        return reversed(self._local if self._local is not None else list(self))

    def __or__(self, other: Mapping[K, V]) -> dict[K, V]:
        return self.copy() | dict(other.items()) if isinstance(other, Mapping) else NotImplemented

    def __ror__(self, other: Mapping[K, V]) -> dict[K, V]:
        return dict(other.items()) | self.copy() if isinstance(other, Mapping) else NotImplemented

    def __ior__(self: M, other: Mapping[K, V] | Iterable[tuple[K, V]]) -> M:
        self.update(other)
        return self

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Mapping):
            return NotImplemented
        return self is other or len(self) == len(other) and self.copy() == dict(other.items())

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (), None, None, self._pairs()

    @reprlib.recursive_repr()
    def __repr__(self) -> str:
        if self._store is not None and self._store.closed:
            return f"<tsp.{type(self).__name__} of a closed store>"
        return show(type(self).__name__, "{}", (f"{k!r}: {v!r}" for k, v in self._pairs()))


class Dict(_Mapping[K, V]):
    """A dict that is loaded as it is used. Beside other writers, it conflicts key by key."""

    __slots__ = ("_changes", "_random", "_random_since")
    _changes: int
    _random: dict[object, object]  # the stored form of each key that its name does not find
    _random_since: int

    def _random_keys(self) -> dict[object, object]:
        assert self._store is not None
        if getattr(self, "_random_since", None) != self._store._epoch():
            self._random = {_keys.key_of(stored): stored for stored in self._walk(False)
                            if _is_random(stored)}
            self._random_since = self._store._epoch()
        return self._random

    def _locate(self, key: object) -> object:
        hash(key)
        for stored in _keys.equal_forms(key):
            if _tsp.has(self, stored):
                return stored
        if type(key) in (str, int) or not _keys.may_be_random(key):
            return ABSENT
        return self._random_keys().get(key, ABSENT)

    def _form(self, key: object) -> object:
        return _keys.stored_form(key)

    def _note(self, stored: object, is_added: bool) -> None:
        self._changes = getattr(self, "_changes", 0) + 1
        if _is_random(stored) and hasattr(self, "_random"):
            if is_added:
                self._random[_keys.key_of(stored)] = stored
            else:
                self._random.pop(_keys.key_of(stored), None)

    def _walk(self, knows_nans: bool = True) -> Iterator[object]:
        changes = getattr(self, "_changes", 0)
        start: tuple[object, ...] = ()
        size = _FIRST_BATCH
        while batch := _tsp.keys(self, start, size, False, False):
            for stored in batch:
                yield self._as_known(stored) if knows_nans and _is_random(stored) else stored
                if changes != getattr(self, "_changes", 0):
                    raise RuntimeError("dictionary changed size during iteration")
            start, size = (batch[-1],), min(4 * size, _LARGEST_BATCH)
        if batch is None:
            raise RuntimeError("dictionary changed during iteration")

    def _as_known(self, stored: Any) -> object:
        """A NaN is found only by identity, so the one that is handed out must be known."""
        key = _keys.key_of(stored)
        if type(stored) is tuple and key != key:
            self._random_keys()[key] = stored
        return stored


def _is_random(stored: Any) -> bool:
    if type(stored) is tuple:
        return bool(stored[0].startswith(_keys.RANDOM))
    return type(stored) is Opaque


def _order(key: object) -> tuple[bool, object]:
    return not isinstance(key, int), key.encode() if isinstance(key, str) else key


class Table(_Mapping[K, V]):
    """A mapping that is in the order of its keys: integers of 64 bits, and then strings."""

    __slots__ = ()

    def _form(self, key: object) -> object:
        stored = _keys.stored_form(key)
        if type(stored) not in (int, str, bytes):
            raise TypeError(f"a table's key is a str or an int of 64 bits, not {reprlib.repr(key)}")
        return stored

    def _locate(self, key: object) -> object:
        hash(key)
        for stored in _keys.equal_forms(key):
            if type(stored) in (int, str, bytes):
                return stored if _tsp.has(self, stored) else ABSENT
        return ABSENT

    def __setitem__(self, key: K, value: V) -> None:
        self._form(key)
        super().__setitem__(key, value)

    def setdefault(self, key: K, default: Any = None, /) -> Any:
        self._form(key)
        return super().setdefault(key, default)

    def popitem(self) -> tuple[K, V]:
        if not self._local:
            return super().popitem()
        key = max(self._local, key=_order)
        return key, self.pop(key)

    def _local_keys(self) -> Iterator[K]:
        return iter(sorted(self._local, key=_order))

    def _walk(self, low: object = None, high: object = None,
              reverse: bool = False) -> Iterator[object]:
        first, last = (high, low) if reverse else (low, high)
        start, includes, size = () if first is None else (first,), not reverse, _FIRST_BATCH
        bound = None if last is None else _order(last)
        while batch := _tsp.keys(self, start, size, reverse, includes):
            for key in batch:
                if bound is not None and (_order(key) < bound) == reverse:
                    return
                yield key
            start, includes, size = (batch[-1],), False, min(2 * size, _LARGEST_BATCH)

    def range(self, low: K | None = None, high: K | None = None, *,
              reverse: bool = False) -> Iterator[tuple[K, V]]:
        """The pairs with low <= key < high, in order. None is no bound."""
        for bound in (low, high):
            if bound is not None:
                self._form(bound)
        if self._local is None:
            return self._with_values(self._walk(low, high, reverse))
        keys = [key for key in self._local_keys() if (low is None or _order(low) <= _order(key))
                and (high is None or _order(key) < _order(high))]
        return ((key, self[key]) for key in keys[::-1 if reverse else 1] if key in self)

    def __reversed__(self) -> Iterator[K]:
        if self._local is not None:
            return reversed(list(self))
        return map(_keys.key_of, self._walk(reverse=True))


def increase(container: MutableMapping[Any, Any] | MutableSequence[Any], key: Any,
             amount: int = 1) -> None:
    """Adds to the integer at a key, where a missing one counts as 0, or at an index.

    In a Dict, Table or List that is stored, this does not read the value, so writers that do it at
    once all commit. The sum must then fit in 64 bits.
    """
    amount = operator.index(amount)
    if isinstance(container, _Mapping) and container._local is None:
        _tsp.alone(container, container._increase, (key, amount))
    elif isinstance(container, List) and container._local is None:
        _tsp.increase(container, container._index(key), amount)
    elif isinstance(container, MutableMapping):
        container[key] = container.get(key, 0) + amount
    else:
        container[key] += amount
