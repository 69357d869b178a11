"""Ordinary Python objects that persist, on any of libtsp's backends.

    with tsp.open("lmdb:app.db", create=True) as store:
        store.root.setdefault("names", []).append("Ada")
        store.commit()

Whatever store.root reaches is stored by commit(), however it was changed.
"""
from . import _hooks, _tsp
from ._atoms import Atom
from ._classes import persistent, register
from ._errors import (
    CancelledError, ClosedError, CommitError, CommitUnknownError, ConflictError, CorruptError,
    DeadlockError, DeniedError, DiscardWarning, Error, ExistsError, LockedError, MisuseError,
    NotFoundError, OutOfMemoryError, ReadOnlyError, StorageError, StoreFullError, StoreWarning,
    UnknownClassError, UnstorableError, UnsupportedError)
from ._lists import List
from ._mappings import Dict, Table, increase
from ._plain import plain
from ._shells import Opaque
from ._store import Store, delete, open

__version__ = _tsp.version
__all__ = [
    "Atom", "Dict", "List", "Opaque", "Store", "Table",
    "delete", "increase", "open", "persistent", "plain", "register",
    "CancelledError", "ClosedError", "CommitError", "CommitUnknownError", "ConflictError",
    "CorruptError", "DeadlockError", "DeniedError", "DiscardWarning", "Error", "ExistsError",
    "LockedError", "MisuseError", "NotFoundError", "OutOfMemoryError", "ReadOnlyError",
    "StorageError", "StoreFullError", "StoreWarning", "UnknownClassError", "UnstorableError",
    "UnsupportedError"]

for _name in __all__:
    globals()[_name].__module__ = __name__
_tsp.configure(_hooks)
