-- The same code on a plain table and on a stored one must give the same results and errors.
local tsp = require "tsp"
local t = require "testing"
local test, equal, fails = t.test, t.equal, t.fails

local Class = {}

local function show(subject, ...)
    local parts = table.pack(...)
    for i = 1, parts.n do
        local value = parts[i]
        parts[i] = rawequal(value, subject) and "(itself)"
            or (type(value) == "table" or type(value) == "function") and type(value)
            or tostring(value):gsub(" %(%a+ '[%w_]+'%)", ""):gsub("0x%x+", "ADDRESS")
    end
    return table.concat(parts, " ")
end

local function describe(subject)
    local entries = {}
    for key, value in next, subject do
        table.insert(entries, show(subject, key, value))
    end
    table.sort(entries)
    return table.concat(entries, ",")
end

local function run(use, subject)
    local results = {}
    local thread = coroutine.create(use)
    repeat
        table.insert(results, show(subject, coroutine.resume(thread, subject)))
    until coroutine.status(thread) == "dead"
    return table.concat(results, "; ") .. " leaves " .. describe(subject)
end

local other = setmetatable({}, { __add = function() return "other's" end,
    __eq = function() return true end, __lt = function() return true end })
local uses = {
    function(x) return x.missing, x.missing, x[1], x[1.0], x[0 / 0], x[nil] end,
    function(x) x.new, x.old = 1, 2 x.old = 3 x.old = 4 return x.new, x.old end,
    function(x) x[nil] = 1 end,
    function(x) x[0 / 0] = 1 end,
    function(x) return #x, rawlen(x) end,
    function(x) return select("#", pairs(x)) end,
    function(x) return true, x(1, nil, 3) end,
    function(x) return true, x() end,
    function(x) return tostring(x) end,
    function(x) return x + 1, 1 + x, x + x end,
    function(x) return x + other, other + x end,
    function(x) return (pcall(function() return "10" + x end)) end,
    function(x) return -x end,
    function(x) return ~x end,
    function(x) return x - 1, x * 1, x / 1, x % 1, x ^ 1, x // 1 end,
    function(x) return x & 1, x | 1, x ~ 1, x << 1, 1 >> x end,
    function(x) return x .. "a", 1 .. x end,
    function(x) return x == {}, x == other, other == x, x ~= x end,
    function(x) return x < x, 1 < x end,
    function(x) return x <= x end,
    function(x) return x >= 1 end,
    function(x) return x <= other, other <= x end,
    function(x) return getmetatable(x) == Class, debug.getmetatable(x) == Class end,
    function(x) return setmetatable(x, nil), getmetatable(x) end,
    function(x) return debug.setmetatable(x, nil), debug.getmetatable(x), x.missing end,
    function(x) return table.insert(x, "last") end,
    function(x) return table.insert(x, 1, "first") end,
    function(x) return table.insert(x, 2, nil) end,
    function(x) return table.insert(x, 9, "far") end,
    function(x) return table.remove(x, 1), table.remove(x) end,
    function(x) return table.remove(x, 9) end,
    function(x) return table.move(x, 1, 3, 2), table.move({ 7, 8 }, 1, 2, 5, x) end,
    function(x) return table.move(x, 2, 3, 1), table.move(x, 1, math.maxinteger, 2) end,
    function(x) return table.move(x, 4, 5, 1) end,
    function(x) return table.sort(x), table.concat(x, " "), table.unpack(x) end,
    function(x) return table.sort(x, function(a, b) return a > b end) end,
}

local function echo(...) return show(nil, select("#", ...), ...) end
local handlers = {
    function(...) return echo(...), rawequal(select(1, ...), (select(2, ...))) end,
    function() error("the caller's fault", 2) end,
    function(...) return coroutine.yield(echo(...)) end,
}
local events = { "__index", "__newindex", "__len", "__pairs", "__call", "__tostring", "__eq",
    "__lt", "__le", "__concat", "__unm", "__add", "__sub", "__mul", "__div", "__mod", "__pow",
    "__idiv", "__band", "__bor", "__bxor", "__shl", "__shr", "__bnot" }
local classes = { {}, { __name = "Thing", __metatable = "locked" },
    { __lt = function() return false end } }
