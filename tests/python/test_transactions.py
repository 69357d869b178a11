"""Changes, commits, rollbacks, layers and streams."""
import heapq
import io
import operator
import random
import warnings

import pytest
from test_classes import Node, Part

import tsp


def test_the_programs_own_objects_stay_stored(every):
    store = every.open()
    store.root["all"] = heap, table, members, part = [[5], {}, {1}, Part(1)]
    store.commit()
    heapq.heappush(heap, 2)
    table |= {"a": 1}
    members ^= {1, 2}
    vars(part)["id"] = 7
    part.tags += ["new"]
    assert store.changed and type(part) is Part
    store.commit()
    assert not store.changed
    assert every.reopen().root["all"] == [[2, 5], {"a": 1}, {2}, Part(7, ["new"])]


def test_changes_that_look_like_none_are_seen(place):
    store = place.holding(x=[1, 0.0, {"a": 1, "b": 2}, Node(a=1), {1}])
    found = store.root["x"]
    found[:2] = True, -0.0
    found[2]["a"] = found[2].pop("a")
    found[3].b = found[3].a
    del found[3].a
    found[4].clear(), found[4].add(1.0)
    store.commit()
    found = place.reopen().root["x"]
    assert repr([*found[:3], vars(found[3]), found[4]]) == \
        "[True, -0.0, {'b': 2, 'a': 1}, {'b': 1}, {1.0}]"


def test_rollback_restores_in_place(every):
    store = every.holding(x=[[1], {"a": 1}, {1}, Part(1, [2])], n=1)
    found = store.root["x"]
    held, attributes = list(found), vars(found[3])
    for is_flushed in False, True:
        new = [tsp.Table({1: 2})]
        held[0].append(new), held[1].clear(), held[2].add(2), held[3].tags.clear()
        held[3].extra = store.root["n"] = 2
        found.reverse()
        if is_flushed:
            store.dump()
        store.rollback()
        assert found == [[1], {"a": 1}, {1}, Part(1, [2])] and store.root["n"] == 1
        assert all(map(operator.is_, found, held)) and attributes == {"id": 1, "tags": [2]}
        assert not store.changed and new == [{1: 2}]
    store.root["new"] = new
    store.commit()
    assert every.reopen().root["new"] == [{1: 2}]


def test_only_what_has_changed_is_written(place):
    store = place.open()
    store.root["x"] = texts, table = [[str(n) for n in range(5000)], dict.fromkeys(range(5000))]
    store.commit()
    for change, most in ((lambda: texts.append("a"), 5), (lambda: table.pop(9), 9),
                         (lambda: random.Random(1).shuffle(texts), 25), (lambda: None, 0)):
        before = store.statistics()["written"]
        change()
        store.commit()
        assert store.statistics()["written"] - before <= most


def test_closing_warns_if_it_discards(place):
    place.holding(x=[1]).close()
    for change in lambda root: root["x"].append(2), lambda root: root.update(y=1):
        with pytest.warns(tsp.DiscardWarning), place.open() as store:
            change(store.root)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with place.open() as store:
            assert tsp.plain(store.root) == {"x": [1]}
    assert store.closed


def test_a_transaction_commits_or_rolls_back(every):
    store = every.holding(x=[])

    def add(item, fails):
        store.root["x"].append(item)
        return 1 / (not fails)

    assert store.transaction(add, 1, fails=False) == 1
    with pytest.raises(ZeroDivisionError):
        store.transaction(add, 2, fails=True)
    with pytest.raises(tsp.MisuseError, match="nest"):
        store.transaction(store.transaction, print)
    assert not store.changed and every.reopen().root["x"] == [1]


def test_failures_have_their_own_exceptions(place):
    with pytest.raises(tsp.NotFoundError):
        tsp.open(place.uri)
    with pytest.raises(tsp.MisuseError, match="nonsense"):
        tsp.open(place.with_option("nonsense=1"))
    store = place.holding(x=[])
    with pytest.raises(tsp.LockedError):
        tsp.delete(place.uri)
    with pytest.raises(tsp.UnsupportedError):
        store.savepoint("s")
    with pytest.raises(tsp.CorruptError):
        store.load(store.dump()[:-1])
    reader = place.reopen("mode=ro")
    reader.root["x"].append(1)
    for change in reader.commit, lambda: reader.root.update(y=1):
        with pytest.raises(tsp.ReadOnlyError):
            change()
    reader.rollback()
    assert reader.root["x"] == []


def test_a_reader_follows_the_writer_in_place(every):
    if not every.has_readers:
        pytest.skip("the CPOMS has no readers beside its writer")
    writer = every.holding(small=[1], long=list(range(600)), wide=dict.fromkeys(range(99)))
    reader = every.open("mode=ro")
    held = reader.root.copy()
    assert not reader.wait(0.01)
    writer.root["small"][0] = writer.root["long"][500] = writer.root["wide"][50] = Part(3)
    writer.commit()
    assert reader.wait(30) and held["small"] == [1]
    reader.rollback()
    assert held == writer.root.copy() and held["small"][0] is held["long"][500]


