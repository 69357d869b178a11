/* Access control, for a store created with ?layers=acl.
 *
 * Every call on the handle is checked for its principal. A refusal is DENIED, and changes nothing.
 * The layer guards a host against the code that it runs: the host sets the principal and the
 * policy, and must not let that code do so. It is no barrier to someone who can read the store's
 * files.
 *
 * Under the built-in policy the principal that made an object owns it, and has READ, WRITE and
 * GRANT. Others have what the object's list gives to them, to a group that they are in, or to "*".
 * An object with no list uses the store's default list, which starts empty.
 *
 * Lists and groups are part of the data: they commit and roll back with it. A name has 1 to 255
 * bytes. Each call fails with UNSUPPORTED without the layer.
 */
#ifndef TSP_ACL_H
#define TSP_ACL_H

#include <tsp.h>

#ifdef __cplusplus
extern "C" {
#endif

enum {
    tsp_Right_READ = 1,  /* slots, size, format, immutability and meta value */
    tsp_Right_WRITE = 2, /* changing any of those; opening for writing needs READ as well */
    tsp_Right_GRANT = 4, /* seeing and changing the list; in the default list, also the groups */
    /* These concern the store, and count only in the default list. */
    tsp_Right_ROOT = 8,       /* setting the root; anyone may read its OID */
    tsp_Right_SAVEPOINT = 16, /* all savepoint calls: so, undoing anyone's changes and grants */
    tsp_Right_CREATE = 32     /* making objects; the built-in policy lets everyone */
};

/* Sets the handle's principal, and copies the name. NULL, the default, is the administrator, who is
 * never checked. Pointers to open objects stay usable. */
TSP_API void tsp_setPrincipal(tsp_Store s, const char *name);

/* Valid until the principal is next set. */
TSP_API const char *tsp_getPrincipal(tsp_Store s);

/* Add or remove rights in an object's list, or with tsp_NIL in the default list. `principal` may be
 * a group or "*". Either call gives the object a list, and so ends its use of the default. They
 * work on immutable objects, but not on open ones. */
TSP_API void tsp_grant(tsp_Store s, tsp_OID oid, const char *principal, unsigned rights);
TSP_API void tsp_revoke(tsp_Store s, tsp_OID oid, const char *principal, unsigned rights);

/* Runs `function` as one compound call (see tsp_enter). What it makes gets the owner and the list
 * of `oid`, which needs WRITE. So the new parts of a container can be as open as the old. */
TSP_API void tsp_inheritAccess(tsp_Store s, tsp_OID oid,
                               void (*function)(tsp_Store s, void *context), void *context);

/* A group is any name that has members. Groups do not nest. */
TSP_API void tsp_addToGroup(tsp_Store s, const char *group, const char *member);
TSP_API void tsp_removeFromGroup(tsp_Store s, const char *group, const char *member);

/* Calls `visit` for each entry of an object's list, or of the default list; and before that, with
 * no rights, for its owner if it has one. Returns whether there is a list. Needs GRANT. Names are
 * valid during the call, which may read the store. */
typedef void (*tsp_AccessVisitor)(tsp_Store s, const char *principal, unsigned rights);
TSP_API tsp_Bool tsp_listAccess(tsp_Store s, tsp_OID oid, tsp_AccessVisitor visit);

/* Likewise for each membership. */
typedef void (*tsp_GroupVisitor)(tsp_Store s, const char *group, const char *member);
TSP_API void tsp_listGroups(tsp_Store s, tsp_GroupVisitor visit);

/* A policy decides whether the principal has one right on an object, or with tsp_NIL on the store.
 * It may read the store, unchecked, and ask tsp_builtinPolicy. Setting NULL restores that one. A
 * policy of your own is asked at every call, where the built-in one's answers are remembered. */
typedef tsp_Bool (*tsp_Policy)(tsp_Store s, const char *principal, unsigned right, tsp_OID oid);
TSP_API void tsp_setPolicy(tsp_Store s, tsp_Policy policy);

/* Outside a policy, asking about another principal needs GRANT. */
TSP_API tsp_Bool tsp_builtinPolicy(tsp_Store s, const char *principal, unsigned right, tsp_OID oid);

#ifdef __cplusplus
}
#endif

#endif
