/* The option gc=auto: collecting stored garbage a step at a time, before commits.
 *
 *                 one writer:   roots, SWEEPING
 *   IDLE, MARKING
 *                 many writers: roots, GATHERING, the grace time, then roots and FREEING in turn
 *
 * Invariants:
 * 1. Each byte that is written buys some bytes of work, and no other work is done.
 * 2. A step ends after a few milliseconds, beside a share for a large transaction; but it finishes
 *    the object or the write that it is at.
 * 3. A cycle can be given up at any point. Only its work is then lost.
 */
#ifndef CORE_GC_RECLAIMER_H
#define CORE_GC_RECLAIMER_H

#include "core/gc/suspects.h"
#include "core/gc/sweeping.h"

typedef enum { PHASE_IDLE, PHASE_MARKING, PHASE_SWEEPING, PHASE_GATHERING, PHASE_FREEING } Phase;

typedef struct {
    Changes *changes;
    Client *client;
    bool is_wanted;
    uint64_t scale; /* the option young, by which all sizes go */
    uint64_t grace_ms;

    Phase phase;
    uint64_t written; /* since the last cycle that could free anything */
    uint64_t due_at;
    Budget budget;
    bool needs_roots;   /* reclaimer_conclude should follow this step */
    bool hears_of_made; /* since a refresh in this cycle */
    uint64_t free_after_ms;
    Marking marking;
    Sweeping sweeping;
    Suspects suspects;
} Reclaimer;

void reclaimer_init(Reclaimer *reclaimer, Changes *changes, Client *client, uint64_t scale);

/* Gives up the cycle, and frees its memory. */
void reclaimer_stop(Reclaimer *reclaimer);

/* Whether it must hear of other writers' objects. Ask at each refresh. */
bool reclaimer_listens(Reclaimer *reclaimer);

/* Another handle has made, changed or freed this object; or with tsp_NIL, any. */
void reclaimer_hear(Reclaimer *reclaimer, tsp_OID oid);

/* Call once the backend has the batch. */
void reclaimer_note_commit(Reclaimer *reclaimer, const tsp_Batch *batch);

/* Takes a step, if one is due. These two give up the cycle if they fail. */
bool reclaimer_step(Reclaimer *reclaimer, tsp_Error *error);

/* The part of a step that needs the program's roots. Collect the unstored objects first. */
bool reclaimer_conclude(Reclaimer *reclaimer, tsp_Error *error);

#endif
