/* Invariants:
 * 1. A commit is one record. Its intentions become visible on all bags as that is appended.
 * 2. Locks are released before the sync, so that writers of one bag share it. Whoever then builds
 *    on the commit comes later in the log, and so cannot be acknowledged before it is durable.
 * 3. A snapshot, and a read outside a transaction, is answered only once what it sees is durable.
 * 4. A commit is refused unless its bags' files are in place, and their disks have room for it. A
 *    worker could only find that out once it had been acknowledged.
 * 5. A commit takes SPACE last, in the order of the bags' numbers, so that is in no deadlock.
 */
#include "servers/bags/transaction.h"

#include "servers/bags/checkpoint.h"
#include "servers/bags/items.h"
#include "servers/bags/locks.h"
#include "servers/bags/logmap.h"
#include "servers/bags/openfiles.h"
#include "servers/bags/pending.h"
#include "servers/bags/queue.h"
#include "servers/bags/routing.h"
#include "servers/bags/snapshots.h"
#include "servers/bags/watchers.h"
#include "support/clock.h"

#include <inttypes.h>

/* Less than this waits in the log, where it is as good, so that a worker wakes seldom. */
enum { INTENTIONS_TO_CARRY = 16, BYTES_TO_CARRY = 64 << 10 };

/* The more a commit adds, the more it must leave free: for the small ones that delete and collect.
 */
enum { ROOM_FOR_EACH_BYTE = 32, MOST_ROOM_KEPT = 16 << 20, MOST_KEPT_SHARE = 16 };

/* Small commits do not each ask a disk that has ample room. */
enum { SMALL_PROMISE = 1 << 20, AMPLE_ROOM = 1 << 30, AMPLE_FOR_MS = 20 };

static Position newest_to_show(const Session *session) {
    return max64(log_acknowledged(&session->server->log), session->seen);
}

void transaction_start(Transaction *transaction, Session *session, TransactionKind kind) {
    transaction->session = session;
    transaction->kind = kind;
    transaction->is_rolled_back = false;
    transaction->id = kind == LOCKING ? session->server->next_transaction++ : 0;
    transaction->sees = 0;
    transaction->change = (Summary){0};
}

static Use *add_use(Transaction *transaction, Bag *bag, tsp_Error *error) {
    Use *use = bag ? malloc(sizeof *use) : NULL;
    if (use && map_put(&transaction->uses_by_number, bag->number, (uintptr_t)use)) {
        *use = (Use){transaction, bag, transaction->uses, .lock = 0};
        return transaction->uses = use;
    }
    free(use);
    if (bag) {
        routing_release(transaction->session->server, bag);
        error_memory(error);
    }
    return NULL;
}

Use *transaction_use(Transaction *transaction, int64_t bag, tsp_Error *error) {
    Use *use = (Use *)(uintptr_t)map_get(&transaction->uses_by_number, (uint64_t)bag);
    if (use)
        return use;
    if (!transaction->uses || !transaction->uses->snapshot)
        return add_use(transaction, routing_find(transaction->session->server, bag, error), error);
    bag_fail(error, BAG_DNE, "bag %" PRId64 " is not in the snapshot", bag);
    return NULL;
}

static bool is_there(const Use *use, tsp_Error *error) {
    const Bag *bag = use->bag;
    if (bag->is_damaged)
        return bag_fail(error, BAG_HEADER, "a file of bag %" PRIu32 " is missing or damaged",
                        bag->number);
    return (logmap_locate_shape(use).exists ||
            bag_fail(error, BAG_DNE, "there is no bag %" PRIu32, bag->number)) &&
           directory_is_alive(bag->directory, error);
}

/* Waits for one bag's mutex while it has no other, so that a slow disk holds up no other bag.
 * Returns NULL with them all, or else with none the one to wait for next. */
static const Use *try_to_enter_all(const Transaction *transaction, const Use *first) {
    const Use *busy = transaction->uses;
    pthread_mutex_lock(&first->bag->mutex);
    while (busy && (busy == first || pthread_mutex_trylock(&busy->bag->mutex) == 0))
        busy = busy->next_of_transaction;
    if (!busy)
        return NULL;
    for (const Use *use = transaction->uses; use != busy; use = use->next_of_transaction)
        if (use != first)
            pthread_mutex_unlock(&use->bag->mutex);
    pthread_mutex_unlock(&first->bag->mutex);
    return busy;
}

/* With all their mutexes, no bag's base can pass the moment before it has its snapshot. */
bool transaction_take_snapshot(Transaction *transaction, tsp_Error *error) {
    bool ok = true;
    for (const Use *busy = transaction->uses; busy;)
        busy = try_to_enter_all(transaction, busy);
    transaction->sees = newest_to_show(transaction->session);
    for (Use *use = transaction->uses; use; use = use->next_of_transaction) {
        const Shape shape = logmap_locate_shape(use);
        ok = ok && is_there(use, error) &&
             ((use->snapshot = snapshot_take(use->bag, transaction->sees, &shape)) ||
              error_memory(error));
        pthread_mutex_unlock(&use->bag->mutex);
    }
    return ok && log_await(&transaction->session->server->log, transaction->sees, error);
}

