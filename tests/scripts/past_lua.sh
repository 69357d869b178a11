#!/usr/bin/env bash
# Views of the past (?at=NAME) in the commands and in Lua.
# shellcheck source=tests/lib.sh
source "$SOURCE/tests/lib.sh"

monday='{"orders":["tea"],"pay":{"ann":1}}'
tuesday='{"orders":["tea","jam"],"pay":{"ann":2}}'

cat >work.lua <<'END'
local store <close> = require "tsp".open(arg[1])
store:savepoint("monday")
store.root.orders[2] = "jam"
store.root.pay.ann = 2
store:savepoint("tuesday")
store.root.orders = nil
store:commit()
END

cat >look.lua <<'END'
local tsp, testing = require "tsp", require "testing"
local view <close> = tsp.open(arg[1] .. "?at=monday")
testing.equal(#view.root.orders, 1)
testing.fails("read-only", function() view.root.pay.ann = 3 end)
testing.fails('"tuesday", "monday"', tsp.open, arg[1] .. "?at=sunday", { create = true })
if arg[2] then
    local writer <close> = tsp.open(arg[1])
    local pay = view.root.pay
    view:set_principal("ann")
    testing.equal(pay.ann, 1)
    writer.root.pay.ann = 4
    writer:commit()
    view:rollback()
    testing.equal(pay.ann, 1)
    writer:release("monday")
    writer:commit()
    testing.fails("the savepoint is gone", view.rollback, view)
end
END

for backend in "${backends[@]}"; do
    store=$backend:$backend
    view="$store?at=monday"
    tsp import - "$store?layers=savepoint,acl" <<<"$monday"
    tsp acl "$store" grant ann read
    tsp acl "$store" grant bob read
    lua work.lua "$store"
    tsp acl "$store" revoke bob read
    tsp acl "$store" grant eve read
    tsp dump "$store" >before.txr

    prints "$monday" tsp export "$view"
    prints "$tuesday" tsp export "$backend?at=tuesday"
    says 1 'first differ' tsp diff "$view" "$store"
    says 0 'tea' tsp show "$view"
    says 0 'ok:' tsp check "$view"
    prints "$(tsp stat --json "$store")" tsp stat --json "$view"
    prints '' tsp savepoint "$view" list
    says 1 'no savepoint "sunday"; the store has, newest first, "tuesday", "monday"' \
        tsp export "$store?at=sunday"

    tsp copy "$view" "$store.copy"
    cmp <(tsp dump "$view") <(tsp dump "$store.copy")
    says 0 'same graph' tsp diff "$view" "$store.copy"
    for past in "$view" "$store.copy"; do
        prints "$monday" tsp export --as eve "$past"
        says 1 '"bob" lacks the right read' tsp export --as bob "$past"
    done

    says 1 'at=monday: ' tsp gc "$view"
    says 1 'read-only' tsp savepoint "$view" rollback monday
    says 1 'read-only' tsp acl "$view" grant bob read
    says 1 'with at=' tsp delete "$view"
    says 1 'under at=' tsp copy --force "$store.copy" "$view"
    lua look.lua "$store"
    cmp before.txr <(tsp dump "$store")
done
lua look.lua sqlite:sqlite beside

tsp import - plain <<<"$monday"
says 1 'no savepoint layer' tsp export 'plain?at=monday'
says 1 'the name of a savepoint' tsp export 'plain?at='
