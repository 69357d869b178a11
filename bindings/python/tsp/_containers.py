"""Containers that are loaded as they are used.

One that the program makes keeps its contents in `_local` until it is first saved. They are not
subclasses of dict or list, since C code would then read them as empty.
"""
import itertools
import operator
import reprlib
import sys
from collections.abc import (
    Callable, ItemsView, Iterable, Iterator, Mapping, MutableMapping, MutableSequence, ValuesView)
from typing import Any, NoReturn, SupportsIndex, TypeVar, overload

from . import _keys, _tsp
from ._classes import unknown_class
from ._errors import DeniedError, MisuseError

K = TypeVar("K")
V = TypeVar("V")
M = TypeVar("M", bound="_Mapping[Any, Any]")
_ABSENT: Any = object()
_FIRST_BATCH, _LARGEST_BATCH = 1, 256
_MOST_SHOWN = 100
_MOST_SHIFTS = 8


class Opaque(_tsp.Shell):
    """A stored object that this program can only hold and move: an instance of an unknown class,
    a function of Lua's, a raw object, or what the principal may not read."""

    __slots__ = ()

    def __new__(cls) -> "Opaque":
        raise TypeError("only a store makes these")

    def _refuse(self, *arguments: object) -> NoReturn:
        if isinstance(self._local, bytes):
            raise unknown_class(self._local.partition(b":")[2])
        if self._local is False:
            raise DeniedError("the principal may not read this value")
        raise MisuseError("this stored object is of no type that Python has")

    __getitem__ = __setitem__ = __delitem__ = __iter__ = __len__ = __call__ = _refuse
    __setattr__ = __delattr__ = _refuse

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") and name != "__dict__":
            raise AttributeError(name)
        self._refuse()

    def __bool__(self) -> bool:
        return True

    def __eq__(self, other: object) -> bool:
        if type(other) is not Opaque:
            return NotImplemented
        return self._store is other._store and self._word == other._word

    def __hash__(self) -> int:
        return self._word

    def __repr__(self) -> str:
        name = self._local.partition(b":")[2] if isinstance(self._local, bytes) else b""
        return f"<tsp.Opaque {name.decode(errors='replace')!r}>" if name else "<tsp.Opaque>"

    def __reduce_ex__(self, protocol: SupportsIndex) -> NoReturn:
        self._refuse()


def _show(name: str, brackets: str, parts: Iterator[str]) -> str:
    shown = list(itertools.islice(parts, _MOST_SHOWN + 1))
    if len(shown) > _MOST_SHOWN:
        shown[-1] = "..."
    return f"tsp.{name}({brackets[0]}{', '.join(shown)}{brackets[1]})"


class _Items(ItemsView[K, V]):
    _mapping: "_Mapping[K, V]"

    def __iter__(self) -> Iterator[tuple[K, V]]:
        return self._mapping._pairs()


class _Values(ValuesView[V]):
    _mapping: "_Mapping[Any, V]"

    def __iter__(self) -> Iterator[V]:
        return (value for _, value in self._mapping._pairs())


class _Mapping(_tsp.Shell, MutableMapping[K, V]):
    __slots__ = ("__weakref__",)

    def __init__(self, items: Mapping[K, V] | Iterable[tuple[K, V]] = (), /, **named: V) -> None:
        if self._store is None:
            self._local = {}
        self.update(items, **named)

    def _locate(self, key: object) -> object:
        """The stored key that equals this one, or _ABSENT."""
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
            value = _tsp.find(self, key, _ABSENT)
            if value is not _ABSENT:
                return value
        stored = self._locate(key)
        return default if stored is _ABSENT else _tsp.find(self, stored, default)

    def __getitem__(self, key: K) -> V:
        value: V = self.get(key, _ABSENT)
        if value is _ABSENT:
            raise KeyError(key)
        return value

    def __contains__(self, key: object) -> bool:
        return key in self._local if self._local is not None else self._locate(key) is not _ABSENT

    def _change(self, key: K, function: Callable[[Any, object, Any], object], operand: Any) -> None:
        stored = self._locate(key)
        if stored is not _ABSENT:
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

    def __setitem__(self, key: K, value: V) -> None:
        if self._local is None:
            self._change(key, _tsp.put, value)
        else:
            self._local[key] = value

    def __delitem__(self, key: K) -> None:
        if self._local is not None:
            del self._local[key]
        elif (stored := self._locate(key)) is not _ABSENT and _tsp.cut(self, stored):
            self._note(stored, False)
        else:
            raise KeyError(key)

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
            if (value := _tsp.find(self, stored, _ABSENT)) is not _ABSENT:
                yield _keys.key_of(stored), value

    def items(self) -> ItemsView[K, V]:
        return _Items(self)

    def values(self) -> ValuesView[V]:
        return _Values(self)

    def popitem(self) -> tuple[K, V]:
        """Removes and returns the last."""
        if self._local is not None and self._local:
            key = next(reversed(self))
            return key, self._local.pop(key)
        for stored in _tsp.keys(self, (), 1, True, False) or () if self._local is None else ():
            value = _tsp.find(self, stored, None)
            _tsp.cut(self, stored)
            self._note(stored, False)
            return _keys.key_of(stored), value
        raise KeyError("popitem(): the mapping is empty")

    def clear(self) -> None:
        if self._local is not None:
            self._local.clear()
            return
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
        return _show(type(self).__name__, "{}", (f"{k!r}: {v!r}" for k, v in self._pairs()))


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
            return _ABSENT
        return self._random_keys().get(key, _ABSENT)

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
                return stored if _tsp.has(self, stored) else _ABSENT
        return _ABSENT

    def __setitem__(self, key: K, value: V) -> None:
        self._form(key)
        super().__setitem__(key, value)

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


