/* The access layer's state on a handle, and its one check. */
#ifndef ACL_CHECK_H
#define ACL_CHECK_H

#include "layers/acl/guard.h"

#include <stddef.h>

enum { REMEMBERED_ANSWERS = 64 };

typedef struct {
    Name principal; /* empty for the administrator */
    tsp_Policy policy;
    bool in_policy;
    bool is_inheriting;
    tsp_OID inherited_guard;
    /* The rest only spares work. */
    tsp_OID own_guard;     /* for the principal's new objects, if it still exists */
    tsp_OID readers_guard; /* the latest that was copied, names and all, for a reader to inherit */
    struct {
        tsp_OID guard;
        tsp_Word epoch;
        unsigned rights;
    } answers[REMEMBERED_ANSWERS];
    tsp_Word own_epoch; /* of own_guard */
} Acl;

enum { ACL_CONTEXT_BYTES = offsetof(Acl, own_guard) };

static inline bool acl_is_checking(const Acl *acl) {
    return acl->principal.text[0] && !acl->in_policy;
}

/* Fails with DENIED unless the principal has all these rights on the object, or with tsp_NIL the
 * store. */
bool acl_demand(tsp_Store s, Acl *acl, unsigned rights, tsp_OID oid);

/* calls.c: carries out an extension whose name starts with "acl.". */
void acl_extension(tsp_Store s, Acl *acl, tsp_Call *call);

#endif
