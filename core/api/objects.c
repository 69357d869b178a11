/* Making objects, and their headers: size, format, immutability and meta value. Also the root. */
#include "core/access/access.h"
#include "core/api/collection.h"
#include "core/api/dispatch.h"
#include "core/api/failure.h"
#include "core/api/header.h"
#include "core/api/state.h"

enum { MOST_QUICK_SLOTS = 64 };

static bool makes_private(tsp_Store s) {
    return stack_is_inside(&s->stack) && !s->stack.is_suspended;
}

static __attribute__((noinline)) tsp_OID create(tsp_Store s, tsp_Format format, size_t width,
                                                tsp_Word slots, tsp_Word fill, bool is_transient) {
    if (!state_is_open(s) || !access_check_shape(format, width, slots, &s->cause))
        return failure_raise(s);
    collection_run_if_due(s, format_is_tagged(format) ? fill : tsp_NIL);
    if (!state_is_open(s)) /* the gc handler may have committed */
        return failure_raise(s);
    if (stack_wants(&s->stack, tsp_Op_NEW) && !is_transient) {
        tsp_Call call = {tsp_Op_NEW,     width == BYTE, stack_is_inside(&s->stack),
                         .count = slots, .word = fill,  .format = format};
        return dispatch(s, &call) ? call.oid : tsp_NIL;
    }
    const Shape shape = shape_of(format, slots, is_transient ? TRANSIENT : NEW, makes_private(s));
    const tsp_OID oid = access_create(&s->changes, shape, fill, &s->cause);
    return oid != tsp_NIL ? oid : failure_raise(s);
}

/* What a runtime does most: making a small array of words. */
static inline __attribute__((always_inline)) tsp_OID
create_words(tsp_Store s, tsp_Format format, tsp_Word slots, tsp_Word fill, bool is_transient) {
    const tsp_Format allowed = (tsp_Format)UINT16_MAX & ~(tsp_Format)tsp_Format_BYTE;
    Object *object =
        (format & ~allowed) == 0 && slots <= MOST_QUICK_SLOTS &&
                s->transaction.state == STATE_OPEN && !s->reads.sees_private &&
                (is_transient || !stack_wants(&s->stack, tsp_Op_NEW)) &&
                !collector_is_due(&s->collector)
            ? changes_create_quickly(&s->changes,
                                     shape_of(format, slots, is_transient ? TRANSIENT : NEW, false))
            : NULL;
    if (!object)
        return create(s, format, WORD, slots, fill, is_transient);
    for (tsp_Word i = 0; i < slots; i++) {
        object->slots[i] = fill;
        __asm__(""); /* or the loop becomes a call, which costs more for so few */
    }
    return object->oid;
}

tsp_OID tsp_newArray(tsp_Store s, tsp_Format f, tsp_Word nSlots) {
    return create_words(s, f, nSlots, 0, false);
}

tsp_OID tsp_newArrayInit(tsp_Store s, tsp_Format f, tsp_Word nSlots, tsp_Word wInit) {
    return create_words(s, f, nSlots, wInit, false);
}

tsp_OID tsp_newByteArray(tsp_Store s, tsp_Format f, tsp_Word nSlots) {
    return create(s, f, BYTE, nSlots, 0, false);
}

tsp_OID tsp_newByteArrayInit(tsp_Store s, tsp_Format f, tsp_Word nSlots, tsp_Byte bInit) {
    return create(s, f, BYTE, nSlots, bInit, false);
}

tsp_OID tsp_newTransient(tsp_Store s, tsp_Format f, tsp_Word nSlots) {
    return format_is_bytes(f) ? create(s, f, BYTE, nSlots, 0, true)
                              : create_words(s, f, nSlots, 0, true);
}

static const Object *find(tsp_Store s, tsp_OID oid) {
    return state_is_open(s) ? reads_find(&s->reads, oid, &s->cause) : NULL;
}

tsp_Bool tsp_isTransient(tsp_Store s, tsp_OID oid) {
    const Object *object = find(s, oid);
    return object ? object_state(object) == TRANSIENT : failure_raise(s);
}

tsp_Bool tsp_exists(tsp_Store s, tsp_Tagged word) {
    if (!state_is_open(s) ||
        !(heap_find(&s->heap, word) || storage_is_ours(&s->storage, &s->cause)))
        return failure_raise(s);
    return tagged_is_oid(word) &&
           (find(s, word) || (s->cause.code != tsp_Failure_ERROR && failure_raise(s)));
}