def _comparing(compare: Callable[[Any, Any], bool]) -> Callable[[Any, Any], bool]:
    def method(self: "List[Any]", other: object) -> bool:
        if not isinstance(other, (list, List)):
            return NotImplemented
        return compare(list(self), list(other))
    return method


class List(_tsp.Shell, MutableSequence[V]):
    """A list that is loaded as it is used. Writers who append to it do not conflict."""

    __slots__ = ("__weakref__",)

    def __init__(self, items: Iterable[V] = (), /) -> None:
        if self._store is None:
            self._local = list(items)
        else:
            self[:] = items

    def _index(self, given: SupportsIndex) -> int:
        index = operator.index(given)
        index += len(self) if index < 0 else 0
        if not 0 <= index <= sys.maxsize or not _tsp.has(self, index):
            raise IndexError("list index out of range")
        return index

    def __len__(self) -> int:
        return _tsp.length(self) if self._local is None else len(self._local)

    @overload
    def __getitem__(self, index: SupportsIndex) -> V: ...

    @overload
    def __getitem__(self, index: slice) -> list[V]: ...

    def __getitem__(self, index: SupportsIndex | slice) -> Any:
        if self._local is not None:
            return self._local[index]
        if type(index) is int and 0 <= index <= sys.maxsize:
            value = _tsp.find(self, index, _ABSENT)
            if value is not _ABSENT:
                return value
        if isinstance(index, slice):
            return [self[i] for i in range(len(self))[index]]
        return _tsp.find(self, self._index(index), None)

    def __setitem__(self, index: Any, value: Any) -> None:
        if self._local is not None:
            self._local[index] = value
        elif isinstance(index, slice):
            self._assign(range(len(self))[index], list(value))
        else:
            _tsp.put(self, self._index(index), value)

    def _assign(self, places: range, values: list[V]) -> None:
        if places.step != 1 and len(places) != len(values):
            raise ValueError(f"attempt to assign sequence of size {len(values)} to extended slice "
                             f"of size {len(places)}")
        for index, value in zip(places, values):
            _tsp.put(self, index, value)
        if len(places) != len(values):
            start = places.start + min(len(places), len(values))
            self._splice(start, max(start, places.stop), values[len(places):])

    def _splice(self, start: int, stop: int, values: list[V]) -> None:
        """Each insertion or removal moves all that follows, so for many the rest is taken off."""
        length = len(self)
        if stop - start + len(values) > max(_MOST_SHIFTS, (length - stop) // _LARGEST_BATCH):
            values, stop = values + self[stop:], length
        for index in reversed(range(start, stop)):
            _tsp.cut(self, index)
        for index, value in enumerate(values, start):
            _tsp.insert(self, index, value)

    def __delitem__(self, index: SupportsIndex | slice) -> None:
        if self._local is not None:
            del self._local[index]
        elif not isinstance(index, slice):
            _tsp.cut(self, self._index(index))
        elif places := range(len(self))[index]:
            low, high = min(places[0], places[-1]), max(places[0], places[-1]) + 1
            self._splice(low, high, [self[i] for i in range(low, high) if i not in places])

    def __iter__(self) -> Iterator[V]:
        for index in itertools.count():
            if self._local is None:
                value = _tsp.find(self, index, _ABSENT)
            else:
                value = self._local[index] if index < len(self._local) else _ABSENT
            if value is _ABSENT:
                return
            yield value

    def insert(self, index: SupportsIndex, value: V) -> None:
        if self._local is not None:
            self._local.insert(index, value)
        else:
            _tsp.insert(self, range(len(self))[operator.index(index):].start, value)

    def append(self, value: V) -> None:
        if self._local is not None:
            self._local.append(value)
        else:
            _tsp.insert(self, -1, value)

    def clear(self) -> None:
        del self[:]

    def copy(self) -> list[V]:
        """A list with the same values."""
        return list(self)

    def sort(self, *, key: Callable[[V], Any] | None = None, reverse: bool = False) -> None:
        self[:] = sorted(self, key=key, reverse=reverse)

    def __add__(self, other: "list[V] | List[V]") -> list[V]:
        return [*self, *other] if isinstance(other, (list, List)) else NotImplemented

    def __radd__(self, other: list[V]) -> list[V]:
        return [*other, *self] if isinstance(other, list) else NotImplemented

    def __mul__(self, times: SupportsIndex) -> list[V]:
        return list(self) * times

    __rmul__ = __mul__

    def __imul__(self, times: SupportsIndex) -> "List[V]":
        self[:] = list(self) * times
        return self

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, (list, List)):
            return NotImplemented
        return self is other or len(self) == len(other) and all(
            mine is theirs or mine == theirs for mine, theirs in zip(self, other))

    __lt__, __le__ = _comparing(operator.lt), _comparing(operator.le)
    __gt__, __ge__ = _comparing(operator.gt), _comparing(operator.ge)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (), None, iter(self)

    @reprlib.recursive_repr()
    def __repr__(self) -> str:
        if self._store is not None and self._store.closed:
            return "<tsp.List of a closed store>"
        return _show("List", "[]", map(repr, self))


def increase(container: MutableMapping[Any, Any] | MutableSequence[Any], key: Any,
             amount: int = 1) -> None:
    """Adds to the integer at a key, where a missing one counts as 0, or at an index.

    In a Dict, Table or List that is stored, this does not read the value, so writers that do it at
    once all commit. The sum must then fit in 64 bits.
    """
    amount = operator.index(amount)
    if isinstance(container, _Mapping) and container._local is None:
        container._increase(key, amount)
    elif isinstance(container, List) and container._local is None:
        _tsp.increase(container, container._index(key), amount)
    elif isinstance(container, MutableMapping):
        container[key] = container.get(key, 0) + amount
    else:
        container[key] += amount