/* A glance takes its moment here, since it has no snapshot to keep the base from passing it. */
bool use_enter(const Use *use, tsp_Error *error) {
    Transaction *transaction = use->transaction;
    pthread_mutex_lock(&use->bag->mutex);
    if (transaction->kind == GLANCE)
        transaction->sees = newest_to_show(transaction->session);
    const Intentions *newest = use->bag->newest;
    if (newest && newest->commit == UNCOMMITTED)
        newest = newest->older;
    if (transaction->kind == LOCKING && newest)
        transaction->sees = max64(transaction->sees, newest->commit);
    if (is_there(use, error))
        return true;
    pthread_mutex_unlock(&use->bag->mutex);
    return false;
}

void use_leave(const Use *use) {
    if (!use->bag->base.is_dirty && base_is_crowded())
        base_close(&use->bag->base);
    pthread_mutex_unlock(&use->bag->mutex);
}

bool use_exists(const Use *use, tsp_Error *error) {
    if (!use_enter(use, error))
        return false;
    use_leave(use);
    return true;
}

Use *transaction_create_bag(Transaction *transaction, uint64_t item_length, int64_t number,
                            tsp_Error *error) {
    Server *server = transaction->session->server;
    Directory *directory = routing_choose_target(server, number, error);
    Bag *bag = directory ? routing_take_lowest_free(server, error) : NULL;
    if (!bag)
        return NULL;
    Use *use = add_use(transaction, bag, error);
    uint8_t id[8];
    if (!use || !locks_acquire(use, WHOLE_BAG, tsp_BagLock_UPDATE, error)) {
        routing_give_up(server, bag);
        return NULL;
    }
    use->has_created = true;
    bytes_put64(id, directory->id);
    pthread_mutex_lock(&bag->mutex);
    bag->directory = directory;
    bag->base.directory = directory->file.fd;
    bag->header = (Header){.item_length = item_length};
    items_forget_space(bag);
    const bool ok = logmap_register(
        use, (Record){RECORD_CREATE, .number = item_length, .data = id, .size = sizeof id}, error);
    pthread_mutex_unlock(&bag->mutex);
    return ok ? use : NULL;
}

/* Others have the bag's mutex between the items. After a failure they are all still pending. */
bool transaction_place(Use *use, tsp_Error *error) {
    for (size_t i = 0; i < use->pending.list.count; i++) {
        if (!use_enter(use, error))
            return false;
        const bool ok = pending_place(use, i, error);
        use->has_failed |= !ok;
        use_leave(use);
        if (!ok)
            return false;
    }
    pending_free(use);
    return true;
}

static void end_use(Use *use, bool is_committed) {
    Server *server = use->transaction->session->server;
    Bag *bag = use->bag;
    const bool has_space = use->lock >= tsp_BagLock_UPDATE || map_get(&use->entity_locks, SPACE);
    if (use->snapshot || (!is_committed && has_space)) {
        pthread_mutex_lock(&bag->mutex);
        if (use->snapshot)
            snapshot_release(bag, use->snapshot);
        if (use->intentions)
            logmap_remove(bag, use->intentions);
        if (use->intentions || use->has_failed)
            items_forget_space(bag);
        use_leave(use);
    }
    if (use->has_created && !is_committed)
        routing_give_up(server, bag);
    locks_release(use);
    if (is_committed && use->needs_worker)
        queue_bag(bag);
    if (is_committed && use->intentions)
        watchers_wake(server, bag);
    routing_release(server, bag);
    pending_free(use);
    free(use);
}

static void end(Transaction *transaction, bool is_committed) {
    Session *session = transaction->session;
    openfiles_destroy_all(transaction);
    for (Use *use; (use = transaction->uses);) {
        transaction->uses = use->next_of_transaction;
        end_use(use, is_committed);
    }
    map_free(&transaction->uses_by_number);
    transaction->kept_bytes = 0;
    budget_repay(&transaction->loan);
    const Position start = atomic_exchange(&transaction->log_start, 0);
    transaction->log_bytes = 0;
    if (start && !is_committed && SEGMENT_OF(start) < SEGMENT_OF(log_end(&session->server->log)))
        checkpoint_notify(session->server); /* its segments may be what has filled the disk */
    session->seen = max64(session->seen, transaction->sees);
}

void transaction_abort(Transaction *transaction) {
    end(transaction, false);
}

