/* The OpenFileMap: one client's access to one bag under one transaction, by a handle. It keeps that
 * state, and leaves its meaning to the caller, handles.c. */
#ifndef BAGD_OPENFILES_H
#define BAGD_OPENFILES_H

#include "servers/bags/state.h"

/* Handles' numbers start from the log's segment at boot, which no earlier run has had. */
enum { HANDLE_RUN_SHIFT = 36, MOST_HANDLES = 65536 };

struct OpenFile {
    uint64_t number; /* 0 unless the client has been told one */
    const Session *conversation;
    Use *use; /* has the transaction and the bag */
    atomic_bool may_write;
    _Atomic(tsp_BagLock) lock;
};

static inline bool openfiles_is_handle(int64_t number) {
    return number >= INT64_C(1) << HANDLE_RUN_SHIFT;
}

/* It starts with no right to write, and no lock. */
OpenFile *openfiles_create(Use *use, tsp_Error *error);
bool openfiles_give_number(OpenFile *file, tsp_Error *error);

/* A handle is no capability: it must be this transaction's. The second finds one by its place among
 * those that the transaction has opened. */
OpenFile *openfiles_validate(const Transaction *transaction, int64_t number, tsp_Error *error);
OpenFile *openfiles_at(const Transaction *transaction, int64_t place, tsp_Error *error);

/* Enumerates a transaction's handles, and destroys them. */
void openfiles_destroy_all(Transaction *transaction);

#endif
