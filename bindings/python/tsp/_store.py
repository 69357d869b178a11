"""Opening a store, and what a program does with it."""
import gc
import io
import math
import os
import threading
import time
import warnings
from collections.abc import Callable, Iterable
from types import TracebackType
from typing import IO, Any, ParamSpec, TypeVar, overload

from . import _tsp
from ._errors import (
    ConflictError, DiscardWarning, Error, ExistsError, LockedError, MisuseError, NotFoundError,
    ReadOnlyError)

P = ParamSpec("P")
R = TypeVar("R")
_MOST_ATTEMPTS = 100
_PAUSE_BESIDE_THREADS = 0.02
_RIGHTS = ("read", "write", "grant", "root", "savepoint", "create")
_STATISTICS = ("disk_bytes", "cache_bytes", "unstored", "changed", "loaded", "written", "commits",
               "collections")
_ROOT: Any = object()


def _mask_of(rights: str | Iterable[str]) -> int:
    names = {name.strip() for name in (rights.split(",") if isinstance(rights, str) else rights)}
    if not names or not names <= set(_RIGHTS):
        raise ValueError(f"the rights are {', '.join(_RIGHTS)}")
    return sum(1 << _RIGHTS.index(name) for name in names)


class Store(_tsp.Handle):
    """An open store, from tsp.open. Its threads share one transaction."""

    def __init__(self) -> None:
        self._process = os.getpid()
        self._turn = threading.RLock()
        self._is_in_transaction = False
        self._has_many_writers = False
        self._moves = 0

    def __repr__(self) -> str:
        return f"<tsp.Store {self._name()!r}>"

    def __enter__(self) -> "Store":
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None,
                 traceback: TracebackType | None) -> None:
        self._finish(warns=kind is None)

    def __del__(self) -> None:
        self._finish(warns=True)

    def _finish(self, warns: bool) -> None:
        if self.closed:
            return
        name = self._name()
        try:
            discards = warns and self._process == os.getpid() and self._has_changes()
        except Exception:  # a conversion failed, or another thread has closed the store
            discards = not self.closed
        finally:
            self._close()
        if discards:
            warnings.warn(f"{name} was closed with changes that were not committed",
                          DiscardWarning, stacklevel=3)

    def close(self) -> None:
        """Closes the store, and warns if that discards changes. What is loaded stays usable."""
        self._finish(warns=True)

    @property
    def changed(self) -> bool:
        """Whether there are changes that have not been committed."""
        return self._has_changes()

    def _epoch(self) -> int:
        """Changes whenever containers may have been changed by anything but this handle's calls."""
        return self._moves + self._rollbacks + (self._commits if self._has_many_writers else 0)

    def commit(self) -> None:
        """Stores all that the root reaches, atomically and durably."""
        self._commit()

    def rollback(self) -> None:
        """Restores the objects in hand, in place. A reader moves to the newest state."""
        self._rollback(False)

    def transaction(self, function: Callable[P, R], /, *arguments: P.args,
                    **keywords: P.kwargs) -> R:
        """Calls the function, commits, and returns its result. An exception rolls back.

        It starts from the newest state, and calls the function again after a conflict, up to 100
        times. Changes from before the call become part of it, and a conflict is then raised.
        """
        with self._turn:
            if self._is_in_transaction:
                raise MisuseError("transactions do not nest; use a savepoint")
            self._is_in_transaction = True
            try:
                return self._attempt(lambda: function(*arguments, **keywords))
            finally:
                self._is_in_transaction = False

    def _attempt(self, work: Callable[[], R]) -> R:
        attempts = 1 if self._has_changes() else _MOST_ATTEMPTS
        if attempts > 1:
            self._rollback(False)
        while True:
            attempts -= 1
            commits = self._commits
            try:
                result = work()
                self._commit()
                return result
            except BaseException as error:
                retries = isinstance(error, ConflictError) and attempts > 0 and \
                    self._commits == commits
                try:
                    self._rollback(retries)
                except Error:
                    retries = False
                if not retries:
                    raise

    def wait(self, timeout: float | None = None) -> bool:
        """Sleeps until another handle has committed, or for so many seconds, and says whether one
        has. rollback() then moves there."""
        if timeout is not None and not timeout >= 0:
            raise ValueError("the time must not be negative")
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        is_shared = False
        while True:
            left = max(0.0, deadline - time.monotonic())
            answer = self._wait(0 if is_shared else None if left > 1e15 else math.ceil(1000 * left))
            if answer is True or left == 0 or answer is False and not is_shared:
                return answer is True
            is_shared |= answer is ...  # so it must not keep the store to itself
            if is_shared:
                time.sleep(min(left, _PAUSE_BESIDE_THREADS))

    def gc(self) -> None:
        """Frees, in memory and in the store, what neither the root nor the program reaches."""
        gc.collect()
        self._release()
        self._collect()

    def statistics(self) -> dict[str, int]:
        """Sizes in bytes, and counts of stored objects; "in_hand" counts Python's objects."""
        figures = {name: self._statistic(number) for number, name in enumerate(_STATISTICS)}
        return figures | {"in_hand": self._statistic(-1)}

    @overload
    def dump(self, value: object = _ROOT) -> bytes: ...

    @overload
    def dump(self, value: object = _ROOT, *, file: IO[bytes]) -> None: ...

    def dump(self, value: object = _ROOT, *, file: IO[bytes] | None = None) -> bytes | None:
        """A TXR stream of the value, by default the root: as bytes, or written to a binary file."""
        stream = io.BytesIO() if file is None else file
        self._dump(stream.write, *() if value is _ROOT else (value,))
        return stream.getvalue() if file is None and isinstance(stream, io.BytesIO) else None

    def load(self, stream: bytes | IO[bytes]) -> Any:
        """A copy of the graph in a TXR stream. Assign it somewhere to keep it."""
        file = io.BytesIO(stream) if isinstance(stream, (bytes, bytearray, memoryview)) else stream
        if not hasattr(file, "read"):
            raise TypeError("expected bytes, or a file that is open in binary mode")
        return self._load(file.read)

    def savepoint(self, name: str) -> None:
        """Names the present state. It needs a store that was created with ?layers=savepoint."""
        self._savepoint(name)

    def rollback_to(self, name: str) -> None:
        """Goes back to a savepoint, as a change that the next commit stores."""
        self._moves += 1
        self._rollback_to(name)

    def release(self, name: str) -> None:
        """Forgets a savepoint."""
        self._release_savepoint(name)

    def savepoints(self) -> list[str]:
        """Their names, oldest first."""
        return self._savepoints().decode(errors="replace").split("\0")[:-1]

    @property
    def principal(self) -> str | None:
        """Who acts, in a store that was created with ?layers=acl. None is the administrator."""
        return self._principal()

    @principal.setter
    def principal(self, name: str | None) -> None:
        self._moves += 1
        self._set_principal(name)

    def grant(self, target: object, who: str, rights: str | Iterable[str], *,
              deep: bool = False) -> None:
        """Adds rights, such as "read,write", to the access list of a container or an instance;
        with `deep`, of all that it reaches. None is the store's default list."""
        self._change_rights(True, target, who, _mask_of(rights), deep)

    def revoke(self, target: object, who: str, rights: str | Iterable[str], *,
               deep: bool = False) -> None:
        """The reverse of grant."""
        self._change_rights(False, target, who, _mask_of(rights), deep)

    def join(self, group: str, who: str) -> None:
        """Adds a member to a group."""
        self._change_group(True, group, who)

    def leave(self, group: str, who: str) -> None:
        """Takes a member out of a group."""
        self._change_group(False, group, who)


