"""A list that is loaded as it is used."""
import itertools
import operator
import reprlib
import sys
from collections.abc import Callable, Iterable, Iterator, MutableSequence
from typing import Any, SupportsIndex, TypeVar, overload

from . import _tsp
from ._shells import ABSENT, atomic, show

V = TypeVar("V")


def _span(places: range) -> range:
    return range(min(places[0], places[-1]), max(places[0], places[-1]) + 1)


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
            value = _tsp.find(self, index, ABSENT)
            if value is not ABSENT:
                return value
        if isinstance(index, slice):
            return [self[i] for i in range(len(self))[index]]
        return _tsp.find(self, self._index(index), None)

    @atomic
    def __setitem__(self, index: Any, value: Any) -> None:
        if not isinstance(index, slice):
            _tsp.put(self, self._index(index), value)
            return
        values, places = tuple(value), range(len(self))[index]
        if places.step == 1:
            _tsp.splice(self, places.start, len(places), values)
        elif len(places) != len(values):
            raise ValueError(f"attempt to assign sequence of size {len(values)} to extended slice "
                             f"of size {len(places)}")
        elif places:
            given, span = dict(zip(places, values)), _span(places)
            _tsp.splice(self, span.start, len(span),
                        tuple(given[i] if i in given else self[i] for i in span))

    @atomic
    def __delitem__(self, index: SupportsIndex | slice) -> None:
        if not isinstance(index, slice):
            _tsp.splice(self, self._index(index), 1, ())
        elif places := range(len(self))[index]:
            span = _span(places)
            kept = () if len(span) == len(places) else (self[i] for i in span if i not in places)
            _tsp.splice(self, span.start, len(span), tuple(kept))

    def __iter__(self) -> Iterator[V]:
        for index in itertools.count():
            if self._local is None:
                value = _tsp.find(self, index, ABSENT)
            else:
                value = self._local[index] if index < len(self._local) else ABSENT
            if value is ABSENT:
                return
            yield value

    @atomic
    def insert(self, index: SupportsIndex, value: V) -> None:
        _tsp.splice(self, range(len(self))[operator.index(index):].start, 0, (value,))

    def append(self, value: V) -> None:
        if self._local is not None:
            self._local.append(value)
        else:
            _tsp.append(self, value)

    def extend(self, values: Iterable[V]) -> None:
        for value in list(values) if values is self else values:
            self.append(value)

    @atomic
    def pop(self, index: SupportsIndex = -1) -> V:
        value = self[index]
        del self[index]
        return value

    def index(self, value: Any, start: int = 0, stop: int = sys.maxsize) -> int:
        try:
            return super().index(value, start, stop)
        except ValueError as error:
            raise (error if error.args else ValueError("the value is not in the list")) from None

    @atomic
    def remove(self, value: V) -> None:
        del self[self.index(value)]

    @atomic
    def reverse(self) -> None:
        self[:] = self[::-1]

    def clear(self) -> None:
        del self[:]

    def copy(self) -> list[V]:
        """A list with the same values."""
        return list(self)

    def sort(self, *, key: Callable[[V], Any] | None = None, reverse: bool = False) -> None:
        if self._local is not None:
            self._local.sort(key=key, reverse=reverse)
        else:
            _tsp.alone(self, lambda: self.__setitem__(
                slice(None), sorted(self, key=key, reverse=reverse)), ())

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
        return show("List", "[]", map(repr, self))
