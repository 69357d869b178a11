/* Writing a graph as TXR.
 *
 * Objects are numbered in order of first mention and written in that order, which is breadth first
 * and owes nothing to OIDs; so the stream is canonical. The one exception is an object that serves
 * as a meta value: it is written ahead of the first object that has it. */
#include "support/bytes.h"
#include "support/error.h"
#include "support/map.h"
#include "support/tagged.h"
#include "txr/blocks.h"
#include "txr/handlers.h"

#include <inttypes.h>
#include <tsp/layer.h>

typedef struct {
    struct tsp_Transfer transfer;
    tsp_ExternHandler handler;
    DenseMap numbers; /* by OID, counting from 1 */
    uint32_t mentioned, current;
    Queue waiting;
    Bitset written_ahead;
    Words meta_chain;
    /* What a client's handler writes is gathered here, since its length goes first. */
    Buffer body;
    bool in_body;
    tsp_OID subject;
    size_t default_body_size; /* if the body began with the subject's default one; or SIZE_MAX */
    uint64_t bytes_put;
    bool is_salvaging;
    tsp_ProblemHandler report_lost;
    Blocks blocks;
} Writer;

static void put_bytes(Writer *w, const void *bytes, size_t size) {
    tsp_Store s = w->transfer.s;
    w->bytes_put += size;
    if (w->transfer.detour) {
        for (size_t done = 0, moved; done < size && !tsp_lastError(s); done += moved) {
            moved = w->transfer.detour(w->transfer.detour_handle,
                                       (tsp_Byte *)(uintptr_t)bytes + done, size - done);
            if (moved == 0 || moved > size - done)
                tsp_fail(s, tsp_Failure_IO, "an extern handler's write function failed");
        }
    } else if (!w->in_body) {
        blocks_write(&w->blocks, bytes, size);
    } else if (!buffer_append(&w->body, bytes, size)) {
        txr_out_of_memory(s);
    }
}

static tsp_Word write_to_body(void *handle, tsp_Byte *bytes, tsp_Word size) {
    Writer *w = handle;
    return buffer_append(&w->body, bytes, size) ? size : txr_out_of_memory(w->transfer.s);
}

/* When salvaging, a reference to an object that cannot be read becomes tsp_NIL. */
static tsp_Tagged screen(Writer *w, tsp_Tagged value) {
    tsp_Store s = w->transfer.s;
    if (!w->is_salvaging || !tagged_is_oid(value) || tsp_lastError(s) ||
        dense_get(&w->numbers, tagged_number(value)) != 0)
        return value;
    tsp_nSlots(s, value);
    const tsp_Error *error = tsp_lastError(s);
    if (!error || error->code == tsp_Failure_OUT_OF_MEMORY)
        return value;
    tsp_Error loss;
    if (w->subject)
        error_set(&loss, error->code, "lost object %#" PRIx64 ", to which %#" PRIx64 " refers: %s",
                  value, w->subject, error->message);
    else
        error_set(&loss, error->code, "lost the top object %#" PRIx64 ": %s", value,
                  error->message);
    tsp_clearError(s);
    if (w->report_lost)
        w->report_lost(s, loss.message);
    return tsp_NIL;
}

static tsp_Tagged meta_of(Writer *w, tsp_OID oid) {
    w->subject = oid;
    return screen(w, tsp_getMeta(w->transfer.s, oid));
}

static uint64_t encode(Writer *w, tsp_Tagged value) {
    value = screen(w, value);
    if (!tagged_is_oid(value))
        return txr_encode_immediate(value);
    const uint32_t number = dense_get(&w->numbers, tagged_number(value));
    if (number != 0)
        return (uint64_t)(w->mentioned - number + 1) << 1 | 1;
    if (w->mentioned == TXR_MOST_OBJECTS)
        tsp_fail(w->transfer.s, tsp_Failure_UNSUPPORTED,
                 "a TXR stream holds fewer than 2^32 objects");
    else if (!dense_put(&w->numbers, tagged_number(value), ++w->mentioned) ||
             !queue_push(&w->waiting, value))
        txr_out_of_memory(w->transfer.s);
    return TXR_NEW_OBJECT;
}

