/* Savepoints and access control. */
#include "bindings/lua/cache.h"
#include "bindings/lua/methods.h"
#include "bindings/lua/watch.h"

#include <stdio.h>
#include <string.h>
#include <tsp/acl.h>
#include <tsp/savepoint.h>

enum { NAME_BYTES = 256 };

const char *check_text(lua_State *L, int argument) {
    size_t length;
    const char *text = luaL_checklstring(L, argument, &length);
    luaL_argcheck(L, strlen(text) == length, argument, "it contains a zero byte");
    return text;
}

static int change_savepoints(lua_State *L, void (*change)(tsp_Store s, const char *name)) {
    const Use u = use_method(L);
    const char *name = check_text(L, 2);
    watch_save(&u);
    change(use_handle(&u), name);
    u.store->has_changes = true;
    return 0;
}

static int store_savepoint(lua_State *L) {
    return change_savepoints(L, tsp_setSavepoint);
}

static int store_release(lua_State *L) {
    return change_savepoints(L, tsp_releaseSavepoint);
}

static int store_rollback_to(lua_State *L) {
    const Use u = use_method(L);
    const char *name = check_text(L, 2);
    cache_drop(&u);
    tsp_rollbackToSavepoint(use_handle(&u), name);
    u.store->has_changes = u.store->stale.all = true;
    watch_revert(&u);
    watch_refresh(&u);
    return 0;
}

/* A visitor must return, so it cannot call Lua. It fills a block that has been counted out. */
typedef struct {
    char (*names)[NAME_BYTES];
    size_t count, room;
} Names;

static Names *names_of(tsp_Store s) {
    static const char key;
    return tsp_attachment(s, &key, sizeof(Names));
}

static void note_name(tsp_Store s, const char *name) {
    Names *names = names_of(s);
    if (names->count < names->room)
        snprintf(names->names[names->count], NAME_BYTES, "%s", name);
    names->count++;
}

static size_t list_names(const Use *u, char (*block)[NAME_BYTES], size_t room) {
    tsp_Store s = use_handle(u);
    *names_of(s) = (Names){block, 0, room};
    tsp_listSavepoints(s, note_name);
    return names_of(s)->count;
}

static int store_savepoints(lua_State *L) {
    const Use u = use_method(L);
    const size_t room = list_names(&u, NULL, 0);
    char(*block)[NAME_BYTES] = lua_newuserdatauv(L, room * NAME_BYTES, 0);
    const size_t count = list_names(&u, block, room);
    lua_newtable(L);
    for (size_t i = 0; i < count && i < room; i++) {
        lua_pushstring(L, block[i]);
        lua_rawseti(L, -2, (lua_Integer)i + 1);
    }
    return 1;
}

static void save(const Use *u, void *context) {
    (void)context;
    watch_save(u);
}

/* Changes are saved as the principal that made them. A guest must not be able to stay in place by
 * making one that is refused. */
static int store_set_principal(lua_State *L) {
    const Use u = use_method(L);
    const char *name = lua_isnoneornil(L, 2) ? NULL : check_text(L, 2);
    const bool is_saved = use_protect(&u, save, NULL);
    if (!is_saved && tsp_hasLayer(use_handle(&u), "acl"))
        watch_revert(&u);
    cache_drop(&u);
    tsp_setPrincipal(use_handle(&u), name);
    watch_refresh(&u);
    return is_saved ? 0 : stack_rethrow(L);
}

static int store_principal(lua_State *L) {
    const Use u = use_method(L);
    lua_pushstring(L, tsp_getPrincipal(use_handle(&u)));
    return 1;
}

static unsigned check_rights(lua_State *L, int argument) {
    static const char *const names[] = {"read", "write", "grant", "root", "savepoint", "create"};
    const char *list = check_text(L, argument);
    unsigned rights = 0;
    do {
        const size_t length = strcspn(list, ",");
        unsigned right = 0;
        for (unsigned bit = 0; bit < sizeof names / sizeof *names; bit++)
            if (strlen(names[bit]) == length && strncmp(names[bit], list, length) == 0)
                right = 1U << bit;
        luaL_argcheck(L, right != 0, argument, "expected rights such as \"read,write,grant\"");
        rights |= right;
        list += length;
    } while (*list++);
    return rights;
}

