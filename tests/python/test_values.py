"""What persists, and what is refused."""
import collections
import enum
import json
import math
import struct
import sys
import uuid
import zoneinfo
from datetime import date, datetime, time, timedelta, timezone, tzinfo
from decimal import Decimal
from fractions import Fraction

import pytest
from alike import assert_alike

import tsp


class Colour(enum.Enum):
    RED = 1
    GREEN = "g"


class Level(enum.IntEnum):
    LOW = 1


class Word(enum.StrEnum):
    YES = "yes"


class Access(enum.Flag):
    READ = 1
    WRITE = 2


tsp.register(Fraction, Fraction.as_integer_ratio, lambda pair: Fraction(*pair))
PARIS = zoneinfo.ZoneInfo("Europe/Paris")
SCALARS = [
    None, True, False, 0, -1, 2**61, -2**61, -2**62, -2**62 + 2, 2**62, 2**63 - 1, -2**63, 2**63,
    -2**63 - 1, 10**700, -7**9000, 0.0, -0.0, 1.0, 0.1, math.inf, 5e-324,
    struct.unpack("d", b"\1\0\0\0\0\0\xf8\xff")[0], "", "a\0b", "é" * 300, "\ud800", "\ud83d\ude00",
    "\U0001f600", "\udcff", b"", b"abc", b"\xff\0", b"\xed\xa0\x80", b"x" * 300, "bytes:abc",
    Decimal("1.10"), Decimal("-0"), Decimal("1E+999999"), Decimal("NaN12"), Decimal("-Infinity"),
    uuid.UUID(int=5), date.min, date(2024, 2, 29), time(1, 2, 3, 4), time(fold=1), datetime.max,
    time(1, tzinfo=timezone.utc), time(2, tzinfo=PARIS),
    datetime(2023, 10, 29, 2, 30, tzinfo=PARIS, fold=1),
    datetime(2023, 10, 29, 2, 30, tzinfo=PARIS),
    datetime(2000, 1, 1, tzinfo=timezone(-timedelta(hours=3, microseconds=7), "a]b[\n")),
    datetime(2000, 1, 1, tzinfo=timezone(timedelta(microseconds=1))), timedelta.min,
    timedelta(0, 1),
    timezone.utc, PARIS, Colour.RED, Colour.GREEN, Level.LOW, Word.YES, Access.READ | Access.WRITE,
    Access(0), tsp.Atom(b"scheme:thing"), (), (1, (2.0, "x")), frozenset(), frozenset({1, (2, 3)})]


def test_each_value_comes_back_as_its_own_type(every):
    values = [SCALARS, {"a": [], "b": {}}, set(), {1, "a", (2,)}, list(range(700)),
              dict.fromkeys(range(99), 1.5), tuple(range(300)), tsp.List([1]), tsp.Dict(a=1),
              tsp.Table({2: 1})]
    copy = tsp.plain(values[:-3]) + [tsp.List([1]), tsp.Dict(a=1), tsp.Table({2: 1})]
    assert_alike(copy, every.holding(values=values).root["values"])


@pytest.mark.parametrize("kind", [dict, tsp.Dict])
def test_each_value_is_a_key(place, kind):
    store = place.holding(maps=[kind({key: 1}) for key in SCALARS])
    for key, found in zip(SCALARS, store.root["maps"]):
        [stored] = found
        assert_alike(key, stored)
        assert (key in found) == (key == key)
        found[stored] += 1
    store.commit()
    store = place.reopen()
    for found in store.root["maps"]:
        assert list(found.values()) == [2]
        del found[next(iter(found))]
    store.commit()
    assert not any(place.reopen().root["maps"])


def test_keys_follow_pythons_equality(place):
    utc = datetime(2020, 1, 1, tzinfo=timezone.utc)
    groups = [[1, 1.0, True, Decimal("1.00"), Level.LOW], [0, -0.0, 0.0, False, Decimal("-0E5")],
              [0.5, Decimal("0.50"), Fraction(1, 2)],
              [2**70, 2.0**70, Decimal(2**70)], ["yes", Word.YES],
              [math.inf, Decimal("Infinity")], [(1, "a"), (1.0, "a"), (True, "a")],
              [frozenset({1, 2}), frozenset({2.0, True})], [utc, utc.astimezone(PARIS)],
              [0.1], [Decimal("0.1"), Fraction(1, 10)], [Fraction(1, 3)], [7, Fraction(7)],
              [b"yes"], [Colour.RED], [(Colour.RED, 1), (Colour.RED, 1.0)]]
    store = place.open()
    for turn in range(5):
        first = [group[turn % len(group)] for group in groups]
        store.root["map"] = found = tsp.Dict((key, n) for n, key in enumerate(first))
        store.commit()
        for n, group in enumerate(groups):
            for key in group:
                assert found[key] == n
                found[key] = n
        assert_alike(first, list(found))
    with pytest.raises(TypeError):
        found[[]]


