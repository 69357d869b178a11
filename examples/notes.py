#!/usr/bin/env python3
"""Keeps a list of notes in any store, through ctypes:  notes.py URI [NOTE...]

The failure handler is NULL, so a call that fails returns, and its error becomes an exception.
Nothing needs a macro or longjmp. Under a prefix that the loader does not search, set
LD_LIBRARY_PATH=PREFIX/lib.
"""
import ctypes
import os
import sys
from ctypes import POINTER, c_char, c_char_p, c_int, c_uint64, c_void_p
from typing import Any, Callable, Optional

NIL = 0
NOT_FOUND = 6


class Error(ctypes.Structure):
    _fields_ = [("code", c_int), ("message", c_char * 512)]


class Failure(Exception):
    def __init__(self, error: Error) -> None:
        super().__init__(f"{os.fsdecode(error.message)} ({failure_name(error.code).decode()})")


library = ctypes.CDLL("libtsp.so.1")
Store, Word = c_void_p, c_uint64


def declare(name: str, result: Optional[type], *parameters: type) -> Any:
    return ctypes.CFUNCTYPE(result, *parameters)(("tsp_" + name, library))


def checked(name: str, result: Optional[type], *parameters: type) -> Callable[..., Any]:
    """A call on a store, which raises the error that it leaves pending."""
    function = declare(name, result, Store, *parameters)

    def call(store: int, *arguments: Any) -> Any:
        value = function(store, *arguments)
        if error := last_error(store):
            failure = Failure(error.contents)
            clear_error(store)
            raise failure
        return value

    return call


open_store = declare("openStore", Store, c_char_p, POINTER(Error))
create_store = declare("createStore", Store, c_char_p, Word, POINTER(Error))
close_store = declare("closeStore", None, Store)
set_failure_handler = declare("setFailureHandler", None, Store, c_void_p)
last_error = declare("lastError", POINTER(Error), Store)
clear_error = declare("clearError", None, Store)
failure_name = declare("failureName", c_char_p, c_int)
get_root = checked("getRoot", Word)
set_root = checked("setRoot", None, Word)
commit = checked("prepareAndCommit", c_int)
n_slots = checked("nSlots", Word, Word)
get_bytes = checked("getBytes", None, Word, Word, Word, c_void_p)
new_string = checked("newString", Word, c_char_p, Word)
new_list = checked("newList", Word)
list_length = checked("listLength", Word, Word)
list_get = checked("listGet", Word, Word, Word)
list_append = checked("listAppend", None, Word, Word)


def open_or_create(uri: bytes) -> int:
    error = Error()
    store: Optional[int] = open_store(uri, error)
    if not store and error.code == NOT_FOUND:
        store = create_store(uri, NIL, error)
    if not store:
        raise Failure(error)
    set_failure_handler(store, None)
    return store


def read_string(store: int, string: int) -> bytes:
    buffer = ctypes.create_string_buffer(n_slots(store, string))
    get_bytes(store, len(buffer), string, 0, buffer)
    return buffer.raw


def main(uri: bytes, *new_notes: bytes) -> None:
    store = open_or_create(uri)
    try:
        if get_root(store) == NIL:
            set_root(store, new_list(store))
        notes = get_root(store)
        for note in new_notes:
            list_append(store, notes, new_string(store, note, len(note)))
        commit(store)
        for index in range(list_length(store, notes)):
            note = read_string(store, list_get(store, notes, index))
            print(repr(note.decode(errors="backslashreplace")))
    finally:
        close_store(store)


if __name__ == "__main__":
    try:
        main(*map(os.fsencode, sys.argv[1:] or sys.exit("usage: notes.py URI [NOTE...]")))
    except Failure as failure:
        sys.exit(f"notes.py: {failure}")
