"""Whether two graphs are the same in types, values, order, sharing and cycles."""
import collections
import datetime
import decimal
import enum
import struct

import tsp

LAZY = {tsp.Dict: dict, tsp.List: list}


def describe(value):
    if type(value) is float:
        return struct.pack("d", value)
    if type(value) in (tuple, frozenset):
        parts = [describe(part) for part in value]
        return type(value), parts if type(value) is tuple else sorted(parts, key=repr)
    if isinstance(value, (decimal.Decimal, datetime.datetime, datetime.time, enum.Enum)):
        return repr(value)
    return value.__class__, value


def fields(instance):
    slots = [name for cls in instance.__class__.__mro__ for name in vars(cls).get("__slots__", ())]
    found = {name: getattr(instance, name) for name in slots if hasattr(instance, name)}
    return found | getattr(instance, "__dict__", {})


def assert_alike(expected, actual, classes=(), lazy_is_plain=False):
    """Returns the object that corresponds to each mutable one, by the address of the expected."""
    partners, taken, waiting = {}, set(), [(expected, actual)]
    while waiting:
        mine, theirs = waiting.pop()
        kinds = [LAZY.get(x.__class__, x.__class__) if lazy_is_plain else x.__class__
                 for x in (mine, theirs)]
        assert kinds[0] is kinds[1]
        kind = LAZY.get(kinds[0], kinds[0])
        if kind in (list, dict, set, collections.deque, tsp.Table, *classes):
            if id(mine) in partners:
                assert partners[id(mine)] is theirs
                continue
            assert id(theirs) not in taken
            partners[id(mine)] = theirs
            taken.add(id(theirs))
        if kind in classes:
            mine, theirs = fields(mine), fields(theirs)
        if kind in (list, tuple, collections.deque):
            assert len(mine) == len(theirs)
            waiting += zip(mine, theirs)
        elif kind in (dict, tsp.Table, *classes):
            assert len(mine) == len(theirs)
            waiting += zip(mine, theirs)
            waiting += zip(mine.values(), theirs.values())
        elif kind is set:
            assert describe(frozenset(mine)) == describe(frozenset(theirs))
        else:
            assert describe(mine) == describe(theirs)
    return partners
