"""Instances, their classes, and conversions."""
import abc
import ast
import collections
import copy
import dataclasses
import fractions
import pickle
import sys
import typing
import uuid

import pytest
from alike import assert_alike
from conftest import python

import tsp


@tsp.persistent
@dataclasses.dataclass
class Part:
    id: int
    tags: list = dataclasses.field(default_factory=list)


@tsp.persistent
@dataclasses.dataclass(frozen=True, slots=True)
class Point:
    x: int
    y: int = 0


@tsp.persistent
class Mixed(Point):
    __eq__, __hash__ = object.__eq__, object.__hash__


@tsp.persistent
class Node:
    def __init__(self, **fields):
        for name, value in fields.items():
            setattr(self, name, value)


@tsp.persistent
class Named(Node):
    def __hash__(self):
        return hash(self.name)

    def __eq__(self, other):
        return type(other) is type(self) and self.name == other.name


@tsp.persistent
class Pair(typing.NamedTuple):
    left: int
    right: list


tsp.register(fractions.Fraction, fractions.Fraction.as_integer_ratio,
             lambda pair: fractions.Fraction(*pair))
tsp.register(collections.deque, list, collections.deque)


def define(name, *fields, formerly=(), **options):
    cls = dataclasses.make_dataclass("C", fields, **options)
    cls.__module__ = __name__
    return tsp.persistent(cls, name=name, formerly=formerly)


def ghosts_of(place, instances):
    """Past the first few thousand values, instances wait as ghosts."""
    store = place.holding(all=[[0] * 6000, *instances])
    found = store.root["all"][1:]
    assert all(type(ghost) is not type(model) for ghost, model in zip(found, instances))
    return store, found


def test_instances_come_back(every):
    mixed = Mixed(1, 2)
    vars(mixed)["extra"] = [mixed]
    values = [Part(1, ["a"]), Point(3), mixed, Node(**{f"f{n}": n for n in range(50)}), Node()]
    found = every.holding(values=values).root["values"]
    assert every.is_served or list(map(type, found)) == list(map(type, values))
    assert_alike(values, found, (Part, Point, Mixed, Node))


def test_instances_are_keys_also_in_cycles(place):
    ann, by_identity = Named(name="ann"), Node()
    ann.friends, ann.ranks, ann.club = {ann}, {ann: 1}, frozenset({ann})
    place.holding(ann=ann, club=ann.club, key=by_identity,
                  lazy=tsp.Dict({Point(1): 1, ann: 2, by_identity: 3}))
    for first in "ann", "club", "lazy":
        root = place.reopen().root
        root[first]
        ann = root["ann"]
        assert ann in ann.friends and ann.ranks[ann] == 1 and ann.club is root["club"]
        assert next(iter(ann.club)) is ann
        assert [root["lazy"][key] for key in (Point(1), ann, root["key"])] == [1, 2, 3]
        assert Node() not in root["lazy"]


@pytest.mark.parametrize("kind", [set, frozenset, dict.fromkeys])
def test_a_graph_of_sets_needs_no_recursion(place, kind):
    people = [Named(name=str(n)) for n in range(2000)]
    everyone = set(people)
    for n, person in enumerate(people):
        person.friends, person.everyone = kind([people[n - 1], people[n - 7]]), everyone
    person = place.holding(first=people[0]).root["first"]
    for n in range(2000, 0, -1):
        assert person in person.everyone and Named(name=str((n - 7) % 2000)) in person.friends
        [person] = [friend for friend in person.friends if friend.name == str(n - 1)]


def test_a_ghost_acts_as_its_instance(place):
    @tsp.persistent
    class Sized(Node, abc.ABC):
        subclasses = []

        def __init_subclass__(cls):
            cls.subclasses.append(cls)

        def __len__(self):
            return type(self) is Sized and self.size

    checks = [lambda g: g == Part(1), lambda g: Part(1) == g, lambda g: isinstance(g, Part),
              lambda g: vars(g) == {"id": 1, "tags": []}, lambda g: repr(g) == repr(Part(1)),
              lambda g: dataclasses.asdict(g)["id"] == 1, lambda g: copy.copy(g) == Part(1),
              lambda g: pickle.loads(pickle.dumps(g)) == Part(1), lambda g: g.__class__ is Part,
              lambda g: dataclasses.replace(g, id=2) == Part(2), lambda g: type(type(g)(3)) is Part,
              lambda g: type(tsp.plain(g)) is Part, lambda g: not hasattr(g, "absent")]
    _, ghosts = ghosts_of(place, [Part(1) for _ in checks] + [Sized(size=4), Named(name="a")])
    assert all(check(ghost) for check, ghost in zip(checks, ghosts))
    assert len(ghosts[-2]) == 4 and Named(name="a") == ghosts[-1] and Sized.subclasses == []


def test_a_change_to_a_ghost_is_stored(place):
    store, ghosts = ghosts_of(place, [Part(1), Part(2), Point(3, 4), Part(4), Part(5)])
    ghosts[0].id = 10
    object.__setattr__(ghosts[1], "id", 20)
    object.__setattr__(ghosts[2], "x", 30)
    del ghosts[3].id
    store.commit()
    object.__setattr__(ghosts[4], "id", 50)
    store.rollback()
    assert ghosts[4].id == 5
    found = place.reopen().root["all"][1:]
    assert found[:3] == [Part(10), Part(20), Point(30, 4)] and vars(found[3]) == {"tags": []}


def test_a_ghost_can_go_to_another_store(place):
    _, ghosts = ghosts_of(place, [Part(1, [2])])
    with tsp.open("mem:", create=True) as other:
        other.root["part"] = ghosts[0]
        assert other.load(other.dump())["part"] == Part(1, [2])
        other.rollback()


