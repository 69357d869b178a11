#!/usr/bin/env lua5.4
-- A to-do list in any store:  todo.lua URI [add TEXT [#TAG...] | done NUMBER | list [#TAG]]
local tsp = require "tsp"

local USAGE <const> = "usage: todo.lua URI [add TEXT [#TAG...] | done NUMBER | list [#TAG]]"

---@class Task
---@field number integer
---@field text string
---@field done boolean

---@type table<string, fun(root: table, words: string[]): string>
local commands = {}

function commands.add(root, words)
    local task = { number = #root.tasks + 1, text = table.concat(words, " "), done = false }
    table.insert(root.tasks, task)
    for tag in task.text:gmatch("#%S+") do
        root.tags[tag] = root.tags[tag] or {}
        table.insert(root.tags[tag], task) -- the same table, and it stays so
    end
    return ("added %d\n"):format(task.number)
end

function commands.done(root, words)
    local task = root.tasks[tonumber(words[1] or "")] or error("there is no such task", 0)
    task.done = true
    return ""
end

function commands.list(root, words)
    local lines = {}
    for _, task in ipairs(not words[1] and root.tasks or root.tags[words[1]] or {}) do
        local text = task.text:gsub("%c", " ")
        table.insert(lines, ("%d [%s] %s\n"):format(task.number, task.done and "x" or " ", text))
    end
    return table.concat(lines)
end

local command = arg[1] and commands[arg[2] or "list"]
if not command then
    io.stderr:write(USAGE, "\n")
    os.exit(2)
end
local ok, output = pcall(function()
    local store <close> = tsp.open(arg[1], { create = true })
    return store:transaction(function()
        local root = store.root
        if not root.tasks then
            root.tasks, root.tags = {}, {}
        end
        return command(root, { table.unpack(arg, 3) })
    end)
end)
local stream = ok and io.stdout or io.stderr
stream:write(output, ok and "" or "\n")
os.exit(ok)
