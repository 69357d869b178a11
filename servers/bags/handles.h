/* Opening bags. This is the one way to them: it checks the client's rights, takes the lock, and
 * gives a handle of the OpenFileMap, which all later work on the bag goes through. */
#ifndef BAGD_HANDLES_H
#define BAGD_HANDLES_H

#include "servers/bags/openfiles.h"

/* Fails with NOT_SUPERUSER if the client may only read. */
bool handles_may_write(const Session *session, tsp_Error *error);

/* The handle that a request names. A bag's number stands for the one that is opened, with locks on
 * the whole bag, as the transaction first uses that number. */
OpenFile *handles_find(Transaction *transaction, int64_t bag, bool changes, tsp_Error *error);

/* A further handle, with a number. `bag` may be a handle too, which must then have those rights. */
OpenFile *handles_open(Transaction *transaction, int64_t bag, bool may_write, tsp_BagLock lock,
                       tsp_Error *error);

/* Opens bags in order, as a transaction's first act: a snapshot's to read, and another's to write
 * under update locks. After a failure it must be aborted. */
bool handles_open_all(Transaction *transaction, const int64_t *bags, size_t count,
                      tsp_Error *error);

OpenFile *handles_create(Transaction *transaction, uint64_t item_length, int64_t directory,
                         tsp_Error *error);

/* Fails with RIGHTS if the handle may only read. */
bool handles_may_change(const OpenFile *file, tsp_Error *error);

/* Raises the lock on the whole bag, and with it the handle's mode. */
bool handles_raise(OpenFile *file, tsp_BagLock lock, tsp_Error *error);

/* Locks what one call works on: an item, ANY_ITEM or WHOLE_BAG. A handle that does not lock by item
 * takes the whole bag; and so does one whose transaction cannot keep `bytes` more pending. */
bool handles_lock(OpenFile *file, Entity entity, tsp_BagLock lock, uint64_t bytes,
                  tsp_Error *error);

#endif
