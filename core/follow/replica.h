/* A follower's handle on its replica: the cover, the pairs, and writing objects. */
#ifndef CORE_FOLLOW_REPLICA_H
#define CORE_FOLLOW_REPLICA_H

#include "core/api/handle.h"
#include "core/follow/pairs.h"
#include "core/transaction/cover.h"

/* Zeroed, it is closed. After a failure, close it. */
typedef struct {
    tsp_Store s;
    Pairs pairs;
    bool replaces; /* it is a draft, and another store has its place */

    /* What the next commit puts in the cover. */
    tsp_Tagged root;
    Stage stage;
    tsp_Position position;
    uint64_t serial; /* of the last commit */

    uint64_t pending_bytes; /* of the objects written since */
} Replica;

/* Fails with NOT_FOUND if there is no store, and with EXISTS if it is not a replica. */
bool replica_resume(Replica *replica, const char *uri, tsp_Error *error);
bool replica_draft(Replica *replica, const char *uri, bool replaces, tsp_Error *error);
void replica_close(Replica *replica);

/* Call before each use. Fails with EXISTS if anyone else has written to it. */
bool replica_begin(Replica *replica, tsp_Error *error);

/* Holds nothing on a server until the next use. */
void replica_rest(Replica *replica);

/* The header's OID is ignored. Gives tsp_NIL on failure. */
tsp_OID replica_create(Replica *replica, const tsp_Header *header, const void *slots,
                       tsp_Error *error);

/* Makes the object with the header's OID like this, and writes only what differs. */
typedef enum { UPDATE_FAILED, UPDATE_NEEDLESS, UPDATE_DONE, UPDATE_IMPOSSIBLE } Update;
Update replica_update(Replica *replica, const tsp_Header *header, const void *slots,
                      tsp_Error *error);

/* Whether the backend has just that. */
bool replica_reads_back(Replica *replica, const tsp_Header *header, const void *slots,
                        StoredObject *buffer, bool *is_same, tsp_Error *error);

bool replica_commit(Replica *replica, tsp_Error *error);

/* If it is a draft. */
bool replica_publish(Replica *replica, tsp_Error *error);

#endif
