"""What the objects have in common whose contents stay in the store.

A container that the program makes keeps its contents in `_local` until it is first saved. None is a
subclass of dict or list, since C code would then read it as empty.
"""
import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any, NoReturn, SupportsIndex, TypeVar, cast

from . import _tsp
from ._classes import unknown_class
from ._errors import DeniedError, MisuseError

F = TypeVar("F", bound=Callable[..., Any])
ABSENT: Any = object()
_MOST_SHOWN = 100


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


def atomic(method: F) -> F:
    """One step for other threads, as on a dict or a list; which do the work until it is saved."""
    @functools.wraps(method)
    def wrapper(self: _tsp.Shell, /, *arguments: object) -> Any:
        if (local := self._local) is not None:
            return getattr(local, method.__name__)(*arguments)
        return _tsp.alone(self, method, (self, *arguments))
    return cast(F, wrapper)


def show(name: str, brackets: str, parts: Iterator[str]) -> str:
    shown = list(itertools.islice(parts, _MOST_SHOWN + 1))
    if len(shown) > _MOST_SHOWN:
        shown[-1] = "..."
    return f"tsp.{name}({brackets[0]}{', '.join(shown)}{brackets[1]})"
