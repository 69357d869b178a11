"""The classes that the program has registered. A name in a store is only ever looked up here."""
import enum
import sys
import types
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, TypeVar, overload

from ._errors import UnknownClassError

T = TypeVar("T")
_Default = tuple[str, object, Callable[[], object] | None]
_HEAP_TYPE, _IMMUTABLE_TYPE = 1 << 9, 1 << 8
_MOST_MEANINGS = 10_000
_BUILT_IN = (object, type(None), bool, int, float, str, bytes, tuple, list, dict, set, frozenset)


class Class(NamedTuple):
    """The extension reads these fields by their position."""

    type: type[Any]
    tag: bytes
    slots: tuple[object, ...]
    defaults: tuple[_Default, ...]
    ghost: list[Any]
    to_stored: Callable[[Any], object] | None
    from_stored: Callable[[Any], object] | None


class _Registration(NamedTuple):
    name: str
    to_stored: Callable[[Any], object] | None = None
    from_stored: Callable[[Any], object] | None = None


classes: dict[type, Class] = {}  # also by their ghosts
meanings: dict[bytes, Class | None] = {}
_registered: dict[type, _Registration] = {}
_named: dict[str, type] = {}
_for_ever: list[Class] = []  # the extension borrows them


def _full_name(cls: type) -> str:
    return f"{cls.__module__}.{cls.__qualname__}"


def _register(cls: type, name: str | None, formerly: str | Iterable[str],
              to_stored: Callable[[Any], object] | None = None,
              from_stored: Callable[[Any], object] | None = None) -> None:
    names = [_full_name(cls) if name is None else name]
    names += [formerly] if isinstance(formerly, str) else formerly
    for each in names:
        if not isinstance(each, str) or not each or ":" in each or not each.isprintable():
            raise ValueError(f"a class's name must be printable text with no colon: {each!r}")
    rival = _named.get(names[0], cls)
    if rival.__module__ != cls.__module__ and "__main__" not in (rival.__module__, cls.__module__):
        raise ValueError(f"{_full_name(rival)} has the name {names[0]!r} already")
    if rival.__qualname__ != cls.__qualname__:
        warnings.warn(f"{_full_name(cls)} takes the name {names[0]!r} from {_full_name(rival)}",
                      stacklevel=4)
    if cls in classes and (classes[cls].from_stored is None) != (from_stored is None):
        raise ValueError(f"{_full_name(cls)} is in use already, and stored in another way")
    _registered[cls] = _Registration(names[0], to_stored, from_stored)
    _named.update(dict.fromkeys(names, cls))
    meanings.clear()
    if cls in classes:
        _describe(cls, classes[cls].ghost)


def has_plain_layout(cls: type) -> bool:
    """Whether all that an instance holds is in its dict and its slots."""
    room = sum(tuple.__itemsize__ for base in cls.__mro__ for value in vars(base).values()
               if isinstance(value, types.MemberDescriptorType) and value.__objclass__ is base)
    room += tuple.__itemsize__ * (cls.__weakrefoffset__ > 0)
    fits = cls.__basicsize__ <= object.__basicsize__ + room and cls.__dictoffset__ <= 0
    return fits and not cls.__itemsize__ and all(
        base.__flags__ & _HEAP_TYPE and not base.__flags__ & _IMMUTABLE_TYPE
        or base.__basicsize__ == object.__basicsize__ and base is not cls
        for base in cls.__mro__)


@overload
def persistent(cls: type[T], /, *, name: str | None = None,
               formerly: str | Iterable[str] = ()) -> type[T]: ...


@overload
def persistent(*, name: str | None = None,
               formerly: str | Iterable[str] = ()) -> Callable[[type[T]], type[T]]: ...


def persistent(cls: type[T] | None = None, /, *, name: str | None = None,
               formerly: str | Iterable[str] = ()) -> Any:
    """Lets the instances of a class be stored. The class itself is left as it is.

    `name` is what the store calls it; by default, "module.Class". `formerly` gives the names under
    which it was stored before.
    """
    if cls is None:
        return lambda cls: persistent(cls, name=name, formerly=formerly)
    if not isinstance(cls, type):
        raise TypeError(f"expected a class, not {cls!r}; to give a name, write name=")
    if issubclass(cls, tuple) and hasattr(cls, "_fields"):
        fields = cls._fields
        make: Callable[..., object] = cls
        _register(cls, name, formerly, lambda value: dict(zip(fields, value)),
                  lambda state: make(**{key: state[key] for key in fields if key in state}))
    elif issubclass(cls, enum.Enum) or has_plain_layout(cls):
        _register(cls, name, formerly)
    else:
        raise TypeError(f"{_full_name(cls)} keeps data outside its attributes; "
                        "give it conversions with tsp.register")
    return cls


