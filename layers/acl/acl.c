/* The access layer: what each call needs, and hiding the guards. A call that it does not know is
 * for the administrator alone. */
#include "layers/acl/check.h"

static bool is_allowed(tsp_Store s, Acl *acl, const tsp_Call *call) {
    switch (call->op) {
    case tsp_Op_SET_ROOT:
        return acl_demand(s, acl, tsp_Right_ROOT, tsp_NIL);
    case tsp_Op_NEW:
        return acl_demand(s, acl, tsp_Right_CREATE, tsp_NIL);
    case tsp_Op_READ:
    case tsp_Op_GET_SIZE:
    case tsp_Op_GET_FORMAT:
    case tsp_Op_GET_IMMUTABLE:
    case tsp_Op_GET_META:
    case tsp_Op_OPEN_READ:
        return acl_demand(s, acl, tsp_Right_READ, call->oid);
    case tsp_Op_MOVE:
        return acl_demand(s, acl, tsp_Right_READ, call->from) &&
               acl_demand(s, acl, tsp_Right_WRITE, call->oid);
    case tsp_Op_WRITE:
    case tsp_Op_RESIZE:
    case tsp_Op_SET_FORMAT:
    case tsp_Op_SET_IMMUTABLE:
    case tsp_Op_SET_META:
        return acl_demand(s, acl, tsp_Right_WRITE, call->oid);
    case tsp_Op_OPEN_WRITE:
        return acl_demand(s, acl, tsp_Right_READ | tsp_Right_WRITE, call->oid);
    default:
        if (call->op == tsp_Op_EXTENSION &&
            strncmp(call->name, "savepoint.", strlen("savepoint.")) == 0)
            return acl_demand(s, acl, tsp_Right_SAVEPOINT, tsp_NIL);
        tsp_fail(s, tsp_Failure_DENIED,
                 "access denied: \"%s\" is not the administrator, who alone may do this",
                 acl->principal.text);
        return false;
    }
}

static void give_to_creator(tsp_Store s, Acl *acl, tsp_OID oid) {
    if (acl->own_epoch != tsp_layerEpoch(s) || !tsp_exists(s, acl->own_guard)) {
        acl->own_guard = guard_new(s, acl->principal.text);
        tsp_setImmutable(s, acl->own_guard); /* it is shared, and so must outlast a merge */
    }
    acl->own_epoch = tsp_layerEpoch(s);
    tsp_setMeta(s, oid, acl->own_guard);
}

/* A reader's object outlives its snapshot, and the writer may then free a stored guard or name. */
static void give_inherited(tsp_Store s, Acl *acl, tsp_OID oid) {
    if (layer_is_readers(oid) && acl->inherited_guard && acl->inherited_guard != acl->readers_guard)
        acl->inherited_guard = acl->readers_guard = guard_copy_deeply(s, acl->inherited_guard);
    tsp_setMeta(s, oid, acl->inherited_guard);
}

static void set_meta(tsp_Store s, tsp_Call *call) {
    const tsp_OID old = guard_of(s, call->oid), guard = old ? guard_copy(s, old) : tsp_NIL;
    if (guard)
        tsp_setWord(s, guard, GUARD_META, call->word);
    tsp_setMeta(s, call->oid, guard ? guard : call->word);
}

static tsp_Tagged unwrap(tsp_Store s, tsp_Tagged word) {
    return guard_is(s, word) ? tsp_getWord(s, word, GUARD_META) : word;
}

static void on_call(tsp_Store s, void *state, tsp_Call *call) {
    Acl *acl = state;
    if (call->op == tsp_Op_EXTENSION && strncmp(call->name, "acl.", strlen("acl.")) == 0) {
        acl_extension(s, acl, call);
        return;
    }
    /* The private objects of a layer above are that layer's business. */
    const bool is_private = call->op == tsp_Op_NEW
                                ? call->isPrivate
                                : acl_is_checking(acl) && tsp_isPrivate(s, call->oid) &&
                                      (call->op != tsp_Op_MOVE || tsp_isPrivate(s, call->from));
    if (acl_is_checking(acl) && !is_private && !is_allowed(s, acl, call))
        return;
    call->mayRepeat = !acl->policy;
    if (call->op == tsp_Op_SET_META)
        set_meta(s, call);
    else
        tsp_forward(s, call);
    if (call->op == tsp_Op_GET_META)
        call->word = unwrap(s, call->word);
    if (call->op == tsp_Op_NEW && !is_private && acl->is_inheriting)
        give_inherited(s, acl, call->oid);
    else if (call->op == tsp_Op_NEW && !is_private && acl_is_checking(acl))
        give_to_creator(s, acl, call->oid);
}

static tsp_Tagged on_create(tsp_Store s) {
    const tsp_OID root = tsp_newArray(s, tsp_Format_TAGGED, ACL_ROOT_SLOTS);
    tsp_setWord(s, root, ACL_DEFAULT, guard_new(s, NULL));
    tsp_setWord(s, root, ACL_GROUPS, tsp_newTable(s));
    return root;
}

const tsp_Layer acl_layer = {.version = TSP_LAYER_VERSION,
                             .name = "acl",
                             .rank = 200,
                             .ops = ~(tsp_OP_BIT(tsp_Op_GET_ROOT) | tsp_OP_BIT(tsp_Op_CLOSE) |
                                      tsp_OP_BIT(tsp_Op_PREPARE) | tsp_OP_BIT(tsp_Op_ROLLED_BACK)),
                             .stateBytes = sizeof(Acl),
                             .call = on_call,
                             .create = on_create,
                             .unwrap = unwrap};
