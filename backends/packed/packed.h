/* The backend interface, written once for every engine. */
#ifndef PACKED_PACKED_H
#define PACKED_PACKED_H

#include "backends/packed/record.h"
#include "backends/packed/site.h"

void *packed_open(const Engine *engine, const tsp_Address *address, tsp_Intent intent,
                  tsp_Error *error);

/* A store with no file. */
void *packed_open_volatile(const Engine *engine, const tsp_Address *address, tsp_Error *error);
bool packed_destroy(const Engine *engine, const tsp_Address *address, tsp_Error *error);

void packed_close(void *state);
tsp_Bool packed_refresh(void *state, tsp_View *view, tsp_Error *error);
tsp_Bool packed_reserve(void *state, tsp_OID *first, tsp_Word *count, tsp_Error *error);
tsp_Bool packed_load(void *state, tsp_OID oid, tsp_Loader *loader, tsp_Error *error);
tsp_Bool packed_commit(void *state, const tsp_Batch *batch, tsp_Error *error);
tsp_Bool packed_scan(void *state, tsp_Loader *loader, tsp_Error *error);
tsp_Bool packed_sweep(void *state, tsp_Marks *marks, tsp_Error *error);
tsp_Bool packed_publish(void *state, tsp_Error *error);
tsp_Bool packed_compact(void *state, tsp_Marks *marks, tsp_Error *error);
tsp_Word packed_disk_bytes(void *state);
void packed_rest(void *state);
tsp_Bool packed_wait(void *state, tsp_Word timeout_ms, tsp_Bool *is_newer, tsp_Error *error);
tsp_Bool packed_tell(void *state, tsp_Position *position, tsp_Error *error);
tsp_Bool packed_recall(void *state, const tsp_Position *since, tsp_View *view, tsp_Bool *is_foreign,
                       tsp_Error *error);
tsp_Bool packed_list(void *state, tsp_Word *cursor, tsp_Loader *loader, tsp_Error *error);
tsp_Bool packed_discard(void *state, const tsp_OID *oids, tsp_Word count, tsp_Error *error);

/* The fields of a tsp_Backend that do not depend on the engine. */
#define PACKED_BACKEND_FIELDS                                                                      \
    .version = TSP_BACKEND_VERSION, .nWordsPerPage = WORDS_PER_RECORD, .close = packed_close,      \
    .refresh = packed_refresh, .reserve = packed_reserve, .load = packed_load,                     \
    .commit = packed_commit, .scan = packed_scan, .sweep = packed_sweep,                           \
    .publish = packed_publish, .compact = packed_compact, .diskBytes = packed_disk_bytes,          \
    .rest = packed_rest, .wait = packed_wait, .tell = packed_tell, .recall = packed_recall,        \
    .list = packed_list, .discard = packed_discard

#endif
