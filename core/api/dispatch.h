/* Sending calls down through the layers. */
#ifndef CORE_API_DISPATCH_H
#define CORE_API_DISPATCH_H

#include "core/api/merge.h"

static inline bool dispatch_is_transient(tsp_Store s, tsp_Tagged word) {
    const Object *object = word >= FIRST_LOCAL_OID ? heap_find(&s->heap, word) : NULL;
    return object && object_state(object) == TRANSIENT;
}

/* Whether a layer beneath the caller wants this call. None sees one on a transient object, nor a
 * read of an object that they have all agreed to. */
static inline bool dispatch_is_wanted(tsp_Store s, tsp_Op op, tsp_OID oid) {
    if (!stack_wants(&s->stack, op) || dispatch_is_transient(s, oid))
        return false;
    const Object *object = tsp_OP_BIT(op) & READING_OPS ? heap_find(&s->heap, oid) : NULL;
    return !object || !object_is(object, IS_READABLE);
}

/* Sends the call down from the caller's level, and hands any failure to the client. */
bool dispatch(tsp_Store s, tsp_Call *call);

/* What the header's four reading calls need, and what they return. */
static inline const Object *dispatch_fetch_for(tsp_Store s, tsp_Op op, tsp_OID oid) {
    if (op == tsp_Op_GET_SIZE)
        return reads_fetch(&s->reads, oid, &s->cause);
    const Object *object = reads_fetch_header(&s->reads, oid, op == tsp_Op_GET_FORMAT, &s->cause);
    if (op == tsp_Op_GET_FORMAT && merge_is_possible(s) && object && object_state(object) == DIRTY)
        merge_log_format(s, object);
    return object;
}

static inline tsp_Word dispatch_header_field(const Object *object, tsp_Op op) {
    return op == tsp_Op_GET_SIZE        ? object_slots(object)
           : op == tsp_Op_GET_FORMAT    ? object->format
           : op == tsp_Op_GET_IMMUTABLE ? object_is(object, IS_IMMUTABLE)
                                        : object->meta;
}

#endif
