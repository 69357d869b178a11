"""The Python binding against plain objects and python3-lmdb, in one run.

    python3 bench/long/python.py [--parts N] [--records N] [--held N] [--runs N] [SCHEME]

It needs python3-lmdb, and the command tsp on PATH.
"""
import argparse
import dataclasses
import gc
import importlib
import pickle
import random
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from typing import Any

import tsp

lmdb = importlib.import_module("lmdb")
HOPS, VISITS, TRAVERSALS = 7, 3280, 100
Row = tuple[int, int, int, int, int, list[int]]


@tsp.persistent
@dataclasses.dataclass(eq=False)
class Part:
    id: int
    x: int
    y: int
    built: int
    type: int
    to: list[Any]


def generate(count: int) -> list[Row]:
    """As in OO1, nine connections in ten go to the nearest hundredth of the parts."""
    below, zone = random.Random(1).randrange, count // 100 + 1
    return [(id, below(100000), below(100000), below(3650), below(10),
             [min(max(id - zone // 2, 0), count - zone) + below(zone) if below(10) else below(count)
              for _ in range(3)]) for id in range(count)]


def link(rows: list[Row]) -> list[Part]:
    parts = [Part(*row) for row in rows]
    for part in parts:
        part.to = [parts[id] for id in part.to]
    return parts


def new_traversal() -> Callable[[Any, int], int]:
    """Each has its own code, so that the interpreter specializes it for its own objects."""
    def visit(part: Any, hops: int) -> int:
        total: int = part.x
        if hops:
            for other in part.to:
                total += visit(other, hops - 1)
        return total
    visit.__code__ = visit.__code__.replace()
    return visit


class Ours:
    def __init__(self, uri: str) -> None:
        self.uri, self.visit = uri, new_traversal()

    def build(self, rows: list[Row]) -> None:
        with tsp.open(self.uri, create=True) as store:
            store.root["parts"] = link(rows)
            store.commit()

    def open(self) -> None:
        self.store = tsp.open(self.uri)

    def traverse(self, id: int) -> int:
        return self.visit(self.store.root["parts"][id], HOPS)

    def close(self) -> None:
        self.store.close()


class Pickles:
    """One pickle for each part. With `remembers`, a part is unpickled only once."""

    def __init__(self, path: str, remembers: bool) -> None:
        self.path, self.remembers = path, remembers

    def build(self, rows: list[Row]) -> None:
        with lmdb.open(self.path, map_size=1 << 32) as environment:
            with environment.begin(write=True) as writing:
                for row in rows:
                    writing.put(row[0].to_bytes(8, "big"), pickle.dumps(Part(*row)), append=True)

    def open(self) -> None:
        self.environment = lmdb.open(self.path, map_size=1 << 32)
        self.get = self.environment.begin().get
        self.known: dict[int, Part] = {}

    def visit(self, id: int, hops: int) -> int:
        part = self.known.get(id) if self.remembers else None
        if part is None:
            part = pickle.loads(self.get(id.to_bytes(8, "big")))
            if self.remembers:
                self.known[id] = part
        total = part.x
        if hops:
            for other in part.to:
                total += self.visit(other, hops - 1)
        return total

    def traverse(self, id: int) -> int:
        return self.visit(id, HOPS)

    def close(self) -> None:
        self.environment.close()


def timed(work: Callable[[], object]) -> tuple[float, object]:
    gc.collect()
    start = time.perf_counter()
    answer = work()
    return time.perf_counter() - start, answer


def measure_parts(scheme: str, count: int, times: dict[str, list[float]]) -> None:
    rows = generate(count)
    starts = random.Random(2).sample(range(count), TRAVERSALS)
    answers: dict[str, object] = {}

    def note(work: str, subject: str, units: int, function: Callable[[], object]) -> None:
        seconds, answer = timed(function)
        assert answers.setdefault(work, answer) == answer, f"{subject} gives another answer"
        times.setdefault(f"{work}|{subject}", []).append(1e9 * seconds / units)

    with tempfile.TemporaryDirectory(dir=".") as folder:
        subjects: dict[str, Any] = {"tsp": Ours(f"{scheme}:{folder}/tsp"),
                                    "lmdb": Pickles(f"{folder}/plain", False),
                                    "lmdb with a dict": Pickles(f"{folder}/cached", True)}
        for name, subject in subjects.items():
            note("Build and commit, ns a part", name, count, lambda: subject.build(rows))
            for work, ids in ("First traversal", starts[:1]), ("First 100 traversals", starts):
                subject.open()
                note(f"{work}, ns a visit", name, VISITS * len(ids),
                     lambda: sum(map(subject.traverse, ids)))
                subject.close()
        ours, parts, visit = subjects["tsp"], link(rows), new_traversal()
        ours.open()
        sum(map(ours.traverse, starts))
        for _ in range(3):
            work, units = "Warm traversal, ns a visit", VISITS * TRAVERSALS
            note(work, "tsp", units, lambda: sum(map(ours.traverse, starts)))
            note(work, "plain objects", units, lambda: sum(visit(parts[id], HOPS) for id in starts))
        ours.close()


def measure_search(count: int, times: dict[str, list[float]]) -> None:
    """In memory, so that the time is the search's and not the disk's."""
    makers: dict[str, Callable[[int], object]] = {
        "lists": lambda n: [n, n + 1, n + 2], "dicts": lambda n: dict.fromkeys("abcde", n),
        "sets": lambda n: {n, n + 1, n + 2}, "instances": lambda n: Part(n, n, n, n, n, shared)}
    shared: list[Any] = []
    for name, make in makers.items():
        with tsp.open("mem:", create=True) as store:
            store.root["all"] = held = [make(n) for n in range(count)]
            store.commit()
            for n in range(10):
                store.root["n"] = n
                times.setdefault(f"Commit beside {count:,} {name}, ms|tsp", []).append(
                    1e3 * timed(store.commit)[0])
            del held


def measure_one_change(scheme: str, records: int, runs: int, times: dict[str, list[float]]) -> None:
    def change() -> None:
        with tsp.open(uri) as store:
            store.root[random.randrange(records)]["score"] += 1
            store.commit()

    with tempfile.TemporaryDirectory(dir=".") as folder:
        uri = f"{scheme}:{folder}/records"
        lines = "".join(f'{{"id": {n}, "name": "n{n}", "score": 0}}\n' for n in range(records))
        subprocess.run(["tsp", "import", "-", uri], input=lines.encode(), check=True)
        times[f"Open {records:,} records, change one and commit, ms|tsp"] = [
            1e3 * timed(change)[0] for _ in range(runs)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scheme", nargs="?", default="lmdb")
    for name, default in ("parts", 20_000), ("records", 1_000_000), ("held", 100_000), ("runs", 7):
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    times: dict[str, list[float]] = {}
    for _ in range(options.runs):
        measure_parts(options.scheme, options.parts, times)
    measure_search(options.held, times)
    measure_one_change(options.scheme, options.records, options.runs, times)
    medians = {key: statistics.median(values) for key, values in times.items()}
    for key in sorted(medians, key=lambda key: key.split("|")[0]):
        work, subject = key.split("|")
        ratio = f"   tsp takes {medians[f'{work}|tsp'] / medians[key]:.2f}" * (subject != "tsp")
        print(f"{work:52}{subject:18}{medians[key]:9.1f}{ratio}")


main()
