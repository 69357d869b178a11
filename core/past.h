/* What the core asks of the built-in layers for the option at=NAME. */
#ifndef CORE_PAST_H
#define CORE_PAST_H

#include "core/cache/storage.h"

#include <tsp/layer.h>

typedef struct {
    const tsp_Layer *layer;
    tsp_Tagged root;
} RootedLayer;

typedef struct {
    Storage *storage;
    const char *name;          /* outlives the lens */
    tsp_OID header;            /* the store's real root */
    tsp_Word root_slot;        /* where that holds the client's */
    const RootedLayer *layers; /* from the bottom up */
    size_t layer_count;
} PastRequest;

/* Supplied by the build: a lens that shows the state with that name, or NULL. */
Lens *builtin_past(const PastRequest *request, tsp_Error *error);

#endif