typedef struct {
    void (*change)(tsp_Store s, tsp_OID oid, const char *principal, unsigned rights);
    tsp_OID oid;
    const char *principal;
    unsigned rights;
} Grant;

static void change_one(tsp_Store s, const Grant *grant, tsp_OID oid) {
    grant->change(s, oid, grant->principal, grant->rights);
}

/* The object itself comes last, in case the caller gives up its own right to grant. */
static void change_parts(tsp_Store s, void *context) {
    const Grant *grant = context;
    const bool is_function = tsp_getFormat(s, grant->oid) == FORMAT_FUNCTION;
    const tsp_OID extras = extras_of(s, grant->oid);
    const tsp_OID parts = is_function ? grant->oid : tsp_isolateParts(s, grant->oid);
    for (tsp_Word i = 0; i < tsp_nSlots(s, parts) && !tsp_lastError(s); i++) {
        const tsp_OID part = tsp_getWord(s, parts, i);
        const tsp_Tagged held =
            is_function && i > 0 && tsp_nSlots(s, part) > 0 ? tsp_getWord(s, part, 0) : tsp_NIL;
        if (tsp_isOID(held) &&
            (tsp_isImmutable(s, held) || tsp_getFormat(s, held) == FORMAT_GLOBALS))
            change_one(s, grant, held);
        if (part != grant->oid)
            change_one(s, grant, part);
    }
    const tsp_Tagged metatable = extras ? tsp_getWord(s, extras, EXTRA_METATABLE) : tsp_NIL;
    if (tsp_typeOf(s, metatable) == tsp_Type_STRING)
        change_one(s, grant, metatable);
    if (extras)
        change_one(s, grant, extras);
    change_one(s, grant, grant->oid);
}

static int change_rights(lua_State *L, Grant grant) {
    const Use u = use_method(L);
    grant.principal = check_text(L, 3);
    grant.rights = check_rights(L, 4);
    watch_save(&u);
    cache_drop(&u);
    grant.oid = lua_istable(L, 2) || lua_isfunction(L, 2) ? use_oid(&u, 2) : tsp_NIL;
    luaL_argexpected(L, grant.oid || lua_isnil(L, 2), 2, "stored table, stored function or nil");
    if (grant.oid)
        tsp_inheritAccess(use_handle(&u), grant.oid, change_parts, &grant);
    else
        change_one(use_handle(&u), &grant, tsp_NIL);
    u.store->has_changes = true;
    return 0;
}

static int store_grant(lua_State *L) {
    return change_rights(L, (Grant){.change = tsp_grant});
}

static int store_revoke(lua_State *L) {
    return change_rights(L, (Grant){.change = tsp_revoke});
}

static int change_group(lua_State *L, void (*change)(tsp_Store, const char *, const char *)) {
    const Use u = use_method(L);
    const char *group = check_text(L, 2), *member = check_text(L, 3);
    cache_drop(&u);
    change(use_handle(&u), group, member);
    u.store->has_changes = true;
    return 0;
}

static int store_join(lua_State *L) {
    return change_group(L, tsp_addToGroup);
}

static int store_leave(lua_State *L) {
    return change_group(L, tsp_removeFromGroup);
}

const luaL_Reg layer_methods[] = {{"savepoint", store_savepoint},
                                  {"rollback_to", store_rollback_to},
                                  {"release", store_release},
                                  {"savepoints", store_savepoints},
                                  {"set_principal", store_set_principal},
                                  {"principal", store_principal},
                                  {"grant", store_grant},
                                  {"revoke", store_revoke},
                                  {"join", store_join},
                                  {"leave", store_leave},
                                  {NULL, NULL}};
