/* TXR. The input is a payload, framed here; or, if it starts like one, a whole stream. A stream
 * that is accepted must survive a round trip, and is then used as dynamic values. */
#include "fuzz/fuzz.h"
#include "support/bytes.h"

#include <stdio.h>
#include <tsp/value.h>

enum { FRAMING = 20, TRAILER = 8 };

static tsp_Word read_file(void *file, tsp_Byte *bytes, tsp_Word size) {
    return fread(bytes, 1, size, file);
}

static tsp_Tagged intern(tsp_Store s, Buffer *stream) {
    FILE *file = fmemopen(stream->items, stream->count, "rb");
    const tsp_Tagged top = tsp_intern(s, file, read_file);
    fclose(file);
    return top;
}

static tsp_OID pass_on(tsp_Store s, tsp_XDR xdr, tsp_Tagged meta, tsp_Format format,
                       tsp_Bool immutable, tsp_Word size, void *handle, tsp_ReadFunction rd) {
    return tsp_internObject(s, xdr, meta, format, immutable, size, handle, rd);
}

static void use_as_values(tsp_Store s, tsp_OID oid) {
    tsp_Cursor cursor;
    for (tsp_Bool more = tsp_tableFirst(s, oid, &cursor); more; more = tsp_tableNext(s, &cursor))
        tsp_tableRemove(s, oid, tsp_valueKey(cursor.key));
    for (tsp_Bool more = tsp_mapFirst(s, oid, &cursor); more; more = tsp_mapNext(s, &cursor))
        tsp_mapGet(s, oid, tsp_valueKey(cursor.key), NULL);
    tsp_tablePut(s, oid, tsp_stringKey("key"), oid);
    tsp_mapPut(s, oid, tsp_integerKey(1), oid);
    tsp_listAppend(s, oid, tsp_listPop(s, oid));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    uint8_t framing[FRAMING] = "\x89TXR\r\n\x1a\n\x01\x00\xfe\xff";
    Buffer stream = {0}, first = {0}, second = {0};
    if (size == 0)
        return 0;
    const bool is_whole = data[0] == framing[0];
    bytes_put32(framing + 12, (uint32_t)size | UINT32_C(1) << 31);
    bytes_put32(framing + 16, ~bytes_get32(framing + 12));
    REQUIRE(buffer_append(&stream, framing, is_whole ? 0 : FRAMING) &&
            buffer_append(&stream, data, size) && buffer_append(&stream, &(uint64_t){0}, TRAILER));
    tsp_Store s = tsp_createStore("mem:", tsp_NIL, NULL);
    tsp_setFailureHandler(s, NULL);
    tsp_setInternHandler(s, size % 2 ? pass_on : NULL);
    const tsp_Tagged top = intern(s, &stream);
    if (tsp_lastError(s)) {
        REQUIRE(tsp_statistic(s, tsp_Statistic_UNSTORED_OBJECTS) == 0);
    } else {
        tsp_extern(s, top, &first, fuzz_append);
        tsp_extern(s, intern(s, &first), &second, fuzz_append);
        REQUIRE(!tsp_lastError(s) && first.count == second.count &&
                memcmp(first.items, second.items, first.count) == 0);
        use_as_values(s, top);
    }
    tsp_closeStore(s);
    array_free(&stream);
    array_free(&first);
    array_free(&second);
    return 0;
}

bool fuzz_seed(unsigned number, Buffer *seed) {
    if (number == 3)
        return false;
    tsp_Store s = tsp_createStore("mem:", tsp_NIL, NULL);
    const tsp_OID table = tsp_newTable(s), map = tsp_newMap(s);
    fuzz_populate(s, false);
    for (int64_t i = 0; i < 125; i++) {
        tsp_tablePut(s, table, tsp_integerKey(i), tsp_NIL);
        tsp_mapPut(s, map, tsp_integerKey(i % 34), tsp_NIL);
    }
    tsp_extern(s, number == 0 ? tsp_getRoot(s) : number == 1 ? table : map, seed, fuzz_append);
    seed->count -= FRAMING + TRAILER;
    memmove(seed->items, seed->items + FRAMING, seed->count);
    tsp_closeStore(s);
    return true;
}
