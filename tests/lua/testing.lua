-- What the Lua tests share. A test's argument is a URI with NAME in the place of a store's name.
local tsp = require "tsp"

local testing = {}
local pattern = assert(arg[1], "the argument is a URI pattern")
local count = 0

function testing.uri(options)
    count = count + 1
    local uri = pattern:gsub("NAME", arg[0]:match("(%w+)%.lua$") .. count)
    return testing.with(uri, options)
end

function testing.with(uri, options)
    return options and uri .. (uri:find("?", 1, true) and "&" or "?") .. options or uri
end

function testing.equal(actual, expected)
    if actual ~= expected or math.type(actual) ~= math.type(expected) then
        error(("got %s, expected %s"):format(tostring(actual), tostring(expected)), 2)
    end
end

function testing.fails(text, fn, ...)
    local ok, message = pcall(fn, ...)
    if ok or not tostring(message):find(text, 1, true) then
        error(("expected an error with '%s', got %s"):format(text, ok and "none" or message), 2)
    end
end

function testing.count(t)
    local n = 0
    for _ in pairs(t) do
        n = n + 1
    end
    return n
end

-- Runs a test on a new store. `reopen` commits, and gives the root and store of a new handle.
function testing.test(name, body, options)
    local uri = testing.uri("sync=off")
    local store = tsp.open(testing.with(uri, options), { create = true, code = true })
    local function reopen(open_options)
        store:commit()
        store:close()
        store = tsp.open(testing.with(uri, options), open_options or { code = true })
        return store.root, store
    end
    local ok, message = xpcall(body, debug.traceback, store.root, store, reopen, uri)
    if not ok then
        error(("%s: %s"):format(name, message), 0)
    end
    store:close()
    tsp.delete(uri)
end

return testing
