/* The file tree of tsp/files.h, by paths. */
#include "bindings/lua/cache.h"
#include "bindings/lua/methods.h"

#include <errno.h>
#include <string.h>
#include <tsp/files.h>
#include <unistd.h>

enum { PATH = 2 };

static void check(lua_State *L, int result) {
    if (result != 0)
        stack_error(L, "%s: %s", lua_tostring(L, PATH), strerror(result));
}

/* The tree is found again for each use, as nothing keeps its OID alive. Lua can see it as tables.
 */
static tsp_OID tree_of(const Use *u) {
    cache_drop(u);
    const tsp_OID tree = tsp_fileTree(use_handle(u), NULL, tsp_FALSE);
    check(u->L, tree ? 0 : ENOENT);
    return tree;
}

static tsp_FileInfo find(const Use *u, const char *path) {
    tsp_FileInfo info;
    const tsp_OID tree = tree_of(u);
    check(u->L, tsp_findFile(use_handle(u), tree, tsp_TOP_DIRECTORY, path, &info.id));
    check(u->L, tsp_getFileInfo(use_handle(u), tree, info.id, &info));
    return info;
}

/* Returns the directory that the path ends in. Slashes at its end are left out. */
static tsp_FileId find_parent(const Use *u, int argument, const char **name) {
    const char *path = check_text(u->L, argument);
    size_t end = strlen(path);
    while (end > 0 && path[end - 1] == '/')
        end--;
    size_t start = end;
    while (start > 0 && path[start - 1] != '/')
        start--;
    *name = lua_pushlstring(u->L, path + start, end - start);
    u->store->has_changes = true;
    return find(u, lua_pushlstring(u->L, path, start)).id;
}

/* The same, but a name in the top directory makes the tree if there is none. */
static tsp_FileId find_room(const Use *u, const char **name) {
    const char *path = check_text(u->L, PATH), *rest = path + strspn(path, "/");
    rest += strcspn(rest, "/");
    cache_drop(u);
    if (!rest[strspn(rest, "/")])
        tsp_fileTree(use_handle(u), NULL, tsp_TRUE);
    return find_parent(u, PATH, name);
}

static int make(tsp_Store s, tsp_OID tree, tsp_FileId directory, const char *name,
                tsp_FileType type) {
    tsp_FileInfo info = {.type = type,
                         .mode = type == tsp_File_DIRECTORY ? 0755 : 0644,
                         .uid = geteuid(),
                         .gid = getegid()};
    return tsp_makeFile(s, tree, directory, name, &info);
}

static int store_read_file(lua_State *L) {
    const Use u = use_method(L);
    const tsp_FileInfo info = find(&u, check_text(L, PATH));
    const lua_Integer offset = luaL_optinteger(L, 3, 0),
                      most = luaL_optinteger(L, 4, LUA_MAXINTEGER);
    luaL_argcheck(L, offset >= 0 && most >= 0, offset < 0 ? 3 : 4, "it is negative");
    const uint64_t rest = info.size > (uint64_t)offset ? info.size - (uint64_t)offset : 0;
    tsp_Word size = rest < (uint64_t)most ? rest : (uint64_t)most;
    luaL_Buffer buffer;
    char *bytes = luaL_buffinitsize(L, &buffer, size);
    const tsp_OID tree = tree_of(&u);
    check(L, tsp_readFile(use_handle(&u), tree, info.id, (uint64_t)offset, bytes, &size));
    luaL_pushresultsize(&buffer, size);
    return 1;
}

static int store_write_file(lua_State *L) {
    const Use u = use_method(L);
    const char *name;
    size_t size;
    const char *bytes = luaL_checklstring(L, 3, &size);
    const bool replaces = lua_isnoneornil(L, 4);
    const uint64_t offset = (uint64_t)luaL_optinteger(L, 4, 0);
    luaL_argcheck(L, offset <= tsp_MAX_FILE_BYTES - size, 4, "it is negative or too large");
    tsp_FileInfo info;
    tsp_FileId file = find_room(&u, &name);
    const tsp_OID tree = tree_of(&u);
    tsp_Store s = use_handle(&u);
    tsp_enter(s);
    int result = make(s, tree, file, name, tsp_File_REGULAR);
    if (result == 0 || result == EEXIST)
        result = tsp_findFile(s, tree, file, name, &file);
    if (result == 0 && (result = tsp_getFileInfo(s, tree, file, &info)) == 0 &&
        info.type == tsp_File_SYMLINK)
        result = EINVAL;
    if (result == 0 && replaces)
        result = tsp_truncateFile(s, tree, file, 0);
    if (result == 0)
        result = tsp_writeFile(s, tree, file, offset, bytes, size);
    tsp_leave(s);
    check(L, result);
    return 0;
}

static int change_name(lua_State *L, bool removes) {
    const Use u = use_method(L);
    const char *name;
    const tsp_FileId directory = removes ? find_parent(&u, PATH, &name) : find_room(&u, &name);
    const tsp_OID tree = tree_of(&u);
    tsp_Store s = use_handle(&u);
    check(L, removes ? tsp_removeFile(s, tree, directory, name)
                     : make(s, tree, directory, name, tsp_File_DIRECTORY));
    return 0;
}

static int store_make_directory(lua_State *L) {
    return change_name(L, false);
}

static int store_remove_file(lua_State *L) {
    return change_name(L, true);
}

static int store_rename_file(lua_State *L) {
    const Use u = use_method(L);
    const char *name, *new_name;
    check_text(L, PATH + 1);
    const tsp_FileId from = find_parent(&u, PATH, &name), to = find_parent(&u, PATH + 1, &new_name);
    const tsp_OID tree = tree_of(&u);
    check(L, tsp_renameFile(use_handle(&u), tree, from, name, to, new_name));
    return 0;
}

static int store_file_info(lua_State *L) {
    const Use u = use_method(L);
    const tsp_FileInfo info = find(&u, check_text(L, PATH));
    const struct {
        const char *name;
        lua_Integer number;
    } fields[] = {{"size", (lua_Integer)info.size},
                  {"mode", info.mode},
                  {"uid", info.uid},
                  {"gid", info.gid},
                  {"links", info.links},
                  {"mtime", info.mtime}};
    lua_newtable(L);
    lua_pushstring(L, info.type == tsp_File_DIRECTORY ? "directory"
                      : info.type == tsp_File_SYMLINK ? "link"
                                                      : "file");
    lua_setfield(L, -2, "type");
    for (size_t i = 0; i < sizeof fields / sizeof *fields; i++) {
        lua_pushinteger(L, fields[i].number);
        lua_setfield(L, -2, fields[i].name);
    }
    return 1;
}

static int store_list_files(lua_State *L) {
    const Use u = use_method(L);
    const tsp_FileId directory = find(&u, check_text(L, PATH)).id;
    tsp_DirectoryEntry entry = {0};
    lua_newtable(L);
    for (lua_Integer count = 1;; count++) {
        const tsp_OID tree = tree_of(&u);
        const int result = tsp_nextEntry(use_handle(&u), tree, directory, &entry);
        if (result == ENOENT)
            return 1;
        check(L, result);
        lua_pushstring(L, entry.name);
        lua_rawseti(L, -2, count);
    }
}

const luaL_Reg file_methods[] = {
    {"read_file", store_read_file},           {"write_file", store_write_file},
    {"make_directory", store_make_directory}, {"remove_file", store_remove_file},
    {"rename_file", store_rename_file},       {"file_info", store_file_info},
    {"list_files", store_list_files},         {NULL, NULL}};
