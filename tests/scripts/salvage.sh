#!/usr/bin/env bash
# tsp check names damage, and tsp dump --salvage rescues the rest.
# shellcheck source=tests/lib.sh
source "$SOURCE/tests/lib.sh"

python3 -c 'import json; print(json.dumps([f"item {i:04} " * 9 for i in range(2000)]))' >items.json

main_file() {
    if [[ -d $1 ]]; then echo "$1/DATA00000"; else echo "$1"; fi
}

# spoil FILE TEXT: overwrites the first byte of every occurrence of the text.
spoil() {
    python3 -c 'import sys; p, t = sys.argv[1], sys.argv[2].encode(); d = open(p, "rb").read()
assert t in d; open(p, "wb").write(d.replace(t, b"?" + t[1:]))' "$@"
}

# rescue STORE [OPTION]: salvages into the store "rescued"; the messages go to the file "losses".
rescue() {
    tsp dump --salvage "$@" >rescued.txr 2>losses && fail "nothing was reported lost"
    tsp load --force rescued.txr rescued
}

for backend in "${backends[@]}"; do
    tsp import items.json "$backend:$backend"
    tsp dump --salvage "$backend" | cmp - <(tsp dump "$backend")
    spoil "$(main_file "$backend")" 'item 1000'
    says 1 'damaged' tsp check "$backend"
    prints 'False True' json 'd["ok"], "damaged" in d["problems"][0]' tsp check --json "$backend"
    says 1 'damaged' tsp export "$backend"
    says 1 'damaged' tsp copy "$backend" none
    absent none
    rescue "$backend"
    prints 'True True 0' json '0 < d.count(0) < 50,
        all(x in (0, f"item {i:04} " * 9) for i, x in enumerate(d)), d[1000]' tsp export rescued
    prints "$(grep -c 'lost object' losses)" json 'd.count(0)' tsp export rescued
    tsp load --force rescued.txr "$backend:$backend"
    says 0 'ok' tsp check "$backend"
done

# What a cut file still holds, and what has lost its way to the root, comes back as orphans.
for backend in cpoms sqlite mem; do
    tsp import --force items.json "$backend:$backend"
    truncate -s -30000 "$(main_file "$backend")"
    says 1 "$backend" tsp check "$backend"
    rescue "$backend" --orphans
    (($(tsp show --all rescued | grep -c '"item') > 1000)) || fail "too little rescued from $backend"
done
tsp import --force items.json sqlite:sqlite
spoil sqlite TSP-PACK
rescue sqlite --orphans
prints 2000 grep -c '"item' <(tsp show --all rescued)

# Damage to LMDB's own pages can crash it, but not tsp check.
tsp import items.json pages
python3 -c 'd = bytearray(open("pages", "rb").read())
for at in range(8192, len(d), 4096):
    if d[at + 10] == 2: d[at + 12:at + 14] = b"\x10\x00"; d[at + 10] = 1
open("pages", "wb").write(d)'
says 1 'damaged' tsp check pages
