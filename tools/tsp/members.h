/* What an object holds, as a user sees it: a container's keys and values, and never its inner
 * nodes; or a raw object's slots. */
#ifndef TOOLS_TSP_MEMBERS_H
#define TOOLS_TSP_MEMBERS_H

#include <stdbool.h>
#include <tsp/value.h>

typedef struct {
    tsp_Store s;
    tsp_OID holder;
    tsp_Type type;
    tsp_Word passed;   /* members so far, so this one's index is one less */
    tsp_Cursor cursor; /* its value; and its key, if there are keys */
} Members;

static inline bool type_has_keys(tsp_Type type) {
    return type == tsp_Type_MAP || type == tsp_Type_TABLE;
}

static inline bool type_is_container(tsp_Type type) {
    return type == tsp_Type_LIST || type_has_keys(type);
}

bool members_exist(tsp_Store s, tsp_Tagged value);
tsp_Word members_count(tsp_Store s, tsp_OID holder);

Members members_of(tsp_Store s, tsp_OID holder);
bool members_next(Members *members);

/* In a map or a table. */
bool members_get(tsp_Store s, tsp_OID holder, tsp_Key key, tsp_Tagged *value);

/* Clears a pending DENIED, and returns whether there was one. */
bool members_are_denied(tsp_Store s);

#endif
