#include "layers/acl/check.h"

#include "core/operation.h"

#include <inttypes.h>

typedef struct {
    const Acl *acl;
    unsigned right;
    tsp_OID oid;
    bool is_allowed;
} Question;

static void ask_policy(tsp_Store s, void *context) {
    Question *question = context;
    question->is_allowed =
        question->acl->policy(s, question->acl->principal.text, question->right, question->oid);
}

static bool has_right(tsp_Store s, Acl *acl, unsigned right, tsp_OID oid) {
    if (acl->policy) {
        Question question = {acl, right, oid, false};
        operation_forbid_merging(s); /* which would have to ask it again, and later */
        acl->in_policy = true;
        tsp_aboveLayers(s, ask_policy, &question);
        acl->in_policy = false;
        return question.is_allowed;
    }
    const tsp_OID guard = guard_of(s, oid);
    const size_t at = guard / 2 % REMEMBERED_ANSWERS;
    if (acl->answers[at].guard != guard || acl->answers[at].epoch != tsp_layerEpoch(s)) {
        acl->answers[at].rights = guard_rights(s, guard, acl->principal.text);
        acl->answers[at].guard = guard;
        acl->answers[at].epoch = tsp_lastError(s) ? 0 : tsp_layerEpoch(s);
    }
    return acl->answers[at].rights & right;
}

bool acl_demand(tsp_Store s, Acl *acl, unsigned rights, tsp_OID oid) {
    static const char *const names[] = {"read", "write", "grant", "root", "savepoint", "create"};
    for (unsigned bit = 0; acl_is_checking(acl) && rights >> bit != 0; bit++) {
        if (!(rights >> bit & 1) || has_right(s, acl, 1U << bit, oid))
            continue;
        if (oid == tsp_NIL)
            tsp_fail(s, tsp_Failure_DENIED, "access denied: \"%s\" lacks the right %s on the store",
                     acl->principal.text, names[bit]);
        else
            tsp_fail(s, tsp_Failure_DENIED,
                     "access denied: \"%s\" lacks the right %s on object %#" PRIx64,
                     acl->principal.text, names[bit], oid);
        break;
    }
    return !tsp_lastError(s);
}
