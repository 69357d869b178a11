"""Random programs, on plain and stored objects side by side."""
import collections
import copy
import heapq
import operator
import os
import warnings
from decimal import Decimal

import hypothesis
import hypothesis.strategies as st
from alike import assert_alike
from conftest import STORES, Place
from test_classes import Node

import tsp


@tsp.persistent
class Slotted:
    __slots__ = ("a", "b")


CLASSES = (Node, Slotted)
NAMES = st.sampled_from("ab")
INDEXES = st.integers(-5, 5)
KEYS = st.sampled_from([0, 1, 1.0, True, Decimal("1.0"), 0.5, None, "a", "b", b"a", b"\xff", 2**70,
                        (1, "a"), (1.0, "a"), frozenset({1}), -0.0, "\ud800", "c" * 300])
MAKERS = [list, dict, set, Node, Slotted, tsp.List, tsp.Dict, lambda: list(range(255)),
          lambda: dict.fromkeys(range(31), "v"), lambda: [str(n) for n in range(40)],
          collections.deque]
VALUES = st.one_of(st.tuples(st.just("scalar"), KEYS | st.floats() | st.integers()),
                   st.tuples(st.sampled_from(["old", "tuple"]), st.integers(0, 99)),
                   st.tuples(st.just("new"), st.sampled_from(range(len(MAKERS)))))


def assign_slice(x, step, value):
    x[step.index:step.other] = [value] * len(step.name + "a" * abs(step.index))


def sort_numbers(x, step, value):
    x.sort(key=lambda item: item if type(item) is int else 0, reverse=step.index < 0)


def push(x, step, value):
    if type(x) is list and all(type(item) is int for item in x) and not step.is_lazy:
        heapq.heappush(x, step.index)


def enqueue(x, step, value):
    """The state of what is converted may lead back to it only through an instance."""
    x.append(value if isinstance(value, (*CLASSES, str, float, int)) else step.key)


CHANGES = {
    collections.deque: [enqueue, lambda x, s, v: x.popleft(), lambda x, s, v: x.rotate(s.index)],
    list: [lambda x, s, v: x.append(v), lambda x, s, v: x.insert(s.index, v),
           lambda x, s, v: x.__setitem__(s.index, v), lambda x, s, v: x.pop(s.index),
           lambda x, s, v: x.__delitem__(slice(s.index, s.other, s.index or None)),
           lambda x, s, v: x.reverse(), lambda x, s, v: operator.iadd(x, [v, v]), assign_slice,
           sort_numbers, push, lambda x, s, v: x.clear()],
    dict: [lambda x, s, v: x.__setitem__(s.key, v), lambda x, s, v: x.pop(s.key),
           lambda x, s, v: x.setdefault(s.key, v), lambda x, s, v: x.popitem(),
           lambda x, s, v: operator.ior(x, {s.key: v, s.name: 1}), lambda x, s, v: x.clear(),
           lambda x, s, v: x.__setitem__(s.key, x.pop(s.key)), lambda x, s, v: x.update(a=v, z=v)],
    set: [lambda x, s, v: x.add(s.key), lambda x, s, v: x.remove(s.key),
          lambda x, s, v: operator.ixor(x, set(range(s.index * 9)))],
    Node: [lambda x, s, v: setattr(x, s.name, v), lambda x, s, v: delattr(x, s.name),
           lambda x, s, v: vars(x).update({s.name: v}),
           lambda x, s, v: object.__setattr__(x, s.name, v)],
    Slotted: [lambda x, s, v: setattr(x, s.name, v), lambda x, s, v: delattr(x, s.name)]}
Step = collections.namedtuple("Step", "target change index other key name value is_lazy")
CHANGE = st.builds(Step, st.integers(0, 99), st.integers(0, 99), INDEXES, INDEXES, KEYS, NAMES,
                   VALUES, st.just(False))
EVENTS = ["commit", "commit", "rollback", "reopen", "drop", "gc", "savepoint", "rollback_to",
          "refuse"]
PROGRAMS = st.lists(st.one_of(CHANGE, CHANGE.map(copy.copy), CHANGE.map(tuple).map(Step._make),
                              st.sampled_from(EVENTS)), min_size=25, max_size=70)


