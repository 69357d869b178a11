/* Memory follows the bytes that have really arrived: an object grows as its slots are read, and the
 * table of objects as they are mentioned. No byte is used before its block is verified. */
#include "txr/reader.h"

#include "support/bytes.h"
#include "support/tagged.h"

#include <tsp/layer.h>

enum { OBJECT_OVERHEAD = 160 };

static bool refuse(TxrReader *r, const char *cause) {
    return blocks_refuse(&r->blocks, cause);
}

static tsp_Word read_from_body(void *handle, tsp_Byte *bytes, tsp_Word size) {
    TxrReader *r = handle;
    size = min64(size, r->body.count - r->body_taken);
    if (size > 0)
        memcpy(bytes, r->body.items + r->body_taken, size);
    r->body_taken += size;
    return size;
}

static size_t take_some(TxrReader *r, uint8_t *bytes, size_t size) {
    Blocks *blocks = &r->blocks;
    if (r->in_body) {
        const tsp_Word got = r->transfer.detour
                                 ? r->transfer.detour(r->transfer.detour_handle, bytes, size)
                                 : read_from_body(r, bytes, size);
        return got > 0 && got <= size ? got
                                      : refuse(r, "the intern handler read past an object's end");
    }
    if (blocks->at == blocks->end && !blocks_refill(blocks))
        return 0;
    size = min64(size, (size_t)(blocks->end - blocks->at));
    memcpy(bytes, blocks->at, size);
    blocks->at += size;
    return size;
}

static bool take_bytes(TxrReader *r, void *bytes, size_t size) {
    size_t done = 0;
    for (size_t got = 1; got > 0 && done < size; done += got)
        got = take_some(r, (uint8_t *)bytes + done, size - done);
    return done == size;
}

static bool take_number(TxrReader *r, uint64_t *number) {
    const uint8_t *at = r->blocks.at;
    if (!r->in_body && bytes_get_varint(&at, r->blocks.end, number)) {
        r->blocks.at += at - r->blocks.at;
        return true;
    }
    uint8_t bytes[BYTES_MAX_VARINT];
    size_t size = 0;
    do {
        if (!take_bytes(r, &bytes[size++], 1))
            return false;
    } while (size < sizeof bytes && bytes[size - 1] >= 0x80);
    at = bytes;
    return bytes_get_varint(&at, bytes + size, number) || refuse(r, "a number is malformed");
}

typedef struct {
    tsp_Tagged tagged; /* tsp_NIL while it is awaited */
    bool is_awaited;
    uint64_t number;
} Operand;

static bool take_operand(TxrReader *r, Operand *operand) {
    Words *objects = &r->linker.objects;
    uint64_t code;
    *operand = (Operand){0};
    if (!take_number(r, &code))
        return false;
    if (code % 2 == 0) {
        operand->tagged = txr_decode_immediate(code);
        return true;
    }
    if (code == TXR_NEW_OBJECT && (objects->count == TXR_MOST_OBJECTS || !array_push(objects, 0)))
        return txr_out_of_memory(r->transfer.s);
    if (code / 2 > objects->count)
        return refuse(r, "a reference names no object");
    operand->number = objects->count - max64(code / 2, 1);
    operand->tagged = linker_oid(&r->linker, operand->number);
    operand->is_awaited = operand->tagged == tsp_NIL;
    return true;
}

static void await(TxrReader *r, const Operand *operand, tsp_OID holder, uint32_t index) {
    Words *holders = &r->holders;
    linker_await(&r->linker, operand->number, holder, index);
    if (holders->count > 0 && holders->items[holders->count - 2] == holder)
        holders->items[holders->count - 1]++;
    else if (!array_push(holders, holder) || !array_push(holders, 1)) {
        holders->count = 0;
        txr_out_of_memory(r->transfer.s);
    }
}

static uint64_t slots_waiting_in(const TxrReader *r, tsp_OID oid) {
    uint64_t count = 0;
    for (size_t i = 0; i < r->holders.count; i += 2)
        count += r->holders.items[i] == oid ? r->holders.items[i + 1] : 0;
    return count;
}

static bool take_slots(TxrReader *r, tsp_OID oid, tsp_Format format, tsp_Word start, tsp_Word count,
                       tsp_Word *words) {
    tsp_Store s = r->transfer.s;
    if (!format_is_tagged(format) && !take_bytes(r, words, count * format_slot_size(format)))
        return false;
    for (tsp_Word i = 0; !format_is_bytes(format) && i < count; i++) {
        Operand operand;
        if (!format_is_tagged(format))
            operand = (Operand){.tagged = bytes_get64((const uint8_t *)&words[i])};
        else if (!take_operand(r, &operand))
            return false;
        if (operand.is_awaited)
            await(r, &operand, oid, (uint32_t)(start + i));
        words[i] = operand.tagged;
    }
    if (format_is_bytes(format))
        tsp_setBytes(s, count, oid, start, (const tsp_Byte *)words);
    else
        tsp_setWords(s, count, oid, start, words);
    return !tsp_lastError(s);
}

