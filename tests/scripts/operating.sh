#!/usr/bin/env bash
# The commands of docs/operating.md, and tsp copy --follow beside a writer.
# shellcheck source=tests/lib.sh
source "$SOURCE/tests/lib.sh"

before_exit() { jobs -p | xargs -r kill -KILL 2>/dev/null || true; }

# shellcheck disable=SC2016 # the backticks are the page's
sed -n '/^```sh$/,/^```$/{/^```/!p}' "$SOURCE/docs/operating.md" >page.sh
timeout 120 bash -euo pipefail page.sh >page.out
[[ $(grep -c '"orders"' page.out) == 2 ]] || fail "the page's exports are missing: $(<page.out)"
prints 'finished 2' python3 -c 'import json
last = [json.loads(line) for line in open("lag.jsonl")][-1]
print(last["state"], last["updates"])'
tsp diff monday.db app.db >/dev/null

# eventually COMMAND...
eventually() {
    for _ in {1..1200}; do
        ! "$@" &>/dev/null || return 0
        sleep 0.05
    done
    fail "$* never succeeded"
}

# follow FROM TO: starts a follower, and waits for its first round.
follow() {
    tsp copy --follow --json "$@" >lag.jsonl 2>follower.err &
    follower=$!
    eventually grep -q '"following"' lag.jsonl
}

has_savepoint() {
    tsp savepoint "$1" list | grep -qx "$2"
}

same_dump() {
    cmp <(tsp dump "$1") <(tsp dump "$2") || fail "$2 differs from $1"
}

python3 -c 'import json; print(json.dumps([{"n": i, "s": "x" * 40} for i in range(2000)]))' >data.json
targets=(sqlite mem lmdb)
sources=(lmdb sqlite mem)
for i in 0 1 2; do
    from=from$i to=to$i
    tsp import data.json "${sources[i]}:$from?layers=savepoint,acl"
    follow "$from" "${targets[i]}:$to"
    tsp savepoint "$from" set one
    eventually has_savepoint "$to" one
    tsp savepoint "$from" release one
    tsp gc "$from" >/dev/null
    tsp savepoint "$from" set two
    eventually has_savepoint "$to" two
    says 1 locked tsp copy --follow "$from" "$to"
    kill -KILL "$follower"
    wait "$follower" 2>/dev/null || true
    tsp acl "$from" grant bob read
    tsp gc "$to" >/dev/null
    follow "$from" "$to"
    tsp savepoint "$from" set three
    kill -TERM "$follower"
    wait "$follower"
    (($(tail -n 1 lag.jsonl | json 'd["written"]' cat) < 40)) || fail "it copied again: $(<lag.jsonl)"
    same_dump "$from" "$to"

    follow "$from" "$to"
    tsp import --force data.json "${sources[i]}:$from"
    ! wait "$follower" || fail "it followed another store"
    grep -q 'has been replaced.*--force' follower.err || fail "$(<follower.err)"
    has_savepoint "$to" three
    follow --force "$from" "$to"
    kill -INT "$follower"
    wait "$follower"
    same_dump "$from" "$to"
done

says 1 'no readers beside a writer' tsp copy --follow cpoms:nowhere x
says 1 'never changes' tsp copy --follow 'app.db?at=monday' x
says 1 'no store here' tsp copy --follow nowhere x
says 1 'is no replica' tsp copy --follow app.db restored.db
says 1 'layers of its source' tsp copy --follow app.db 'x?layers=acl'
says 2 'takes no --as' tsp copy --follow --as bob app.db x
says 2 'needs --follow' tsp copy --json app.db x
absent x

# The dump is larger than a pipe holds, so it is still at work when its first byte has come.
tsp import data.json 'moving?layers=savepoint'
tsp dump moving 2>quiet.err >/dev/null
tsp dump moving 2>moved.err | { head -c 1 && tsp savepoint moving set later && cat; } >/dev/null
[[ ! -s quiet.err && $(<moved.err) == *'has changed meanwhile'* ]] || fail "$(cat ./*.err)"
