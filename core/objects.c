/* Making objects, and their headers: size, format, immutability and meta value. Also the root. */
#include "core/collect.h"
#include "core/edit.h"
#include "core/failure.h"
#include "core/fetch.h"
#include "core/journal.h"
#include "core/stack.h"

#include <inttypes.h>
#include <string.h>

/* The result of a call through the layers. */
static tsp_Word ask(tsp_Store s, tsp_Op op, tsp_OID oid) {
    tsp_Call call = {op, .oid = oid};
    return stack_call(s, &call) ? call.word : 0;
}

/* Sends a change through the layers, if they want it. */
static bool is_delegated(tsp_Store s, tsp_Op op, tsp_OID oid, tsp_Word word) {
    if (!stack_wants(s, op))
        return false;
    stack_call(s, &(tsp_Call){op, .oid = oid, .word = word, .format = word});
    return true;
}

static bool check_format(tsp_Store s, tsp_Format format, bool bytes) {
    if (!format_is_valid(format))
        return error_set(&s->cause, tsp_Failure_ERROR, "%#" PRIx64 " is not a format", format);
    return format_is_bytes(format) == bytes ||
           error_set(&s->cause, tsp_Failure_ERROR, "%s",
                     bytes ? "a byte array needs the format BYTE"
                           : "an array of words needs the format TAGGED or WORD");
}

static bool check_size(tsp_Store s, tsp_Format format, tsp_Word nSlots) {
    return format_allows_size(format, nSlots) ||
           error_set(&s->cause, tsp_Failure_ERROR,
                     "%" PRIu64 " slots are too many: an object holds at most %d bytes", nSlots,
                     tsp_MAX_OBJECT_BYTES);
}

static bool have_oid(tsp_Store s) {
    if (s->oids_left > 0)
        return true;
    if (s->address.public.readOnly) {
        s->next_oid = FIRST_PRIVATE_OID;
        s->oids_left = UINT64_MAX;
        return true;
    }
    tsp_OID first = tsp_NIL;
    tsp_Word count = 0;
    if (!store_is_ours(s) || !s->backend->reserve(s->backend_state, &first, &count, &s->cause))
        return false;
    provenance_note_reserved(s, first);
    s->next_oid = first;
    s->oids_left = count;
    return true;
}

static Object *make(tsp_Store s, tsp_Format format, tsp_Word nSlots, bool zeroed) {
    if (!store_is_open(s) || !have_oid(s))
        return NULL;
    const tsp_Header header = {
        s->next_oid,      tsp_NIL, (uint32_t)nSlots,
        (uint16_t)format, 0,       s->stack.is_inside && !s->stack.is_suspended};
    Object *object =
        heap_reserve(&s->heap, FRESH, 1) ? object_new(&s->heap, &header, zeroed) : NULL;
    if (!object) {
        error_memory(&s->cause);
        return NULL;
    }
    object->is_followed = true;
    s->next_oid += 2;
    s->oids_left--;
    s->allocated_bytes += object_footprint(object);
    heap_add(&s->heap, object, FRESH);
    return object;
}

static tsp_OID new_object(tsp_Store s, tsp_Format format, bool bytes, tsp_Word nSlots,
                          tsp_Word fill) {
    if (!store_is_open(s) || !check_format(s, format, bytes) || !check_size(s, format, nSlots))
        return failure_raise(s);
    if (collect_is_due(s))
        collect_automatically(s, format_is_tagged(format) ? fill : tsp_NIL);
    if (stack_wants(s, tsp_Op_NEW)) {
        tsp_Call call = {tsp_Op_NEW,      bytes,        s->stack.is_inside,
                         .count = nSlots, .word = fill, .format = format};
        return stack_call(s, &call) ? call.oid : tsp_NIL;
    }
    Object *object = make(s, format, nSlots, fill == 0);
    if (!object)
        return failure_raise(s);
    if (fill != 0 && bytes)
        memset(object->slots, (int)fill, nSlots);
    else if (fill != 0)
        for (tsp_Word i = 0; i < nSlots; i++)
            object->slots[i] = fill;
    return object->oid;
}

tsp_OID tsp_newArray(tsp_Store s, tsp_Format f, tsp_Word nSlots) {
    return new_object(s, f, false, nSlots, 0);
}

tsp_OID tsp_newArrayInit(tsp_Store s, tsp_Format f, tsp_Word nSlots, tsp_Word wInit) {
    return new_object(s, f, false, nSlots, wInit);
}

tsp_OID tsp_newByteArray(tsp_Store s, tsp_Format f, tsp_Word nSlots) {
    return new_object(s, f, true, nSlots, 0);
}

tsp_OID tsp_newByteArrayInit(tsp_Store s, tsp_Format f, tsp_Word nSlots, tsp_Byte bInit) {
    return new_object(s, f, true, nSlots, bInit);
}

tsp_Word tsp_nSlots(tsp_Store s, tsp_OID oid) {
    if (stack_wants_reading(s, tsp_Op_GET_SIZE, oid))
        return ask(s, tsp_Op_GET_SIZE, oid);
    const Object *object = fetch(s, oid);
    return object ? object->nSlots : failure_raise(s);
}

