-- Values that belong to the program.
local tsp = require "tsp"
local t = require "testing"
local test, equal, fails = t.test, t.equal, t.fails

local function define_account(fee)
    local Account = {}
    Account.__index = Account
    function Account.fee() return fee end
    function Account:__tostring() return "account of " .. self.owner end
    return Account
end

local function with(permanents, renamed)
    return { permanents = permanents, renamed = renamed }
end

test("a later run has its own class, with no code in the store", function(_, _, reopen)
    local Old, New = define_account(1), define_account(2)
    local root = reopen(with { Account = Old })
    root.a, root.b = setmetatable({ owner = "ann" }, Old), { owner = "bob" }
    setmetatable(root.b, Old)
    assert(debug.getmetatable(Old) == nil and next(Old) ~= nil and root.a:fee() == 1)
    root = reopen(with { Account = New })
    assert(getmetatable(root.a) == New and root.a:fee() == 2 and root.b:fee() == 2)
    equal(tostring(root.b), "account of bob")
    function New.__concat(a, b) return a.owner .. b.owner end
    New.__index = function(_, key) return key end
    assert(root.a .. root.b == "annbob" and root.a.fee == "fee")
end)

test("tables, functions and userdata are values, keys and upvalues", function(_, _, reopen)
    local function define()
        return { config = {}, callback = function() end, out = io.tmpfile(),
            words = ("a"):gmatch "." }
    end
    local old, new = define(), define()
    local root = reopen { permanents = old, code = true }
    for name, value in pairs(old) do
        root[name], root[value] = { value, function() return value end }, name
    end
    root = reopen { permanents = new, code = true }
    for name, value in pairs(new) do
        assert(root[name][1] == value and root[name][2]() == value and root[value] == name)
        root[value] = nil
    end
    equal(t.count(root), 4)
    old.out:close()
    new.out:close()
end)

test("the standard library and this module are permanents", function(root, _, reopen)
    local floor, module = math.floor, tsp
    root.values = { print, next, table.insert, string, os.time, tsp.plain, [math.abs] = true }
    root.round = function(x) return module.null and floor(x) end
    root.t = setmetatable({}, { __call = type })
    root = reopen {}
    assert(root.values[1] == print and root.values[2] == next and root.values[3] == table.insert)
    assert(root.values[4] == string and root.values[6] == tsp.plain and root.values[math.abs])
    fails("code = true", root.t)
    root = reopen()
    assert(root.round(2.5) == 2 and root.t() == "table")
end)

test("a missing name fails where it is used, and loses nothing", function(_, _, reopen)
    local Account, config = define_account(1), {}
    local both = with { Account = Account, config = config }
    local root = reopen(both)
    root.list = { setmetatable({ owner = "ann" }, Account), config, 3 }
    root.other = setmetatable({ owner = "bob" }, Account)
    local store
    root, store = reopen {}
    local ann = root.list[1]
    for _, use in ipairs { function() return ann.owner end, function() ann.x = 1 end,
        function() return #ann end, function() return pairs(ann)(ann) end,
        function() return next(ann) end, function() return getmetatable(ann) end,
        function() return tostring(ann) end, function() return tsp.plain(ann) end } do
        fails("'Account', which is not among the permanents", use)
    end
    fails("'config', which is not among", function() return root.list[2] end)
    root.moved, root.list[3] = ann, 4
    table.insert(root.list, 1, "first")
    equal(setmetatable(root.other, nil).owner, "bob")
    store:commit()
    store:gc()
    root = reopen(both)
    assert(root.moved == root.list[2] and root.moved:fee() == 1 and root.list[3] == config)
end)

test("a class can be renamed", function(_, _, reopen)
    local Account = define_account(1)
    local root = reopen(with { Account = Account })
    root.old, root.counts = setmetatable({}, Account), { [Account] = 1 }
    root = reopen(with({ Wallet = Account }, { Account = "Wallet" }))
    root.new, root.counts[Account] = setmetatable({}, Account), root.counts[Account] + 1
    assert(getmetatable(root.old) == Account and t.count(root.counts) == 1)
    root = reopen(with { Wallet = Account, Account = Account })
    assert(getmetatable(root.old) == getmetatable(root.new) and root.counts[Account] == 2)
    root = reopen(with { Wallet = Account })
    equal(getmetatable(root.new), Account)
    fails("'Account'", getmetatable, root.old)
end)

test("a permanent serves several stores, and none can take it", function(_, _, reopen)
    local Account = define_account(1)
    local root = reopen(with { Account = Account })
    local second <close> = tsp.open("mem:", { create = true, permanents = { Other = Account } })
    local third <close> = tsp.open("mem:", { create = true })
    root.a, second.root.a = setmetatable({}, Account), setmetatable({}, Account)
    fails("a permanent of another store at the key 'a.(metatable)'", function()
        third.root.a = setmetatable({}, Account)
    end)
    second:close()
    fails("the root cannot be a permanent", function() third.root = math end)
    assert(root.a:fee() == 1 and debug.getmetatable(Account) == nil)
end)

test("a class's own tables outlive the store, whoever acts", function(_, _, reopen)
    local Account, Late = define_account(1), {}
    Account.defaults = { limit = 5 }
    local root, store = reopen(with { Account = Account, globals = _G })
    root.a = setmetatable({ options = Account.defaults }, Account)
    root.b = setmetatable({}, Late)
    Late.__index = { answer = 42 }
    local other <close> = tsp.open("mem:", { create = true })
    other.root.f = function() return print end
    store:commit()
    store:set_principal("guest")
    reopen()
    assert(Account.defaults.limit == 5 and setmetatable({}, Late).answer == 42)
end, "layers=acl")

test("a grant covers the name of a class", function(_, _, reopen)
    local Account = define_account(1)
    local root, store = reopen(with { Account = Account })
    root.a = setmetatable({ Account }, Account)
    store:grant(root, "guest", "read")
    store:grant(root.a, "guest", "read")
    root, store = reopen(with { Account = Account })
    store:set_principal("guest")
    assert(root.a:fee() == 1 and root.a[1] == Account)
    store:set_principal(nil)
end, "layers=acl")

test("the manual's way from frozen classes to permanents works", function(root, _, reopen)
    local Frozen, Account = define_account(1), define_account(2)
    root.accounts = { setmetatable({}, Frozen), { deeper = setmetatable({}, Frozen) } }
    root.keyed = { [setmetatable({}, Frozen)] = true }
    local _, store = reopen { permanents = { Account = Account }, code = true }
    local manual = assert(io.open(arg[0]:gsub("tests/lua/.*", "docs/lua.md") .. ""))
    local code = manual:read("a"):match("```lua\n(local frozen.-)```")
    manual:close()
    assert(load(code, "=manual", "t", setmetatable({ store = store, Account = Account },
        { __index = _G })))()
    root = reopen(with { Account = Account })
    assert(root.accounts[1]:fee() == 2 and root.accounts[2].deeper:fee() == 2)
    equal(next(root.keyed):fee(), 2)
end)

for text, options in pairs {
    ["must be a table, a function or userdata"] = with { n = 1 },
    ["needs strings as names"] = with { {} },
    ["the option permanents must be a table"] = with "Account",
    ["a name that no permanent has"] = with(nil, { Old = "New" }),
    ["is still a permanent"] = with({ Old = {}, New = {} }, { Old = "New" }),
} do
    fails(text, tsp.open, "mem:", options)
end
