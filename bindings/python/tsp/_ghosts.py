"""The class that an instance has until it is loaded. ghosts.c has the rest."""
from collections.abc import Callable
from typing import Any

from . import _tsp
from ._classes import Class, classes

_NOT_WRAPPED = frozenset((
    "__class__", "__class_getitem__", "__del__", "__getattr__", "__getattribute__",
    "__init_subclass__", "__new__", "__subclasshook__"))
_REFLECTED = frozenset(f"__r{name}__" for name in (
    "add sub mul matmul truediv floordiv mod divmod pow lshift rshift and xor or".split()))


def _waking(name: str) -> Callable[..., Any]:
    """Python finds a special method by the type, and the method may look at type(self)."""
    def method(self: object, /, *arguments: object, **keywords: object) -> Any:
        _tsp.wake(self)
        for argument in arguments if name != "__setattr__" else ():
            if type(argument) in classes and classes[type(argument)].type is type(self):
                _tsp.wake(argument)
        if name in _REFLECTED and arguments and type(arguments[0]) is type(self):
            return NotImplemented  # it was asked first only because it seemed to be a subclass
        return getattr(type(self), name)(self, *arguments, **keywords)
    return method


def _special_methods(cls: type) -> set[str]:
    found = {name: value for base in reversed(cls.__mro__[:-1])
             for name, value in vars(base).items()}
    return {name for name, value in found.items() if name.startswith("__") and name.endswith("__")
            and callable(value) and not isinstance(value, (type, staticmethod))
            and value is not object.__hash__ and name not in _NOT_WRAPPED}


def make_ghost(described: Class) -> None:
    cls = described.type
    ghost = _tsp.ghost_type(cls)
    for name in _special_methods(cls) | {"__setattr__", "__delattr__"}:
        setattr(ghost, name, _waking(name))
    setattr(ghost, "__new__", staticmethod(lambda _, /, *given, **named: cls(*given, **named)))
    ghost.__module__ = cls.__module__
    if not described.ghost:  # another thread may have been quicker
        classes[ghost] = classes[cls]
        described.ghost.append(ghost)
