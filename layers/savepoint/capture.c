/* Writes through a pointer cannot be seen. So an object that is opened for writing is copied, and
 * at its last close only the pages that differ are logged. The copies hang from the newest
 * savepoint's meta value, where they survive collection and roll back; none is ever stored, since a
 * commit needs all objects closed. */
#include "layers/savepoint/capture.h"

enum { COPY_NEXT, COPY_OBJECT, COPY_CONTENTS, COPY_SLOTS };

typedef struct {
    tsp_OID before; /* the copy whose next this is, or tsp_NIL for the first */
    tsp_OID copy;
} Link;

static Link find_copy(tsp_Store s, tsp_OID savepoint, tsp_OID oid) {
    Link link = {tsp_NIL, tsp_getMeta(s, savepoint)};
    while (link.copy != tsp_NIL && tsp_getWord(s, link.copy, COPY_OBJECT) != oid)
        link = (Link){link.copy, tsp_getWord(s, link.copy, COPY_NEXT)};
    return link;
}

static void begin_watching(tsp_Store s, tsp_OID savepoint, tsp_OID oid) {
    if (find_copy(s, savepoint, oid).copy != tsp_NIL || tsp_isImmutable(s, oid))
        return;
    const tsp_Word slots[COPY_SLOTS] = {tsp_getMeta(s, savepoint), oid,
                                        undo_copy(s, oid, 0, tsp_nSlots(s, oid))};
    const tsp_OID copy = tsp_newArray(s, tsp_Format_TAGGED, COPY_SLOTS);
    tsp_setWords(s, COPY_SLOTS, copy, 0, slots);
    tsp_setMeta(s, savepoint, copy);
}

static void read_page(tsp_Store s, tsp_OID oid, tsp_Word start, tsp_Word count, tsp_Word *page) {
    if (is_bytes(s, oid))
        tsp_getBytes(s, count, oid, start, (tsp_Byte *)page);
    else
        tsp_getWords(s, count, oid, start, page);
}

static void end_watching(tsp_Store s, Undo *undo, tsp_OID savepoint, Link link) {
    const tsp_OID oid = tsp_getWord(s, link.copy, COPY_OBJECT),
                  before = tsp_getWord(s, link.copy, COPY_CONTENTS);
    const tsp_Word size = undo_concerns(s, undo, savepoint, oid) ? tsp_nSlots(s, before) : 0,
                   step = slots_per_page(s, before);
    for (tsp_Word start = 0; start < size && !tsp_lastError(s); start += step) {
        tsp_Word then[PAGE_BYTES / sizeof(tsp_Word)] = {0}, now[COUNT_OF(then)] = {0};
        read_page(s, before, start, min64(step, size - start), then);
        read_page(s, oid, start, min64(step, size - start), now);
        if (memcmp(then, now, sizeof now) != 0)
            undo_save_slots(s, undo, savepoint, oid, before, start, 1);
    }
    const tsp_OID next = tsp_getWord(s, link.copy, COPY_NEXT);
    if (link.before)
        tsp_setWord(s, link.before, COPY_NEXT, next);
    else
        tsp_setMeta(s, savepoint, next);
    tsp_resize(s, before, 0);
}

void capture_settle(tsp_Store s, Undo *undo) {
    const tsp_OID savepoint = tsp_getWord(s, tsp_layerRoot(s), ROOT_NEWEST);
    operation_begin_private(s);
    for (tsp_OID copy;
         savepoint && !tsp_lastError(s) && (copy = tsp_getMeta(s, savepoint)) != tsp_NIL;)
        end_watching(s, undo, savepoint, (Link){tsp_NIL, copy});
    operation_end_private(s);
}

static void save_for_header_call(tsp_Store s, Undo *undo, tsp_OID savepoint, const tsp_Call *call) {
    const tsp_OID oid = call->oid;
    const tsp_Word size = tsp_nSlots(s, oid);
    undo_save_header(s, undo, savepoint, oid);
    if (call->op == tsp_Op_RESIZE && call->count < size)
        undo_save_slots(s, undo, savepoint, oid, oid, call->count, size - call->count);
    if (call->op == tsp_Op_SET_FORMAT && ((call->format ^ tsp_getFormat(s, oid)) & tsp_Format_MASK))
        undo_save_slots(s, undo, savepoint, oid, oid, 0, size);
}

void capture_call(tsp_Store s, Undo *undo, tsp_OID savepoint, const tsp_Call *call) {
    if (!undo_concerns(s, undo, savepoint, call->oid))
        return;
    if (call->op == tsp_Op_OPEN_WRITE) {
        begin_watching(s, savepoint, call->oid);
        return;
    }
    if ((call->op == tsp_Op_CLOSE && call->word > 0) ||
        (call->op == tsp_Op_SET_IMMUTABLE && !call->word == !tsp_isImmutable(s, call->oid)))
        return;
    /* A close inside a call that has failed does not reach us, so any change may find a copy left.
     * If the object is still open, the change fails and this is undone. */
    const Link link = find_copy(s, savepoint, call->oid);
    if (link.copy != tsp_NIL)
        end_watching(s, undo, savepoint, link);
    if (call->op == tsp_Op_WRITE || call->op == tsp_Op_MOVE)
        undo_save_slots(s, undo, savepoint, call->oid, call->oid, call->index, call->count);
    else if (call->op != tsp_Op_CLOSE)
        save_for_header_call(s, undo, savepoint, call);
}
