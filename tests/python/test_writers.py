"""Many writers. These need a server."""
import subprocess
import sys

import pytest
from test_classes import Part
from test_hazards import meddling

import tsp


@pytest.fixture(autouse=True)
def on_a_server(place):
    if not place.is_served:
        pytest.skip("it runs on the servers")


def test_a_conflict_rolls_back_to_the_winners_state(place):
    one, other = place.holding(x=[1]), place.open()
    held = one.root["x"]
    held.append(2)
    other.root["x"].append(3)
    other.commit()
    with pytest.raises(tsp.ConflictError):
        one.commit()
    assert held == [1, 3]


@pytest.mark.parametrize("size", [1, 600])
def test_what_is_held_counts_as_read_in_later_transactions(place, size):
    one, other = place.holding(x=[0] * size, y=0), place.open()
    held = one.root["x"]
    for end in one.commit, one.rollback:
        one.root["y"] = -1
        end()
        one.root["y"] = held[-1]
        other.transaction(lambda: tsp.increase(other.root["x"], -1))
        with pytest.raises(tsp.ConflictError):
            one.commit()
    assert held[-1] == 2


def test_a_commit_brings_what_is_held_up_to_date(place):
    one, other = place.holding(x=[0]), place.open()
    held = one.root["x"]
    other.transaction(lambda: other.root["x"].append(1))
    one.commit()
    assert held == [0, 1]


def test_a_change_by_a_thread_while_objects_are_renewed_conflicts(place):
    one, other = place.holding(x=[]), place.open()
    held = one.root["x"]
    value, arm = meddling(lambda: held.append("late"), patience=None)
    other.transaction(lambda: other.root["x"].append(value))
    arm()
    one.commit()
    assert held == ["late"]
    with pytest.raises(tsp.ConflictError):
        one.commit()


def test_separate_changes_appends_and_counters_do_not_conflict(place):
    stores = place.holding(parts=[Part(0), Part(1)], log=tsp.List(), n=0), place.open()
    for n, store in enumerate(stores):
        store.root["parts"][n].tags.append(n)
        store.root["log"].append([n])
        store.root[f"key{n}"] = n
        tsp.increase(store.root, "n")
    for store in stores:
        store.commit()
    assert tsp.plain(place.reopen().root) == {
        "parts": [Part(0, [0]), Part(1, [1])], "log": [[0], [1]], "n": 2, "key0": 0, "key1": 1}


def test_transactions_of_several_processes_lose_nothing(place):
    source = """import sys, tsp
store = tsp.open(sys.argv[1])
accounts = store.root["accounts"]
def move():
    accounts["a"] -= 1
    accounts["b"] += 1
for _ in range(int(sys.argv[2])):
    store.transaction(move)
    print(flush=True)"""
    store = place.holding(accounts={"a": 0, "b": 0})
    victim, *others = [subprocess.Popen([sys.executable, "-c", source, place.uri, str(count)],
                                        stdout=subprocess.PIPE) for count in (10_000, 30, 30)]
    with victim, others[0], others[1]:
        victim.stdout.readline()
        victim.kill()
        done = 1 + victim.stdout.read().count(b"\n")
        assert [child.wait() for child in others] == [0, 0]
    store.rollback()
    accounts = store.root["accounts"]
    assert -accounts["a"] == accounts["b"] and accounts["b"] - 60 - done in (0, 1)
