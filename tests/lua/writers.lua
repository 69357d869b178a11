-- Two writers.
local tsp = require "tsp"
local t = require "testing"
local test, equal, fails = t.test, t.equal, t.fails

test("a transaction is retried on conflict", function(root, store, _, uri)
    root.n = 0
    store:commit()
    local rival <close> = tsp.open(uri)
    local attempts, entry = 0, { n = 0 }
    store:transaction(function()
        attempts = attempts + 1
        root.n, root.entry = root.n + 1, entry
        entry.n = entry.n + 1
        if attempts < 3 then
            rival:transaction(function() rival.root.n = rival.root.n + 10 end)
        end
    end)
    assert(attempts == 3 and root.n == 21 and entry.n == 1)
    root.earlier = true
    fails("CONFLICT", store.transaction, store, function()
        rival:transaction(function() rival.root.n = root.n + 1 end)
    end)
    equal(root.earlier, nil)
end)

test("no update of an upvalue or a metatable is lost", function(root, store, _, uri)
    local n = 0
    local function add() n = n + 1 return n end
    root.add, root.t = add, {}
    local held = root.t
    store:commit()
    local rival <close> = tsp.open(uri, { code = true })
    rival:transaction(function()
        setmetatable(rival.root.t, { __call = rival.root.add })
        rival.root.add()
    end)
    equal(root.add(), 2)
    equal(held(), 3)
    store:commit()
    rival:transaction(function() equal(rival.root.add(), 4) end)
    equal(add(), 4) -- it has not looked at the store
    fails("CONFLICT", store.commit, store)
    equal(add(), 5)
end)

test("different keys, appends and counters do not conflict", function(root, store, _, uri)
    root.names, root.log, root.counts = { old = 1 }, { "start" }, { 10 }
    store:commit()
    local rival <close> = tsp.open(uri)
    for who, each in pairs { a = root, b = rival.root } do
        assert(each.log[1] == "start" and each.names.old == 1 and each.names.absent == nil)
        each.names[who] = { name = who }
        table.insert(each.log, who)
        tsp.increase(each, "visits")
        tsp.increase(each.counts, 1, 5)
    end
    rival:commit()
    store:commit()
    assert(root.names.a.name == "a" and root.names.b.name == "b")
    assert(table.concat(root.log, " ") == "start b a" and root.visits == 2 and root.counts[1] == 20)

    root.names.sum = #root.log
    rival:transaction(function() table.insert(rival.root.log, "c") end)
    fails("CONFLICT", store.commit, store)
    fails("expected an integer", tsp.increase, root, "log")
    fails("stored table expected", tsp.increase, {}, "n")
end)

test("each transaction reads its fields again", function(root, store, _, uri)
    root.a, root.b = { n = 0 }, { n = 0, m = 0 }
    local a, b = root.a, root.b
    store:commit()
    local rival <close> = tsp.open(uri)
    equal(a.n, 0)
    store:commit()
    for i = 1, 3 do
        b.n = a.n + i
    end
    rival:transaction(function() rival.root.a.n = 1 end)
    fails("CONFLICT", store.commit, store)
    for i = 1, 3 do
        b.n = a.n + i
    end
    rival:transaction(function() rival.root.b.m = 7 end)
    store:commit()
    assert(b.n == 4 and b.m == 7)
end)