static void put_number(Writer *w, uint64_t number) {
    uint8_t bytes[BYTES_MAX_VARINT];
    put_bytes(w, bytes, (size_t)(bytes_put_varint(bytes, number) - bytes));
}

static void put_words(Writer *w, const tsp_Word *words, size_t count, bool tagged) {
    uint8_t bytes[TXR_SLOTS_AT_A_TIME * BYTES_MAX_VARINT], *at = bytes;
    for (size_t i = 0; i < count; i++) {
        if (tagged) {
            at = bytes_put_varint(at, encode(w, words[i]));
        } else {
            bytes_put64(at, words[i]);
            at += sizeof *words;
        }
    }
    put_bytes(w, bytes, (size_t)(at - bytes));
}

static void put_slots(Writer *w, tsp_OID oid, tsp_Format format, tsp_Word count) {
    tsp_Store s = w->transfer.s;
    tsp_Word words[TXR_SLOTS_AT_A_TIME];
    const tsp_Word step = sizeof words / format_slot_size(format);
    for (tsp_Word done = 0; done < count; done += step) {
        const tsp_Word part = min64(count - done, step);
        if (format_is_bytes(format))
            tsp_getBytes(s, part, oid, done, (tsp_Byte *)words);
        else
            tsp_getWords(s, part, oid, done, words);
        if (tsp_lastError(s))
            return;
        if (format_is_bytes(format))
            put_bytes(w, words, part);
        else
            put_words(w, words, part, format_is_tagged(format));
    }
}

tsp_Word tsp_externObject(tsp_Store s, tsp_XDR xdr, tsp_OID oid, void *handle,
                          tsp_WriteFunction wr) {
    if (!handlers_check(s, xdr, true))
        return 0;
    Writer *w = (Writer *)xdr;
    const uint64_t before = w->bytes_put;
    const bool is_direct = wr == write_to_body, is_first = w->body.count == 0;
    xdr->detour = is_direct ? NULL : wr;
    xdr->detour_handle = handle;
    put_slots(w, oid, tsp_getFormat(s, oid), tsp_nSlots(s, oid));
    xdr->detour = NULL;
    if (is_direct && is_first && oid == w->subject)
        w->default_body_size = w->body.count;
    return w->bytes_put - before;
}

tsp_Word tsp_externTagged(tsp_Store s, tsp_XDR xdr, tsp_Tagged tagged) {
    if (!handlers_check(s, xdr, true))
        return 0;
    Writer *w = (Writer *)xdr;
    const uint64_t before = w->bytes_put;
    put_number(w, encode(w, tagged));
    return w->bytes_put - before;
}

/* Returns whether the body differs from the default one. */
static bool ask_handler(Writer *w, tsp_OID oid) {
    w->body.count = 0;
    w->default_body_size = SIZE_MAX;
    w->in_body = true;
    w->handler(w->transfer.s, &w->transfer, oid, w, write_to_body);
    w->in_body = false;
    return w->body.count != w->default_body_size;
}

static void put_record(Writer *w, tsp_OID oid, tsp_Tagged meta, bool ahead) {
    tsp_Store s = w->transfer.s;
    const tsp_Format format = tsp_getFormat(s, oid);
    const tsp_Word count = tsp_nSlots(s, oid);
    const uint64_t flags = (tsp_isImmutable(s, oid) ? TXR_IMMUTABLE : 0) |
                           (meta != tsp_NIL ? TXR_HAS_META : 0) | (ahead ? TXR_AHEAD : 0) |
                           (tsp_isPrivate(s, oid) ? TXR_PRIVATE : 0);
    /* Mentions count in the order of the stream, so these come before any in the body. */
    const uint64_t self = ahead ? encode(w, oid) : 0, meta_number = encode(w, meta);
    if (tsp_lastError(s))
        return;
    w->subject = oid;
    const bool has_handler = w->handler != tsp_externObject && !(flags & TXR_PRIVATE);
    const bool is_custom = has_handler && ask_handler(w, oid);
    uint8_t header[5 * BYTES_MAX_VARINT];
    uint8_t *at =
        bytes_put_varint(header, format << TXR_FLAG_BITS | flags | (is_custom ? TXR_CUSTOM : 0));
    if (ahead)
        at = bytes_put_varint(at, self);
    at = bytes_put_varint(at, count);
    if (meta != tsp_NIL)
        at = bytes_put_varint(at, meta_number);
    if (is_custom)
        at = bytes_put_varint(at, w->body.count);
    put_bytes(w, header, (size_t)(at - header));
    if (has_handler)
        put_bytes(w, w->body.items, w->body.count);
    else
        put_slots(w, oid, format, count);
}

