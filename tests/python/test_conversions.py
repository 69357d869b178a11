"""Types that are stored through a pair of functions."""
import array
import collections
import fractions
import types

import pytest
from alike import assert_alike
from test_classes import Named, Node, Pair, Part

import tsp


class Bag:
    """Its state is its own list, but it copies the one that it is made from."""

    def __init__(self, items):
        self.items = list(items)


tsp.register(Bag, lambda bag: bag.items, Bag)
tsp.register(collections.OrderedDict, dict, collections.OrderedDict)


def test_converted_values_persist_and_their_changes_are_seen(every):
    queue = collections.deque([1.0, [2]])
    store = every.holding(half=fractions.Fraction(1, 2), pair=Pair(1, [queue]), queue=queue)
    queue, half = store.root["queue"], store.root["half"]
    assert half == 0.5 and store.root["pair"] == Pair(1, [queue]) and not store.changed
    assert store.root["pair"].right[0] is queue and tsp.plain(queue) == queue
    queue[0] = 1
    queue[1].append(3)
    store.commit()
    queue.clear()
    store.rollback()
    assert store.root["queue"] is queue and store.root["half"] is half
    for found in queue, every.reopen().root["queue"]:
        assert_alike([1, [2, 3]], list(found))


def test_a_conversion_that_fails_loses_nothing(place):
    class Fickle:
        fails = False

    def check(value):
        assert not Fickle.fails, "not now"
        return value

    tsp.register(Fickle, lambda _: check([1]), lambda _: check(Fickle()))
    store = place.holding(x=[[1], Node(fickle=Fickle()), Fickle(), [2]])
    Fickle.fails = True
    with pytest.raises(AssertionError, match="not now"):
        store.root["x"]
    Fickle.fails = False
    found = store.root["x"]
    found[3].append(3)
    Fickle.fails = True
    with pytest.raises(AssertionError, match="not now"):
        store.commit()
    Fickle.fails = False
    store.commit()
    found = place.reopen().root["x"]
    assert found[::3] == [[1], [2, 3]] and type(found[1].fickle) is Fickle


def test_a_converted_value_that_is_only_read_has_not_changed(place):
    class Grows:
        state = [1]

    tsp.register(Grows, lambda _: Grows.state, lambda _: Grows())
    place.holding(queue=collections.deque(range(30_000)), grows=Grows())
    Grows.state = [1, "a new default"]
    store = place.reopen()
    held = store.root.copy()
    assert len(held["queue"]) == 30_000 and not store.changed
    Grows.state.append(2)
    assert store.changed


def test_converted_values_of_other_types_are_restored_in_place(place):
    tsp.register(array.array, lambda a: (a.typecode, list(a)), lambda state: array.array(*state))
    tsp.register(types.SimpleNamespace, vars, lambda state: types.SimpleNamespace(**state))
    store = place.holding(x=[array.array("i", [1]), types.SimpleNamespace(a=1)])
    numbers, space = store.root["x"]
    numbers[0] = space.a = 2
    store.rollback()
    assert list(numbers) == [space.a] == [1] and store.root["x"][1] is space


def test_an_equal_object_in_the_place_of_another_is_a_change(place):
    store = place.holding(queue=collections.deque([Part(1)]), other=Part(1))
    store.root["queue"][0] = store.root["other"]
    store.commit()
    root = place.reopen().root
    assert root["queue"][0] is root["other"]


def test_a_part_that_the_program_holds_stays_stored(place):
    store = place.holding(bag=Bag([1]), dropped=Bag([]))
    items = store.root["bag"].items
    store.root["dropped"]
    store.commit()
    assert store.statistics()["in_hand"] == 2
    items.append(2)
    store.commit()
    assert place.reopen().root["bag"].items == [1, 2]


def test_a_reader_sees_a_change_to_the_state_alone(place):
    writer = place.open()
    writer.root["bag"] = bag = Bag([1])
    writer.commit()
    reader = place.open("mode=ro")
    seen = reader.root["bag"]
    bag.items.append(2)
    writer.commit()
    reader.rollback()
    assert seen.items == [1, 2] and not reader.changed


@pytest.mark.parametrize("wrap, unwrap", [
    (lambda rest: Pair(0, rest), lambda link: link.right),
    (lambda rest: Named(name="n", to=collections.OrderedDict({rest: 1})),
     lambda link: [*link.to][0]),
    (lambda rest: Named(name="n", to=(frozenset({rest}),)), lambda link: [*link.to[0]][0])])
def test_long_chains_load_whole(place, wrap, unwrap):
    chain = None
    for _ in range(1500):
        chain = wrap(chain)
    store = place.holding(chain=chain)
    link = store.root["chain"]
    assert not store.changed
    for _ in range(1500):
        link = unwrap(link)
    assert link is None
