#include "bindings/lua/stack.h"

#include "support/text.h"

#include <string.h>

int stack_rethrow(lua_State *L) {
    if (lua_type(L, -1) == LUA_TSTRING) {
        lua_Debug caller;
        const bool is_ours = lua_getstack(L, 1, &caller) && lua_getinfo(L, "Sl", &caller) &&
                             caller.currentline < 0 && caller.what[0] == 'L';
        luaL_where(L, is_ours ? 2 : 1);
        lua_insert(L, -2);
        lua_concat(L, 2);
    }
    return lua_error(L);
}

int stack_error(lua_State *L, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    lua_pushvfstring(L, format, arguments);
    va_end(arguments);
    return stack_rethrow(L);
}

void stack_show(char shown[SHOWN_BYTES], const char *text, size_t length) {
    const size_t kept = length < SHOWN_BYTES ? length : SHOWN_BYTES - 1;
    if (kept > 0)
        memcpy(shown, text, kept);
    for (size_t at = 0; at < kept; at++)
        memset(shown + at, '?', text_control_length((const uint8_t *)text + at, kept - at));
    shown[kept] = '\0';
}

bool stack_describe_scalar(lua_State *L, int index, bool is_key, Datum *datum) {
    int is_integer = lua_isinteger(L, index);
    *datum = (Datum){DATUM_WORD, .word = tsp_null()};
    switch (lua_type(L, index)) {
    case LUA_TNIL:
        datum->kind = DATUM_NIL;
        return true;
    case LUA_TBOOLEAN:
        datum->word = tsp_boolean(lua_toboolean(L, index));
        return true;
    case LUA_TNUMBER:
        datum->integer = lua_tointegerx(L, index, is_key ? &is_integer : NULL);
        datum->number = lua_tonumber(L, index);
        datum->kind = is_integer ? DATUM_INTEGER : DATUM_FLOAT;
        return true;
    case LUA_TSTRING:
        datum->kind = DATUM_STRING;
        datum->bytes = lua_tolstring(L, index, &datum->length);
        return true;
    default:
        return lua_islightuserdata(L, index) && !lua_touserdata(L, index);
    }
}

bool stack_is_globals(lua_State *L, int index) {
    index = lua_absindex(L, index);
    lua_pushglobaltable(L);
    const bool is = lua_rawequal(L, index, -1);
    lua_pop(L, 1);
    return is;
}

void stack_push_table(lua_State *L, const char *weakness) {
    lua_newtable(L);
    if (weakness) {
        lua_createtable(L, 0, 1);
        lua_pushstring(L, weakness);
        lua_setfield(L, -2, "__mode");
        lua_setmetatable(L, -2);
    }
}

void stack_copy_fields(lua_State *L, int from, int to) {
    for (lua_pushnil(L); lua_next(L, from);) {
        lua_pushvalue(L, -2);
        lua_insert(L, -2);
        lua_rawset(L, to);
    }
}

/* The buffer starts only now, since lua_dump needs the function on top. */
typedef struct {
    luaL_Buffer buffer;
    bool has_begun;
} Code;

static int add_code(lua_State *L, const void *bytes, size_t size, void *context) {
    Code *code = context;
    if (!code->has_begun)
        luaL_buffinit(L, &code->buffer);
    code->has_begun = true;
    luaL_addlstring(&code->buffer, bytes, size);
    return 0;
}

const char *stack_push_code(lua_State *L, bool strips, size_t *size) {
    Code code = {.has_begun = false};
    lua_dump(L, add_code, &code, strips);
    luaL_pushresult(&code.buffer);
    return lua_tolstring(L, -1, size);
}

int stack_call_original(lua_State *L) {
    return lua_tocfunction(L, lua_upvalueindex(1))(L);
}
