#include "servers/bags/handles.h"

#include "servers/bags/locks.h"
#include "servers/bags/pending.h"
#include "servers/bags/transaction.h"

bool handles_may_write(const Session *session, tsp_Error *error) {
    return session->may_write ||
           bag_fail(error, NOT_SUPERUSER,
                    "user %lu may only read here; see `writers` in the server's server.cfg",
                    (unsigned long)session->user);
}

static bool may_only_read(tsp_Error *error) {
    return bag_fail(error, RIGHTS, "this handle or snapshot may only read");
}

bool handles_may_change(const OpenFile *file, tsp_Error *error) {
    return file->may_write || may_only_read(error);
}

static bool can_write_in(const Transaction *transaction, tsp_Error *error) {
    return (transaction->kind == LOCKING || may_only_read(error)) &&
           handles_may_write(transaction->session, error);
}

/* The stronger locks keep writers out, so they are for writers. */
static bool may_lock(const Transaction *transaction, tsp_BagLock lock, tsp_Error *error) {
    return lock <= tsp_BagLock_READ || handles_may_write(transaction->session, error);
}

static bool lock_whole(Use *use, tsp_BagLock lock, tsp_Error *error) {
    return use->transaction->kind != LOCKING ||
           (may_lock(use->transaction, lock, error) && locks_acquire(use, WHOLE_BAG, lock, error));
}

bool handles_raise(OpenFile *file, tsp_BagLock lock, tsp_Error *error) {
    if (!lock_whole(file->use, lock, error))
        return false;
    if (lock > file->lock)
        file->lock = lock;
    return true;
}

static OpenFile *open_implied(Use *use, tsp_Error *error) {
    if (use && !use->implied && (use->implied = openfiles_create(use, error)))
        use->implied->lock = tsp_BagLock_READ; /* which its first call takes */
    return use ? use->implied : NULL;
}

OpenFile *handles_find(Transaction *transaction, int64_t bag, bool changes, tsp_Error *error) {
    if (openfiles_is_handle(bag))
        return openfiles_validate(transaction, bag, error);
    OpenFile *file = open_implied(transaction_use(transaction, bag, error), error);
    if (!file || !changes || file->may_write)
        return file;
    file->may_write = can_write_in(transaction, error);
    return file->may_write ? file : NULL;
}

static Use *use_to_open(Transaction *transaction, int64_t bag, bool may_write, tsp_Error *error) {
    if (!openfiles_is_handle(bag))
        return transaction_use(transaction, bag, error);
    const OpenFile *other = openfiles_validate(transaction, bag, error);
    return other && (!may_write || handles_may_change(other, error)) ? other->use : NULL;
}

OpenFile *handles_open(Transaction *transaction, int64_t bag, bool may_write, tsp_BagLock lock,
                       tsp_Error *error) {
    Use *use = use_to_open(transaction, bag, may_write, error);
    const bool ok =
        use && (!may_write || can_write_in(transaction, error)) &&
        (transaction->numbered_files < MOST_HANDLES ||
         bag_fail(error, HANDLE, "a transaction has at most %d handles", MOST_HANDLES)) &&
        lock_whole(use, lock, error) && use_exists(use, error);
    OpenFile *file = ok ? openfiles_create(use, error) : NULL;
    if (!file || !openfiles_give_number(file, error))
        return NULL;
    transaction->numbered_files++;
    file->may_write = may_write;
    file->lock = lock;
    return file;
}

bool handles_open_all(Transaction *transaction, const int64_t *bags, size_t count,
                      tsp_Error *error) {
    const bool locks = transaction->kind == LOCKING;
    if (locks && !can_write_in(transaction, error))
        return false;
    for (size_t i = 0; i < count; i++) {
        Use *use = transaction_use(transaction, bags[i], error);
        OpenFile *file = use ? openfiles_create(use, error) : NULL;
        if (!file)
            return false;
        use->implied = file;
        file->may_write = locks;
        if (!handles_raise(file, locks ? tsp_BagLock_UPDATE : tsp_BagLock_READ, error) ||
            (locks && !use_exists(use, error)))
            return false;
    }
    return locks || transaction_take_snapshot(transaction, error);
}

OpenFile *handles_create(Transaction *transaction, uint64_t item_length, int64_t directory,
                         tsp_Error *error) {
    OpenFile *file =
        can_write_in(transaction, error)
            ? open_implied(transaction_create_bag(transaction, item_length, directory, error),
                           error)
            : NULL;
    if (file) {
        file->may_write = true;
        file->lock = tsp_BagLock_UPDATE;
    }
    return file;
}

/* What works on the whole bag must see the transaction's pending changes, so they are placed. */
bool handles_lock(OpenFile *file, Entity entity, tsp_BagLock lock, uint64_t bytes,
                  tsp_Error *error) {
    Use *use = file->use;
    const bool is_by_item = file->lock == tsp_BagLock_ITEMS && entity != WHOLE_BAG &&
                            use->transaction->kind == LOCKING && use->lock < (int)lock;
    if (is_by_item && pending_reserve(use, entity, bytes))
        return may_lock(use->transaction, lock, error) && locks_acquire(use, entity, lock, error);
    if (entity == WHOLE_BAG && use->pending.list.count > 0 && lock < tsp_BagLock_UPDATE)
        lock = tsp_BagLock_UPDATE;
    return (file->lock == tsp_BagLock_ITEMS ? lock_whole(use, lock, error)
                                            : handles_raise(file, lock, error)) &&
           (use->lock < tsp_BagLock_UPDATE || transaction_place(use, error));
}
