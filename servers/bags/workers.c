/* Invariants:
 * 1. Nothing reaches the base before its commit is durable in the log.
 * 2. After any failure a worker touches nothing more, and no checkpoint completes. So the next boot
 *    finds in the log all that the directory may lack.
 * 3. A data file is cut only past all that its base and its snapshots can see.
 */
#include "servers/bags/workers.h"

#include "servers/bags/logmap.h"
#include "servers/bags/queue.h"
#include "servers/bags/routing.h"
#include "servers/bags/snapshots.h"

bool workers_apply(Bag *bag, const Record *record, tsp_Error *error) {
    if (record->type == RECORD_DELETE) {
        bag->shape = (Shape){0};
        bag->tail_end = 0;
        return base_remove(&bag->base, error);
    }
    if (record->type != RECORD_CREATE)
        return base_apply(&bag->base, record, error);
    bag->header.item_length = record->number;
    bag->header.birth = record->position;
    bag->shape = (Shape){.exists = true};
    return base_create(&bag->base, error) && base_write_header(&bag->base, &bag->header, error);
}

static void note_change(Changes *changes, const Record *record) {
    const uint64_t end =
        record->type == RECORD_PAGES ? record->number + pages_for(record->size) : 0;
    changes->is_spoiled |= record->type == RECORD_DELETE;
    for (uint64_t block = record->number / BLOCK_PAGES; block * BLOCK_PAGES < end; block++)
        changes->is_spoiled |= !bitset_add(&changes->blocks, block * BAG_FILES + record->file);
}

static bool carry_out_record(Bag *bag, Position commit, const Record *record, tsp_Error *error) {
    pthread_mutex_lock(&bag->mutex);
    if (record->type == RECORD_PAGES)
        snapshot_save(bag, commit, record);
    const bool ok = (record->type == RECORD_DELETE || base_unstamp(&bag->base, error)) &&
                    workers_apply(bag, record, error);
    pthread_mutex_unlock(&bag->mutex);
    if (bag->changes)
        note_change(bag->changes, record);
    return ok;
}

static Intentions *oldest_committed(Bag *bag, Position upto) {
    pthread_mutex_lock(&bag->mutex);
    Intentions *oldest = bag->oldest && bag->oldest->commit <= upto ? bag->oldest : NULL;
    pthread_mutex_unlock(&bag->mutex);
    return oldest;
}

static bool stamp(Bag *bag, tsp_Error *error) {
    pthread_mutex_lock(&bag->mutex);
    const bool ok = bag->base.is_stamped || !bag->base.is_dirty || base_stamp(&bag->base, error);
    pthread_mutex_unlock(&bag->mutex);
    return ok;
}

/* A move may have copied the tail already, so that waits for the new files. */
static bool cut_tail(Bag *bag, tsp_Error *error) {
    bool ok = true;
    pthread_mutex_lock(&bag->mutex);
    if (bag->tail_end && !bag->changes) {
        const uint64_t size = bag->shape.sizes[FILE_DAT], kept = max64(size, snapshots_reach(bag));
        ok = kept >= bag->tail_end ||
             (base_unstamp(&bag->base, error) && base_cut(&bag->base, kept, error));
        bag->tail_end = kept > size ? min64(kept, bag->tail_end) : 0;
    }
    pthread_mutex_unlock(&bag->mutex);
    return ok;
}

static bool free_blanks(Bag *bag, tsp_Error *error) {
    bool ok = true;
    pthread_mutex_lock(&bag->mutex);
    uint64_t page = bag->has_blank_blocks && bag->shape.exists ? 0 : UINT64_MAX;
    bag->has_blank_blocks = false;
    pthread_mutex_unlock(&bag->mutex);
    while (ok && page != UINT64_MAX) {
        pthread_mutex_lock(&bag->mutex);
        ok = base_unstamp(&bag->base, error) && base_free_blanks(&bag->base, &page, error);
        pthread_mutex_unlock(&bag->mutex);
    }
    return ok;
}

bool workers_carry_out(Server *server, Bag *bag, tsp_Error *error) {
    const Position upto = log_end(&server->log);
    Buffer buffer = {0};
    Record record;
    bool ok = true;
    for (Intentions *intentions; ok && (intentions = oldest_committed(bag, upto));) {
        ok = directory_is_alive(bag->directory, error) &&
             log_sync(&server->log, intentions->commit, error);
        for (Position position; ok && queue_pop(&intentions->records, &position);)
            ok = log_read_record(&server->log, position, &buffer, &record, error) &&
                 carry_out_record(bag, intentions->commit, &record, error);
        if (!ok)
            break;
        const bool is_deleted = !intentions->shape.exists;
        pthread_mutex_lock(&bag->mutex);
        if (intentions->shape.sizes[FILE_DAT] < bag->shape.sizes[FILE_DAT])
            bag->tail_end = max64(bag->tail_end, bag->shape.sizes[FILE_DAT]);
        bag->shape = intentions->shape;
        logmap_remove(bag, intentions);
        pthread_mutex_unlock(&bag->mutex);
        /* Before the number comes back, perhaps in another directory. */
        if (is_deleted && (ok = file_sync_directory(&bag->directory->file, error)))
            routing_give_up(server, bag);
    }
    array_free(&buffer);
    ok = ok && (bag->directory->is_dead || (cut_tail(bag, error) && free_blanks(bag, error))) &&
         stamp(bag, error);
    if (!ok)
        workers_kill(bag->directory, error);
    return ok;
}

