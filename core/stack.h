/* A handle's stack of layers.
 *
 * A layered store's real root is a private object, the header: the client's root, then a name and a
 * root for each layer from the bottom up. Its client bits are the version of the layers' formats,
 * which is 0. No client can make a private object, so no other store is taken for a layered one.
 *
 * Invariants:
 * 1. The client is above all layers, and cannot use private objects. Anyone lower is inside.
 * 2. `wanted` is what the layers beneath the caller's level want.
 * 3. An object with no clearance never passes for cleared.
 */
#ifndef CORE_STACK_H
#define CORE_STACK_H

#include "core/store.h"

enum { AT_CLIENT_ROOT, AT_FIRST_LAYER, SLOTS_PER_LAYER = 2 };

void stack_check(tsp_Store s);

/* Whether a layer beneath the caller wants this call. */
static inline bool stack_wants(tsp_Store s, tsp_Op op) {
    return s->stack.wanted & tsp_OP_BIT(op);
}

/* The same for a call that the layers may have agreed not to see again. */
static inline bool stack_wants_reading(tsp_Store s, tsp_Op op, tsp_OID oid) {
    const Object *object = stack_wants(s, op) ? heap_find(&s->heap, oid) : NULL;
    return stack_wants(s, op) && !(object && object->clearance == s->clearance);
}

/* Sends the call down from the caller's level, and hands any failure to the client. */
bool stack_call(tsp_Store s, tsp_Call *call);

/* Starts a new epoch: every object must be cleared for reading again. */
void stack_revoke_clearance(tsp_Store s);

/* Sets the caller's level: the number of layers beneath it. */
void stack_set_level(tsp_Store s, size_t level, bool is_inside);

/* layering.c: makes the stack match the root, keeping the state of layers that stay. */
bool layering_read(tsp_Store s);

/* Gives a new store the layers that its address names, or checks those of an old one. */
bool layering_apply_option(tsp_Store s, bool is_new);
void layering_free(tsp_Store s);

#endif
