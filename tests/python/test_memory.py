"""What the program drops leaves memory, and no reference is leaked."""
import collections
import gc
import sys
import weakref
from decimal import Decimal

import pytest
from test_classes import Node, Part, Point

import tsp


def ring(size):
    nodes = [Node(n=n) for n in range(size)]
    for node, other in zip(nodes, nodes[1:] + nodes[:1]):
        node.next = [other]
    return nodes[0]


@pytest.mark.parametrize("size", [3, 10_000])
@pytest.mark.parametrize("end", [tsp.Store.commit, tsp.Store.rollback, tsp.Store.gc])
def test_a_dropped_cycle_is_released(place, size, end):
    store = place.open()
    store.root["ring"] = first = ring(size)
    store.commit()
    store.commit()
    reference = weakref.ref(first.next[0])
    del first
    end(store)
    assert reference() is None and store.statistics()["in_hand"] < 3
    assert store.root["ring"].next[0].n == 1


def test_what_is_held_in_any_way_stays_stored(place):
    store = place.holding(a=Node(), b=[[1]], c=Node(tags=[]))
    attributes, inner, holder = vars(store.root["a"]), store.root["b"][0], {"c": store.root["c"]}
    store.commit()
    store.gc()
    attributes["x"] = 1
    inner.append(2)
    holder["c"].tags.append(3)
    store.commit()
    root = place.reopen().root
    assert (root["a"].x, root["b"], root["c"].tags) == (1, [[1, 2]], [3])


def test_a_long_walk_stays_within_the_cache_and_keeps_its_changes(place):
    place.holding(ring=ring(20_000))
    store = place.reopen("cache=256K")
    node = first = store.root["ring"]
    most = 0
    for n in range(20_000):
        if n % 1000 == 0:
            node.n += 1
        node = node.next[0]
        most = max(most, store.statistics()["in_hand"]) if n % 100 == 0 else most
    assert node is first and most < 8000
    store.commit()
    node = place.reopen().root["ring"]
    for n in range(20_000):
        assert node.n == n + (n % 1000 == 0)
        node = node.next[0]


def test_stored_garbage_is_collected_by_default(every):
    if every.is_served:
        pytest.skip("a server waits before it frees")
    store = every.open()
    for n in range(300):
        store.root["text"] = [str(n) * 50_000]
        store.commit()
    assert store.statistics()["disk_bytes"] < 20_000_000


def exercise(marker):
    with tsp.open("mem:?layers=savepoint,acl", create=True) as store:
        root = store.root
        root["x"] = [marker, {(marker, 1.0): Decimal(1)}, {marker}, Part(1, [Point(2)]), "\ud800",
                     collections.deque([marker]), tsp.Table({marker: 1}), tsp.List([marker])]
        root[marker, 2] = root["bad"] = object()
        with pytest.raises(tsp.UnstorableError):
            store.commit()
        del root["bad"], root[marker, 2]
        store.savepoint("s")
        store.commit()
        root["x"][3].tags.append(store.load(store.dump()))
        root["x"][5].pop()
        store.grant(root, "*", "read", deep=True)
        store.rollback_to("s")
        store.rollback()
        assert list(root["x"][6].items()) == [(marker, 1)] and store.savepoints() == ["s"]
        store.gc()


def test_no_reference_is_leaked():
    marker = "marker" * 50
    watched = [marker, Part, Point, tsp.Dict, tsp.Store, tsp.UnstorableError]

    def figures(rounds):
        for _ in range(rounds):
            exercise(marker)
        gc.collect()
        sys._clear_type_cache()
        return [sys.getallocatedblocks(), *map(sys.getrefcount, watched)]

    gc.freeze()
    try:
        before, after = figures(10), figures(40)
    finally:
        gc.unfreeze()
    assert after[1:] == before[1:] and after[0] - before[0] < 20
