---@meta tsp
-- Types for LuaLS. docs/lua.md is the manual.
-- luacheck: no unused

---@class tsp.Options
---@field create? boolean Makes the store if it is missing.
---@field code? boolean Allows loading stored functions. Only for a store that you trust.
---@field permanents? table<string, table|function|userdata> The program's own values, by name.
---@field renamed? table<string, string> The new name of each permanent that had another.

---@class tsp.Statistics
---@field disk_bytes integer
---@field cache_bytes integer
---@field unstored integer
---@field changed integer
---@field loaded integer
---@field written integer
---@field commits integer
---@field collections integer

---@class tsp.FileInfo
---@field type "file"|"directory"|"link"
---@field size integer
---@field mode integer
---@field uid integer
---@field gid integer
---@field links integer
---@field mtime integer In nanoseconds.

---@class tsp
---@field null lightuserdata JSON's null, which unlike nil can be stored.
---@field version string
local tsp = {}

---@class tsp.Store
---@field root table Whatever it reaches is stored by the next commit.
local Store = {}

---@param uri string
---@param options? tsp.Options
---@return tsp.Store
function tsp.open(uri, options) end

--- Deletes a closed store.
---@param uri string
function tsp.delete(uri) end

--- A deep copy in plain tables, for C code that reads raw.
---@generic T
---@param value T
---@return T
function tsp.plain(value) end

--- Adds to a field of a stored table without reading it, so that writers do not conflict.
---@param t table
---@param key string|integer
---@param amount? integer 1 by default.
function tsp.increase(t, key, amount) end

function Store:commit() end

--- Undoes the changes since the last commit, and moves to the newest state.
function Store:rollback() end

--- Calls the function and commits. It is called again if another writer conflicts.
---@param fn function
---@param ... any
---@return any ...
function Store:transaction(fn, ...) end

--- Sleeps until another handle has committed.
---@param seconds? number No limit by default.
---@return boolean has_committed
function Store:wait(seconds) end

--- Discards uncommitted changes.
function Store:close() end

--- Frees what neither the root nor Lua reaches.
function Store:gc() end

--- A TXR stream of the value, or of the root.
---@param value? any
---@param file? file*
---@return string? stream Unless it was written to the file.
function Store:dump(value, file) end

--- A copy of the graph in a TXR stream.
---@param stream string|file*
---@return any
function Store:load(stream) end

---@return tsp.Statistics
function Store:statistics() end

---@param name string
function Store:savepoint(name) end

---@param name string
function Store:rollback_to(name) end

---@param name string
function Store:release(name) end

---@return string[]
function Store:savepoints() end

---@param name? string The administrator by default.
function Store:set_principal(name) end

---@return string?
function Store:principal() end

---@param object table|function|nil With nil, the default list.
---@param who string
---@param rights string Such as "read,write".
function Store:grant(object, who, rights) end

---@param object table|function|nil With nil, the default list.
---@param who string
---@param rights string Such as "read,write".
function Store:revoke(object, who, rights) end

---@param group string
---@param who string
function Store:join(group, who) end

---@param group string
---@param who string
function Store:leave(group, who) end

---@param path string
---@param offset? integer
---@param count? integer
---@return string
function Store:read_file(path, offset, count) end

---@param path string
---@param bytes string
---@param offset? integer With none, the whole file is replaced.
function Store:write_file(path, bytes, offset) end

---@param path string
function Store:make_directory(path) end

---@param path string
function Store:remove_file(path) end

---@param path string
---@param new string
function Store:rename_file(path, new) end

---@param path string
---@return string[]
function Store:list_files(path) end

---@param path string
---@return tsp.FileInfo
function Store:file_info(path) end

return tsp