def _with_defaults(uri: bytes) -> bytes:
    """The default goes first, so that the URI's own option overrides it."""
    place, mark, options = uri.rpartition(b"?")
    return place + b"?gc=auto&" + options if mark else uri + b"?gc=auto"


def _connect(store: Store, uri: bytes, create: bool) -> None:
    try:
        store._open(uri, False)
    except NotFoundError as missing:
        if not create:
            raise
        try:
            store._open(uri, True)
        except ExistsError:
            store._open(uri, False)
        except ReadOnlyError:
            raise missing from None


def _interruptibly(work: Callable[[], None]) -> None:
    """The library cannot be stopped while it waits for a lock or a server, so a thread waits."""
    failures: list[BaseException] = []

    def run() -> None:
        try:
            work()
        except BaseException as error:
            failures.append(error)

    thread = threading.Thread(target=run, name="tsp.open", daemon=True)
    try:
        thread.start()
    except RuntimeError:
        return work()
    thread.join()
    if failures:
        raise failures.pop()


def open(uri: str | os.PathLike[str], *, create: bool = False) -> Store:
    """Opens the store at a URI or a path. With `create`, makes it if it is missing."""
    address = os.fsencode(uri)
    store = Store()
    store._has_many_writers = _tsp.has_many_writers(address)
    if not store._has_many_writers:
        address = _with_defaults(address)
    may_wait = store._has_many_writers or b"timeout=" in address
    if may_wait and threading.current_thread() is threading.main_thread():
        _interruptibly(lambda: _connect(store, address, create))
        return store
    try:
        _connect(store, address, create)
    except LockedError:
        if not gc.collect():  # which closes a store that the program has dropped
            raise
        _connect(store, address, create)
    return store


def delete(uri: str | os.PathLike[str]) -> None:
    """Deletes a store that is not open."""
    _tsp.delete(os.fsencode(uri))
