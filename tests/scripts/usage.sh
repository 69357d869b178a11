#!/usr/bin/env bash
# tsp du, the CPOMS's statistics by kind, and an empty file as a store.
# shellcheck source=tests/lib.sh
source "$SOURCE/tests/lib.sh"

python3 -c 'import json
print(json.dumps({"small": "s" * 10, "rows": [{"a": "x" * 100, "b": "y" * (1 + n)} for n in range(300)],
                  "wide": {f"k{n}": n for n in range(40)}, "big": "z" * 200000}))' >in.json
for backend in "${backends[@]}"; do
    tsp import in.json "$backend:$backend?layers=savepoint"
    prints "['/big', '/rows', '/wide', '/small'] 200000 0" \
        json '[p["path"] for p in d["parts"]], d["parts"][0]["bytes"], d["garbage"]["bytes"]' tsp du --json "$backend"
done

# What is left out is summed by field, and a large map's index is a part of it.
prints "['/rows/299', '/rows/298'] 298 [('/rows/*/b', 44551), ('/rows/*/a', 29800)]" \
    json '[p["path"] for p in d["parts"]], d["rest"]["count"], [(p["path"], p["bytes"]) for p in d["rest"]["parts"]]' \
    tsp du --json --limit 2 mem /rows
prints "['map', 'string']" json '[t["type"] for t in d["types"]]' tsp du --json mem /wide
prints '[]' json 'd["parts"]' tsp du --json --depth 0 mem
says 2 'at most 32' tsp du --depth 33 mem

# Bytes move from the root to a savepoint, and on to the garbage.
where='[d.get(key, d)["bytes"] > 200000 for key in ("root", "savepoints", "garbage")]'
tsp savepoint mem set before
tsp unset mem /big
prints '[False, True, False]' json "$where" tsp du --json mem
prints 'True False' json 'd["bytes"] > 200000, "garbage" in d' tsp du --json 'mem?at=before'
tsp savepoint mem release before
prints '[False, False, True]' json "$where" tsp du --json mem
says 0 'garbage <small>' tsp du --html mem

kinds='[d["accessible"][kind]["count"] for kind in ("string", "list", "function")], d["accessible"]["map"]["count"] > 300'
tsp import in.json cpoms:counted
cpoms -d counted garbo -a >/dev/null
cpoms -d counted metro -a >/dev/null
cpoms -d counted precis >/dev/null
for which in main '-m main' '-f counted/PRECSTAT'; do
    # shellcheck disable=SC2086 # options and a name
    prints '[648, 4, 0] True' json "$kinds" cpoms -d counted garbostat --json $which
done

# An empty file becomes a store, and stays as private as it was. After a failure it is there again.
for scheme in '' "${backends[@]/%/:}"; do
    blank=$(mktemp -p .)
    says 1 'line 1' tsp import - "$scheme$blank" <<<'['
    [[ -f $blank && ! -s $blank ]] || fail 'the empty file is gone'
    tsp import - "$scheme$blank" <<<'[1]'
    prints '[1]' tsp export "$blank"
    prints '' find "$blank"* -perm /077
    says 1 '--force replaces it' tsp create "$scheme$blank"
done
touch cut && echo data >cut-wal
says 1 'not a store' tsp create sqlite:cut
if ((EUID == 0)); then
    install -o 4101 -g 4100 -m 660 /dev/null theirs
    tsp create theirs
    prints '4101 4100 660' stat -c '%u %g %a' theirs
fi
[[ $(tsp create in.json 2>&1 || true) != *--force* ]] || fail '--force is advised in vain'