for _, handler in ipairs(handlers) do
    for _, group in ipairs { { 1, 1 }, { 2, 2 }, { 4, #events } } do
        local class = {}
        for i = group[1], group[2] do
            class[events[i]] = handler
        end
        table.insert(classes, class)
    end
    local parent = setmetatable({}, { __index = handler, __newindex = handler })
    table.insert(classes, { __index = parent, __newindex = parent })
end
table.insert(classes, { __index = function(self, key) return key == 5 and self[1] or nil end })
table.insert(classes, { __len = function(a, b) return rawequal(a, b) and 2 or 0 end })

test("metamethods and the table library", function(_, _, reopen)
    local root = reopen { permanents = { Class = Class } }
    for c, class in ipairs(classes) do
        for u, use in ipairs(uses) do
            local plain = setmetatable({ 3, 1, 2, old = u % 2 == 0 or nil }, Class)
            root.stored = setmetatable({ 3, 1, 2, old = u % 2 == 0 or nil }, Class)
            assert(root.stored[1]) -- the class changes after the table has a cache
            for key, value in pairs(class) do
                Class[key] = value
            end
            equal(("%d.%d: %s"):format(c, u, run(use, root.stored)),
                ("%d.%d: %s"):format(c, u, run(use, plain)))
            for key in pairs(class) do
                Class[key] = nil
            end
        end
    end
end)

test("a call nests as deeply, and a variable is closed", function(root)
    local closed = {}
    root.t = setmetatable({}, {
        __call = function(self, n) return n == 0 and 0 or 1 + self(n - 1) end,
        __close = function(self, problem) closed[self] = problem or "normally" end })
    equal(root.t(5000), 5000)
    do
        local _ <close> = root.t
    end
    equal(closed[root.t], "normally")
end)

test("a loop of handlers is an error", function(root)
    root.t = {}
    setmetatable(root.t, { __index = root.t, __newindex = root.t })
    fails("'__index' chain too long", function() return root.t.x end)
    fails("'__newindex' chain too long", function() root.t.x = 1 end)
end)

test("a refused value changes nothing", function(root, store)
    local bad = { log = io.stdout }
    local logging = { __newindex = function(self, key, value) rawset(self, key, value) end }
    root.all = { { "a", "b" }, { "a", "b", name = "mixed" }, setmetatable({ "a", "b" }, logging) }
    for _, list in ipairs(root.all) do
        local good = {}
        fails("cannot store userdata", table.insert, list, 1, bad)
        fails("cannot store userdata", table.move, { good, bad }, 1, 2, 1, list)
        fails("cannot store userdata", table.move, { bad, good, "c" }, 1, 3, 1, list)
        fails("attempt to compare", table.sort, list, function(a) return a < good end)
        assert(table.concat(list) == "ab" and #list == 2 and debug.getmetatable(good) == nil)
        store:commit()
    end
end)

test("a traversal goes on after a refused value", function(root)
    root.t = { a = 1, b = 2, c = 3 }
    for key in pairs(root.t) do
        root.t[key] = nil
        fails("cannot store", rawset, root.t, "new", io.stdout)
    end
    equal(next(root.t), nil)
end)

test("a refused right changes nothing", function(root, store)
    root.list = { 3, 1, 2 }
    store:grant(root.list, "guest", "read")
    local list = root.list
    store:set_principal("guest")
    fails("DENIED", table.sort, list)
    fails("DENIED", table.remove, list, 1)
    fails("DENIED", table.insert, list, 1, 0)
    equal(table.concat(list), "312")
    store:set_principal(nil)
end, "layers=acl")

test("a plain copy keeps sharing, cycles, metatables and permanents", function(root)
    local shared, class = {}, { __index = { inherited = true } }
    root.t = setmetatable({ a = shared, b = shared, [shared] = math, n = 1 }, class)
    root.t.self, root.t.n = root.t, 2
    root.t.n = 3
    local holder = { root.t }
    local copy = tsp.plain(holder)[1]
    assert(copy ~= root.t and copy.self == copy and copy.a == copy.b and copy.a ~= shared)
    assert(copy[copy.a] == math and copy.n == 3 and copy.inherited and holder[1] == root.t)
    copy.n = 4
    assert(root.t.n == 3 and tsp.plain("text") == "text")
    fails("stored table expected", tsp.increase, copy.a, "n")
    local chain
    for _ = 1, 20000 do
        chain = { chain }
    end
    root.chain = chain
    assert(tsp.plain(root.chain)[1][1])
end)