def test_a_class_can_be_renamed_and_gain_fields(every):
    old = define(f"old{every.uri[:3]}", "a")
    every.holding(one=old(1), two=old(2))
    new = define(f"new{every.uri[:3]}", "a", ("b", int, 5),
                 ("c", list, dataclasses.field(default_factory=list)),
                 formerly=f"old{every.uri[:3]}", slots=True)
    store = every.reopen()
    assert store.root["one"] == new(1) and not store.changed
    (one := store.root["one"]).c.append(7)
    store.rollback()
    assert one == new(1)
    one.c.append(8)
    store.commit()
    assert tsp.plain(every.reopen().root) == {"one": new(1, 5, [8]), "two": new(2)}


def test_a_default_that_varies_is_stored_by_the_next_commit(place):
    place.holding(x=define("varies", "a")(1))
    define("varies", "a", ("id", uuid.UUID, dataclasses.field(default_factory=uuid.uuid4)))
    reader = place.reopen("mode=ro")
    reader.root["x"].id
    reader.commit()
    store = place.reopen()
    first = store.root["x"].id
    assert not store.changed
    store.commit()
    assert place.reopen().root["x"].id == first


def test_a_field_that_a_class_has_no_slot_for_is_kept(place):
    place.holding(x=define("shrinks", "a", "b")(1, 2))
    define("shrinks", "a", slots=True)
    store = place.reopen()
    store.root["x"].a = 3
    store.commit()
    assert define("shrinks", "a", "b")(3, 2) == place.reopen().root["x"]


def test_an_unknown_class_is_an_error_when_used_and_is_not_lost(place):
    python("""import sys, tsp
@tsp.persistent(name="antigravity.Thing")
class Thing: pass
with tsp.open(sys.argv[1], create=True) as store:
    store.root["things"] = [Thing(), 1]
    store.root["things"][0].size = 3
    store.commit()""", place.uri)
    store = place.open()
    thing = store.root["things"].pop(0)
    for use in lambda: thing.size, lambda: setattr(thing, "a", 1), lambda: vars(thing):
        with pytest.raises(tsp.UnknownClassError, match="antigravity.Thing"):
            use()
    store.root["moved"] = {thing: [thing]}
    store.commit()
    assert "antigravity" not in sys.modules
    cls = define("antigravity.Thing", "size", eq=False)
    [(key, [value])] = place.reopen().root["moved"].items()
    assert key is value and isinstance(key, cls) and key.size == 3


def test_a_script_finds_the_classes_of_its_module(place, tmp_path):
    source = """import sys, tsp
@tsp.persistent
class Thing: pass
def visit():
    with tsp.open(sys.argv[1], create=True) as store:
        print(*(isinstance(x, Thing) for x in store.root.values()))
        store.root[__name__] = Thing()
        store.commit()
"""
    (tmp_path / "shop.py").write_text(source)
    python(source + "visit()", place.uri)
    assert python("import shop; shop.visit()", place.uri) == "True\n"
    assert python(source + "visit()", place.uri) == "True True\n"


def test_loading_calls_no_code_of_the_class(place):
    calls = []
    instance = define("guarded", "a")(1)
    vars(instance).update(__class__=2, __dict__=3)
    place.holding(x=instance)

    class Guarded:
        a = property(None, lambda *_: calls.append("set"))
        __new__ = __init__ = __setattr__ = __setstate__ = lambda *_: calls.append("other")

    with pytest.warns(UserWarning, match="takes the name"):
        tsp.persistent(Guarded, name="guarded")
    assert vars(place.reopen().root["x"]) == {"a": 1, "__class__": 2, "__dict__": 3} and not calls


def test_a_change_of_class_is_stored_and_undone(place):
    store = place.holding(x=Node(name="a"))
    (node := store.root["x"]).__class__ = Named
    store.rollback()
    assert type(node) is Node
    node.__class__ = Named
    store.commit()
    assert type(place.reopen().root["x"]) is Named


def test_classes_that_cannot_persist_are_refused():
    for base in list, dict, int, Exception, collections.deque, tuple, ast.AST:
        with pytest.raises(TypeError, match="tsp.register"):
            tsp.persistent(type("Sub", (base,), {}))
    with pytest.raises(ValueError, match="already"):
        tsp.persistent(type("Rival", (), {"__module__": "x"}), name="test_classes.Part")


def test_an_instance_of_a_generic_alias_persists(place):
    @tsp.persistent
    class Box(Node, typing.Generic[typing.AnyStr]):
        pass

    assert vars(place.holding(box=Box[str](a="b")).root["box"]) == {"a": "b"}


def test_a_gained_default_that_the_program_holds_stays_stored(place):
    place.holding(x=define("gains", "a")(1))
    define("gains", "a", ("tags", list, dataclasses.field(default_factory=list)))
    store = place.reopen()
    tags = store.root["x"].tags
    store.commit()
    tags.append("undone")
    store.rollback()
    tags.append("kept")
    store.commit()
    assert place.reopen().root["x"].tags == ["kept"]


def test_a_tuple_in_a_cycle_gets_no_placeholder(place):
    ends = Named(name="a"), Named(name="b")
    edge = frozenset(ends)
    for end in ends:
        end.edges = tuple([edge])
    edge = place.holding(edge=edge).root["edge"]
    assert [end.edges[0] is edge for end in edge] == [True, True]


def test_a_ghost_on_the_right_does_not_go_first(place):
    @tsp.persistent
    class Term(Node):
        def __add__(self, other):
            return "left" if type(other) is Term else NotImplemented

        def __radd__(self, other):
            return "right"

    _, ghosts = ghosts_of(place, [Term(), Term()])
    assert (Term() + ghosts[0], 1 + ghosts[1]) == ("left", "right")