def test_savepoints(every):
    store = every.holding("layers=savepoint", x=[1], part=Part(1))
    held, part = store.root["x"], store.root["part"]
    held.append(2)
    store.savepoint("a")
    held.append(list(range(300)))
    part.id = store.root["y"] = 2
    store.commit()
    held.append(3)
    store.rollback_to("a")
    assert held == [1, 2] and part.id == 1 and "y" not in store.root
    store.rollback()
    assert len(held) == 3 and part.id == 2 and store.savepoints() == ["a"]
    assert every.reopen("at=a").root["x"] == [1, 2]
    store = every.reopen()
    store.release("a")
    with pytest.raises(tsp.NotFoundError):
        store.rollback_to("a")


def test_rights(every):
    store = every.holding("layers=acl", public={(1, "k"): ("t", 1.5), "secret": ["s"]},
                          part=Part(1, ["a"]))
    public = store.root["public"]
    for target in store.root, public:
        store.grant(target, "staff", "read,write")
    store.grant(store.root["part"], "*", ["read"], deep=True)
    store.join("staff", "bob")
    store.commit()
    store.principal = "bob"
    assert store.principal == "bob" and public[1, "k"] == ("t", 1.5)
    with pytest.raises(tsp.DeniedError):
        public["secret"][0]
    public["new"] = ("by bob",)
    store.commit()
    store.root["part"].tags.append("b")
    with pytest.raises(tsp.DeniedError):
        store.commit()
    with pytest.raises(tsp.DeniedError):
        store.principal = None
    assert store.principal is None and public["secret"] == ["s"]
    assert store.root["part"] == Part(1, ["a"])
    store.join("staff", "cat")
    store.revoke(store.root["part"], "*", "read")
    store.commit()
    store = every.reopen()
    store.principal = "cat"
    assert store.root["public"]["new"] == ("by bob",)
    with pytest.raises(tsp.DeniedError):
        store.root["part"]


def test_dump_and_load(every):
    store = every.holding(x=[Part(1), {2}])
    file = io.BytesIO()
    store.dump(store.root["x"], file=file)
    assert file.getvalue() == store.dump(store.root["x"])
    store.root["copy"] = copy = store.load(io.BytesIO(file.getvalue()))
    copy[0].id = 2
    assert store.load(store.dump("text")) == "text"
    store.commit()
    lost = store.load(store.dump())
    store.rollback()
    store.root["again"] = lost
    store.commit()
    found = every.reopen().root
    assert found["x"] == [Part(1), {2}]
    assert found["copy"] == found["again"]["copy"] == [Part(2), {2}]


def test_what_is_only_dumped_stays_the_programs_own(place):
    store, mine = place.open(), [tsp.Dict(a=1)]
    store.dump(mine)
    store.commit()
    mine.append(2)
    store.rollback()
    store.close()
    assert mine == [{"a": 1}, 2]


def test_a_table_gives_ranges(every):
    keys = [-5, 2, 2**62, "", "a", "ab", "é"]
    local = tsp.Table((key, [key]) for key in reversed(keys))
    for table in tsp.Table(local), every.holding(table=local).root["table"]:
        assert list(table) == keys and list(reversed(table)) == keys[::-1] and table[2.0] == [2]
        for low, high, wanted in ((2, "a", keys[1:4]), (3, "aa", keys[2:5]), (None, 2, [-5]),
                                  ("ab", None, keys[5:]), ("z", "a", []), ("ü", None, [])):
            pairs = [(key, [key]) for key in wanted]
            assert list(table.range(low, high)) == pairs
            assert list(table.range(low, high, reverse=True)) == pairs[::-1]
        with pytest.raises(TypeError):
            table[1.5] = 1
        assert table.popitem() == ("é", ["é"])


def test_counters(every):
    store = every.holding(plain={}, lazy=tsp.List([1]), table=tsp.Table())
    store.root[1.0] = 1
    for container, key in (store.root, "n"), (store.root, 1), (store.root["plain"], "n"), \
            (store.root["lazy"], -1), (store.root["table"], 4):
        tsp.increase(container, key)
        tsp.increase(container, key, 4)
    store.commit()
    assert tsp.plain(every.reopen().root) == {
        "plain": {"n": 5}, "lazy": [6], "table": {4: 5}, 1: 6, "n": 5}


def test_a_lazy_dict_can_be_committed_while_it_is_iterated(every):
    store = every.holding(lazy=tsp.Dict((n, [n]) for n in range(100)))
    for key, value in store.root["lazy"].items():
        value.append(key)
        if key % 30 == 0:
            store.commit()
    assert store.root["lazy"] == {n: [n, n] for n in range(100)}
    with pytest.raises(RuntimeError):
        for key in store.root["lazy"]:
            del store.root["lazy"][key]
