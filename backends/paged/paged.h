/* A backend for many writers, on any Remote. Its functions are those of tsp_Backend.
 *
 * Neighbouring objects share a page. Commits form one sequence, and each has its news, the list of
 * the objects that it touched. A handle learns from the news what to drop from its cache and
 * whether its own commit conflicts. In the first layout every commit rewrites its pages and the
 * head; log.h describes the second. */
#ifndef PAGED_PAGED_H
#define PAGED_PAGED_H

#include "backends/paged/remote.h"

enum { PAGED_WORDS_PER_PAGE = 512 };

void *paged_open(const Remote *remote, const tsp_Address *address, tsp_Intent intent,
                 tsp_Error *error);
void paged_close(void *state);
tsp_Word paged_capabilities(const tsp_Address *address);
tsp_Bool paged_refresh(void *state, tsp_View *view, tsp_Error *error);
tsp_Bool paged_refresh_exclusively(void *state, tsp_View *view, tsp_Error *error);
void paged_rest(void *state);
tsp_Bool paged_reserve(void *state, tsp_OID *first, tsp_Word *count, tsp_Error *error);
tsp_Bool paged_load(void *state, tsp_OID oid, tsp_Loader *loader, tsp_Error *error);
tsp_Bool paged_scan(void *state, tsp_Loader *loader, tsp_Error *error);
tsp_Bool paged_commit(void *state, const tsp_Batch *batch, tsp_Error *error);
tsp_Bool paged_sweep(void *state, tsp_Marks *marks, tsp_Error *error);
tsp_Bool paged_compact(void *state, tsp_Marks *marks, tsp_Error *error); /* for a Log */
tsp_Bool paged_publish(void *state, tsp_Error *error);
tsp_Word paged_disk_bytes(void *state);
tsp_Bool paged_wait(void *state, tsp_Word timeoutMs, tsp_Bool *isNewer, tsp_Error *error);
tsp_Bool paged_tell(void *state, tsp_Position *position, tsp_Error *error);
tsp_Bool paged_recall(void *state, const tsp_Position *since, tsp_View *view, tsp_Bool *isForeign,
                      tsp_Error *error);
tsp_Bool paged_list(void *state, tsp_Word *cursor, tsp_Loader *loader, tsp_Error *error);
tsp_Bool paged_discard(void *state, const tsp_OID *oids, tsp_Word count, tsp_Error *error);

/* For the functions that a backend adds to these. */
void *paged_link(void *state);

/* All of a tsp_Backend but its names, its options, `open` and `destroy`. */
#define PAGED_FUNCTIONS                                                                            \
    .version = TSP_BACKEND_VERSION, .nWordsPerPage = PAGED_WORDS_PER_PAGE, .close = paged_close,   \
    .capabilities = paged_capabilities, .refresh = paged_refresh, .rest = paged_rest,              \
    .reserve = paged_reserve, .load = paged_load, .scan = paged_scan, .commit = paged_commit,      \
    .sweep = paged_sweep, .publish = paged_publish, .diskBytes = paged_disk_bytes,                 \
    .refreshExclusively = paged_refresh_exclusively, .wait = paged_wait, .tell = paged_tell,       \
    .recall = paged_recall, .list = paged_list, .discard = paged_discard

#endif
