"""TSP_TEST_STORES lists URIs with NAME in them; by default, one for each embedded backend."""
import itertools
import os
import subprocess
import sys
import textwrap
import warnings

import pytest

import tsp

STORES = os.environ.get("TSP_TEST_STORES", "lmdb:NAME cpoms:NAME sqlite:NAME mem:NAME").split()
numbers = itertools.count()


class Place:
    """A store that is not there yet, and the handles that a test opens on it."""

    def __init__(self, pattern):
        self.uri = pattern.replace("NAME", f"py{os.getpid()}_{next(numbers)}")
        self.is_served = not pattern.startswith(("lmdb:", "cpoms:", "sqlite:", "mem:"))
        self.has_readers = not pattern.startswith("cpoms:")
        self.handles = []
        if not self.is_served:
            self.uri = self.with_option("sync=off")

    def with_option(self, option):
        return self.uri + ("&" if "?" in self.uri else "?") + option if option else self.uri

    def open(self, option=""):
        self.handles.append(tsp.open(self.with_option(option), create=True))
        return self.handles[-1]

    def close(self):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", tsp.DiscardWarning)
            while self.handles:
                self.handles.pop().close()

    def reopen(self, option=""):
        self.close()
        return self.open(option)

    def holding(self, option="", **values):
        """A new handle on a store that has these values."""
        store = self.open(option)
        store.root.update(values)
        store.commit()
        return self.reopen()


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def make_place(pattern):
    place = Place(pattern)
    yield place
    place.close()


@pytest.fixture(params=STORES, ids=lambda uri: uri.partition(":")[0])
def every(request):
    yield from make_place(request.param)


@pytest.fixture
def place():
    """For what does not depend on the backend."""
    yield from make_place(STORES[0])


def run(*command, stdin=""):
    environment = dict(os.environ)
    if command[0] not in (sys.executable, "lua5.4"):
        environment.pop("LD_PRELOAD", None)
    done = subprocess.run(command, input=stdin, text=True, capture_output=True, env=environment)
    assert done.returncode == 0, done.stderr
    return done.stdout


def python(source, *arguments):
    return run(sys.executable, "-c", textwrap.dedent(source), *arguments)
