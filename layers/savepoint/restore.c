/* Applying an undo log: first each object's old shape, then its pages, then the rest of its header.
 */
#include "layers/savepoint/undo.h"

static tsp_Format base_of(tsp_Store s, tsp_OID oid) {
    return tsp_getFormat(s, oid) & tsp_Format_MASK;
}

/* If the built-in format differs, every old page is in the log; so emptying it loses nothing. */
static void restore_shape(tsp_Store s, tsp_OID oid, tsp_OID entry) {
    const tsp_Format format = number_in(s, entry, ENTRY_FORMAT);
    layer_thaw(s, oid);
    if (base_of(s, oid) != (format & tsp_Format_MASK))
        tsp_resize(s, oid, 0);
    tsp_setFormat(s, oid, format);
    if (tsp_nSlots(s, oid) != number_in(s, entry, ENTRY_SIZE))
        tsp_resize(s, oid, number_in(s, entry, ENTRY_SIZE));
    tsp_setMeta(s, oid, tsp_getMeta(s, entry));
}

/* A page from after a change of size or format may not fit. An older one then covers what matters.
 */
static void restore_page(tsp_Store s, tsp_OID entry) {
    const tsp_OID oid = tsp_getWord(s, entry, ENTRY_OBJECT),
                  data = tsp_getWord(s, entry, ENTRY_DATA);
    const tsp_Word size = tsp_nSlots(s, oid),
                   start = (number_in(s, entry, ENTRY_PAGE) - 1) * slots_per_page(s, oid);
    if (start < size && base_of(s, data) == base_of(s, oid) && !tsp_isImmutable(s, oid))
        (is_bytes(s, oid) ? tsp_moveBytes : tsp_moveWords)(
            s, min64(tsp_nSlots(s, data), size - start), data, 0, oid, start);
}

void undo_restore(tsp_Store s, const Words *entries) {
    Bitset shaped = {0};
    Words frozen = {0};
    for (size_t i = entries->count; i-- > 0 && !tsp_lastError(s);) {
        const tsp_OID entry = entries->items[i], oid = tsp_getWord(s, entry, ENTRY_OBJECT);
        if (number_in(s, entry, ENTRY_PAGE) != HEADER_PAGE || bitset_has(&shaped, oid))
            continue;
        restore_shape(s, oid, entry);
        if (!bitset_add(&shaped, oid) ||
            (number_in(s, entry, ENTRY_IMMUTABLE) && !array_push(&frozen, oid)))
            layer_out_of_memory(s);
    }
    for (size_t i = 0; i < entries->count && !tsp_lastError(s); i++)
        if (number_in(s, entries->items[i], ENTRY_PAGE) != HEADER_PAGE)
            restore_page(s, entries->items[i]);
    for (size_t i = 0; i < frozen.count; i++)
        tsp_setImmutable(s, frozen.items[i]);
    bitset_free(&shaped);
    array_free(&frozen);
}
