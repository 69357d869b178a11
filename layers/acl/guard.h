/* The access layer's data.
 *
 * An object that has an owner or a list has a guard as its real meta value, so both die with it. A
 * guard holds the client's meta value, the owner's name, whether there is a list, and then the
 * list's names and rights. Guards never change, so objects can share one, and answers about it can
 * be remembered. The layer's root holds a guard for the default list, and a table from each member
 * to a table of groups. */
#ifndef ACL_GUARD_H
#define ACL_GUARD_H

#include "layers/names.h"

#include <tsp/acl.h>

enum { GUARD_FORMAT = tsp_Format_TAGGED | 0x2ac1 << tsp_Format_CLIENT_SHIFT };
enum { GUARD_META, GUARD_OWNER, GUARD_HAS_LIST, GUARD_ENTRIES };
enum { ACL_DEFAULT, ACL_GROUPS, ACL_ROOT_SLOTS };
enum {
    OBJECT_RIGHTS = tsp_Right_READ | tsp_Right_WRITE | tsp_Right_GRANT,
    ALL_RIGHTS = 2 * tsp_Right_CREATE - 1
};

bool guard_is(tsp_Store s, tsp_Tagged word);

/* `owner` may be NULL. */
tsp_OID guard_new(tsp_Store s, const char *owner);

/* An object's guard or tsp_NIL; for tsp_NIL, the default list's. */
tsp_OID guard_of(tsp_Store s, tsp_OID oid);
tsp_OID guard_copy(tsp_Store s, tsp_OID guard);

/* A copy that has its own names too. */
tsp_OID guard_copy_deeply(tsp_Store s, tsp_OID guard);

/* The built-in policy, for an object with this guard or with none. */
unsigned guard_rights(tsp_Store s, tsp_OID guard, const char *principal);

void guard_change_rights(tsp_Store s, tsp_OID oid, const char *principal, unsigned added,
                         unsigned removed);
void guard_change_group(tsp_Store s, const char *group, const char *member, bool is_member);

#endif