class Twins:
    """`pairs` has the objects in hand: each plain one, with its stored twin."""

    def __init__(self, place):
        self.place, self.store = place, place.open("layers=savepoint&young=0")
        self.root, self.saved = {}, None
        self.pairs = [(self.root, self.store.root)]
        self.committed = self.photograph(), None

    def reachable(self):
        found, waiting = {}, [self.root]
        while waiting:
            value = waiting.pop()
            if type(value) in (*CHANGES, tuple) and id(value) not in found:
                found[id(value)] = value
                waiting += value.values() if type(value) is dict else \
                    self.contents(value).values() if type(value) in CLASSES else value
        return [value for value in found.values() if type(value) is not tuple]

    @staticmethod
    def contents(value):
        if type(value) is Slotted:
            return {name: getattr(value, name) for name in "ab" if hasattr(value, name)}
        return copy.copy(vars(value) if type(value) is Node else value)

    def photograph(self):
        return [(value, self.contents(value)) for value in self.reachable()]

    def restore(self, photograph):
        for value, contents in photograph:
            if type(value) in CLASSES:
                for name in list(self.contents(value)):
                    delattr(value, name)
                for pair in contents.items():
                    setattr(value, *pair)
            else:
                value.clear()
                (value.update if type(value) in (dict, set) else value.extend)(contents)
        self.keep_reachable()

    def keep_reachable(self):
        kept = set(map(id, self.reachable()))
        self.pairs = [pair for pair in self.pairs if id(pair[0]) in kept]

    def check(self):
        """The objects in hand must be the very ones that the root leads to."""
        found = assert_alike(self.root, self.store.root, CLASSES, lazy_is_plain=True)
        assert all(found.get(id(plain), stored) is stored for plain, stored in self.pairs)
        self.pairs = [(value, found[id(value)]) for value in self.reachable()]

    def make(self, how, argument):
        if how == "scalar":
            return argument, argument
        if how != "new":
            pair = self.pairs[argument % len(self.pairs)]
            return pair if how == "old" else tuple((1.5, twin) for twin in pair)
        stored = MAKERS[argument]()
        self.pairs.append((tsp.plain(stored), stored))
        return self.pairs[-1]

    def change(self, step):
        twins = self.pairs[step.target % len(self.pairs)]
        changes = CHANGES[type(twins[0])]
        step = step._replace(is_lazy=type(twins[1]) is tsp.List)
        outcomes = []
        for twin, value in zip(twins, self.make(*step.value)):
            try:
                changes[step.change % len(changes)](twin, step, value)
                outcomes.append(None)
            except (AttributeError, LookupError) as error:
                outcomes.append(type(error))
        assert outcomes[0] is outcomes[1]
        if step.value[0] == "new" and step.other > 0:
            self.root[step.other], self.store.root[step.other] = self.pairs[-1]

    def commit(self):
        self.store.commit()
        self.committed = self.photograph(), self.saved
        assert not self.store.changed

    def rollback(self):
        self.store.rollback()
        photograph, self.saved = self.committed
        self.restore(photograph)
        assert not self.store.changed

    def reopen(self):
        photograph, self.saved = self.committed
        self.restore(photograph)
        self.store = self.place.reopen("cache=1K&young=0")
        self.drop()

    def drop(self):
        self.pairs = [(self.root, self.store.root)]

    def gc(self):
        self.pairs = self.pairs[::2]
        self.store._release()
        self.store._collect()

    def savepoint(self):
        if self.saved:
            self.store.release("s")
        self.store.savepoint("s")
        self.saved = self.photograph()

    def rollback_to(self):
        if self.saved:
            self.store.rollback_to("s")
            self.restore(self.saved)

    def refuse(self):
        self.store.root["bad"] = [print]
        try:
            self.store.commit()
        except tsp.UnstorableError:
            del self.store.root["bad"]


def test_stored_objects_do_as_plain_ones():
    @hypothesis.seed(int(os.environ.get("TSP_TEST_SEED", 1)))
    @hypothesis.settings(max_examples=3000 if os.environ.get("TSP_TEST_FULL") else 100,
                         deadline=None, database=None,
                         suppress_health_check=list(hypothesis.HealthCheck))
    @hypothesis.given(st.sampled_from(STORES), PROGRAMS)
    def run(pattern, program):
        place = Place(pattern)
        try:
            twins = Twins(place)
            for count, step in enumerate([*program, "commit", "reopen"]):
                if isinstance(step, Step):
                    twins.change(step)
                else:
                    getattr(twins, step)()
                if not isinstance(step, Step) and (count % 3 or count > len(program)):
                    twins.check()
        finally:
            place.close()
            tsp.delete(place.uri)

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        run()
