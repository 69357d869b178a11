-- Penlight, lua-cjson and dkjson.
local tsp = require "tsp"
local cjson, dkjson = require "cjson", require "dkjson"
local class, List = require "pl.class", require "pl.List"
local Set, Map = require "pl.Set", require "pl.Map"
local OrderedMap, pretty, tablex = require "pl.OrderedMap", require "pl.pretty", require "pl.tablex"
local t = require "testing"
local test, equal = t.test, t.equal

local function define(sound)
    local Animal = class()
    function Animal:_init(name) self.name = name end
    function Animal:__tostring() return self.name .. " says " .. self:speak() end
    local Dog = class(Animal)
    function Dog:_init(name)
        self:super(name)
        self.tricks = List { "sit" }
    end
    function Dog.speak() return sound end
    return { Animal = Animal, Dog = Dog, List = List, Set = Set, Map = Map,
        OrderedMap = OrderedMap }
end

test("Penlight's classes as permanents", function(_, _, reopen)
    local old, new = define("woof"), define("wuff")
    local root = reopen { permanents = old }
    root.dog, root.set, root.map = old.Dog("Rex"), Set { "a", "b" }, Map { one = 1 }
    root.ordered = OrderedMap { { z = 1 }, { a = 2 } }
    root = reopen { permanents = new }
    assert(root.dog:is_a(new.Animal) and new.Dog:class_of(root.dog))
    equal(tostring(root.dog), "Rex says wuff")
    root.dog.tricks:append("roll"):insert(1, "beg"):sort()
    root.map:set("two", 2)
    root.ordered.m = 3
    root = reopen { permanents = new }
    assert(root.dog.tricks == List { "beg", "roll", "sit" } and root.map:get("two") == 2)
    assert(root.set + Set { "c" } == Set { "a", "b", "c" } and #root.set == 2)
    equal(root.ordered:keys():concat(), "zam")
end)

test("Penlight's classes, stored whole", function(root, _, reopen)
    local Counter = class()
    function Counter:_init() self.n = 0 end
    function Counter:add() self.n = self.n + 1 return self.n end
    root.counter = Counter()
    root = reopen()
    assert(root.counter:add() == 1 and Counter():add() == 1)
end)

local function document()
    return { name = "é\"", list = { 1, 2.5, { deep = true } }, empty = {}, none = tsp.null }
end

test("libraries in Lua read stored tables, and those in C a plain copy", function(root, _, reopen)
    root.document = document()
    root.parsed = dkjson.decode('{"object": {}, "array": []}')
    root = reopen()
    assert(tablex.deepcompare(tablex.deepcopy(root.document), document()))
    equal(pretty.write(root.document.list), pretty.write(document().list))
    assert(tablex.deepcompare(cjson.decode(cjson.encode(tsp.plain(root.document))), document()))
    equal(dkjson.encode(root.document.list), '[1,2.5,{"deep":true}]')
    equal(dkjson.encode(root.parsed, { keyorder = { "object" } }), '{"object":{},"array":[]}')
    root.decoded = cjson.decode('[null, {"a": 1}]')
    equal(cjson.encode(tsp.plain(root.decoded)), '[null,{"a":1}]')
end)