def test_sharing_and_cycles_are_kept(every):
    shared, loop = [1], {}
    pair = (shared, loop)
    loop["self"], loop["pair"] = loop, pair
    store = every.holding(a=pair, b=[shared, shared, pair])
    assert store.root["b"] is store.root["b"] and store.root["b"][2] is store.root["a"]
    assert_alike([pair, [shared, shared, pair]], [store.root["a"], store.root["b"]])


@pytest.mark.parametrize("wrap", [lambda x: [x], lambda x: (x,), lambda x: {"k": x}])
def test_depth_has_no_limit(place, wrap):
    chain = None
    for _ in range(50_000):
        chain = wrap(chain)
    found = place.holding(chain=chain).root["chain"]
    for link in found, tsp.plain(found):
        depth = 0
        while link is not None:
            link, depth = link["k" if isinstance(chain, dict) else 0], depth + 1
        assert depth == 50_000


def test_a_long_string_is_stored_and_loaded_once(place):
    store = place.holding(texts=["x" * 100_000] * 500)
    assert store.statistics()["disk_bytes"] < 5_000_000
    assert len(set(map(id, store.root["texts"]))) == 1


def test_only_what_is_too_large_is_lazy(place):
    store = place.holding(small=[[n] for n in range(5000)], long=list(range(10_001)),
                          outer={"long": list(range(10_001))}, heavy=[[0] * 99 for _ in range(300)])
    assert json.dumps(store.root["small"]) == json.dumps([[n] for n in range(5000)])
    assert type(store.root["outer"]) is dict and type(store.root["heavy"][7]) is list
    for lazy in store.root["long"], store.root["outer"]["long"], store.root["heavy"], store.root:
        assert not isinstance(lazy, (list, dict))
        with pytest.raises(TypeError):
            json.dumps(lazy)
    assert json.loads(json.dumps(tsp.plain(store.root)))["long"] == list(range(10_001))


class Odd(tzinfo):
    def utcoffset(self, when):
        return timedelta(0)


@pytest.mark.parametrize("bad", [object(), len, sys, 1j, bytearray(), collections.Counter(),
                                 datetime(2000, 1, 1, tzinfo=Odd()), type("S", (str,), {})()])
def test_anything_else_is_refused_with_its_path(place, bad):
    store = place.holding(orders={"a": [0, {}]}, n=1)
    store.root["n"] = 2
    store.root["orders"]["a"][1]["deep"] = holder = [(1, bad)]
    for _ in range(2):
        with pytest.raises(tsp.UnstorableError) as caught:
            store.commit()
        assert "root['orders']['a'][1]['deep'][0][1]: " in str(caught.value)
        assert caught.value.path == ("orders", "a", 1, "deep", 0, 1)
    assert holder[0][1] is bad
    holder[0] = "good"
    store.commit()
    assert tsp.plain(place.reopen().root) == {"orders": {"a": [0, {"deep": ["good"]}]}, "n": 2}


def test_a_refused_value_can_be_removed_from_anywhere(every):
    store = every.holding("layers=savepoint", big=dict.fromkeys(range(50)), lazy=tsp.List([1]))
    bad, big = object(), store.root["big"]
    store.root["x"] = big[7] = store.root["lazy"][0] = bad
    store.root[bad] = 1
    for remove in (lambda: store.root.pop("x"), lambda: big.pop(7), store.root["lazy"].pop,
                   lambda: store.root.pop(bad)):
        for call in store.commit, store.dump, lambda: store.savepoint("s"):
            with pytest.raises(tsp.UnstorableError, match=r"store root[\[<]"):
                call()
        remove()
    store.commit()
    assert len(every.reopen().root["big"]) == 49


def test_a_type_can_be_registered_after_its_refusal(place):
    class Late:
        pass

    store = place.open()
    store.root["late"] = [Late()]
    with pytest.raises(tsp.UnstorableError):
        store.commit()
    tsp.persistent(Late)
    store.commit()
    assert isinstance(place.reopen().root["late"][0], Late)


def test_a_container_of_another_store_is_refused(place):
    with tsp.open("mem:", create=True) as other:
        store = place.open()
        store.root["theirs"] = other.root
        with pytest.raises(tsp.UnstorableError, match="another store"):
            store.commit()


def test_an_atom_that_makes_no_sense_is_kept(place):
    atoms = [tsp.Atom(data) for data in (
        b"integer:1_0", b"decimal:x", b"date:", b"uuid:\xff", b"enum:nowhere.E:A", b"duration:P",
        b"datetime:2020-01-01T00:00:00[No/Where]", b"time:[../x]", b"text:\xff")]
    found = place.holding(atoms=atoms).root["atoms"]
    assert found == atoms
    with pytest.raises(tsp.UnknownClassError, match="nowhere.E"):
        found[4].value