/* The result of a call through the layers. */
static tsp_Word ask(tsp_Store s, tsp_Op op, tsp_OID oid) {
    tsp_Call call = {op, .oid = oid};
    return dispatch(s, &call) ? call.word : 0;
}

static inline tsp_Word read_header(tsp_Store s, tsp_Op op, tsp_OID oid) {
    if (!state_is_open(s))
        return failure_raise(s);
    if (dispatch_is_wanted(s, op, oid))
        return ask(s, op, oid);
    const Object *object = dispatch_fetch_for(s, op, oid);
    return object ? dispatch_header_field(object, op) : failure_raise(s);
}

tsp_Word tsp_nSlots(tsp_Store s, tsp_OID oid) {
    return read_header(s, tsp_Op_GET_SIZE, oid);
}

tsp_Format tsp_getFormat(tsp_Store s, tsp_OID oid) {
    return read_header(s, tsp_Op_GET_FORMAT, oid);
}

tsp_Bool tsp_isImmutable(tsp_Store s, tsp_OID oid) {
    return (tsp_Bool)read_header(s, tsp_Op_GET_IMMUTABLE, oid);
}

tsp_Tagged tsp_getMeta(tsp_Store s, tsp_OID oid) {
    return read_header(s, tsp_Op_GET_META, oid);
}

/* Whether the change is for the caller to make. If not, it has failed or gone through the layers.
 */
static inline bool is_direct(tsp_Store s, tsp_Op op, tsp_OID oid, tsp_Word word) {
    if (!state_is_open(s))
        return failure_raise(s);
    if (!dispatch_is_wanted(s, op, oid))
        return true;
    dispatch(s, &(tsp_Call){op, .oid = oid, .word = word, .format = word});
    return false;
}

tsp_OID tsp_resize(tsp_Store s, tsp_OID oid, tsp_Word nSlots) {
    if (!state_is_open(s))
        return failure_raise(s);
    if (dispatch_is_wanted(s, tsp_Op_RESIZE, oid))
        return dispatch(s, &(tsp_Call){tsp_Op_RESIZE, .oid = oid, .count = nSlots}) ? oid : tsp_NIL;
    return access_resize(&s->changes, oid, nSlots, &s->cause) ? oid : failure_raise(s);
}

void tsp_setFormat(tsp_Store s, tsp_OID oid, tsp_Format f) {
    if (is_direct(s, tsp_Op_SET_FORMAT, oid, f) &&
        !access_set_format(&s->changes, oid, f, &s->cause))
        failure_raise(s);
}

void tsp_setImmutable(tsp_Store s, tsp_OID oid) {
    if (is_direct(s, tsp_Op_SET_IMMUTABLE, oid, 1) &&
        !access_set_immutable(&s->changes, oid, true, &s->cause))
        failure_raise(s);
}

/* Layers keep private objects in meta values, so a commit lets those pass. A client's must be
 * checked here, even if no layer wants the call. */
static bool may_be_meta(tsp_Store s, tsp_OID oid, tsp_Tagged meta) {
    return s->stack.layers.count == 0 || stack_is_inside(&s->stack) || !tagged_is_oid(meta) ||
           dispatch_is_transient(s, oid) || find(s, meta);
}

void tsp_setMeta(tsp_Store s, tsp_OID oid, tsp_Tagged meta) {
    if (is_direct(s, tsp_Op_SET_META, oid, meta) &&
        !(may_be_meta(s, oid, meta) && access_set_meta(&s->changes, oid, meta, &s->cause)))
        failure_raise(s);
}

tsp_Tagged tsp_getRoot(tsp_Store s) {
    tsp_Tagged root;
    if (!state_is_open(s))
        return failure_raise(s);
    if (stack_wants(&s->stack, tsp_Op_GET_ROOT))
        return ask(s, tsp_Op_GET_ROOT, tsp_NIL);
    return header_get_root(s, &root) ? root : failure_raise(s);
}

void tsp_setRoot(tsp_Store s, tsp_Tagged root) {
    if (is_direct(s, tsp_Op_SET_ROOT, tsp_NIL, root) && !header_set_root(s, root))
        failure_raise(s);
}
