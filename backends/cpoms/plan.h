/* The state of a commit between its steps: where each object goes. */
#ifndef CPOMS_PLAN_H
#define CPOMS_PLAN_H

#include "backends/cpoms/beforelook.h"
#include "backends/cpoms/partitions.h"

typedef enum {
    PLACE_NEW,      /* a new object, at the end of the data file */
    PLACE_IN_PLACE, /* over its old version */
    PLACE_PATCH,    /* likewise, but only its header and changed bytes */
    PLACE_MOVED,    /* it outgrew its place, and goes at the end */
    PLACE_PARTS,    /* a new partitions vector */
    PLACE_LINKED    /* a new linked databases vector */
} PlaceKind;

typedef struct {
    const tsp_Change *change; /* NULL for a vector */
    PlaceKind kind;
    bool has_room;
    uint32_t entry, address;
    uint32_t old_address; /* of a moved object */
} Placement;

typedef struct Participant {
    Database *db;
    /* To restore the database's entry if the commit fails (9.3.3). */
    RootObject root_copy;
    Seal seal_copy;
    size_t parts_before;
    Integers linked_before;
    ARRAY_OF(Placement) placements;
} Participant;

typedef struct Commit {
    BeforeLook look;
    ARRAY_OF(Participant *) participants;
    tsp_Change cell; /* the home database's root, as a change like any other */
    tsp_Tagged root;
    Partitions partitions;
    bool holds_partitions;
} Commit;

bool plan_add(Participant *participant, Placement placement, tsp_Error *error);

/* Step c, in allocate.c: gives pids and addresses to new and moved objects, and records links. */
bool allocate_pids(Cpoms *cpoms, tsp_Error *error);

/* Step d, in export.c: copies the placed objects to their databases, and syncs. */
bool export_objects(Cpoms *cpoms, tsp_Error *error);

/* Holds after step c:
 * 1. Every change has one placement, and the pid of that placement's entry.
 * 2. What is appended lies in the order of its addresses, past the old end and within the new.
 * 3. All else lies before the old end. */
void plan_check(const Cpoms *cpoms, const tsp_Batch *batch);

#endif
