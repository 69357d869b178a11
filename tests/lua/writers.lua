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
        rival:transaction(function() rival.root.n = 0 end)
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
