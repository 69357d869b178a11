-- What must hold although Lua keeps its own copies of fields, and collects when it likes.
local tsp = require "tsp"
local t = require "testing"
local test, equal, fails = t.test, t.equal, t.fails

local function write_often(record, key, last)
    for i = 3, 0, -1 do
        record[key] = last - i
    end
end

test("repeated writes reach commits, dumps and savepoints", function(root, store, reopen)
    root.r = { n = 0 }
    local r = root.r
    write_often(r, "n", 10)
    equal(store:load(store:dump(r)).n, 10)
    write_often(r, "n", 20)
    store:savepoint("twenty")
    write_often(r, "n", 30)
    fails("NOT_FOUND", store.rollback_to, store, "other")
    equal(r.n, 30)
    write_often(r, "n", 40)
    store:rollback_to("twenty")
    equal(r.n, 20)
    write_often(r, "n", 50)
    tsp.increase(r, "n")
    equal(r.n, 51)
    store:commit()
    write_often(r, "n", 60)
    store:rollback()
    equal(select(2, next(r)), 51)
    write_often(r, "n", 70)
    setmetatable(r, {})
    write_often(r, "m", 80)
    root = reopen()
    assert(root.r.n == 70 and root.r.m == 80)
end, "layers=savepoint")

test("rights apply to fields that have been used", function(root, store)
    root.open, root.secret = { n = 0 }, { n = 0 }
    local open, secret = root.open, root.secret
    store:grant(open, "staff", "read,write")
    store:grant(secret, "guest", "read")
    store:grant(nil, "guest", "grant")
    store:join("staff", "guest")
    write_often(secret, "n", 10)
    store:set_principal("guest")
    write_often(open, "n", 10)
    equal(secret.n, 10)
    fails("DENIED", write_often, secret, "n", 20)
    store:set_principal("stranger")
    fails("DENIED", function() return secret.n end)
    fails("DENIED", function() return open.n end)
    store:set_principal(nil)
    assert(secret.n == 10 and open.n == 10)
end, "layers=acl")

test("the caches stay within the bound", function(root, _, reopen, uri)
    local records = {}
    for i = 1, 20000 do
        records[i] = { id = i, text = ("x"):rep(100) .. i }
    end
    root.records = records
    select(2, reopen()):close()
    records = nil -- luacheck: no unused
    local store <close> = tsp.open(t.with(uri, "cache=1M"))
    collectgarbage()
    local before, most = collectgarbage("count"), 0
    for i, record in ipairs(store.root.records) do
        write_often(record, "id", -i)
        assert(#record.text > 100)
        if i % 2500 == 0 then
            collectgarbage()
            most = math.max(most, collectgarbage("count") - before)
        end
    end
    assert(most < 1024, most)
    for i, record in pairs(store.root.records) do
        equal(record.id, -i)
    end
end)

test("a string is copied once, even if it is larger than the cache", function(root, store)
    local key = {}
    root.level = { [key] = ("."):rep(1000000) }
    store:commit()
    store:gc()
    local addresses = {}
    for _ = 1, 100 do
        local tiles = root.level[key]
        addresses[("%p"):format(tiles)] = tiles
    end
    assert(t.count(addresses) <= 2)
end, "cache=64K")

test("a table that a finalizer brings back agrees with a newer one", function(root, store)
    root.r = { n = 1 }
    store:commit()
    local old
    setmetatable({ root.r }, { __gc = function(holder) old = holder[1] end })
    store:gc()
    local new = root.r
    assert(old.n == 1 and new.n == 1)
    write_often(new, "n", 10)
    equal(old.n, 10)
    write_often(old, "n", 20)
    equal(new.n, 20)
end)

test("a finalizer's writes are not lost", function(root, _, reopen)
    root.r, root.list = { count = 0 }, { 0 }
    local r, count = root.r, 0
    local counted = { __gc = function()
        if pcall(function() r.count = count + 1 end) then
            count = count + 1
        end
    end }
    for i = 1, 3000 do
        setmetatable({}, counted)
        root.other = { i, { i } }
        table.insert(root.list, 1, table.remove(root.list, #root.list))
        local before, seen = count, r.count
        assert(before <= seen and seen <= count)
    end
    collectgarbage()
    equal(reopen().r.count, count)
end, "cache=16K")

local function stays_small(name, replace)
    test(name, function(root, store, _, uri)
        if uri:find("^bags:") or uri:find("^postgres") then
            return
        end
        local text, most = ("x"):rep(50000), 0
        for _ = 1, 600 do
            replace(root, text)
            store:commit()
            most = math.max(most, store:statistics().disk_bytes)
        end
        assert(most < 10e6, most)
    end)
end

stays_small("a replaced record is freed", function(root, text)
    root.job = { payload = text }
    assert(root.job.payload)
end)

stays_small("a replaced closure is freed", function(root, text)
    local self = { payload = text }
    function self.get() return self.payload end
    root.job = self
end)

stays_small("a replaced metatable is freed", function(root, text)
    root.job = setmetatable({}, { __index = { payload = text } })
end)

test("the URI can turn collection off", function(root, store)
    for i = 1, 100 do
        root.text = ("x"):rep(100000) .. i
        store:commit()
    end
    assert(store:statistics().disk_bytes > 10e6)
end, "gc=off")
