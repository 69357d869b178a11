/* Invariants:
 * 1. A reader that rests has no snapshot, and no lock that keeps anyone from writing, shrinking or
 *    deleting the store. So it checks the file's name when it wakes.
 * 2. A reader moves to another file only if a fold has put the same store there.
 */
#include "backends/packed/reader.h"

#include "support/clock.h"

enum { MOST_FOLDS_IN_ONE_OPEN = 16 };

static bool folds(const Packed *self) {
    return self->site.engine->move != NULL;
}

static bool is_in_place(const Site *site) {
    return site_is_in_place(site, &(tsp_Error){0});
}

/* The timeout also covers the engine's own locks. A fold is no lock, so it is not waited for. */
static bool open_into(Packed *self, Pack *pack, tsp_Error *error) {
    Site *site = &self->site;
    const uint64_t deadline = lock_deadline(site->address->timeoutMs);
    for (int missed = 0;
         !site_try_open(site, error) || !pack_attach(pack, site_main_file(site), error);) {
        const bool has_missed = error->code == tsp_Failure_LOCKED && folds(self) && site->main &&
                                !is_in_place(site) && ++missed < MOST_FOLDS_IN_ONE_OPEN;
        site_leave(site);
        if (!has_missed && (error->code != tsp_Failure_LOCKED || !lock_wait(deadline)))
            return false;
    }
    return true;
}

bool reader_open(Packed *self, tsp_Error *error) {
    return open_into(self, &self->pack, error);
}

static void close_twin(Packed *self) {
    if (self->twin) {
        pack_detach(&self->twin->pack);
        site_close(&self->twin->site);
    }
    free(self->twin);
    self->twin = NULL;
}

void reader_close(Packed *self) {
    close_twin(self);
    watch_close(&self->watch);
}

static bool continues(const Pack *next, const Pack *pack) {
    return (pack->journal.store == 0 || next->journal.store == pack->journal.store) &&
           next->head.generation >= pack->head.generation;
}

/* Whether the name has passed to a file that may be a fold of ours. */
static bool has_successor(const Packed *self) {
    FileFacts facts;
    return folds(self) && file_examine(AT_FDCWD, self->site.path, &facts, &(tsp_Error){0}) &&
           facts.names > 0 && facts.inode != self->site.main->inode &&
           facts.inode != self->stranger;
}

/* It stays with the old file if the new one is not the same store. */
static bool follow_fold(Packed *self, tsp_Error *error) {
    Site *site = &self->site;
    LockFile *old = site->main;
    Pack next = {.engine = site->engine};
    FileFacts facts = {0};
    file_examine(AT_FDCWD, site->path, &facts, error);
    site->main = NULL;
    const bool is_read = open_into(self, &next, error) && pack_read_head(&next, error);
    if (is_read && continues(&next, &self->pack)) {
        pack_detach(&self->pack);
        lock_close(old);
        self->pack.state = next.state;
        return true;
    }
    const bool is_stranger =
        is_read || (error->code != tsp_Failure_OUT_OF_MEMORY && error->code != tsp_Failure_IO);
    if (is_stranger && (is_read || error->code != tsp_Failure_LOCKED))
        self->stranger = is_read ? site->main->inode : facts.inode;
    pack_detach(&next);
    site_leave(site);
    site->main = old;
    return is_stranger;
}

static bool was_replaced(tsp_Error *error) {
    return error_set(error, tsp_Failure_NOT_FOUND,
                     "the store's file has been replaced or removed; open it again");
}

static bool wake(Packed *self, tsp_Error *error) {
    if (!self->site.main &&
        !(reader_open(self, error) &&
          (file_birthmark(&self->site.main->file) == self->place || was_replaced(error))))
        return false;
    return site_visit(&self->site, error) && (is_in_place(&self->site) || was_replaced(error));
}

bool reader_advance(Packed *self, tsp_Error *error) {
    Pack *pack = &self->pack;
    if (has_successor(self) && !follow_fold(self, error))
        return false;
    if (self->is_resting && !wake(self, error))
        return false;
    self->is_resting = false;
    return pack->engine->refresh(pack->state, error);
}

void reader_rest(Packed *self) {
    self->is_resting = true;
    if (!self->site.main)
        return;
    if (self->pack.engine->rest(self->pack.state)) {
        site_end_visit(&self->site);
        return;
    }
    self->place = file_birthmark(&self->site.main->file);
    pack_detach(&self->pack);
    site_leave(&self->site);
}

static bool open_twin(Packed *self, tsp_Error *error) {
    Packed *twin = self->twin = calloc(1, sizeof *twin);
    if (!twin)
        return error_memory(error);
    self->twins_address = *self->site.address;
    self->twins_address.place = self->site.path;
    self->twins_address.timeoutMs = 0;
    twin->pack.engine = self->pack.engine;
    return site_init(&twin->site, twin->pack.engine, &self->twins_address, error) &&
           reader_open(twin, error);
}

/* A store that is locked or gone has no commit to show, but one who rests must hear of the latter.
 */
static bool ask_twin(Packed *self, bool *is_newer, tsp_Error *error) {
    if ((self->twin || open_twin(self, error)) && reader_advance(self->twin, error) &&
        pack_read_head(&self->twin->pack, error)) {
        *is_newer = self->twin->pack.head_seal != self->pack.head_seal;
        reader_rest(self->twin);
        return true;
    }
    close_twin(self);
    *is_newer = self->is_resting && error->code == tsp_Failure_NOT_FOUND;
    return error->code == tsp_Failure_LOCKED || error->code == tsp_Failure_NOT_FOUND;
}

static bool peek(Packed *self, bool *is_newer, tsp_Error *error) {
    const Pack *pack = &self->pack;
    const bool has_lost_name = self->site.main && !is_in_place(&self->site);
    *is_newer = has_lost_name && (self->is_resting || has_successor(self));
    if (*is_newer)
        return true;
    if (pack->state && pack->engine->peek)
        return pack->engine->peek(pack->state, is_newer, error);
    return has_lost_name || ask_twin(self, is_newer, error);
}

bool reader_wait(Packed *self, uint64_t timeout_ms, bool *is_newer, tsp_Error *error) {
    const uint64_t start = clock_ms();
    for (uint64_t waited = 0;; waited = clock_ms() - start) {
        if (timeout_ms > 0)
            site_watch(&self->site, &self->watch);
        if (!peek(self, is_newer, error))
            return false;
        if (*is_newer || waited >= timeout_ms || !watch_sleep(&self->watch, timeout_ms - waited))
            return true;
    }
}
