"""Threads, signals, forks, finalizers, and use after close."""
import gc
import os
import random
import signal
import subprocess
import sys
import threading

import pytest
from conftest import python
from test_classes import Node, Part, ghosts_of

import tsp


def test_after_close_what_is_loaded_works_and_the_rest_raises(place):
    store, [ghost, loaded] = ghosts_of(place, [Part(1), Part(2, [3])])
    root, walk = store.root, iter(store.root)
    assert loaded.id == 2
    store.close()
    store.close()
    assert loaded == Part(2, [3]) and "closed" in repr(root) + repr(store)
    for use in (lambda: ghost.id, lambda: root["all"], lambda: next(walk), lambda: store.root,
                lambda: root.update(a=1), store.commit, store.rollback, store.gc, store.dump,
                store.savepoints, store.wait, lambda: tsp.Store().root):
        with pytest.raises(tsp.ClosedError):
            use()


def test_a_dropped_store_closes(place):
    store = tsp.open(place.uri, create=True)
    store.root["x"] = [store.root]
    store.commit()
    del store
    assert len(place.open().root) == 1


def test_threads_share_a_store(every):
    store = every.holding(counts=[0], parts=tsp.List(Part(n, [n]) for n in range(200)))
    failures = []

    def add():
        store.root["counts"][0] += 1

    def work(seed):
        choose = random.Random(seed).randrange
        try:
            for _ in range(30):
                store.transaction(add)
                n = choose(200)
                assert store.root["parts"][n] == Part(n, [n])
        except BaseException as error:
            failures.append(error)

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    threads = [threading.Thread(target=work, args=(seed,)) for seed in range(4)]
    for step in threading.Thread.start, threading.Thread.join:
        list(map(step, threads))
    sys.setswitchinterval(interval)
    assert not failures and every.reopen().root["counts"] == [120]


def test_methods_of_lazy_containers_are_atomic(place):
    store = place.holding(queue=tsp.List(range(2000)))

    def work():
        for n in range(500):
            store.root.setdefault(n, []).append(store.root["queue"].pop())

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    threads = [threading.Thread(target=work) for _ in range(4)]
    for step in threading.Thread.start, threading.Thread.join:
        list(map(step, threads))
    sys.setswitchinterval(interval)
    assert sorted(item for n in range(500) for item in store.root[n]) == list(range(2000))


@pytest.mark.parametrize("change", [
    lambda x: x.sort(reverse=True), lambda x: x.reverse(), lambda x: x.__delitem__(slice(9, 300)),
    lambda x: x.__setitem__(slice(5, 7), range(400)), lambda x: x.__delitem__(slice(0, 500, 3))])
def test_an_interrupt_leaves_a_lazy_list_changed_wholly_or_not_at_all(place, change):
    before, after = list(range(600)), list(range(600))
    change(after)
    store = place.holding(x=tsp.List(before))
    lazy, steps = store.root["x"], 1

    def interrupt(*_):
        nonlocal left
        if (left := left - 1) == 0:
            raise KeyboardInterrupt
        return interrupt

    while lazy == before:
        left = steps = steps + 1 + steps // 4
        try:
            sys.settrace(interrupt)
            change(lazy)
        except KeyboardInterrupt:
            pass
        finally:
            sys.settrace(None)
    assert lazy == after and steps > 5


def meddling(action, patience):
    """A value whose conversions let another thread do something, as a thread switch would."""
    def step(value):
        if threads and threads[-1].ident is None:
            threads[-1].start()
            threads[-1].join(patience)
        return value

    cls, threads = type("Meddling", (), {}), []
    tsp.register(cls, lambda _: step(0), lambda _: step(cls()))
    return cls(), lambda: threads.append(threading.Thread(target=action)) or threads[-1]


def test_a_change_by_a_thread_during_a_commit_is_not_lost(place):
    store, lazy = place.open(), tsp.List()
    value, arm = meddling(lambda: lazy.append("late"), patience=0.05)  # it must wait
    lazy.append(value)
    store.root["lazy"] = lazy
    thread = arm()
    store.commit()
    thread.join()
    store.commit()
    assert place.reopen().root["lazy"][1] == "late"


