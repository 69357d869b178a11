-- Values, keys, identity and the table library.
local tsp = require "tsp"
local t = require "testing"
local test, equal, fails = t.test, t.equal, t.fails

test("scalars come back bit for bit, as values and as keys", function(root, _, reopen)
    local values = { true, false, 0, -1, math.maxinteger, math.mininteger, 1 << 62, -(1 << 62),
        -(1 << 62) + 2, 0.5, -0.0, 1.0, 2.0 ^ 63, math.huge, 5e-324, "", "a\0b\255",
        ("x"):rep(100000), tsp.null }
    local nan = string.unpack("d", "\1\0\0\0\0\0\248\255")
    root.list, root.keys, root.nan = { table.unpack(values) }, {}, nan
    for _, value in ipairs(values) do
        root.keys[value] = value
    end
    root = reopen()
    for i, value in ipairs(values) do
        equal(root.list[i], value)
        assert(root.keys[value] == value)
    end
    equal(1 / root.list[11], -math.huge)
    equal(string.pack("d", root.nan), string.pack("d", nan))
    equal(t.count(root.keys), #values - 1) -- -0.0 is the key 0
    fails("index is nil", function() root[nil] = 1 end)
    fails("index is NaN", function() root[nan] = 1 end)
    assert(root[nil] == nil and root[nan] == nil and root[{}] == nil and root[print] == nil)
end)

test("a table keeps its identity, sharing and cycles", function(root, _, reopen)
    local a = { inner = {} }
    local inner = a.inner
    root.a, root.b = a, a
    a.x, a.self, inner.y = 1, a, 2
    root[a], root[{ name = "key" }] = "by table", inner
    assert(root.a == a and root.a.inner == inner)
    root = reopen()
    assert(root.a == root.b and root.a.self == root.a)
    assert(root.a.x == 1 and root.a.inner.y == 2 and root[root.a] == "by table")
    for key, value in pairs(root) do
        assert(value ~= root.a.inner or key.name == "key")
    end
end)

test("the table library works", function(root)
    root.list = { 3, 1, 2 }
    table.insert(root.list, 1, 9)
    table.insert(root.list, 0)
    table.sort(root.list)
    equal(table.concat(root.list, ","), "0,1,2,3,9")
    equal(table.remove(root.list, 2), 1)
    table.move(root.list, 1, 4, 3)
    equal(table.concat({ table.unpack(root.list) }, ","), "0,2,0,2,3,9")
    assert(rawlen(root.list) == 6 and rawget(root.list, 6) == 9 and next(root.list) == 1)
    equal(rawset(root.list, 7, "x")[7], "x")
    fails("invalid key to 'next'", next, root.list, "absent")
end)

test("fields may be cleared during a traversal", function(root, store)
    for _, size in ipairs { 6, 100, 600 } do
        for _, key_of in ipairs { math.abs, tostring } do
            root.t = {}
            for i = 1, size do
                root.t[key_of(i)] = i
            end
            local seen = 0
            for key, i in pairs(root.t) do
                seen = seen + 1
                root.t[key], root.t[key_of(i + 1)] = nil, nil
                if seen == 2 then
                    store:commit()
                    store:gc()
                end
            end
            assert(seen == size // 2 and next(root.t) == nil)
        end
    end
end)

test("a table may be adopted during a traversal", function(root)
    for _, keys in ipairs { { 1, 2, 3, 4 }, { "a", "b", "c", 1, "d", 2 }, { 5, 4, 3, 2, 1 } } do
        local plain, seen = {}, 0
        for _, key in ipairs(keys) do
            plain[key] = { parent = plain }
        end
        for _, child in pairs(plain) do
            root.child, seen = child, seen + 1
        end
        equal(seen, #keys)
    end
    equal(pairs({}), next)
end)

test("a traversal goes on through transactions", function(root, store)
    root.jobs = { a = 1, b = 2, c = 3 }
    store:commit()
    for key in pairs(root.jobs) do
        store:transaction(function() root.jobs[key] = nil end)
    end
    equal(next(root.jobs), nil)
end)

test("copies of a key are different keys", function(root, store)
    root.key = {}
    root.set = { [root.key] = true }
    local dump = store:dump(root.key)
    for _ = 1, 1100 do
        root.set[store:load(dump)] = true
    end
    equal(t.count(root.set), 1101)
    local copy = store:load(dump)
    store:rollback()
    fails("rolled back or collected at the key 'copy'", function() root.copy = copy end)
end)

test("what cannot persist is named, and changes nothing", function(root, store)
    local other <close> = tsp.open("mem:", { create = true })
    for what, bad in pairs { ["a coroutine"] = coroutine.create(print), userdata = io.stdout,
        ["a C function"] = ipairs({}), ["a table of another store"] = other.root } do
        local plain = { first = {}, list = { 1, { deep = bad } } }
        root.kept = 1
        store:commit()
        fails(what .. " at the key 'kept.list[2].deep'", function() root.kept = plain end)
        fails(what .. " as the key", function() root[bad] = 1 end)
        assert(root.kept == 1 and getmetatable(plain) == nil and plain.list[2].deep == bad)
        equal(store:statistics().unstored, 0)
    end
end)

test("a deep graph needs no stack", function(root, _, reopen)
    local chain
    for i = 1, 50000 do
        chain = setmetatable({ i }, chain)
    end
    root.chain = chain
    local length = 0
    chain = reopen().chain
    while chain do
        length, chain = length + 1, getmetatable(chain)
    end
    equal(length, 50000)
end)

test("loading and committing are lazy", function(root, _, reopen)
    local map, list = {}, {}
    for i = 1, 50000 do
        map["key" .. i], list[i] = i, i
    end
    root.map, root.list = map, list
    local store
    root, store = reopen()
    equal(root.map.key777, 777)
    root.map.key777, root.list[25000], root.list.n = 0, nil, 1
    store:commit()
    -- A miss also brings in the object's neighbours.
    assert(store:statistics().loaded < 5000 and store:statistics().written < 10)
end)

test("Lua lets go of dropped tables, and the store keeps those in hand", function(root, store)
    local weak = setmetatable({}, { __mode = "v" })
    root.dropped, root.held = { n = 1, __index = {} }, { inner = { "still here" } }
    store:commit()
    weak[1] = root.dropped
    local held = root.held
    root.held = nil
    store:commit()
    store:gc()
    assert(weak[1] == nil and root.dropped.n == 1)
    equal(held.inner[1], "still here")
    root.back = held
    store:commit()
end)

test("collection at every chance frees nothing in use", function(root, store, reopen)
    local loose = { text = "loose" }
    root.loose = loose
    root.loose = nil
    for i = 1, 100 do
        root[i] = { name = "n" .. i }
        root[i].half = i / 2
        store:commit()
    end
    root.loose = loose
    root = reopen()
    assert(root.loose.text == "loose" and root[100].name == "n100" and root[100].half == 50)
end, "young=0")

test("use after close is an error", function(root, store, reopen)
    root.t = { 1 }
    local held, iterate = root.t, pairs(root)
    reopen()
    for _, use in ipairs { function() return held[1] end, function() held.x = {} end,
        function() return #held end, function() return iterate(root) end,
        function() return store.root end, function() store:commit() end,
        function() store:dump() end, function() store:transaction(print) end } do
        fails("the store is closed", use)
    end
    store:close()
end)

test("finalizers may use or close the store at any moment", function(root, store)
    local ran = 0
    local finalized = { __gc = function()
        ran = ran + 1
        pcall(function() root.count = { ran } end)
        pcall(ran > 300 and store.close or ran % 3 == 0 and store.rollback or store.commit, store)
    end }
    repeat
        setmetatable({}, finalized)
        local _, message = pcall(function()
            root.t = { ("x"):rep(1000), {}, setmetatable({}, { __index = {} }) }
            return root.t and root.t[1]
        end)
    until tostring(message):find("the store is closed", 1, true)
    assert(ran > 300)
end)

fails("NOT_FOUND", tsp.open, t.uri())
fails("unknown option 'craete'", tsp.open, t.uri(), { craete = true })
fails("zero byte", tsp.open, "a\0b")
