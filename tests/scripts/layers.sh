#!/usr/bin/env bash
# The savepoint and acl commands, moving layered stores, and the example layer.
# shellcheck source=tests/lib.sh
source "$SOURCE/tests/lib.sh"

echo '{"public":["a"],"a/b":{"secret":"x"},"n":1}' >data.json
tsp import data.json 'lmdb:first?layers=acl,savepoint'
prints 'savepoint,acl' json '",".join(d["layers"])' tsp stat --json first
prints '{"savepoints":[]}' tsp savepoint first list --json
tsp savepoint first set closed
prints '{"savepoints":[{"name":"closed"}]}' tsp savepoint first list --json
says 1 'already a savepoint' tsp savepoint first set closed
says 1 'no savepoint "x"' tsp savepoint first rollback x
says 2 'needs a name' tsp savepoint first set
says 2 'the action is' tsp savepoint first drop x

says 1 '"bob" lacks the right read on object' tsp export --as bob first
says 1 'lacks the right savepoint' tsp savepoint first list --as bob
says 1 'lacks the right grant' tsp acl first grant bob read --as bob
tsp acl first grant '*' read
tsp acl first join staff bob
tsp acl first grant staff read,write /a~1b --deep
says 0 '--deep changes all' tsp acl first grant eve read /public
tsp acl first grant staff read /public 2>/dev/null
prints $'allow  * read\ngroup  staff has bob' tsp acl first show
prints '{"list":{"staff":["read","write"]}}' tsp acl first show /a~1b/secret --json
prints '{"list":null}' tsp acl first show / --json
says 1 'there is no "2"' tsp acl first show /public/2
says 1 'is no object' tsp acl first show /n
says 2 'no list of rights' tsp acl first grant bob read,
says 1 'only the rights' tsp acl first grant bob root /
tsp savepoint first set $'open\e[0m'

# Each backend hands savepoints and lists on to the next, by copy and by stream.
from=first
for backend in "${backends[@]}"; do
    tsp copy "$from" "$backend:$backend"
    tsp dump "$backend" | tsp load - "$backend:$backend.loaded"
    from=$backend.loaded
    cmp <(tsp dump first) <(tsp dump "$from")
    prints $'closed\n"open\\u001b[0m"' tsp savepoint "$from" list
    prints "$(cat data.json)" tsp export --as bob "$from"
    says 1 '"eve" lacks' bash -c "tsp dump --as eve $from >/dev/null"
    for command in export show graph; do
        says 1 '"eve" lacks' tsp "$command" --as eve "$from"
    done
    tsp savepoint "$backend" rollback closed
    tsp gc "$backend" >/dev/null
    prints 'closed' tsp savepoint "$backend" list
    says 1 'access denied' tsp export --as bob "$backend"
done
says 1 '"eve" lacks' tsp copy --as eve first stolen
absent stolen

# Adding and dropping layers.
tsp import data.json plain
says 1 'no savepoint layer' tsp savepoint plain set x
says 1 'no acl layer' tsp export --as bob plain
says 1 'to change them, copy it' tsp export 'plain?layers=acl'
cmp <(tsp dump plain) <(tsp dump --plain first)
cmp <(tsp dump plain) <(tsp dump --as bob first)
says 0 'lacks the layer acl' tsp copy first 'cpoms:open?layers=savepoint'
tsp savepoint open rollback closed
cmp <(tsp dump plain) <(tsp dump --plain open)
says 0 'lacks the layer savepoint' tsp copy first 'sqlite:guarded?layers=acl'
says 1 '"eve" lacks' tsp export --as eve guarded
says 0 'lacks the layer savepoint' tsp load <(tsp dump first) 'bare?layers='
cmp <(tsp dump plain) <(tsp dump bare)
prints '' tsp copy plain 'again?layers=savepoint'
tsp savepoint again set x
says 0 'data alone' bash -c 'tsp dump --salvage --orphans first >pair.txr'
tsp load pair.txr pair

compile libtrace.so -shared -fPIC "$SOURCE/examples/trace_layer.c"
says 0 ' prepare' tsp import --plugin libtrace.so data.json 'traced?layers=trace,savepoint'
says 0 'savepoint.set' tsp savepoint --plugin libtrace.so traced set x
says 1 'the layer "trace", which this program has not registered' tsp export traced
says 0 'lacks the layer trace' tsp copy --plugin libtrace.so traced 'untraced?layers=savepoint'
prints 'x' tsp savepoint untraced list
