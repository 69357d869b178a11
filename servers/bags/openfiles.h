/* The OpenFileMap: one client's access to one bag under one transaction, by a handle. It keeps that
 * state, and leaves its meaning to the caller. */
#ifndef BAGD_OPENFILES_H
#define BAGD_OPENFILES_H

#include "servers/bags/state.h"

/* Handles start from the log's segment at boot, which no earlier run has had. */
enum { HANDLE_RUN_SHIFT = 36 };

struct OpenFile {
    uint64_t handle;
    const Session *conversation;
    uid_t client;
    Use *use; /* has the transaction and the bag */
    bool may_write;
    tsp_BagLock lock;
    OpenFile *next; /* of its transaction */
};

static inline bool openfiles_is_handle(int64_t number) {
    return number >= INT64_C(1) << HANDLE_RUN_SHIFT;
}

const OpenFile *openfiles_create(Use *use, bool may_write, tsp_BagLock lock, tsp_Error *error);

/* A handle is no capability: it must be this conversation's. */
const OpenFile *openfiles_validate(Session *conversation, int64_t handle, tsp_Error *error);

/* Enumerates a transaction's handles, and destroys them. */
void openfiles_destroy_all(Transaction *transaction);

#endif
