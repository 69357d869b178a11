/* A copy is a transaction that reads a snapshot. A move goes round the log.
 *
 * Invariants of a move:
 * 1. While the files are copied, whatever is carried out goes to both places.
 * 2. The new header is written once the other new files are durable. It has one more move than the
 *    old, so from then on a boot prefers it; the log names bags and not places, so it suits either.
 * 3. Nothing is carried out, and no checkpoint ends, between that and the switch in memory.
 */
#include "servers/bags/migrate.h"

#include "servers/bags/logmap.h"
#include "servers/bags/routing.h"
#include "servers/bags/transaction.h"
#include "servers/bags/workers.h"

#include <string.h>

enum { PAGES_AT_A_TIME = 4096, BYTES_AT_A_TIME = PAGES_AT_A_TIME * PAGE_BYTES };

/* An item table can be sparse. */
static bool is_zeros(const uint8_t *bytes, size_t size) {
    return bytes[0] == 0 && memcmp(bytes, bytes + 1, size - 1) == 0;
}

static bool register_in(Use *use, Record record, tsp_Error *error) {
    if (!use_enter(use, error))
        return false;
    const bool ok = logmap_register(use, record, error);
    use_leave(use);
    return ok;
}

static bool copy_file(const Use *from, Use *to, BagFile file, uint8_t *bytes, tsp_Error *error) {
    const uint64_t size = from->snapshot->shape.sizes[file];
    bool ok = register_in(to, (Record){RECORD_SIZE, file, .number = size}, error);
    for (uint64_t page = 0; ok && page < size; page += PAGES_AT_A_TIME) {
        const uint64_t count = min64(size - page, PAGES_AT_A_TIME);
        if (!use_enter(from, error))
            return false;
        ok = logmap_read(from, file, page, count, bytes, error);
        use_leave(from);
        ok = ok && (is_zeros(bytes, count * PAGE_BYTES) ||
                    register_in(to,
                                (Record){RECORD_PAGES, file, .number = page, .data = bytes,
                                         .size = count * PAGE_BYTES},
                                error));
    }
    return ok;
}

bool migrate_copy(Session *session, int64_t bag, int64_t directory, int64_t *copy,
                  tsp_Error *error) {
    Transaction *reading = &session->transaction, *writing = &session->single;
    uint8_t *bytes = malloc(BYTES_AT_A_TIME);
    transaction_begin(reading, session, SNAPSHOT);
    transaction_begin(writing, session, LOCKING);
    Use *to = (bytes || error_memory(error)) && transaction_take_snapshot(reading, &bag, 1, error)
                  ? transaction_create_bag(writing, reading->uses->bag->header.item_length,
                                           directory, error)
                  : NULL;
    bool ok = to != NULL;
    for (BagFile file = 0; ok && file < BAG_FILES; file++)
        ok = copy_file(reading->uses, to, file, bytes, error);
    *copy = ok ? to->bag->number : 0;
    ok = ok && transaction_commit(writing, true, error);
    transaction_abort(writing);
    transaction_abort(reading);
    free(bytes);
    return ok;
}

typedef struct {
    Server *server;
    Bag *bag;
    Directory *from, *to;
    Base old, new;
    uint64_t sizes[BAG_FILES];
} Move;

static bool is_undisturbed(const Move *move, tsp_Error *error) {
    return directory_is_alive(move->from, error) && directory_is_alive(move->to, error) &&
           (!move->bag->mirror_has_failed ||
            bag_fail(error, IO, "the bag was deleted, or its new files cannot be written"));
}

/* Returns whether this move has the bag to itself, and so must tidy up. */
static bool begin_mirroring(Move *move, bool *ok, tsp_Error *error) {
    Bag *bag = move->bag;
    pthread_mutex_lock(&bag->carrying);
    move->from = bag->directory;
    move->old = (Base){move->from->file.fd, .number = bag->number};
    move->new = (Base){move->to->file.fd, .number = bag->number};
    *ok = !bag->mirror || bag_fail(error, BUSY, "the bag is already being moved");
    const bool begins = *ok && move->from != move->to;
    if (begins) {
        bag->mirror_has_failed = false;
        *ok = workers_carry_out(move->server, bag, error) &&
              base_measure(&move->old, move->sizes, error) && base_create(&move->new, error);
        bag->mirror = &move->new;
        bag->mirror_has_failed = !*ok;
    }
    pthread_mutex_unlock(&bag->carrying);
    return begins;
}