/* Needs the bag's `carrying`. A dirty base stays open, so it can be synced while others read. */
static void serve_bag(Server *server, Bag *bag, bool must_sync) {
    tsp_Error error;
    if (workers_carry_out(server, bag, &error) && (must_sync || base_is_crowded())) {
        pthread_mutex_lock(&bag->mutex);
        const Base base = bag->base;
        pthread_mutex_unlock(&bag->mutex);
        if (!base_sync(&base, &error) || (base.is_dirty && !base_is_in_place(&base, &error)))
            workers_kill(bag->directory, &error);
        pthread_mutex_lock(&bag->mutex);
        base_close(&bag->base);
        pthread_mutex_unlock(&bag->mutex);
    }
}

/* A worker never waits for a move, which queues the bag again; nor works on another's disk. */
static void serve_queued(const Directory *directory, Bag *bag) {
    if (pthread_mutex_trylock(&bag->carrying) != 0)
        return;
    const bool has_moved = bag->directory != directory;
    if (!has_moved)
        serve_bag(directory->server, bag, false);
    pthread_mutex_unlock(&bag->carrying);
    if (has_moved)
        queue_bag(bag);
}

static void flush(Directory *directory) {
    tsp_Error error;
    for (Bag *bag = NULL;
         !directory->is_dead &&
         (bag = routing_next_in(directory->server, directory, bag ? bag->number + 1 : 0));) {
        pthread_mutex_lock(&bag->carrying);
        serve_bag(directory->server, bag, true);
        pthread_mutex_unlock(&bag->carrying);
    }
    if (!directory->is_dead && !file_sync_directory(&directory->file, &error))
        workers_kill(directory, &error);
}

/* Called and left with the directory's mutex. Returns whether there was anything to do. */
static bool take_a_turn(Directory *directory) {
    const uint64_t flushes = directory->flushes_asked;
    Bag *bag = directory->first_queued;
    const bool must_flush = flushes != directory->flushes_done;
    if (directory->pings_done != directory->pings_asked) {
        directory->pings_done = directory->pings_asked;
        pthread_cond_broadcast(&directory->changed);
    }
    if (!bag && !must_flush)
        return false;
    if (bag) {
        directory->first_queued = bag->next_queued;
        bag->is_queued = false;
    }
    pthread_mutex_unlock(&directory->mutex);
    if (bag)
        serve_queued(directory, bag);
    if (must_flush)
        flush(directory);
    pthread_mutex_lock(&directory->mutex);
    directory->flushes_done = flushes;
    if (must_flush)
        pthread_cond_broadcast(&directory->changed);
    return true;
}

static void *work(void *context) {
    Directory *directory = context;
    pthread_mutex_lock(&directory->mutex);
    while (!directory->must_stop)
        if (!take_a_turn(directory))
            pthread_cond_wait(&directory->changed, &directory->mutex);
    pthread_mutex_unlock(&directory->mutex);
    return NULL;
}

bool workers_start(Server *server, tsp_Error *error) {
    for (size_t i = 0; i < server->directories.count; i++) {
        Directory *directory = &server->directories.items[i];
        const int failure = pthread_create(&directory->worker, NULL, work, directory);
        if (failure)
            return error_system(error, failure, "cannot start a worker");
        directory->has_worker = true;
    }
    return true;
}

void workers_stop(Server *server) {
    for (size_t i = 0; i < server->directories.count; i++) {
        Directory *directory = &server->directories.items[i];
        pthread_mutex_lock(&directory->mutex);
        directory->must_stop = true;
        queue_signal_and_unlock(directory);
        if (directory->has_worker)
            pthread_join(directory->worker, NULL);
    }
}

bool workers_ping(Directory *directory, tsp_Error *error) {
    pthread_mutex_lock(&directory->mutex);
    const uint64_t ping = ++directory->pings_asked;
    pthread_cond_broadcast(&directory->changed);
    while (directory->pings_done < ping)
        pthread_cond_wait(&directory->changed, &directory->mutex);
    pthread_mutex_unlock(&directory->mutex);
    return directory_is_alive(directory, error);
}

bool workers_flush_all(Server *server) {
    bool ok = true;
    for (size_t i = 0; i < server->directories.count; i++) {
        pthread_mutex_lock(&server->directories.items[i].mutex);
        server->directories.items[i].flushes_asked++;
        queue_signal_and_unlock(&server->directories.items[i]);
    }
    for (size_t i = 0; i < server->directories.count; i++) {
        Directory *directory = &server->directories.items[i];
        pthread_mutex_lock(&directory->mutex);
        while (directory->flushes_done != directory->flushes_asked)
            pthread_cond_wait(&directory->changed, &directory->mutex);
        pthread_mutex_unlock(&directory->mutex);
    }
    for (size_t i = 0; i < server->directories.count; i++)
        ok = ok && !server->directories.items[i].is_dead;
    return ok;
}

void workers_kill(Directory *directory, const tsp_Error *cause) {
    Server *server = directory->server;
    pthread_mutex_lock(&directory->mutex);
    const bool is_news = !directory->is_dead;
    if (is_news)
        directory->death = *cause;
    directory->is_dead = server->has_failed = true;
    pthread_mutex_unlock(&directory->mutex);
    if (is_news)
        events_error(
            &server->events,
            "the worker for %s has died: %s. Its bags are out of service, and the log keeps "
            "their commits; mend that, and restart",
            error_short_path(directory->path), cause->message);
}
