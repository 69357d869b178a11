"""One heap for Python, Lua and the command."""
import datetime
import json
import uuid
from decimal import Decimal

import pytest
from alike import assert_alike
from conftest import run
from test_classes import Part
from test_values import SCALARS, Colour

import tsp


def lua(place, source):
    place.close()
    return run("lua5.4", "-", place.uri, stdin="local tsp = require 'tsp'\n"
               "local store <close> = tsp.open(arg[1], { create = true, code = true })\n"
               f"local root = store.root\n{source}\nstore:commit()")


def test_python_edits_what_was_imported(every):
    run("tsp", "import", "-", every.uri, stdin='[{"a": [1, 2.5, null], "b": "é"}, true]')
    store = every.open()
    store.root[0]["a"].append(Part(1, ["t"]))
    store.root.append({"n": 10**30, "set": {1}, "tuple": (1,), "when": datetime.date(2020, 1, 2),
                       Colour.RED: Decimal("1.10"), uuid.UUID(int=1): Colour.GREEN})
    store.commit()
    every.close()
    assert json.loads(run("tsp", "export", every.uri)) == [
        {"a": [1, 2.5, None, {"id": 1, "tags": ["t"]}], "b": "é"}, True,
        {"n": 10**30, "set": [1], "tuple": [1], "when": "2020-01-02", "RED": "1.10",
         str(uuid.UUID(int=1)): "GREEN"}]


@pytest.mark.parametrize("value", [b"abc", {(1, 2): 3}, {"1": 1, Decimal(1): 2},
                                   {"RED": 1, Colour.RED: 2}, tsp.Atom(b"integer:1]")])
def test_export_refuses_what_json_cannot_hold(place, value):
    place.holding(x=value).close()
    with pytest.raises(AssertionError, match="JSON cannot hold"):
        run("tsp", "export", place.uri)


def test_lua_edits_instances_and_moves_what_it_has_no_type_for(place):
    keyed = {key: n for n, key in enumerate(SCALARS) if key == key and type(key) is not float}
    place.holding(part=Part(1, ["a"]), values=SCALARS, keyed=keyed, members={"a"})
    assert lua(place, """print(root.part.id, root.part.tags[1], root.members.a)
        root.part.id, root.members.b, root.moved, root.rekeyed = 2, true, {}, {}
        table.insert(root.part.tags, "b")
        for i, value in ipairs(root.values) do root.moved[i] = value end
        for key, value in pairs(root.keyed) do root.rekeyed[key] = value end
        root.values, root.keyed = nil
        store:gc()""") == "1\ta\ttrue\n"
    root = place.open().root
    assert root["part"] == Part(2, ["a", "b"]) and root["members"] == {"a", "b"}
    assert_alike(SCALARS, root["moved"])
    assert root["rekeyed"] == keyed


def test_python_moves_what_lua_wrote(place):
    lua(place, """local key = {}
        root.t = { f = function() return 7 end, floor = math.floor, raw = "\\255",
                   [true] = 1, [1] = 2,
                   [key] = 3, key = key, object = setmetatable({}, { __index = { z = 9 } }) }""")
    store = place.open()
    table = store.root.pop("t")
    assert table["raw"] == b"\xff" and table[1] == 2 and len(table) == 8
    with pytest.raises(tsp.MisuseError):
        table["f"]()
    store.root["copy"] = {key: value + 10 if type(value) is int else value
                          for key, value in table.items()}
    store.commit()
    assert lua(place, """local t = root.copy
        print(t.f(), t.floor(1.5), t.raw == "\\255", t[true], t[1], t[t.key], t.object.z)
        """).split() == "7 1 true 11 12 13 9".split()


def test_a_list_that_lua_makes_a_map_is_replaced(place):
    reader = place.holding(outer=[([1],)]) and place.reopen("mode=ro")
    outer = reader.root["outer"]
    place.handles.remove(reader)
    lua(place, "root.outer[1][1].name = 'x'")
    with reader:
        reader.rollback()
        assert outer == [({1: 1, "name": "x"},)]


def test_the_command_knows_pythons_values(place):
    run("tsp", "import", "-", place.uri, stdin='{"n": -18446744073709551616, "t": "\\ud800"}')
    store = place.open()
    assert store.root == {"n": -2**64, "t": "\ud800"}
    store.root["by"] = {(1, 2): Part(1, ["x" * 500]), datetime.date.min: {1}}
    store.commit()
    place.close()
    listed = json.loads(run("tsp", "ls", "--json", place.uri, "/by"))["entries"]
    assert [(entry["step"], entry["type"], entry.get("class")) for entry in listed] == [
        ("~n0", "map", "test_classes.Part"), ("~n1", "set", None)]
    [usage] = json.loads(run("tsp", "du", "--json", place.uri))["classes"]
    assert usage["instances"] == 1 and 500 < usage["bytes"] < 600
    run("tsp", "set", place.uri, "/by/~n0/id", "2")
    run("tsp", "unset", place.uri, "/by/~n1")
    assert place.open().root["by"] == {(1, 2): Part(2, ["x" * 500])}


def test_the_command_changes_the_key_that_a_path_names(place):
    place.holding(m={7: "a", 10**20: "b"}, array={1: "x", 2: "y"}, members={"a"}).close()
    for path in "/m/007", f"/m/{10**20}", "/array/-", "/array/4":
        run("tsp", "set", place.uri, path, "0")
    with pytest.raises(AssertionError, match="a set has members"):
        run("tsp", "set", place.uri, "/members/-", "0")
    assert tsp.plain(place.open().root) == {
        "m": {7: "a", 10**20: 0, "007": 0}, "array": {1: "x", 2: "y", 3: 0, 4: 0}, "members": {"a"}}


def test_diff_looks_into_luas_keys_but_not_at_their_labels(place):
    for name, number in ("a", 1), ("b", 1), ("c", 2):
        lua(type(place)(f"mem:{name}"), f"root.t = {{ [{{ id = {number} }}] = true }}")
    assert "same graph" in run("tsp", "diff", "a", "b")
    assert "at /t/~k0/id" in run("sh", "-c", "tsp diff a c || true")
    assert run("tsp", "get", "c", "/t/~k0/id") == "2\n"
