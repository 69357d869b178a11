/* Interning a stream: all at once, or in committed pieces. */
#include "txr/reader.h"

#include <tsp/layer.h>

/* A piece may fill a quarter of the cache. Each rewrites the older objects that waited for it, so
 * fewer is faster. */
enum { SMALLEST_PIECE_BYTES = 16 << 20 };

tsp_Tagged tsp_intern(tsp_Store s, void *handle, tsp_ReadFunction rd) {
    tsp_Tagged top = tsp_NIL;
    tsp_enter(s);
    TxrReader *reader = txr_reader_open(s, handle, rd);
    if (reader) {
        while (txr_reader_has_more(reader))
            txr_reader_read_record(reader);
        txr_reader_finish(reader);
        top = txr_reader_top(reader);
    }
    txr_reader_close(reader);
    return tsp_leave(s) ? top : tsp_NIL;
}

/* An object is linked to its first referrer as it arrives, so each commit stores what has come. */
static bool commit_piece(tsp_Store s, TxrReader *reader, bool *is_last) {
    const uint64_t most =
        max64(SMALLEST_PIECE_BYTES, tsp_statistic(s, tsp_Statistic_CACHE_LIMIT) / 4);
    tsp_enter(s);
    reader->memory = 0;
    while (txr_reader_has_more(reader) && reader->memory < most)
        txr_reader_read_record(reader);
    *is_last = !txr_reader_has_more(reader);
    if (*is_last)
        txr_reader_finish(reader);
    tsp_setRoot(s, txr_reader_top(reader));
    return tsp_leave(s) && tsp_prepareAndCommit(s);
}

/* The client's handlers are put aside, so that nothing jumps out or collects between pieces. */
tsp_Bool tsp_internRoot(tsp_Store s, void *handle, tsp_ReadFunction rd) {
    const tsp_FailureHandler on_failure = tsp_getFailureHandler(s);
    const tsp_EnumFunction enumerate = tsp_getEnumerator(s);
    tsp_setFailureHandler(s, NULL);
    tsp_setEnumerator(s, NULL);
    tsp_enter(s);
    TxrReader *reader = txr_reader_open(s, handle, rd);
    bool ok = tsp_leave(s) && reader;
    const bool is_layered = ok && txr_reader_is_layered(reader);
    if (is_layered)
        ok = reader->takes_private = tsp_suspendLayers(s);
    for (bool is_last = false; ok && !is_last;)
        ok = commit_piece(s, reader, &is_last);
    tsp_Error error = ok ? (tsp_Error){0} : *tsp_lastError(s);
    if (is_layered && reader->takes_private && !tsp_resumeLayers(s) && ok) {
        ok = false;
        error = *tsp_lastError(s);
    }
    txr_reader_close(reader);
    tsp_setFailureHandler(s, on_failure);
    tsp_setEnumerator(s, enumerate);
    if (!ok) {
        tsp_clearError(s);
        tsp_raise(s, &error);
    }
    return ok;
}
