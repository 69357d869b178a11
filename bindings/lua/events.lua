-- The metamethods of a shell whose table has a metatable. They are in Lua for the sake of the tail
-- call: a handler then yields, nests and blames its caller just as it does for a plain table.
local names, handler_of, get, put, fails = ...
local events = {}

for i = 1, #names do
    local name = names[i]
    events[name] = function(...)
        return handler_of(name, ...)(...)
    end
end

function events.__index(t, key)
    local value, handler, object = get(t, key)
    if handler then
        return handler(object, key)
    end
    return value
end

function events.__newindex(t, key, value)
    local handler, object = put(t, key, value)
    if handler then
        return handler(object, key, value)
    end
end

-- A Lua that is built to be compatible with 5.3 makes do with __lt.
if not fails(function(a) return a <= a end) then
    function events.__le(a, b)
        local handler, is_less = handler_of("__le", a, b, true)
        if is_less then
            return not handler(b, a)
        end
        return handler(a, b)
    end
end

return events
