/* Learning that the backend has a newer state than the one that a handle sees. */
#ifndef CORE_CACHE_LOOKOUT_H
#define CORE_CACHE_LOOKOUT_H

#include "core/cache/storage.h"

typedef struct {
    Storage *storage;
    const tsp_Address *address;
    bool is_alone; /* nobody else can commit */
    /* A backend that cannot wait is opened a second time, and the two states are compared. */
    void *twin;
    tsp_Tagged twins_root;
    uint64_t agreed_at; /* 1 more than the `moves` at which they were last the same; or 0 */
    uint64_t pause_ms;
} Lookout;

/* What the handle sees. */
typedef struct {
    tsp_Tagged root; /* as the backend has it */
    uint64_t moves;  /* grows whenever that may be another state */
} Outlook;

/* Whether it compares, and so needs the handle to have a snapshot. */
bool lookout_compares(const Lookout *lookout);

/* As tsp_Backend.wait, on any backend. */
bool lookout_wait(Lookout *lookout, Outlook outlook, uint64_t timeout_ms, tsp_Bool *is_newer,
                  tsp_Error *error);

/* Only in the process that opened the backend. */
void lookout_close(Lookout *lookout);

#endif
