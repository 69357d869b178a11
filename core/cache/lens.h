/* A lens stands between a reader's cache and its backend, and shows the stored objects as other
 * than they are. All that is above it, inline reads included, takes what it shows for the store. */
#ifndef CORE_CACHE_LENS_H
#define CORE_CACHE_LENS_H

#include <stdbool.h>
#include <tsp/backend.h>

typedef struct Lens Lens;
struct Lens {
    /* In place of tsp_Backend.load. */
    bool (*load)(Lens *lens, tsp_OID oid, tsp_Loader *loader, tsp_Error *error);
    /* In place of view->forget, while the backend is being refreshed; so it may not load. */
    void (*forget)(Lens *lens, tsp_View *view, tsp_OID oid);
    /* After that refresh. It names to the view whatever else it now shows differently. */
    bool (*follow)(Lens *lens, tsp_View *view, tsp_Error *error);
    void (*release)(Lens *lens);
};

#endif