def test_waiting_lets_other_threads_run_and_close(place):
    writer = place.open()
    reader = place.open("mode=ro")
    threading.Timer(0.05, writer.transaction, [lambda: writer.root.update(a=1)]).start()
    assert reader.wait(60)
    reader.rollback()
    threading.Timer(0.05, reader.close).start()
    with pytest.raises(tsp.ClosedError):
        reader.wait()


@pytest.mark.parametrize("call", ["tsp.open(uri + '&mode=ro').wait()",
                                  "tsp.open(uri + '&timeout=600000').wait()"])
def test_ctrl_c_ends_a_wait(place, call):
    place.open()
    source = f"import sys, tsp\nuri = sys.argv[1]\nprint(flush=True)\n{call}"
    with subprocess.Popen([sys.executable, "-c", source, place.uri], stdout=subprocess.PIPE,
                          stderr=subprocess.PIPE, text=True,
                          preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)) as child:
        child.stdout.readline()
        with pytest.raises(subprocess.TimeoutExpired):
            child.wait(0.2)
        child.send_signal(signal.SIGINT)
        assert "KeyboardInterrupt" in child.communicate(timeout=60)[1]


def test_a_child_of_a_fork_cannot_use_the_store_or_harm_it(every):
    assert python("""import os, sys, tsp
store = tsp.open(sys.argv[1], create=True)
root = store.root
root["x"] = 1
if os.fork() == 0:
    for use in store.commit, lambda: root["x"], store.rollback:
        try:
            use()
        except tsp.MisuseError as error:
            print("fork" in str(error))
    store.close()
    sys.exit()
assert os.wait()[1] == 0
store.commit()""", every.uri) == "True\n" * 3
    assert every.open().root["x"] == 1


def test_finalizers_may_use_the_store_at_any_moment(place):
    store = place.holding(log=tsp.List(), nodes=[[Node(n=(n, {str(n)}))] for n in range(200)])
    outcomes = []

    class Meddler:
        def __init__(self):
            self.cycle = self

        def __del__(self):
            for use in lambda: store.root["log"].append([1]), store.savepoints, store.commit:
                try:
                    use()
                except tsp.Error as error:
                    outcomes.append(type(error))
            if len(outcomes) < 600:
                Meddler()

    threshold = gc.get_threshold()
    gc.set_threshold(7)
    try:
        Meddler()
        for n, [node] in enumerate(store.root["nodes"]):
            node.n[1].add(n)
        store.commit()
    finally:
        outcomes += [None] * 600
        gc.set_threshold(*threshold)
        gc.collect()
    assert tsp.MisuseError in outcomes or sys.version_info >= (3, 12)
    found = place.reopen().root["nodes"]
    assert [node.n for [node] in found] == [(n, {n, str(n)}) for n in range(200)]


def test_the_interpreter_can_exit_with_a_store_in_use(place):
    python("""import sys, threading, tsp
store = tsp.open(sys.argv[1], create=True)
reader = tsp.open(sys.argv[1] + "&mode=ro")
class Late:
    def __del__(self, store=store, reader=reader, Error=tsp.Error):
        for use in store.commit, reader.close:
            try:
                use()
            except Error:
                pass
late = Late()
threading.Thread(target=reader.wait, daemon=True).start()""", place.uri)


def test_a_killed_writer_leaves_a_whole_commit(every):
    source = """import sys, tsp
store = tsp.open(sys.argv[1])
left, right = store.root["left"], store.root["right"]
while True:
    left.append([len(left)])
    right[len(right)] = left[-1]
    store.commit()
    print(len(left), flush=True)"""
    every.holding(left=[], right={}).close()
    for commits in 3, 40:
        with subprocess.Popen([sys.executable, "-c", source, every.uri],
                              stdout=subprocess.PIPE) as child:
            acknowledged = [int(child.stdout.readline()) for _ in range(commits)][-1]
            os.kill(child.pid, signal.SIGKILL)
        with every.open("timeout=20000") as store:
            left, right = store.root["left"], store.root["right"]
            assert len(left) == len(right) >= acknowledged
            assert all(left[n] is right[n] and left[n] == [n] for n in right)
