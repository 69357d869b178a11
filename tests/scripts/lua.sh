#!/usr/bin/env bash
# The Lua binding: lua.sh [URI...], where NAME in a URI stands for a store's name.
# shellcheck source=tests/lib.sh
source "$SOURCE/tests/lib.sh"
(($#)) || set -- "${backends[@]/%/:$PWD/NAME}"

survives_kills() {
    local uri=$1 writer count=0 delay
    for delay in 0.01 0.02 0.03 0.05; do
        rm -f counts
        "${lua_command[@]}" "$SOURCE/tests/fixtures/transfers.lua" "$uri" >counts &
        writer=$!
        until [[ -s counts ]]; do
            kill -0 "$writer" || fail "the writer ended by itself"
            sleep 0.01
        done
        sleep "$delay"
        kill -KILL "$writer"
        wait "$writer" 2>/dev/null || true
        count=$(lua "$SOURCE/tests/fixtures/transfers.lua" "$uri" "$(tail -n 1 counts)")
    done
    ((count >= 4)) || fail "only $count commits"
    says 0 'ok:' tsp check "$uri"
    tsp delete "$uri"
}

shares_json() {
    echo '{"list": [1, null, 2.5], "gone": 1, "map": {"é": true}, "empty": []}' >in.json
    tsp import in.json "$1"
    lua - "$1" <<'END'
local tsp = require "tsp"
local store <close> = tsp.open(arg[1])
local root = store.root
assert(#root.list == 3 and root.list[2] == tsp.null and root.map["é"] == true)
table.insert(root.list, { n = math.maxinteger })
root.gone, root.new, root.backwards = nil, {}, {}
table.insert(root.new, "x")
root.backwards[2], root.backwards.off = "b", nil
root.backwards[1] = "a"
root.mixed = { "a", b = 1 }
store:commit()
END
    prints '{"list":[1,null,2.5,{"n":9223372036854775807}],"map":{"é":true},"empty":[],"backwards":["a","b"],"new":["x"],"mixed":{"1":"a","b":1}}' \
        tsp export "$1"
    tsp delete "$1"
}

# The reader first sees another process commit, and then gets Ctrl-C.
waits() {
    local reader
    lua - "$1" <<<'require("tsp").open(arg[1], { create = true })'
    cat >waiter.lua <<'END'
local store <close> = require("tsp").open(arg[1] .. (arg[1]:find("?", 1, true) and "&" or "?") .. "mode=ro")
repeat
    print(store.root.news)
    io.flush()
    store:wait()
    store:rollback()
until false
END
    env --default-signal=INT "${lua_command[@]}" waiter.lua "$1" >seen 2>&1 &
    reader=$!
    until [[ -s seen ]]; do sleep 0.01; done
    lua - "$1" <<<'local store = require("tsp").open(arg[1]) store.root.news = "come" store:commit()'
    until grep -q come seen; do
        kill -0 "$reader" || fail "the reader ended: $(<seen)"
        sleep 0.01
    done
    kill -INT "$reader"
    wait "$reader" || true
    says 0 'interrupted!' cat seen
    tsp delete "$1"
}

runs_the_example() {
    local todo=(lua "$SOURCE/examples/todo.lua" "$1")
    prints 'added 1' "${todo[@]}" add buy milk '#shop'
    prints 'added 2' "${todo[@]}" add call home
    "${todo[@]}" "done" 1
    says 1 'no such task' "${todo[@]}" "done" 3
    prints '1 [x] buy milk #shop' "${todo[@]}" list '#shop'
    tsp delete "$1"
}

for uri in "$@"; do
    for script in data code transactions permanents caches programs; do
        lua "$SOURCE/tests/lua/$script.lua" "$uri" || fail "$script on $uri"
    done
    survives_kills "${uri/NAME/killed}"
    shares_json "${uri/NAME/json}"
    [[ $uri == cpoms:* ]] || waits "${uri/NAME/waits}"
    runs_the_example "${uri/NAME/todo}"
done
for script in alike libraries; do
    lua "$SOURCE/tests/lua/$script.lua" "$1" || fail "$script on $1"
done
says 0 'times faster' lua "$SOURCE/bench/long/lua.lua" "${1/NAME/bench}" bench.lua 2000
