/* A copy is a transaction that reads a snapshot. A move goes round the log.
 *
 * Invariants of a move:
 * 1. A block that is changed after the move begins is copied again: at the last, while nothing can
 *    be carried out.
 * 2. The new header is written once the other new files are durable. It has one more move than the
 *    old, so from then on a boot prefers it; the log names bags and not places, so it suits either.
 * 3. Nothing is carried out, and no checkpoint ends, between that and the switch in memory.
 * 4. If the move then fails, the new files stay whole until the header is durably gone. If that
 *    cannot be, both directories stop, so the log suits either until the next boot chooses.
 */
#include "servers/bags/migrate.h"

#include "servers/bags/handles.h"
#include "servers/bags/locks.h"
#include "servers/bags/logmap.h"
#include "servers/bags/queue.h"
#include "servers/bags/routing.h"
#include "servers/bags/transaction.h"
#include "servers/bags/workers.h"

enum { BLOCK_BYTES = BLOCK_PAGES * PAGE_BYTES, ROUNDS_OF_CATCHING_UP = 2 };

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
    for (uint64_t page = 0, count; ok && page < size; page += count) {
        if (!locks_has_client(from->transaction->session, error) || !use_enter(from, error))
            return false;
        ok = logmap_skip_gap(from, file, &page, size, error);
        count = min64(size - page, BLOCK_PAGES);
        ok = ok && logmap_read(from, file, page, count, bytes, error);
        use_leave(from);
        ok = ok && (count == 0 || register_in(to,
                                              (Record){RECORD_PAGES, file, .number = page,
                                                       .data = bytes, .size = count * PAGE_BYTES},
                                              error));
    }
    return ok;
}

bool migrate_copy(Session *session, int64_t bag, int64_t directory, int64_t *copy,
                  tsp_Error *error) {
    Transaction *reading = &session->transaction, *writing = &session->single;
    uint8_t *bytes = malloc(BLOCK_BYTES);
    transaction_start(reading, session, SNAPSHOT);
    transaction_start(writing, session, LOCKING);
    const OpenFile *from =
        (bytes || error_memory(error)) && handles_open_all(reading, &bag, 1, error)
            ? openfiles_at(reading, 0, error)
            : NULL;
    const OpenFile *to =
        from ? handles_create(writing, from->use->bag->header.item_length, directory, error) : NULL;
    bool ok = to != NULL;
    for (BagFile file = 0; ok && file < BAG_FILES; file++)
        ok = copy_file(from->use, to->use, file, bytes, error);
    *copy = ok ? to->use->bag->number : 0;
    ok = ok && transaction_conclude(writing, true, error);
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
    uint64_t sizes[BAG_FILES]; /* of the old files, when last measured */
    Changes changes;
    uint8_t *bytes;
    bool is_going_well, may_have_header;
    tsp_Error *error;
} Move;

/* The worker passes over a bag whose `carrying` is taken. */
static void stop_carrying(Bag *bag) {
    pthread_mutex_unlock(&bag->carrying);
    queue_bag(bag);
}

/* Returns whether this move has the bag to itself, and so must tidy up. */
static bool begin_move(Move *move) {
    Bag *bag = move->bag;
    pthread_mutex_lock(&bag->carrying);
    move->from = bag->directory;
    move->old = (Base){move->from->file.fd, .number = bag->number};
    move->new = (Base){move->to->file.fd, .number = bag->number};
    move->is_going_well =
        !bag->changes || bag_fail(move->error, BUSY, "the bag is already being moved");
    const bool begins = move->is_going_well && move->from != move->to;
    if (begins) {
        move->is_going_well = workers_carry_out(move->server, bag, move->error) &&
                              base_measure(&move->old, move->sizes, move->error);
        bag->changes = &move->changes;
    }
    stop_carrying(bag);
    return begins;
}

static bool copy_block(Move *move, BagFile file, uint64_t page) {
    const uint64_t count = min64(move->sizes[file] - min64(page, move->sizes[file]), BLOCK_PAGES);
    return base_read(&move->old, file, page, count, move->bytes, move->error) &&
           base_apply(&move->new,
                      &(Record){RECORD_PAGES, file, .number = page, .data = move->bytes,
                                .size = count * PAGE_BYTES},
                      move->error);
}

static bool copy_base(Move *move) {
    bool ok = base_create(&move->new, move->error);
    for (BagFile file = 0; file < BAG_FILES; file++)
        for (uint64_t page = 0; ok && (ok = base_skip_gap(&move->old, file, &page, move->error)) &&
                                page < move->sizes[file];
             page += BLOCK_PAGES)
            ok = copy_block(move, file, page);
    return ok;
}

