/* Small things to do on Lua's stack, which need no store. */
#ifndef LUA_STACK_H
#define LUA_STACK_H

#include "bindings/lua/encoding.h"

#include <lauxlib.h>
#include <lua.h>

#if LUA_VERSION_NUM != 504 || LUA_VERSION_RELEASE_NUM < 50404
#error "the binding needs Lua 5.4.4 or a later 5.4"
#endif

/* As luaL_error, but it looks past events.lua for a line to blame. */
int stack_error(lua_State *L, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* Raises the error on top, which a C function has caught. */
int stack_rethrow(lua_State *L);

/* The start of a text, with no control characters. */
enum { SHOWN_BYTES = 65 };
void stack_show(char shown[SHOWN_BYTES], const char *text, size_t length);

/* Returns false if the value is not nil, null, a boolean, a number or a string. */
bool stack_describe_scalar(lua_State *L, int index, bool is_key, Datum *datum);

bool stack_is_globals(lua_State *L, int index);

/* `weakness` is its __mode, or NULL. */
void stack_push_table(lua_State *L, const char *weakness);
void stack_copy_fields(lua_State *L, int from, int to);

/* Pushes the bytecode of the function on top. */
const char *stack_push_code(lua_State *L, bool strips, size_t *size);

/* For a function that has replaced the one in its first upvalue. */
int stack_call_original(lua_State *L);

#endif
