-- Random programs, run on stored tables and on plain twins. TSP_TEST_SEED gives others.
local tsp = require "tsp"
local t = require "testing"

local seed = tonumber(os.getenv("TSP_TEST_SEED")) or 1
local steps = os.getenv("TSP_TEST_FULL") and 200000 or 5000
local random = math.random
local Class = { __index = { inherited = true } }
local scalars = { true, false, 0, -3, 0.5, 2.0, math.mininteger, "", "a", "b\0", "__index", "n",
    "inherited", ("long"):rep(50), Class, math.floor }
local options = { permanents = { Class = Class }, code = true }

-- The model is a list of plain tables; `stored[i]` is the twin of `model[i]`.
local model, stored, number

local function use(new_model, new_stored)
    model, stored, number = new_model, new_stored, {}
    for i, plain in ipairs(model) do
        number[plain] = i
    end
end

local function twin(value)
    return type(value) == "table" and stored[number[value]] or value
end

local function copy_model()
    local copy = {}
    for i in ipairs(model) do
        copy[i] = setmetatable({}, getmetatable(model[i]))
    end
    for i, plain in ipairs(model) do
        for key, value in pairs(plain) do
            copy[i][copy[number[key]] or key] = copy[number[value]] or value
        end
    end
    return copy
end

local function any_value()
    local kind = random(6)
    if kind == 1 then
        return model[random(#model)]
    end
    return kind < 4 and random(70) or scalars[random(#scalars)]
end

local function is_sequence(plain)
    for key in pairs(plain) do
        if math.type(key) == "integer" and key > 1 and plain[key - 1] == nil then
            return false
        end
    end
    return true
end

local function compare(plain)
    local other, count = twin(plain), 0
    for key, value in pairs(plain) do
        t.equal(other[twin(key)], twin(value))
        count = count + 1
    end
    t.equal(t.count(other), count)
    t.equal(getmetatable(other), getmetatable(plain))
    local length = #other
    assert((length == 0 or plain[length] ~= nil) and plain[length + 1] == nil)
end

local changes = {
    function(plain)
        local key, value = any_value(), any_value()
        twin(plain)[twin(key)], plain[key] = twin(value), value
    end,
    function(plain)
        local key = any_value()
        twin(plain)[twin(key)], plain[key] = nil, nil
    end,
    function(plain)
        for _ = 1, is_sequence(plain) and (random(20) == 1 and 300 or 1) or 0 do
            local at, value = random(math.max(1, #plain - 5), #plain + 1), any_value()
            table.insert(twin(plain), at, twin(value))
            table.insert(plain, at, value)
        end
    end,
    function(plain)
        if is_sequence(plain) and #plain > 0 then
            local at = random(#plain)
            t.equal(table.remove(twin(plain), at), twin(table.remove(plain, at)))
        end
    end,
    function(plain)
        local key = any_value()
        t.equal(twin(plain)[twin(key)], twin(plain[key]))
        t.equal(rawget(twin(plain), twin(key)), twin(rawget(plain, key)))
    end,
    function(plain)
        local key = random(2) == 1 and random(3) or "n"
        for _ = 1, (key == "n" or plain[key]) and random(4) or 0 do
            local value = any_value()
            twin(plain)[key], plain[key] = twin(value), value
        end
    end,
    function(plain)
        if math.type(plain.n or 0) == "integer" and plain.n ~= false then
            tsp.increase(twin(plain), "n", 2)
            plain.n = (plain.n or 0) + 2
        end
    end,
    function(plain)
        local source, from, to = model[random(#model)], random(8), random(8)
        local last = from + random(-1, 3)
        table.move(twin(source), from, last, to, twin(plain))
        table.move(source, from, last, to, plain)
    end,
    function(plain)
        local ranks = {}
        for i, value in ipairs(is_sequence(plain) and #plain < 100 and plain or {}) do
            ranks[twin(value)] = ranks[twin(value)] or -i
        end
        if next(ranks) then
            table.sort(twin(plain), function(a, b) return ranks[a] < ranks[b] end)
            table.sort(plain, function(a, b) return ranks[twin(a)] < ranks[twin(b)] end)
        end
    end,
    function(plain)
        local class = random(2) == 1 and Class or nil
        if random(4) == 1 then
            setmetatable(twin(plain), class)
            setmetatable(plain, class)
        end
    end,
    function(plain)
        t.fails("cannot store", table.move, { 1, { io.stdout } }, 1, 2, random(4), twin(plain))
        t.fails("cannot store", table.insert, twin(plain), 1, { io.stdout })
    end,
    function(plain)
        local odds, before, seen = random(4), t.count(plain), 0
        local original = {}
        for key in pairs(plain) do
            original[twin(key)] = key
        end
        for key in pairs(random(8) == 1 and twin(plain) or {}) do
            seen = seen + 1
            if random(odds) == 1 then
                twin(plain)[key], plain[original[key]] = nil, nil
            end
        end
        assert(seen == 0 or seen == before)
    end,
    function(plain)
        local new, new_twin = {}, {}
        for i = 1, #model < 12 and random(50) or 0 do
            local key, value = random(3) > 1 and i or any_value(), any_value()
            new[key], new_twin[twin(key)] = value, twin(value)
        end
        if next(new) then
            table.insert(model, new)
            twin(plain).new, plain.new = new_twin, new
            table.insert(stored, new_twin)
            number[new] = #model
        end
    end,
}

local function run(_, _, reopen)
    local root, store = reopen(options)
    math.randomseed(seed)
    root.all = { {} }
    store:commit()
    use({ {} }, root.all)
    local committed = copy_model()
    for _ = 1, steps do
        local plain, event = model[random(#model)], random(200)
        changes[random(#changes)](plain)
        if event <= 20 then
            compare(plain)
        elseif event <= 23 then
            store:commit()
            committed = copy_model()
        elseif event == 24 then
            store:rollback()
            use(committed, stored)
            committed = copy_model()
        elseif event == 25 then
            store:gc()
        elseif event == 26 then
            root, store = reopen(options)
            use(model, root.all)
            committed = copy_model()
        end
    end
    for _, plain in ipairs(model) do
        compare(plain)
    end
end

t.test("seed " .. seed .. ", with little memory", run, "young=16K&cache=32K")
seed = seed + 1
t.test("seed " .. seed, run)
