-- Metatables and functions.
local t = require "testing"
local test, equal, fails = t.test, t.equal, t.fails

local function define_vector()
    local Vector = {}
    Vector.__index = Vector
    function Vector.new(x) return setmetatable({ x = x }, Vector) end
    function Vector:twice() return Vector.new(2 * self.x) end
    function Vector.__add(a, b) return Vector.new(a.x + b.x) end
    function Vector.__eq(a, b) return a.x == b.x end
    function Vector:__tostring() return "<" .. self.x .. ">" end
    function Vector:__call() return coroutine.yield(self.x) end
    return Vector
end

test("a class persists, and still serves plain tables", function(root, _, reopen)
    local Vector = define_vector()
    local plain = Vector.new(1)
    root.v = Vector.new(2)
    equal(tostring(plain:twice() + root.v), "<4>")
    equal(getmetatable(root.v), Vector)
    root = reopen()
    equal(tostring(root.v:twice() + root.v), "<6>")
    assert(root.v == getmetatable(root.v).new(2))
    equal(coroutine.wrap(function() root.v() end)(), 2)
end)

test("metamethods can change, even in a table that Lua then drops", function(root, store, reopen)
    root.t = setmetatable({}, { __index = { a = 1 } })
    store:commit()
    getmetatable(root.t).__index = { a = 2 }
    getmetatable(root.t).__unm = function() return "minus" end
    equal(-root.t, "minus")
    for _ = 1, 3 do
        collectgarbage()
    end
    root, store = reopen()
    assert(root.t.a == 2 and -root.t == "minus")
    local held = root.t
    getmetatable(held).__index = nil
    equal(t.count(getmetatable(held)), 1)
    store:rollback()
    equal(held.a, 2)
    setmetatable(held, nil)
    assert(held.a == nil and getmetatable(held) == nil)
    store:rollback()
    equal(-held, "minus")
end)

test("the binding's own events obey the metatable", function(root, _, reopen)
    root.t = setmetatable({ old = 1 }, {
        __index = function(_, key) return key .. "?" end,
        __newindex = function(self, key, value) rawset(self, key, value * 2) end,
        __len = function() return 42 end,
        __pairs = function() return next, { only = true } end,
        __metatable = "hidden" })
    root.t.old, root.t.new = 5, 5
    root = reopen()
    assert(root.t.old == 5 and root.t.new == 10 and root.t.other == "other?" and #root.t == 42)
    assert(t.count(root.t) == 1 and getmetatable(root.t) == "hidden")
    fails("protected metatable", setmetatable, root.t, {})
end)

local function define_counter()
    local n, unset = 0, nil
    local function add() n = n + 1 return n end
    return { add = add, get = function() return n, unset end, set = function(x) unset = x end }
end

test("shared upvalues stay shared", function(root, store, reopen)
    local counter = define_counter()
    local get = counter.get
    root.add = counter.add
    root.add()
    store:commit()
    root.get, root.set = get, counter.set
    root = reopen()
    root.add()
    collectgarbage()
    root.set({ "late" })
    root, store = reopen()
    equal(root.add(), 3)
    equal(select(2, root.get())[1], "late")
    equal(root.get(), 3)
    store:rollback()
    equal(root.get(), 2)
    root.set(coroutine.create(print))
    fails("a coroutine at the key '(upvalue unset)'", store.commit, store)
end)

test("functions recurse, see the globals, and are keys", function(root, _, reopen)
    local function factorial(n) return n < 2 and 1 or math.floor(n * factorial(n - 1)) end
    root.f, root[factorial], root.globals = factorial, "key", _G
    equal(root.f, factorial)
    local words = ("a b"):gmatch("%a")
    fails("a C function at the key 'g.(upvalue words)'", function()
        root.g = function() return words() end
    end)
    local store
    root, store = reopen()
    assert(root.f(5) == 120 and root[root.f] == "key" and root.globals == _G)
    local held = root.f
    root[held], root.f = nil, nil
    store:commit()
    store:gc()
    root.again = held
    equal(reopen().again(4), 24)
end)

test("a class outlives the store", function(root, _, reopen)
    local Vector, methods = define_vector(), { answer = 42 }
    root.v, root.w = Vector.new(1), setmetatable({}, { __index = methods })
    Vector.later = true
    root = reopen()
    root.again = Vector.new(2)
    assert(root.again:twice().x == 4 and Vector.later and methods.answer == 42)
end)

test("a class outlives the store with all the tables that it uses", function(root, store, reopen)
    local prices, made = { sword = { gold = 10 } }, {}
    local Item = {}
    Item.__index = setmetatable({}, { __index = function(_, key) return Item[key] end })
    function Item:price()
        table.insert(made, self.kind)
        return prices[self.kind].gold
    end
    root.item, root.data = setmetatable({ kind = "sword" }, Item), {}
    local data = root.data
    prices.shield = { gold = 5 }
    store:commit()
    store:gc()
    root.item:price()
    reopen()
    equal(setmetatable({ kind = "shield" }, Item):price(), 5)
    equal(table.concat(made, " "), "sword shield")
    fails("the store is closed", next, data)
end)

test("a cycle through an upvalue is collected, unless the program holds it", function(root, store)
    local function new(text)
        local self = { text = text }
        function self.get() return self.text end
        return self
    end
    root.a, root.b, root.c = new("dropped"), new("held"), new("stored")
    local weak, get = setmetatable({ root.a }, { __mode = "v" }), root.b.get
    root.a, root.b = nil, nil
    store:commit()
    store:gc()
    store:gc()
    assert(weak[1] == nil and get() == "held" and root.c.get() == "stored")
end)

test("stored code needs consent", function(root, _, reopen)
    root.f, root.v = function() end, define_vector().new(3)
    root = reopen({})
    fails("code = true", function() return root.f end)
    equal(root.v.x, 3)
    fails("code = true", tostring, root.v)
    equal(tostring(reopen().v), "<3>")
end)
