"""Fails if the project's includes go in a circle.

    python3 scripts/includes.py FILE...

A source file and the header of the same name count as one module. No module may lead back to
itself, and neither may a folder, through the folders beside or below it.
"""
import os
import re
import sys
from collections import defaultdict
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

INCLUDE = re.compile(r'^\s*#\s*include\s*"([^"]+)"', re.M)
Graph = defaultdict[str, set[str]]


def included_by(source: Path) -> list[Path]:
    names = INCLUDE.findall(source.read_text())
    places = (place for name in names for place in (source.parent / name, Path(name)))
    return [Path(os.path.normpath(place)) for place in places if place.is_file()]


def where_they_part(source: Path, header: Path) -> tuple[str, str]:
    """The two entries, folders or modules, of the last folder that has both files."""
    depth = len(Path(os.path.commonpath([source.parent, header.parent])).parts) + 1
    first, second = (Path(*path.parts[:depth]).with_suffix("") for path in (source, header))
    return str(first), str(second)


def find_circle(sources: list[Path]) -> list[str]:
    graph: Graph = defaultdict(set)
    for source in sources:
        for header in included_by(source):
            user, used = where_they_part(source, header)
            if user != used:
                graph[user].add(used)
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return list(reversed(error.args[1]))
    return []


if len(sys.argv) < 2:
    sys.exit(__doc__)
circle = find_circle([Path(name) for name in sys.argv[1:]])
sys.exit("These include each other in a circle: " + " -> ".join(circle) if circle else 0)
