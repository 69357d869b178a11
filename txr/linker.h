/* Turns a stream's object numbers into OIDs, and fills in each reference when its target arrives.
 * Failures go to tsp_fail. */
#ifndef TXR_LINKER_H
#define TXR_LINKER_H

#include "support/map.h"

#include <tsp.h>

#define LINKER_META UINT32_MAX /* as a slot's index */

/* A slot that waits for an object. */
typedef struct {
    tsp_OID holder;
    uint32_t index;
    uint32_t next; /* counting from 1: another for the same object, or another unused one */
} Patch;

typedef struct {
    tsp_Store s;
    /* For each object mentioned: its OID; or if it has not arrived, what waits for it (see
     * linker.c). */
    Words objects;
    /* Mostly they get consecutive OIDs. As far as that holds, a large stream is spared a wait for
     * memory at each reference. */
    uint64_t consecutive;
    ARRAY_OF(Patch) patches;
    uint32_t first_unused;
    tsp_OID current; /* the object that is being read, if it is known; and its number */
    uint32_t current_number;
    Map unfrozen; /* immutable objects that wait, with their number of patches */
} Linker;

/* The object's OID, or tsp_NIL if it has not arrived. */
static inline tsp_OID linker_oid(const Linker *linker, uint64_t number) {
    if (number < linker->consecutive)
        return linker->objects.items[0] + 2 * number;
    return linker->objects.items[number] & 1 ? linker->objects.items[number] : tsp_NIL;
}

/* Stores the object in the slot as soon as it arrives. */
void linker_await(Linker *linker, uint64_t number, tsp_OID holder, uint32_t index);

/* Makes the object immutable as soon as none of its slots waits. */
void linker_freeze(Linker *linker, tsp_OID oid, uint64_t waiting_slots);
void linker_arrive(Linker *linker, uint64_t number, tsp_OID oid);
void linker_free(Linker *linker);

#endif