/* From here on the intentions are their workers', and may be freed at any moment. */
static void publish(void *context, Position position) {
    Transaction *transaction = context;
    transaction->sees = position;
    for (const Use *use = transaction->uses; use; use = use->next_of_transaction)
        if (use->intentions)
            use->intentions->commit = position;
}

/* The bytes by which intentions lengthen a file. A table may be sparse, so they bound that. */
static uint64_t growth_of(const Use *use, BagFile file) {
    const Intentions *own = use->intentions;
    const uint64_t before = (own->older ? own->older->shape : use->bag->shape).sizes[file];
    return min64((max64(own->shape.sizes[file], before) - before) * PAGE_BYTES, own->bytes);
}

static bool promise_room(const Use *use, tsp_Error *error) {
    Log *log = &use->transaction->session->server->log;
    const uint64_t data = growth_of(use, FILE_DAT);
    const uint64_t growth =
        min64(data + growth_of(use, FILE_TBL) + growth_of(use, FILE_HOL), use->intentions->bytes);
    if (growth == 0)
        return true;
    use->intentions->promised = growth;
    const uint64_t promised = atomic_fetch_add(&log->promised, growth) + growth;
    Directory *directory = use->bag->directory;
    if (promised < SMALL_PROMISE && clock_ms() < directory->has_ample_room_until)
        return true;
    uint64_t size;
    const uint64_t room = disk_room(directory->file.fd, &size);
    directory->has_ample_room_until = room > AMPLE_ROOM ? clock_ms() + AMPLE_FOR_MS : 0;
    const uint64_t kept =
        min64(data * ROOM_FOR_EACH_BYTE, min64(size / MOST_KEPT_SHARE, MOST_ROOM_KEPT));
    return room >= promised + kept + LEAST_ROOM ||
           error_set(error, tsp_Failure_STORE_FULL,
                     "the disk of %s is nearly full; delete or collect something, or make room",
                     error_short_path(directory->path));
}

/* A bag that has lost a file can still be deleted. */
static bool can_be_carried_out(const Use *use, tsp_Error *error) {
    Bag *bag = use->bag;
    pthread_mutex_lock(&bag->mutex);
    const bool ok = (!bag->shape.exists || !use->intentions->shape.exists ||
                     base_keeps_its_names(&bag->base, error)) &&
                    promise_room(use, error);
    pthread_mutex_unlock(&bag->mutex);
    return ok;
}

/* Readers and writers have gone on side by side, and are put in order now. */
static bool exclude_readers(Use *use, tsp_Error *error) {
    const Pending *pending = &use->pending;
    if (use->lock >= tsp_BagLock_UPDATE)
        return (!use->intentions && pending->list.count == 0) ||
               locks_acquire(use, WHOLE_BAG, tsp_BagLock_WRITE, error);
    bool ok = true;
    for (size_t i = 0; ok && i < pending->list.count; i++)
        ok = locks_acquire(use, (Entity)pending->list.items[i].item, tsp_BagLock_WRITE, error);
    return ok;
}

static bool place_all(Transaction *transaction, tsp_Error *error) {
    Words bags = {0};
    bool ok = true;
    for (const Use *use = transaction->uses; ok && use; use = use->next_of_transaction)
        ok = use->pending.list.count == 0 || array_push(&bags, use->bag->number) ||
             error_memory(error);
    words_sort(&bags);
    for (size_t i = 0; ok && i < bags.count; i++) {
        Use *use = transaction_use(transaction, (int64_t)bags.items[i], error);
        ok = locks_acquire(use, SPACE, tsp_BagLock_WRITE, error) && transaction_place(use, error);
    }
    array_free(&bags);
    return ok;
}

static bool prepare(Use *use, tsp_Error *error) {
    const Intentions *intentions = use->intentions;
    if (!intentions)
        return true;
    use->needs_worker = use->bag->waiting_intentions >= INTENTIONS_TO_CARRY ||
                        intentions->bytes >= BYTES_TO_CARRY || !intentions->shape.exists ||
                        use->has_created;
    return directory_is_alive(use->bag->directory, error) && can_be_carried_out(use, error);
}

bool transaction_conclude(Transaction *transaction, bool is_careful, tsp_Error *error) {
    Log *log = &transaction->session->server->log;
    bool ok = true;
    for (Use *use = transaction->uses; ok && use; use = use->next_of_transaction)
        ok = exclude_readers(use, error);
    ok = ok && place_all(transaction, error);
    for (Use *use = transaction->uses; ok && use; use = use->next_of_transaction)
        ok = prepare(use, error);
    ok = ok && (!transaction->log_start || log_commit(log, transaction->id, transaction->change,
                                                      is_careful, publish, transaction, error));
    end(transaction, ok);
    if (ok && (!is_careful || log_await(log, transaction->sees, error)))
        return true;
    if (log_is_broken(log, error))
        bag_fail(error, LOST, "%s", error->message);
    return false;
}