static bool copy_base(Move *move, BagFile file, uint8_t *bytes, tsp_Error *error) {
    bool ok = true;
    for (uint64_t page = 0; ok && page <= move->sizes[file]; page += PAGES_AT_A_TIME) {
        const uint64_t count = min64(move->sizes[file] - page, PAGES_AT_A_TIME);
        const Record pages = {RECORD_PAGES, file, .number = page, .data = bytes,
                              .size = count * PAGE_BYTES};
        pthread_mutex_lock(&move->bag->carrying);
        ok = is_undisturbed(move, error) &&
             base_read(&move->old, file, page, count, bytes, error) &&
             (count == 0 || is_zeros(bytes, pages.size) || base_apply(&move->new, &pages, error)) &&
             (count == PAGES_AT_A_TIME ||
              base_apply(&move->new, &(Record){RECORD_SIZE, file, .number = page + count}, error));
        pthread_mutex_unlock(&move->bag->carrying);
    }
    return ok;
}

/* A header that might outlive its removal would be preferred to a bag that has gone on changing. */
static void remove_durably(Base *base, Directory *place, Directory *to_stop) {
    tsp_Error error;
    if (!base_remove(base, &error) || !file_sync_directory(&place->file, &error))
        workers_kill(to_stop, &error);
}

static bool switch_over(Move *move, tsp_Error *error) {
    Bag *bag = move->bag;
    Header header = bag->header;
    header.moves++;
    if (!is_undisturbed(move, error) || !base_sync(&move->new, error) ||
        !file_sync_directory(&move->to->file, error))
        return false;
    if (!base_write_header(&move->new, &header, error) ||
        !file_sync_directory(&move->to->file, error)) {
        remove_durably(&move->new, move->to, move->from);
        return false;
    }
    pthread_mutex_lock(&bag->mutex);
    base_close(&bag->base);
    bag->base.directory = move->to->file.fd;
    bag->directory = move->to;
    bag->header.moves = header.moves;
    pthread_mutex_unlock(&bag->mutex);
    remove_durably(&move->old, move->from, move->from);
    return true;
}

/* Most of the syncing is done before anyone has to wait for it. */
static bool move_files(Move *move, tsp_Error *error) {
    Bag *bag = move->bag;
    bool ok;
    if (!begin_mirroring(move, &ok, error))
        return ok;
    uint8_t *bytes = malloc(BYTES_AT_A_TIME);
    ok = ok && (bytes || error_memory(error));
    for (BagFile file = 0; ok && file < BAG_FILES; file++)
        ok = copy_base(move, file, bytes, error) && file_sync(&move->new.files[file], error);
    free(bytes);
    pthread_mutex_lock(&move->server->checkpointing);
    pthread_mutex_lock(&bag->carrying);
    ok = ok && switch_over(move, error);
    if (!ok)
        remove_durably(&move->new, move->to, move->to);
    bag->mirror = NULL;
    pthread_mutex_unlock(&bag->carrying);
    pthread_mutex_unlock(&move->server->checkpointing);
    base_close(&move->old);
    base_close(&move->new);
    return ok;
}

bool migrate_move(Session *session, int64_t bag, int64_t directory, tsp_Error *error) {
    Move move = {session->server,
                 .to = routing_choose_directory(session->server, directory, error)};
    transaction_begin(&session->single, session, GLANCE);
    const Use *use =
        move.to ? transaction_use(&session->single, bag, tsp_BagLock_READ, false, error) : NULL;
    bool ok = use && use_enter(use, error);
    if (ok) {
        use_leave(use);
        move.bag = use->bag;
        ok = move_files(&move, error);
    }
    transaction_abort(&session->single);
    return ok;
}
