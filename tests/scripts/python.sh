#!/usr/bin/env bash
# The Python binding: python.sh [URI]. The URI has NAME in it; without one, the embedded backends.
# shellcheck source=tests/lib.sh
source "$SOURCE/tests/lib.sh"

[[ -z ${1:-} ]] || export TSP_TEST_STORES=$1
python -m pytest -q -p no:cacheprovider --basetemp pytest "$SOURCE/tests/python" "${@:2}"

uri=${1:-lmdb:NAME}
prints 'Part(id=1, tags=[])' python "$SOURCE/examples/parts.py" "${uri/NAME/example}"
prints "Part(id=1, tags=['seen'])" python "$SOURCE/examples/parts.py" "${uri/NAME/example}"
[[ -n ${1:-} ]] || says 0 'Warm traversal' python "$SOURCE/bench/long/python.py" --parts 300 --records 50 --runs 1 --held 50
