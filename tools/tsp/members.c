#include "tools/tsp/members.h"

#include "support/tagged.h"

bool members_exist(tsp_Store s, tsp_Tagged value) {
    const tsp_Type type = tsp_typeOf(s, value);
    return type_is_container(type) ||
           (type == tsp_Type_RAW && format_is_tagged(tsp_getFormat(s, value)) && !tsp_lastError(s));
}

tsp_Word members_count(tsp_Store s, tsp_OID holder) {
    const tsp_Type type = tsp_typeOf(s, holder);
    return (type == tsp_Type_LIST    ? tsp_listLength
            : type == tsp_Type_MAP   ? tsp_mapCount
            : type == tsp_Type_TABLE ? tsp_tableCount
                                     : tsp_nSlots)(s, holder);
}

Members members_of(tsp_Store s, tsp_OID holder) {
    return (Members){s, holder, .type = tsp_typeOf(s, holder)};
}

bool members_next(Members *m) {
    tsp_Store s = m->s;
    const tsp_Word index = m->passed++;
    if (m->type == tsp_Type_MAP)
        return index == 0 ? tsp_mapFirst(s, m->holder, &m->cursor) : tsp_mapNext(s, &m->cursor);
    if (m->type == tsp_Type_TABLE)
        return index == 0 ? tsp_tableFirst(s, m->holder, &m->cursor) : tsp_tableNext(s, &m->cursor);
    if (m->type == tsp_Type_LIST)
        return tsp_listFind(s, m->holder, index, &m->cursor.value);
    if (index >= tsp_nSlots(s, m->holder))
        return false;
    m->cursor.value = tsp_getWord(s, m->holder, index);
    return true;
}

bool members_get(tsp_Store s, tsp_OID holder, tsp_Key key, tsp_Tagged *value) {
    return (tsp_typeOf(s, holder) == tsp_Type_TABLE ? tsp_tableGet : tsp_mapGet)(s, holder, key,
                                                                                 value);
}

bool members_are_denied(tsp_Store s) {
    const bool is_denied = tsp_lastError(s) && tsp_lastError(s)->code == tsp_Failure_DENIED;
    if (is_denied)
        tsp_clearError(s);
    return is_denied;
}