def register(cls: type[T], to_stored: Callable[[T], object], from_stored: Callable[[Any], T], *,
             name: str | None = None, formerly: str | Iterable[str] = ()) -> None:
    """Lets a type be stored as whatever `to_stored` gives, which `from_stored` turns back.

    Each commit calls `to_stored` again on those in memory, to see whether they have changed.
    """
    if not isinstance(cls, type) or not callable(to_stored) or not callable(from_stored):
        raise TypeError("expected a type and two functions")
    if cls in _BUILT_IN:
        raise ValueError(f"{cls.__name__} cannot be given conversions")
    _register(cls, name, formerly, to_stored, from_stored)


def slots_of(cls: type) -> tuple[Any, ...]:
    found = {value.__name__: value for base in reversed(cls.__mro__)
             for value in vars(base).values()
             if isinstance(value, types.MemberDescriptorType) and value.__objclass__ is base
             and base.__flags__ & _HEAP_TYPE}
    return tuple(found.values())


def _defaults_of(cls: type) -> Iterator[_Default]:
    if hasattr(cls, "__dataclass_fields__"):
        dataclasses = sys.modules["dataclasses"]
        for field in dataclasses.fields(cls):
            if field.default_factory is not dataclasses.MISSING:
                yield sys.intern(field.name), None, field.default_factory
            elif field.default is not dataclasses.MISSING and \
                    not hasattr(type(field.default), "__set__"):
                yield sys.intern(field.name), field.default, None


def _describe(cls: type, ghost: list[Any]) -> Class:
    name, to_stored, from_stored = _registered[cls]
    if from_stored is None:
        described = Class(cls, f"class:{name}".encode(), slots_of(cls), tuple(_defaults_of(cls)),
                          ghost, None, None)
    else:
        described = Class(cls, f"converted:{name}".encode(), (), (), ghost, to_stored, from_stored)
    _for_ever.append(described)
    classes.update(dict.fromkeys([cls, *ghost], described))
    return described


def class_of(cls: type) -> Class | None:
    """It is described when first used, by when all its decorators have run."""
    if cls in classes or cls not in _registered:
        return classes.get(cls)
    if issubclass(cls, enum.Enum) and _registered[cls].from_stored is None:
        return None
    return _describe(cls, [])


def name_of_enumeration(cls: type) -> str:
    if cls not in _registered:
        _register(cls, None, ())
    return _registered[cls].name


def _choose(name: str, known: dict[str, type]) -> type | None:
    """A module that is run as a script is called __main__, and has its own name when imported."""
    if name in known:
        return known[name]
    if name.startswith("__main__."):
        ending = name.removeprefix("__main__")
        found = {cls for key, cls in known.items() if key == cls.__module__ + ending}
    else:
        found = {cls for key, cls in known.items() if key.startswith("__main__.")
                 and name.endswith(key.removeprefix("__main__"))}
    return found.pop() if len(found) == 1 else None


def _enumerations() -> dict[str, type]:
    found: list[type] = [enum.Enum]
    for cls in found:
        found += type.__subclasses__(cls)
    return {_full_name(cls): cls for cls in found}


def find_enumeration(name: str) -> type[enum.Enum] | None:
    """Among those that the program has defined, whether it has registered them or not."""
    cls = _named.get(name) or _choose(name, _enumerations() | _named)
    if cls is None or not issubclass(cls, enum.Enum):
        return None
    _named[name] = cls
    return cls


_unknown: dict[bytes, bytes] = {}


def meaning_of(tag: bytes) -> Class | bytes | None:
    kind, _, name = tag.partition(b":")
    if kind not in (b"class", b"converted"):
        return meanings.setdefault(tag, None) if len(meanings) < _MOST_MEANINGS else None
    cls = _choose(name.decode(errors="replace"), _named)
    described = class_of(cls) if cls else None
    if described is None or not described.tag.startswith(kind):
        return _unknown.setdefault(tag, tag)
    meanings[tag] = described
    return described


def unknown_class(name: bytes) -> UnknownClassError:
    text = repr(name.decode(errors="replace"))
    return UnknownClassError(
        f"the store has an instance of {text}, which is not registered as it was stored; import "
        f"that class, or give its successor formerly={text}")
