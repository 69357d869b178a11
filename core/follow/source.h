/* A follower's handle on its source: a snapshot, and what has changed since the replica's. */
#ifndef CORE_FOLLOW_SOURCE_H
#define CORE_FOLLOW_SOURCE_H

#include "core/api/handle.h"

/* Zeroed, it is closed. */
typedef struct {
    tsp_Store s;
    tsp_Position position; /* of the snapshot; zeros if the backend cannot tell */
    Bitset changed;        /* or freed */
    bool is_vague;         /* any object may have changed */
    bool is_continuous;    /* the replica is at an earlier snapshot of this very handle */
} Source;

void source_close(Source *source);

/* Takes a snapshot of the newest commit, opening the store if need be. */
bool source_advance(Source *source, const char *uri, tsp_Error *error);

/* Learns what has changed since a position, and how sure it is that the store ever was there. */
typedef enum { KINSHIP_SURE, KINSHIP_UNSURE, KINSHIP_NONE } Kinship;
bool source_recall(Source *source, const tsp_Position *since, Kinship *kinship, tsp_Error *error);

/* The object with all its slots, which are then never NULL. */
bool source_read(const Source *source, tsp_OID oid, Want want, StoredObject *object,
                 tsp_Error *error);

/* The replica has reached the snapshot, which can go. */
void source_rest(Source *source);

#endif
