-- What Lua has put in the frozen stores:  content.lua make|check URI
local store <close> = require("tsp").open(arg[2], { code = true })

-- Loaded from a string, so that the bytecode names no path.
local source = [[
    local count, absent = 41, nil
    local class = { __add = function(a, b) return a.x + b.x end }
    class.__index = class
    function class:double() return 2 * self.x end
    local key = {}
    return {
        increment = function() count = count + 1 end,
        get = function() return count, absent, math.abs(-1) end,
        point = setmetatable({ x = 3 }, class),
        key = key,
        keys = { [key] = "table", [true] = "boolean", [0.5] = "float", "first" },
    }
]]

if arg[1] == "make" then
    store.root.lua = assert(load(source, "=frozen"))()
    store:commit()
else
    local t = store.root.lua
    t.increment()
    local count, absent, one = t.get()
    assert(count == 42 and absent == nil and one == 1)
    assert(t.point:double() == 6 and t.point + t.point == 6)
    assert(t.keys[t.key] == "table" and t.keys[true] == "boolean" and t.keys[0.5] == "float")
    assert(#t.keys == 1 and t.keys[1] == "first")
    assert(store.root.list[600] == 599 * 599 and store:read_file("hard", 1000000) == "end")
end
