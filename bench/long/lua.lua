-- A store beside a Lua file, and warm access beside a plain table:  lua.lua URI FILE [ENTRIES]
-- It times whole processes, and then deletes the store and the file.
local tsp = require "tsp"

local uri, path, entries = arg[1], arg[2], tonumber(arg[3]) or 1000000
assert(path, "usage: lua.lua URI FILE [ENTRIES]")

---@param data table<string, integer>
local function write_file(data)
    local file <close> = assert(io.open(path, "w"))
    file:write("return {\n")
    for key, value in pairs(data) do
        file:write(("[%q]=%d,\n"):format(key, value))
    end
    file:write("}\n")
end

local jobs = { nothing = function() end }

function jobs.store()
    local store <close> = tsp.open(uri)
    store.root.data.key1234 = store.root.data.key1234 + 1
    store:commit()
end

function jobs.file()
    local data = dofile(path)
    data.key1234 = data.key1234 + 1
    write_file(data)
end

if jobs[arg[3]] then
    return jobs[arg[3]]()
end

---@param text string
---@return string
local function quote(text)
    return "'" .. text:gsub("'", [['\'']]) .. "'"
end

--- The median of five runs in milliseconds, by bash's clock: Lua's own ignores waiting.
---@param job string
---@return number
local function time_process(job)
    local script = [[a=${EPOCHREALTIME/[.,]/}; "$@" && echo $((${EPOCHREALTIME/[.,]/} - a))]]
    local words, times = { "bash", "-c", script, "-", arg[-1], arg[0], uri, path, job }, {}
    for i, word in ipairs(words) do
        words[i] = quote(word)
    end
    for i = 1, 5 do
        local output <close> = assert(io.popen(table.concat(words, " ")))
        times[i] = assert(output:read("n"), "the job failed") / 1000
    end
    table.sort(times)
    return times[3]
end

---@param label string
---@param plain table
---@param stored table
---@param loop fun(t: table, rounds: integer)
local function compare(label, plain, stored, loop)
    local best = { math.huge, math.huge }
    for _ = 1, 5 do
        for i, t in ipairs { plain, stored } do
            local start = os.clock()
            loop(t, entries)
            best[i] = math.min(best[i], (os.clock() - start) * 1e9 / entries)
        end
    end
    print(("%-28s plain %5.1f ns, stored %5.0f ns"):format(label, best[1], best[2]))
end

do
    local data = {}
    for i = 1, entries do
        data["key" .. i] = i
    end
    write_file(data)
    local store <close> = tsp.open(uri, { create = true })
    assert(next(store.root) == nil, "the store is not empty")
    store.root.data = data
    store:commit()
end
collectgarbage()
local nothing = time_process("nothing")
local in_store, in_file = time_process("store"), time_process("file")
print(("change one of %d entries: file %.0f ms, store %.1f ms, %.0f times faster"):format(
    entries, in_file, in_store, in_file / in_store))
print(("both include %.1f ms to start the process"):format(nothing))

do
    local store <close> = tsp.open(uri)
    local function record() return { id = 1, name = "part", x = 2, y = 3, next = {} } end
    local root = store.root
    root.record, root.list = record(), { 1, 2, 3 }
    compare("read an integer field", record(), root.record, function(t, rounds)
        for _ = 1, rounds do local _ = t.x end
    end)
    compare("read a string field", record(), root.record, function(t, rounds)
        for _ = 1, rounds do local _ = t.name end
    end)
    compare("write an integer field", record(), root.record, function(t, rounds)
        for i = 1, rounds do t.x = i end
    end)
    compare("read an element", { 1, 2, 3 }, root.list, function(t, rounds)
        for _ = 1, rounds do local _ = t[2] end
    end)
    compare("read a key of the big table", { key777 = 1 }, root.data, function(t, rounds)
        for _ = 1, rounds do local _ = t.key777 end
    end)
end
tsp.delete(uri)
os.remove(path)
