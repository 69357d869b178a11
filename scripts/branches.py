"""Prints the branch coverage of four areas, from the counts in a build for gcov.

    python3 scripts/branches.py BUILD            each area and its files; fails below 95%
    python3 scripts/branches.py BUILD FILE...    the lines of these files with a branch not taken

A branch counts as taken if any program that contains it took it. Functions that only assert
invariants are left out, since such a build never calls them.
"""
import json
import re
import subprocess
import sys
from pathlib import Path

LEAST_PERCENT = 95
AREAS = {
    "commit": "core/transaction/*.c core/api/commit.c core/api/state.c core/api/merge.c"
    " core/cache/provenance.c"
    " backends/packed/pack_write.c backends/packed/builder.c backends/cpoms/commit.c"
    " backends/cpoms/allocate.c backends/cpoms/export.c backends/paged/commit.c",
    "recovery": "backends/cpoms/recovery.c backends/cpoms/beforelook.c backends/cpoms/fixup.c"
    " backends/mem/log.c servers/bags/recovery.c",
    "collection": "core/gc/*.c core/api/collection.c core/changes/remembered.c"
    " backends/cpoms/compact.c backends/paged/sweep.c",
    "savepoints": "layers/savepoint/*.[ch]",
}
ROOT = Path(__file__).resolve().parent.parent
CHECK = re.compile(r"^(?:static )?(?:inline )?void \w*check\w*\(.*?^}", re.M | re.S)

# Whether each branch of a source was taken, by line and number.
Branches = dict[tuple[int, int], bool]


def lines_of_checks(source: Path) -> set[int]:
    text = source.read_text()
    lines: set[int] = set()
    for function in CHECK.finditer(text):
        if re.search(r"INVARIANT\(|RUN_CHECK\(", function[0]):
            first = text.count("\n", 0, function.start()) + 1
            lines.update(range(first, first + function[0].count("\n") + 1))
    return lines


def read_branches(build: Path, sources: list[Path]) -> dict[Path, Branches]:
    branches: dict[Path, Branches] = {source: {} for source in sources}
    names = {source.name + ".gcno" for source in sources}
    for notes in (path for path in build.rglob("*.gcno") if path.name in names):
        report = subprocess.run(
            ["gcov", "--branch-probabilities", "--json-format", "--stdout", notes],
            capture_output=True, check=True).stdout
        for file in json.loads(report)["files"]:
            taken = branches.get(Path(file["file"]).resolve())
            if taken is None:
                continue
            for line in file["lines"]:
                for number, branch in enumerate(line["branches"]):
                    key = line["line_number"], number
                    taken[key] = taken.get(key, False) or branch["count"] > 0
    for source in sources:
        checks = lines_of_checks(source)
        branches[source] = {key: taken for key, taken in branches[source].items()
                            if key[0] not in checks}
    return branches


def print_share(name: str, outcomes: list[bool]) -> float:
    percent = 100 * sum(outcomes) / max(len(outcomes), 1)
    print(f"{name:34} {percent:5.1f}% of {len(outcomes)} branches")
    return percent


def report_areas(build: Path) -> bool:
    is_low = False
    for area, patterns in AREAS.items():
        sources: list[Path] = []
        for pattern in patterns.split():
            sources += sorted(ROOT.glob(pattern)) or sys.exit(f"no file matches {pattern}")
        branches = read_branches(build, sources)
        for source in sources:
            if source.suffix == ".c" and not branches[source]:
                print(f"{source.relative_to(ROOT)} has not been built for gcov in {build}")
                is_low = True
        outcomes = [taken for source in sources for taken in branches[source].values()]
        is_low |= print_share(area, outcomes) < LEAST_PERCENT
        for source in sources:
            if branches[source]:
                print_share(f"  {source.relative_to(ROOT)}", list(branches[source].values()))
    return is_low


def list_missed(build: Path, sources: list[Path]) -> None:
    for source, branches in read_branches(build, sources).items():
        text = source.read_text().splitlines()
        missed = [line for (line, _), taken in branches.items() if not taken]
        for line in sorted(set(missed)):
            print(f"{source.name}:{line}: {missed.count(line)} missed: {text[line - 1].strip()}")


if len(sys.argv) < 2:
    sys.exit(__doc__)
if len(sys.argv) == 2:
    sys.exit(int(report_areas(Path(sys.argv[1]))))
list_missed(Path(sys.argv[1]), [Path(name).resolve() for name in sys.argv[2:]])