static tsp_OID new_private(tsp_Store s, tsp_Format format, tsp_Word size) {
    tsp_Call call = {tsp_Op_NEW, format_is_bytes(format), tsp_TRUE, .count = size,
                     .format = format};
    tsp_forward(s, &call);
    return call.oid;
}

static tsp_OID take_object(TxrReader *r, tsp_Format format, tsp_Word count, bool is_private) {
    tsp_Store s = r->transfer.s;
    tsp_Word words[TXR_SLOTS_AT_A_TIME];
    const tsp_Word step = sizeof words / format_slot_size(format);
    tsp_Word size = min64(count, step);
    const tsp_OID oid =
        is_private ? new_private(s, format, size)
                   : (format_is_bytes(format) ? tsp_newByteArray : tsp_newArray)(s, format, size);
    if (!r->in_body)
        r->linker.current = oid;
    for (tsp_Word done = 0; done < count; done += step) {
        if (done == size) {
            size = min64(count, 2 * size);
            tsp_resize(s, oid, size);
        }
        if (!take_slots(r, oid, format, done, min64(count - done, step), words))
            return tsp_NIL;
    }
    return oid;
}

tsp_OID tsp_internObject(tsp_Store s, tsp_XDR xdr, tsp_Tagged taggedMeta, tsp_Format f,
                         tsp_Bool fImmutable, tsp_Word nSlots, void *handle, tsp_ReadFunction rd) {
    (void)taggedMeta, (void)fImmutable;
    if (!handlers_check(s, xdr, false))
        return tsp_NIL;
    xdr->detour = rd == read_from_body ? NULL : rd;
    xdr->detour_handle = handle;
    const tsp_OID oid = take_object((TxrReader *)xdr, f, nSlots, false);
    xdr->detour = NULL;
    return oid;
}

void tsp_internTagged(tsp_Store s, tsp_XDR xdr, tsp_OID array, tsp_Word iIndex) {
    Operand operand;
    if (!handlers_check(s, xdr, false) || !take_operand((TxrReader *)xdr, &operand))
        return;
    tsp_setWord(s, array, iIndex, operand.tagged);
    if (!format_is_tagged(tsp_getFormat(s, array)))
        tsp_fail(s, tsp_Failure_ERROR, "tsp_internTagged needs a TAGGED array");
    else if (operand.is_awaited)
        await((TxrReader *)xdr, &operand, array, (uint32_t)iIndex);
}

typedef struct {
    uint64_t flags, number, count;
    tsp_Format format;
    Operand meta;
} RecordHeader;

static bool take_header(TxrReader *r, RecordHeader *header) {
    Operand self = {.number = r->next, .is_awaited = true};
    if (!take_number(r, &header->flags) ||
        ((header->flags & TXR_AHEAD) && !take_operand(r, &self)) || !take_number(r, &header->count))
        return false;
    header->format = header->flags >> TXR_FLAG_BITS;
    header->number = self.number;
    if (!self.is_awaited)
        return refuse(r, "an object comes twice");
    if (!format_is_valid(header->format) || !format_allows_size(header->format, header->count))
        return refuse(r, "an object's format or size is impossible");
    return !(header->flags & TXR_HAS_META) || take_operand(r, &header->meta);
}

static bool gather_bytes(TxrReader *r, uint64_t size) {
    for (uint64_t part; size > 0; size -= part) {
        part = min64(size, TXR_BLOCK_BYTES);
        uint8_t *bytes = buffer_extend(&r->body, part);
        if (bytes ? !take_bytes(r, bytes, part) : !txr_out_of_memory(r->transfer.s))
            return false;
    }
    return true;
}

/* Counts the objects that a default body mentions first; for a custom one that is not known. */
static bool gather_body(TxrReader *r, const RecordHeader *header, uint64_t *new_objects) {
    uint64_t number;
    r->body.count = r->body_taken = 0;
    if (header->flags & TXR_CUSTOM)
        return take_number(r, &number) && gather_bytes(r, number);
    if (!format_is_tagged(header->format))
        return gather_bytes(r, header->count * format_slot_size(header->format));
    for (uint64_t i = 0; i < header->count; i++) {
        uint8_t bytes[BYTES_MAX_VARINT];
        if (!take_number(r, &number))
            return false;
        *new_objects += number == TXR_NEW_OBJECT;
        if (!buffer_append(&r->body, bytes, (size_t)(bytes_put_varint(bytes, number) - bytes)))
            return txr_out_of_memory(r->transfer.s);
    }
    return true;
}