tsp_OID tsp_resize(tsp_Store s, tsp_OID oid, tsp_Word nSlots) {
    if (stack_wants(s, tsp_Op_RESIZE))
        return stack_call(s, &(tsp_Call){tsp_Op_RESIZE, .oid = oid, .count = nSlots}) ? oid
                                                                                      : tsp_NIL;
    Object *object = fetch(s, oid);
    if (!object || !check_size(s, object->format, nSlots) || !edit_begin(s, object, 0, 0))
        return failure_raise(s);
    const uint64_t before = object_bytes(object);
    object = journal_resize(s, object, (uint32_t)nSlots);
    if (!object)
        return failure_raise(s);
    edit_widen(s, object, min64(before, object_bytes(object)));
    s->allocated_bytes += max64(object_bytes(object), before) - before;
    return oid;
}

tsp_Format tsp_getFormat(tsp_Store s, tsp_OID oid) {
    if (stack_wants_reading(s, tsp_Op_GET_FORMAT, oid))
        return ask(s, tsp_Op_GET_FORMAT, oid);
    const Object *object = fetch(s, oid);
    return object ? object->format : failure_raise(s);
}

static bool can_take_format(tsp_Store s, const Object *object, tsp_Format format) {
    if (format_is_tagged(object->format) && !format_is_tagged(format))
        for (uint32_t i = 0; i < object->nSlots; i++)
            if (tagged_is_oid(object->slots[i]))
                return error_set(&s->cause, tsp_Failure_ERROR,
                                 "slot %" PRIu32 " holds an OID, which a WORD object may not", i);
    return true;
}

void tsp_setFormat(tsp_Store s, tsp_OID oid, tsp_Format f) {
    if (is_delegated(s, tsp_Op_SET_FORMAT, oid, f))
        return;
    Object *object = fetch(s, oid);
    if (!object || !check_format(s, f, format_is_bytes(object->format)) ||
        !can_take_format(s, object, f) || !edit_begin(s, object, 0, 0)) {
        failure_raise(s);
        return;
    }
    if (format_is_tagged(f) != format_is_tagged(object->format))
        edit_widen(s, object, 0);
    object->format = (uint16_t)f;
}

tsp_Bool tsp_isImmutable(tsp_Store s, tsp_OID oid) {
    if (stack_wants_reading(s, tsp_Op_GET_IMMUTABLE, oid))
        return (tsp_Bool)ask(s, tsp_Op_GET_IMMUTABLE, oid);
    const Object *object = fetch(s, oid);
    return object ? object->immutable : failure_raise(s);
}

void tsp_setImmutable(tsp_Store s, tsp_OID oid) {
    if (is_delegated(s, tsp_Op_SET_IMMUTABLE, oid, 1))
        return;
    Object *object = fetch(s, oid);
    if (object && (object->immutable || edit_begin(s, object, 0, 0)))
        object->immutable = true;
    else
        failure_raise(s);
}

tsp_Tagged tsp_getMeta(tsp_Store s, tsp_OID oid) {
    if (stack_wants(s, tsp_Op_GET_META))
        return ask(s, tsp_Op_GET_META, oid);
    const Object *object = fetch(s, oid);
    return object ? object->meta : failure_raise(s);
}

void tsp_setMeta(tsp_Store s, tsp_OID oid, tsp_Tagged meta) {
    if (is_delegated(s, tsp_Op_SET_META, oid, meta))
        return;
    Object *object = fetch(s, oid);
    if (object && edit_begin(s, object, 0, 0))
        object->meta = meta;
    else
        failure_raise(s);
}

tsp_Bool tsp_exists(tsp_Store s, tsp_Tagged word) {
    if (!store_is_open(s) || !(heap_find(&s->heap, word) || store_is_ours(s)))
        return failure_raise(s);
    return tagged_is_oid(word) &&
           (fetch(s, word) || (s->cause.code != tsp_Failure_ERROR && failure_raise(s)));
}

/* In a layered store the client's root is in the header. */
static bool has_header(tsp_Store s) {
    return s->stack.count > 0 && !s->stack.is_suspended;
}

static Object *fetch_header(tsp_Store s) {
    Object *header = store_is_open(s) ? heap_find(&s->heap, s->root) : NULL;
    if (!header && s->state == STATE_OPEN)
        header = fetch_missing(s, s->root);
    if (header) {
        isolation_note_read(s, header);
        provenance_note_fetch(s, header);
    }
    return header;
}

tsp_Tagged tsp_getRoot(tsp_Store s) {
    if (stack_wants(s, tsp_Op_GET_ROOT))
        return ask(s, tsp_Op_GET_ROOT, tsp_NIL);
    if (!store_is_open(s))
        return failure_raise(s);
    s->reads.root = true;
    if (!has_header(s))
        return s->root;
    const Object *header = fetch_header(s);
    return header ? header->slots[AT_CLIENT_ROOT] : failure_raise(s);
}

void tsp_setRoot(tsp_Store s, tsp_Tagged root) {
    Object *header = NULL;
    if (is_delegated(s, tsp_Op_SET_ROOT, tsp_NIL, root))
        return;
    if (!store_is_open(s) || !store_is_writable(s) || (tagged_is_oid(root) && !fetch(s, root)) ||
        (has_header(s) && !((header = fetch_header(s)) && edit_note(s, header, 0, sizeof root))))
        failure_raise(s);
    else
        *(header ? &header->slots[AT_CLIENT_ROOT] : &s->root) = root;
    s->reads.root = true; /* setting it to what it was is no change, and must not pass for one */
}
