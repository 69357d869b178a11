"""The exceptions and warnings."""
import reprlib
import warnings
from typing import NoReturn


class Error(Exception):
    """The base of this package's exceptions."""


class MisuseError(Error):
    """A bad argument, or a call at the wrong time."""


class ClosedError(MisuseError, ValueError):
    """The store has been closed."""


class UnstorableError(Error, TypeError):
    """A value cannot be stored. Nothing was committed, and the transaction goes on."""

    path: tuple[object, ...] | None = None
    """The keys, indexes and field names that lead to the value."""


class UnknownClassError(Error, LookupError):
    """The store names a class that the program has not registered."""


class CommitError(Error):
    """Nothing was stored, and the transaction has been rolled back."""


class ConflictError(CommitError):
    """Another writer won. Store.transaction retries."""


class DeadlockError(ConflictError):
    """Writers were waiting for each other."""


class CommitUnknownError(Error):
    """The commit may or may not be stored. Open the store again to see."""


class NotFoundError(Error):
    """There is no such store or savepoint."""


class ExistsError(Error):
    """The place or the name is taken."""


class LockedError(Error):
    """Another handle is in the way."""


class DeniedError(Error):
    """Permission was refused."""


class ReadOnlyError(Error):
    """The handle or the file system allows no change."""


class UnsupportedError(Error):
    """A newer format, or something that this store cannot do."""


class CancelledError(Error):
    """Long work was stopped."""


class OutOfMemoryError(Error, MemoryError):
    """The library has run out of memory."""


class StorageError(Error):
    """The system or the server reported an error."""


class StoreFullError(StorageError):
    """The disk, a quota or the store is full."""


class CorruptError(StorageError):
    """The data is damaged, or is not of the expected kind."""


class DiscardWarning(UserWarning):
    """A store was closed with changes that had not been committed."""


class StoreWarning(UserWarning):
    """A call succeeded, but upkeep that should have followed it did not."""


errors: dict[str, type[Error]] = {
    "": Error, "ERROR": MisuseError, "CLOSED": ClosedError, "UNSTORABLE": UnstorableError,
    "DEADLOCK": DeadlockError, "STORE_FULL": StoreFullError, "OUT_OF_MEMORY": OutOfMemoryError,
    "COMMIT": CommitError, "NOT_FOUND": NotFoundError, "EXISTS": ExistsError,
    "LOCKED": LockedError, "READ_ONLY": ReadOnlyError, "CORRUPT": CorruptError,
    "IO": StorageError, "CONFLICT": ConflictError, "DENIED": DeniedError,
    "UNSUPPORTED": UnsupportedError, "COMMIT_UNKNOWN": CommitUnknownError,
    "CANCELLED": CancelledError}

_STEPS_AT_EACH_END = 20
_short = reprlib.Repr()
_short.maxstring = _short.maxother = 80


def _spell(how: str, key: object) -> str:
    if how == "field" and isinstance(key, str) and key.isidentifier():
        return f".{key}"
    return f"<a {how}>" if how in ("key", "state") else f"[{_short.repr(key)}]"


def refuse(reason: str, backwards: list[tuple[str, object]] | None, is_root: bool) -> NoReturn:
    if backwards is None:
        raise UnstorableError(
            f"cannot store a value in a container that the root no longer reaches: {reason}")
    steps = [(how, key[1] if type(key) is tuple else key) for how, key in reversed(backwards)]
    parts = [_spell(*step) for step in steps]
    if len(parts) > 2 * _STEPS_AT_EACH_END:
        parts[_STEPS_AT_EACH_END:-_STEPS_AT_EACH_END] = [" ... "]
    start = "root" if is_root else "value"
    error = UnstorableError(f"cannot store {start}{''.join(parts)}: {reason}")
    error.path = tuple(key for how, key in steps if how not in ("key", "state"))
    raise error


def warn(message: bytes) -> None:
    warnings.warn(message.decode(errors="replace"), StoreWarning, stacklevel=3)