static tsp_OID ask_handler(TxrReader *r, const RecordHeader *header) {
    tsp_Store s = r->transfer.s;
    uint64_t mentioned = r->linker.objects.count;
    if (!gather_body(r, header, &mentioned))
        return tsp_NIL;
    r->in_body = true;
    const tsp_OID oid =
        r->handler(s, &r->transfer, header->meta.tagged, header->format,
                   (header->flags & TXR_IMMUTABLE) != 0, header->count, r, read_from_body);
    r->in_body = false;
    if (r->body_taken != r->body.count ||
        (!(header->flags & TXR_CUSTOM) && r->linker.objects.count != mentioned))
        refuse(r, "the intern handler did not read all that was written for an object");
    else if (!tagged_is_oid(oid))
        tsp_fail(s, tsp_Failure_ERROR, "the intern handler returned no object");
    return oid;
}

void txr_reader_read_record(TxrReader *r) {
    tsp_Store s = r->transfer.s;
    RecordHeader header = {0};
    tsp_OID oid = tsp_NIL;
    r->holders.count = 0;
    if (!take_header(r, &header))
        return;
    r->linker.current_number = (uint32_t)header.number;
    if ((header.flags & TXR_PRIVATE) && !r->takes_private)
        tsp_fail(s, tsp_Failure_UNSUPPORTED,
                 "the TXR stream holds a whole store with its layers; read it with tsp_internRoot, "
                 "or dump it with --plain");
    else if (r->handler != tsp_internObject && !(header.flags & TXR_PRIVATE))
        oid = ask_handler(r, &header);
    else if (header.flags & TXR_CUSTOM)
        tsp_fail(s, tsp_Failure_UNSUPPORTED,
                 "the TXR stream was written by an extern handler, and needs an intern handler");
    else
        oid = take_object(r, header.format, header.count, header.flags & TXR_PRIVATE);
    if (tsp_lastError(s))
        return;
    if (header.meta.is_awaited)
        await(r, &header.meta, oid, LINKER_META);
    else if (header.meta.tagged != tsp_NIL && tsp_getMeta(s, oid) != header.meta.tagged)
        tsp_setMeta(s, oid, header.meta.tagged);
    if (header.flags & TXR_IMMUTABLE)
        linker_freeze(&r->linker, oid, slots_waiting_in(r, oid));
    linker_arrive(&r->linker, header.number, oid);
    r->memory += OBJECT_OVERHEAD + header.count * format_slot_size(header.format);
    if (++r->records % TXR_OBJECTS_BETWEEN_PROGRESS == 0)
        tsp_reportProgress(s, "reading TXR", r->records);
}

bool txr_reader_is_layered(const TxrReader *r) {
    return r->linker.objects.count > 0 && r->blocks.at < r->blocks.end &&
           (*r->blocks.at & TXR_PRIVATE);
}

bool txr_reader_has_more(TxrReader *r) {
    while (r->next < r->linker.objects.count && linker_oid(&r->linker, r->next) != tsp_NIL)
        r->next++;
    return r->next < r->linker.objects.count && !tsp_lastError(r->transfer.s);
}

TxrReader *txr_reader_open(tsp_Store s, void *handle, tsp_ReadFunction rd) {
    TxrReader *r = malloc(sizeof *r);
    Operand top;
    if (!r) {
        txr_out_of_memory(s);
        return NULL;
    }
    memset(r, 0, offsetof(TxrReader, blocks));
    r->transfer.s = r->linker.s = s;
    r->handler = tsp_getInternHandler(s);
    if (blocks_begin_reading(&r->blocks, s, handle, rd) && take_operand(r, &top))
        r->top_immediate = top.tagged;
    return r;
}

void txr_reader_finish(TxrReader *r) {
    tsp_Store s = r->transfer.s;
    const tsp_InternVisit visit = tsp_getInternVisit(s);
    if (tsp_lastError(s) || !blocks_end_reading(&r->blocks))
        return;
    for (size_t i = 0; visit && i < r->linker.objects.count && !tsp_lastError(s); i++)
        if (!tsp_isPrivate(s, r->linker.objects.items[i]))
            visit(s, r->linker.objects.items[i]);
}

tsp_Tagged txr_reader_top(const TxrReader *r) {
    return r->linker.objects.count > 0 ? linker_oid(&r->linker, 0) : r->top_immediate;
}

void txr_reader_close(TxrReader *r) {
    if (!r)
        return;
    linker_free(&r->linker);
    array_free(&r->holders);
    array_free(&r->body);
    free(r);
}
