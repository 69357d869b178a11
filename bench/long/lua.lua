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

--- The best of seven runs of each. `work` returns how many operations it has done.
---@param label string
---@param plain table
---@param stored table
---@param work fun(t: table): integer
local function compare(label, plain, stored, work)
    local best = { math.huge, math.huge }
    for _ = 1, 7 do
        for i, t in ipairs { plain, stored } do
            local start = os.clock()
            local count = work(t)
            best[i] = math.min(best[i], (os.clock() - start) * 1e9 / count)
        end
    end
    print(("%-34s plain %9.1f ns, stored %9.1f ns, %5.2f times"):format(
        label, best[1], best[2], best[2] / best[1]))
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

local Part = {}
Part.__index = Part
function Part:left() return self.x end

---@param count integer
---@param class table?
---@return table[]
local function records(count, class)
    local list = {}
    for i = 1, count do
        list[i] = setmetatable({ id = i, name = "part" .. i, x = i, y = i / 2, live = true }, class)
    end
    return list
end

local RECORDS, ROUNDS = 2000, math.max(1, entries // 20000)

--- Work that calls `pass` on the whole list in each round, for five operations on each record.
---@param pass fun(list: table[], round: integer)
---@return fun(list: table[]): integer
local function in_rounds(pass)
    return function(list)
        for round = 1, ROUNDS do
            pass(list, round)
        end
        return ROUNDS * RECORDS * 5
    end
end

do
    local store <close> = tsp.open(uri, { permanents = { Part = Part } })
    local root, text = store.root, ("."):rep(entries)
    root.records, root.parts = records(RECORDS), records(RECORDS, Part)
    root.queue, root.level = records(entries // 10), { tiles = text }
    store:commit()
    compare("read fields", records(RECORDS), root.records, in_rounds(function(list)
        for i = 1, RECORDS do
            local r = list[i]
            local _, _, _, _, _ = r.id, r.name, r.x, r.y, r.live
        end
    end))
    compare("write fields", records(RECORDS), root.records, in_rounds(function(list, round)
        for i = 1, RECORDS do
            local r = list[i]
            r.id, r.name, r.x, r.y, r.live = i, "renamed", round, 0.5, false
        end
    end))
    compare("pairs", records(RECORDS), root.records, in_rounds(function(list)
        for i = 1, RECORDS do
            for _, value in pairs(list[i]) do local _ = value end
        end
    end))
    compare("call a method", records(RECORDS, Part), root.parts, in_rounds(function(list)
        for i = 1, RECORDS do
            local r = list[i]
            local _, _, _, _, _ = r:left(), r:left(), r:left(), r:left(), r:left()
        end
    end))
    compare("table.remove(t, 1)", records(entries // 10), root.queue, function(queue)
        for _ = 1, 5 do table.remove(queue, 1) end
        return 5
    end)
    compare("read a long string", { tiles = text }, root.level, function(level)
        for _ = 1, entries do local _ = level.tiles end
        return entries
    end)
end
tsp.delete(uri)
os.remove(path)
