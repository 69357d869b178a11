-- Rollback, transactions, the layers, and streams.
local tsp = require "tsp"
local t = require "testing"
local test, equal, fails = t.test, t.equal, t.fails

test("tables in hand show a rollback", function(root, store, reopen)
    root.old = { n = 1 }
    store:commit()
    local old, class = root.old, { __index = { inherited = true } }
    local new = setmetatable({ n = 1, old = old, inner = {} }, class)
    old.n, old.new = 2, new
    new.n = 2
    store:rollback()
    assert(old.n == 1 and old.new == nil)
    assert(new.n == 1 and new.old == old and new.inherited and getmetatable(new) == class)
    root.new = new
    assert(reopen().new.inherited)
end)

test("a transaction commits on return, and rolls back on error", function(root, store, reopen)
    local a, b = store:transaction(function(x)
        root.n = x
        return x, nil
    end, 7)
    assert(a == 7 and b == nil)
    local cause = {}
    equal(select(2, pcall(store.transaction, store, function()
        root.n = 8
        error(cause)
    end)), cause)
    fails("do not nest", store.transaction, store, function() store:transaction(print) end)
    local step = coroutine.wrap(store.transaction)
    step(store, function() root.m = coroutine.yield() end)
    step(9)
    local abandoned = coroutine.create(store.transaction)
    coroutine.resume(abandoned, store, function() root.n = 10 coroutine.yield() end)
    coroutine.close(abandoned)
    root = reopen()
    assert(root.n == 7 and root.m == 9)
end)

test("a reader cannot write", function(root, store, _, uri)
    root.t = { 1 }
    store:commit()
    store:close()
    local reader <close> = tsp.open(t.with(uri, "mode=ro"))
    local plain = {}
    fails("READ_ONLY", function() reader.root.t[2] = plain end)
    equal(getmetatable(plain), nil)
    equal(reader:transaction(function() return reader.root.t[1] end), 1)
end)

test("a reader waits for a commit", function(root, store, _, uri)
    root.n = 1
    store:commit()
    local is_open, reader = pcall(tsp.open, t.with(uri, "mode=ro"))
    if not is_open then
        return assert(reader:find("LOCKED"))
    end
    assert(reader.root.n == 1 and not reader:wait(0) and not reader:wait(0.01))
    root.n = 2
    store:commit()
    assert(reader:wait() and reader.root.n == 1)
    reader:rollback()
    assert(reader.root.n == 2 and not reader:wait(0))
    fails("must not be negative", reader.wait, reader, -1)
    reader:close()
end)

test("savepoints last, and restore upvalues and metatables", function(root, store, reopen)
    local n = 0
    root.t = { 1 }
    root.add = function() n = n + 1 return n end
    root.add()
    store:savepoint("first")
    store:savepoint("second")
    root, store = reopen()
    equal(table.concat(store:savepoints(), ","), "first,second")
    local held = setmetatable(root.t, { __index = { extra = 1 } })
    held[1] = root.add()
    store:rollback_to("first")
    assert(held[1] == 1 and held.extra == nil and root.add() == 2)
    store:release("first")
    fails("NOT_FOUND", store.rollback_to, store, "first")
end, "layers=savepoint")

test("a grant covers a table's parts, now and later", function(root, store, reopen)
    store:grant(nil, "*", "read")
    store:grant(root, "*", "read,write")
    store:set_principal("ann")
    root.diary, root.board = { name = "diary" }, { name = "board", 0.5 }
    store:grant(root.diary, "ann", "read")
    store:grant(root.board, "staff", "read,write")
    store:set_principal(nil)
    store:join("staff", "bob")
    root, store = reopen()
    store:set_principal("bob")
    equal(store:principal(), "bob")
    fails("DENIED", function() return root.diary.name end)
    for i = 1, 100 do
        root.board["key" .. i] = "from bob"
    end
    fails("DENIED", store.grant, store, root.board, "eve", "read")
    store:set_principal("ann")
    assert(root.board.key100 == "from bob" and root.board[1] == 0.5)
    store:revoke(root.board, "staff", "write")
    store:set_principal("bob")
    fails("DENIED", function() root.board.key1 = nil end)
    equal(t.count(root.board), 102)
    fails("expected rights", store.grant, store, nil, "bob", "reed")
end, "layers=acl")

test("a refused change to an upvalue cannot keep a guest in place", function(root, store)
    local n = 0
    root.add = function() n = n + 1 end
    store:grant(nil, "*", "read")
    store:set_principal("bob")
    root.add()
    fails("DENIED", store.set_principal, store, nil)
    assert(store:principal() == nil and n == 0)
end, "layers=acl")

test("a missing layer is named", function(_, store)
    fails("no savepoint layer", store.savepoint, store, "a")
    fails("no acl layer", store.set_principal, store, "a")
end)

test("dump and load copy a graph", function(root, store)
    local key = {}
    root.graph = { key = key, [key] = "found", f = function() return key end }
    local other <close> = tsp.open("mem:", { create = true, code = true })
    local copy = other:load(store:dump(root.graph))
    assert(copy[copy.key] == "found" and copy.f() == copy.key)
    local file <close> = io.tmpfile()
    local plain = { "plain" }
    store:dump(nil, file)
    store:dump(plain, file)
    file:seek("set")
    other.root = other:load(file)
    assert(other.root.graph.key and other:load(file)[1] == "plain")
    assert(not debug.getmetatable(plain))
    fails("CORRUPT", other.load, other, store:dump():sub(1, -2))
end)