static bool is_still_to_write(const Writer *w, tsp_Tagged value) {
    if (!tagged_is_oid(value) || bitset_has(&w->written_ahead, tagged_number(value)))
        return false;
    const uint32_t number = dense_get(&w->numbers, tagged_number(value));
    return number == 0 || number > w->current;
}

static void put_meta_chain(Writer *w, tsp_Tagged meta) {
    tsp_Store s = w->transfer.s;
    Words *chain = &w->meta_chain;
    for (chain->count = 0; is_still_to_write(w, meta); meta = meta_of(w, meta)) {
        if (!array_push(chain, meta) || !bitset_add(&w->written_ahead, tagged_number(meta))) {
            txr_out_of_memory(s);
            return;
        }
    }
    while (chain->count > 0 && !tsp_lastError(s)) {
        const tsp_OID oid = chain->items[--chain->count];
        put_record(w, oid, meta, true);
        meta = oid;
    }
}

static void put_graph(Writer *w, tsp_Tagged top) {
    tsp_Store s = w->transfer.s;
    put_number(w, encode(w, top));
    for (tsp_OID oid; !tsp_lastError(s) && queue_pop(&w->waiting, &oid);) {
        if (++w->current % TXR_OBJECTS_BETWEEN_PROGRESS == 0)
            tsp_reportProgress(s, "writing TXR", w->current);
        if (bitset_has(&w->written_ahead, tagged_number(oid)))
            continue;
        const tsp_Tagged meta = meta_of(w, oid);
        put_meta_chain(w, meta);
        put_record(w, oid, meta, false);
    }
}

static tsp_Word write_stream(Writer *w, tsp_Tagged top, void *handle, tsp_WriteFunction wr) {
    tsp_Store s = w->transfer.s;
    w->handler = tsp_getExternHandler(s);
    top = screen(w, top);
    if (tagged_is_oid(top))
        tsp_nSlots(s, top); /* so that a bad OID fails before anything is written */
    if (tsp_lastError(s))
        return 0;
    blocks_begin_writing(&w->blocks, s, handle, wr);
    put_graph(w, top);
    if (!tsp_lastError(s))
        blocks_end_writing(&w->blocks);
    return w->blocks.offset;
}

static tsp_Word write_graph(tsp_Store s, tsp_Tagged tagged, void *handle, tsp_WriteFunction wr,
                            bool is_salvaging, tsp_ProblemHandler lost) {
    Writer *w = malloc(sizeof *w);
    if (!w)
        return txr_out_of_memory(s);
    memset(w, 0, offsetof(Writer, blocks));
    w->transfer = (struct tsp_Transfer){.s = s, .is_writing = true};
    w->is_salvaging = is_salvaging;
    w->report_lost = lost;
    tsp_enter(s);
    const tsp_Word size = write_stream(w, tagged, handle, wr);
    dense_free(&w->numbers);
    queue_free(&w->waiting);
    bitset_free(&w->written_ahead);
    array_free(&w->meta_chain);
    array_free(&w->body);
    free(w);
    return tsp_leave(s) ? size : 0;
}

tsp_Word tsp_extern(tsp_Store s, tsp_Tagged tagged, void *handle, tsp_WriteFunction wr) {
    return write_graph(s, tagged, handle, wr, false, NULL);
}

tsp_Word tsp_salvage(tsp_Store s, tsp_Tagged tagged, void *handle, tsp_WriteFunction wr,
                     tsp_ProblemHandler lost) {
    return write_graph(s, tagged, handle, wr, true, lost);
}

tsp_Word tsp_externStore(tsp_Store s, void *handle, tsp_WriteFunction wr) {
    tsp_Word size = 0;
    tsp_enter(s);
    if (tsp_suspendLayers(s)) {
        size = tsp_extern(s, tsp_getRoot(s), handle, wr);
        tsp_resumeLayers(s);
    }
    return tsp_leave(s) ? size : 0;
}
