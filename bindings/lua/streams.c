/* dump and load: TXR, in strings and files. */
#include "bindings/lua/adopt.h"
#include "bindings/lua/load.h"
#include "bindings/lua/methods.h"
#include "bindings/lua/watch.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

static FILE *check_file(lua_State *L, int argument) {
    const luaL_Stream *stream = luaL_checkudata(L, argument, LUA_FILEHANDLE);
    luaL_argcheck(L, stream->closef != NULL, argument, "the file is closed");
    return stream->f;
}

static tsp_Word write_file(void *file, tsp_Byte *bytes, tsp_Word size) {
    return fwrite(bytes, 1, size, file);
}

static tsp_Word read_file(void *file, tsp_Byte *bytes, tsp_Word size) {
    return fread(bytes, 1, size, file);
}

typedef struct {
    tsp_Tagged value;
    char *bytes;
    size_t size;
} Memory;

static void dump_to_memory(tsp_Store s, void *context) {
    Memory *memory = context;
    FILE *file = open_memstream(&memory->bytes, &memory->size);
    if (file)
        tsp_extern(s, memory->value, file, write_file);
    if (!file || fclose(file) != 0)
        tsp_fail(s, tsp_Failure_OUT_OF_MEMORY, "out of memory");
}

static void push_memory(const Use *u, void *context) {
    const Memory *memory = context;
    lua_pushlstring(u->L, memory->bytes, memory->size);
}

static int store_dump(lua_State *L) {
    const Use u = use_method(L);
    tsp_Error error;
    lua_settop(L, 3);
    watch_save(&u);
    Memory memory = {.value = lua_isnil(L, 2) ? tsp_getRoot(use_handle(&u)) : adopt_copy(&u, 2)};
    if (!lua_isnil(L, 3)) {
        FILE *file = check_file(L, 3);
        tsp_extern(use_handle(&u), memory.value, file, write_file);
        return fflush(file) == 0 ? 0 : stack_error(L, "cannot write the dump: %s", strerror(errno));
    }
    const bool is_dumped = use_try(&u, dump_to_memory, &memory, &error);
    const bool is_pushed = is_dumped && use_protect(&u, push_memory, &memory);
    free(memory.bytes);
    return is_pushed ? 1 : is_dumped ? lua_error(L) : use_raise(L, &error);
}

typedef struct {
    const char *bytes;
    size_t left;
} Text;

static tsp_Word read_text(void *handle, tsp_Byte *bytes, tsp_Word size) {
    Text *text = handle;
    const size_t taken = size < text->left ? size : text->left;
    memcpy(bytes, text->bytes, taken);
    *text = (Text){text->bytes + taken, text->left - taken};
    return taken;
}

static int store_load(lua_State *L) {
    const Use u = use_method(L);
    Text text = {0};
    FILE *file = lua_type(L, 2) == LUA_TSTRING ? NULL : check_file(L, 2);
    if (!file)
        text.bytes = lua_tolstring(L, 2, &text.left);
    tsp_Store s = use_handle(&u);
    const tsp_Tagged copy = file ? tsp_intern(s, file, read_file) : tsp_intern(s, &text, read_text);
    u.store->has_interned = u.store->has_changes = true;
    load_value(&u, copy);
    return 1;
}

const luaL_Reg stream_methods[] = {{"dump", store_dump}, {"load", store_load}, {NULL, NULL}};
