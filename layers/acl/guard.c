#include "layers/acl/guard.h"

bool guard_is(tsp_Store s, tsp_Tagged word) {
    return tsp_isPrivate(s, word) && tsp_getFormat(s, word) == GUARD_FORMAT;
}

tsp_OID guard_new(tsp_Store s, const char *owner) {
    const tsp_OID guard = tsp_newArray(s, GUARD_FORMAT, GUARD_ENTRIES);
    tsp_setWord(s, guard, GUARD_OWNER, owner ? name_store(s, owner) : tsp_NIL);
    return guard;
}

tsp_OID guard_of(tsp_Store s, tsp_OID oid) {
    if (oid == tsp_NIL)
        return tsp_getWord(s, tsp_layerRoot(s), ACL_DEFAULT);
    const tsp_Tagged meta = tsp_getMeta(s, oid);
    return guard_is(s, meta) ? meta : tsp_NIL;
}

tsp_OID guard_copy(tsp_Store s, tsp_OID guard) {
    const tsp_OID copy = tsp_newArray(s, GUARD_FORMAT, tsp_nSlots(s, guard));
    tsp_moveWords(s, tsp_nSlots(s, guard), guard, 0, copy, 0);
    return copy;
}

static void copy_name(tsp_Store s, tsp_OID guard, tsp_Word index) {
    const tsp_OID string = tsp_getWord(s, guard, index);
    if (string != tsp_NIL)
        tsp_setWord(s, guard, index, name_store(s, name_read(s, string).text));
}

tsp_OID guard_copy_deeply(tsp_Store s, tsp_OID guard) {
    const tsp_OID copy = guard_copy(s, guard);
    copy_name(s, copy, GUARD_OWNER);
    for (tsp_Word entry = GUARD_ENTRIES; entry < tsp_nSlots(s, copy); entry += 2)
        copy_name(s, copy, entry);
    return copy;
}

static tsp_OID all_groups(tsp_Store s) {
    return tsp_getWord(s, tsp_layerRoot(s), ACL_GROUPS);
}

static bool is_named(tsp_Store s, tsp_Tagged string, const char *name) {
    return string != tsp_NIL && strcmp(name_read(s, string).text, name) == 0;
}

static unsigned rights_at(tsp_Store s, tsp_OID guard, tsp_Word entry) {
    return (unsigned)tsp_immediateToValue(s, tsp_getWord(s, guard, entry + 1));
}

unsigned guard_rights(tsp_Store s, tsp_OID guard, const char *principal) {
    const bool is_owner = guard && is_named(s, tsp_getWord(s, guard, GUARD_OWNER), principal);
    const tsp_OID list =
        guard && tsp_getWord(s, guard, GUARD_HAS_LIST) ? guard : guard_of(s, tsp_NIL);
    unsigned rights = tsp_Right_CREATE | (is_owner ? OBJECT_RIGHTS : 0);
    tsp_Tagged groups;
    tsp_tableGet(s, all_groups(s), tsp_stringKey(principal), &groups);
    for (tsp_Word entry = GUARD_ENTRIES; entry < tsp_nSlots(s, list); entry += 2) {
        const Name name = name_read(s, tsp_getWord(s, list, entry));
        if (strcmp(name.text, principal) == 0 || strcmp(name.text, "*") == 0 ||
            (groups && tsp_tableGet(s, groups, tsp_stringKey(name.text), NULL)))
            rights |= rights_at(s, list, entry);
    }
    return tsp_lastError(s) ? 0 : rights;
}

static void attach(tsp_Store s, tsp_OID oid, tsp_OID guard) {
    if (oid == tsp_NIL) {
        tsp_setWord(s, tsp_layerRoot(s), ACL_DEFAULT, guard);
        return;
    }
    const bool is_immutable = tsp_isImmutable(s, oid);
    layer_thaw(s, oid);
    tsp_setMeta(s, oid, guard);
    if (is_immutable)
        tsp_setImmutable(s, oid);
}

void guard_change_rights(tsp_Store s, tsp_OID oid, const char *principal, unsigned added,
                         unsigned removed) {
    const tsp_OID old = guard_of(s, oid), guard = old ? guard_copy(s, old) : guard_new(s, NULL);
    const tsp_Word size = tsp_nSlots(s, guard);
    tsp_Word entry = GUARD_ENTRIES;
    if (!old)
        tsp_setWord(s, guard, GUARD_META, tsp_getMeta(s, oid));
    tsp_setWord(s, guard, GUARD_HAS_LIST, tsp_valueToImmediate(s, 1));
    while (entry < size && !is_named(s, tsp_getWord(s, guard, entry), principal))
        entry += 2;
    const unsigned rights = ((entry < size ? rights_at(s, guard, entry) : 0) | added) & ~removed;
    if (rights != 0 && entry >= size)
        tsp_setWord(s, tsp_resize(s, guard, size + 2), entry, name_store(s, principal));
    if (rights != 0) {
        tsp_setWord(s, guard, entry + 1, tsp_valueToImmediate(s, rights));
    } else if (entry < size) {
        tsp_moveWords(s, size - entry - 2, guard, entry + 2, guard, entry);
        tsp_resize(s, guard, size - 2);
    }
    attach(s, oid, guard);
}

void guard_change_group(tsp_Store s, const char *group, const char *member, bool is_member) {
    tsp_Tagged groups;
    if (!tsp_tableGet(s, all_groups(s), tsp_stringKey(member), &groups)) {
        groups = tsp_newTable(s);
        tsp_tablePut(s, all_groups(s), tsp_stringKey(member), groups);
    }
    if (is_member)
        tsp_tablePut(s, groups, tsp_stringKey(group), tsp_NIL);
    else
        tsp_tableRemove(s, groups, tsp_stringKey(group));
    if (tsp_tableCount(s, groups) == 0)
        tsp_tableRemove(s, all_groups(s), tsp_stringKey(member));
}