static void copy_again(void *context, uint64_t member) {
    Move *move = context;
    move->is_going_well = move->is_going_well && copy_block(move, (BagFile)(member % BAG_FILES),
                                                            member / BAG_FILES * BLOCK_PAGES);
}

/* Brings the new files up to these changes, durably, and frees them. */
static bool catch_up(Move *move, Changes *changes) {
    tsp_Error *error = move->error;
    move->is_going_well =
        move->is_going_well && directory_is_alive(move->from, error) &&
        directory_is_alive(move->to, error) &&
        (!changes->is_spoiled || bag_fail(error, IO, "the bag was deleted, or memory ran out")) &&
        base_measure(&move->old, move->sizes, error);
    bitset_for_each(&changes->blocks, copy_again, move);
    bitset_free(&changes->blocks);
    bool ok = move->is_going_well;
    for (BagFile file = 0; ok && file < BAG_FILES; file++)
        ok = base_apply(&move->new, &(Record){RECORD_SIZE, file, .number = move->sizes[file]},
                        error);
    return move->is_going_well = ok && base_sync(&move->new, error);
}

static void remove_durably(Base *base, Directory *place) {
    tsp_Error error;
    if (!base_remove(base, &error) || !file_sync_directory(&place->file, &error))
        workers_kill(place, &error);
}

static void withdraw_header(Move *move) {
    tsp_Error error;
    move->may_have_header =
        !base_remove_header(&move->new, &error) || !file_sync_directory(&move->to->file, &error);
    if (move->may_have_header) {
        workers_kill(move->from, &error);
        workers_kill(move->to, &error);
    }
}

static bool is_in_place(Bag *bag, tsp_Error *error) {
    pthread_mutex_lock(&bag->mutex);
    const bool ok = base_is_in_place(&bag->base, error);
    pthread_mutex_unlock(&bag->mutex);
    return ok;
}

static bool switch_over(Move *move, tsp_Error *error) {
    Bag *bag = move->bag;
    Header header = bag->header;
    header.moves++;
    if (!catch_up(move, &move->changes) || !is_in_place(bag, error) ||
        !base_stamp(&move->new, error) || !file_sync_directory(&move->to->file, error))
        return false;
    if (!base_write_header(&move->new, &header, error) ||
        !file_sync_directory(&move->to->file, error)) {
        withdraw_header(move);
        return false;
    }
    pthread_mutex_lock(&bag->mutex);
    base_close(&bag->base);
    bag->base.directory = move->to->file.fd;
    memcpy(bag->base.stamps, move->new.stamps, sizeof bag->base.stamps);
    bag->directory = move->to;
    bag->header.moves = header.moves;
    pthread_mutex_unlock(&bag->mutex);
    remove_durably(&move->old, move->from);
    return true;
}

/* Most of the copying and syncing is done before the bag's writers can have to wait for it. */
static bool move_files(Move *move, tsp_Error *error) {
    Bag *bag = move->bag;
    if (!begin_move(move))
        return move->is_going_well;
    move->bytes = malloc(BLOCK_BYTES);
    move->is_going_well =
        move->is_going_well && (move->bytes || error_memory(error)) && copy_base(move);
    for (int round = 0; round < ROUNDS_OF_CATCHING_UP; round++) {
        pthread_mutex_lock(&bag->carrying);
        Changes changes = move->changes;
        move->changes = (Changes){0};
        stop_carrying(bag);
        catch_up(move, &changes);
    }
    pthread_mutex_lock(&move->server->checkpointing);
    pthread_mutex_lock(&bag->carrying);
    const bool ok = switch_over(move, error);
    if (!ok && !move->may_have_header)
        remove_durably(&move->new, move->to);
    bag->changes = NULL;
    stop_carrying(bag);
    pthread_mutex_unlock(&move->server->checkpointing);
    free(move->bytes);
    base_close(&move->old);
    base_close(&move->new);
    return ok;
}

bool migrate_move(Session *session, int64_t bag, int64_t directory, tsp_Error *error) {
    Move move = {session->server, .error = error,
                 .to = routing_choose_target(session->server, directory, error)};
    transaction_start(&session->single, session, GLANCE);
    const OpenFile *file = move.to ? handles_find(&session->single, bag, false, error) : NULL;
    bool ok = file && use_exists(file->use, error);
    if (ok) {
        move.bag = file->use->bag;
        ok = move_files(&move, error);
    }
    transaction_abort(&session->single);
    return ok;
}
