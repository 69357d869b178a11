"""What the extension calls. hooks.h lists these names."""
from . import _tsp
from ._atoms import atom_of, decode
from ._classes import Class, class_of, classes, meaning_of, meanings
from ._conversions import find_baseline, is_same, overwrite
from ._errors import ClosedError, UnstorableError, errors, refuse, warn
from ._ghosts import make_ghost
from ._keys import name_key
from ._lists import List
from ._mappings import Dict, Table
from ._shells import Opaque

__all__ = ["Dict", "List", "Opaque", "Table", "classes", "decode", "encode", "errors",
           "find_baseline", "is_same", "make_ghost", "meaning_of", "meanings", "name_key",
           "overwrite", "refuse", "warn"]


def encode(value: object) -> Class | bytes:
    try:
        _tsp.wake(value)  # a ghost of another store
    except ClosedError as error:
        raise UnstorableError(str(error)) from None
    cls = type(value)
    if (code := class_of(cls) or atom_of(value)) is not None:
        return code
    name = cls.__qualname__ if cls.__module__ == "builtins" else \
        f"{cls.__module__}.{cls.__qualname__}"
    raise UnstorableError(f"{name} is not a type that persists; mark the class with "
                          "@tsp.persistent as its outermost decorator, or use tsp.register")
