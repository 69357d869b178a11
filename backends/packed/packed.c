/* Joins a site, an engine and a pack. */
#include "backends/packed/packed.h"

#include "backends/packed/journal.h"
#include "backends/packed/reader.h"
#include "backends/packed/rewrite.h"

/* The parts of the free room that a sweep may log before it tries a new image, and after. */
enum { SMALL_SHARE = 16, LARGE_SHARE = 2 };

/* Locks out everyone from a store that is about to go, and makes sure that it is one of ours. It
 * may well be damaged. */
static bool condemn(Site *site, tsp_Error *error) {
    Pack old = {.engine = site->engine};
    Value head;
    if (!site_open(site, error) || !site_is_replaceable(site, error) ||
        !site_exclude_readers(site, error))
        return false;
    if (site->engine->has_own_magic || site->is_blank)
        return true;
    EngineFile file = site_main_file(site);
    file.role = ROLE_INSPECTOR;
    const bool ours = pack_attach(&old, file, error) && pack_find(&old, HEAD_KEY, &head, error) &&
                      (head_has_magic(&head) ||
                       error_set(error, tsp_Failure_CORRUPT, "the database is not a libtsp store"));
    pack_detach(&old);
    return ours || (error->code == tsp_Failure_CORRUPT &&
                    error_set(error, error->code, "%s; if it should go, remove it by hand",
                              error->message));
}

static bool condemn_for_replacement(Site *site, tsp_Error *error) {
    Pack old = {.engine = site->engine};
    site->may_be_blank = true;
    if (!condemn(site, error)) {
        if (error->code == tsp_Failure_CORRUPT)
            error->code = tsp_Failure_EXISTS;
        return false;
    }
    const bool whole = site->is_blank || !site->engine->settle || !site->engine->sidecars[0] ||
                       (pack_attach(&old, site_main_file(site), error) && pack_settle(&old, error));
    pack_detach(&old);
    return whole || error->code == tsp_Failure_CORRUPT;
}

static bool make_way(Site *site, tsp_Intent intent, tsp_Error *error) {
    const bool replacing = intent == tsp_Intent_REPLACE && file_may_exist(AT_FDCWD, site->path);
    if (replacing ? condemn_for_replacement(site, error) : site_is_vacant(site, error))
        return true;
    if (intent == tsp_Intent_REPLACE && replacing != file_may_exist(AT_FDCWD, site->path))
        error_set(error, tsp_Failure_LOCKED, "another process is creating or deleting the store");
    return false;
}

static bool create(Packed *self, tsp_Intent intent, tsp_Error *error) {
    Site *site = &self->site;
    return make_way(site, intent, error) && site_begin_draft(site, error) &&
           pack_attach(&self->pack, site_draft_file(site), error) &&
           pack_format(&self->pack, error);
}

static bool commits_will_be_found(const Site *site, tsp_Error *error) {
    return site->engine->has_log_by_name
               ? site_has_one_name(site,
                                   "commits in its log would not be found by the other name, and "
                                   "it opens only with mode=ro",
                                   error)
               : site_is_in_place(site, error);
}

/* A writer syncs the names, in case the process that last renamed or made one died before it did.
 */
static bool try_writing(Packed *self, tsp_Error *error) {
    Site *site = &self->site;
    if (!site_try_open(site, error))
        return false;
    site_sweep_draft(site);
    return commits_will_be_found(site, error) &&
           pack_attach(&self->pack, site_main_file(site), error) && site_sync_names(site, error);
}

/* The timeout also covers the engine's own locks. */
static bool open_existing(Packed *self, tsp_Error *error) {
    if (self->site.address->readOnly)
        return reader_open(self, error);
    const uint64_t deadline = lock_deadline(self->site.address->timeoutMs);
    while (!try_writing(self, error)) {
        pack_detach(&self->pack);
        site_leave(&self->site);
        if (error->code != tsp_Failure_LOCKED || !lock_wait(deadline))
            return false;
    }
    return true;
}

static Packed *new_packed(const Engine *engine, tsp_Error *error) {
    Packed *self = calloc(1, sizeof *self);
    if (self)
        self->pack.engine = engine;
    else
        error_memory(error);
    return self;
}

void *packed_open(const Engine *engine, const tsp_Address *address, tsp_Intent intent,
                  tsp_Error *error) {
    Packed *self = new_packed(engine, error);
    if (self && site_init(&self->site, engine, address, error) &&
        (intent == tsp_Intent_OPEN ? open_existing(self, error) : create(self, intent, error)))
        return self;
    packed_close(self);
    return NULL;
}

void *packed_open_volatile(const Engine *engine, const tsp_Address *address, tsp_Error *error) {
    Packed *self = new_packed(engine, error);
    if (self &&
        pack_attach(&self->pack, (EngineFile){.address = address, .role = ROLE_WRITER}, error) &&
        pack_format(&self->pack, error)) {
        self->is_volatile = true;
        return self;
    }
    packed_close(self);
    return NULL;
}

void packed_close(void *state) {
    Packed *self = state;
    if (!self)
        return;
    rewrite_finish(self);
    reader_close(self);
    pack_detach(&self->pack);
    site_close(&self->site);
    free(self);
}

bool packed_destroy(const Engine *engine, const tsp_Address *address, tsp_Error *error) {
    Site site;
    bool destroyed = site_init(&site, engine, address, error);
    if (destroyed && !file_may_exist(AT_FDCWD, site.path))
        site_sweep_draft(&site);
    destroyed = destroyed && condemn(&site, error) && site_remove(&site, error);
    site_close(&site);
    return destroyed;
}

/* The root is lost, but the objects can still be found as orphans. */
static bool do_without_head(Packed *self, const tsp_Error *error) {
    if (self->is_volatile || !self->site.address->salvage || error->code != tsp_Failure_CORRUPT)
        return false;
    self->pack.head = (Head){.next_number = FIRST_CHUNK_KEY};
    return true;
}

static bool is_reader(const Packed *self) {
    return !self->is_volatile && self->site.address->readOnly;
}

tsp_Bool packed_refresh(void *state, tsp_View *view, tsp_Error *error) {
    Packed *self = state;
    Pack *pack = &self->pack;
    const tsp_Position before = journal_position(pack);
    if ((before.sequence == 0 || is_reader(self)) &&
        (!(is_reader(self) ? reader_advance(self, error)
                           : pack->engine->refresh(pack->state, error)) ||
         (!pack_read_head(pack, error) && !do_without_head(self, error))))
        return tsp_FALSE;
    if (pack->journal.token != before.token) {
        pack->record.limit = 0;
        if (before.sequence == 0 || !journal_recall(pack, &before, view))
            view->forget(view, tsp_NIL);
    }
    view->root = pack->head.root;
    return tsp_TRUE;
}

void packed_rest(void *state) {
    if (is_reader(state))
        reader_rest(state);
}

tsp_Bool packed_wait(void *state, tsp_Word timeout_ms, tsp_Bool *is_newer, tsp_Error *error) {
    bool has_found = false;
    const bool ok = reader_wait(state, timeout_ms, &has_found, error);
    *is_newer = has_found;
    return ok;
}

tsp_Bool packed_tell(void *state, tsp_Position *position, tsp_Error *error) {
    const Packed *self = state;
    (void)error;
    *position = journal_position(&self->pack);
    position->place = file_birthmark(&self->site.main->file);
    return tsp_TRUE;
}

tsp_Bool packed_recall(void *state, const tsp_Position *since, tsp_View *view, tsp_Bool *is_foreign,
                       tsp_Error *error) {
    (void)error;
    *is_foreign = !journal_recall(&((Packed *)state)->pack, since, view);
    return tsp_TRUE;
}

/* There is only one writer, so it may have all the numbers that are left. */
tsp_Bool packed_reserve(void *state, tsp_OID *first, tsp_Word *count, tsp_Error *error) {
    Packed *self = state;
    *first = tagged_oid(self->pack.head.next_number);
    *count = self->has_reserved ? 0 : FIRST_CHUNK_KEY - self->pack.head.next_number;
    self->has_reserved = true;
    return *count > 0 || error_set(error, tsp_Failure_STORE_FULL,
                                   "all object numbers are used; copy the store to a new one");
}

tsp_Bool packed_load(void *state, tsp_OID oid, tsp_Loader *loader, tsp_Error *error) {
    return pack_load(&((Packed *)state)->pack, oid, loader, error);
}

tsp_Bool packed_scan(void *state, tsp_Loader *loader, tsp_Error *error) {
    return pack_scan(&((Packed *)state)->pack, loader, error);
}

tsp_Bool packed_list(void *state, tsp_Word *cursor, tsp_Loader *loader, tsp_Error *error) {
    return pack_list(&((Packed *)state)->pack, cursor, loader, error);
}

tsp_Bool packed_publish(void *state, tsp_Error *error) {
    Packed *self = state;
    return self->is_volatile || (pack_settle(&self->pack, error) && rewrite_publish(self, error));
}

/* What has been committed is moved into the main file, which is all that a new name leads to. */
static bool may_write(Packed *self, tsp_Error *error) {
    tsp_Error ignored;
    if (!pack_is_usable(&self->pack, error))
        return false;
    if (!packed_has_own_file(self) || commits_will_be_found(&self->site, error))
        return true;
    pack_settle(&self->pack, &ignored);
    return false;
}

/* The size only sets how much of the journal is kept, so it is asked for once in each segment. */
static bool may_write_now(Packed *self, tsp_Error *error) {
    const uint64_t segments = 1 + self->pack.journal.end / SEGMENT_BYTES;
    if (packed_has_own_file(self) && self->measured_at != segments)
        self->pack.file_bytes = site_bytes(&self->site);
    self->measured_at = packed_has_own_file(self) ? segments : 0;
    return may_write(self, error) && rewrite_if_overdue(self, error);
}

tsp_Bool packed_commit(void *state, const tsp_Batch *batch, tsp_Error *error) {
    Packed *self = state;
    return may_write_now(self, error) && pack_commit(&self->pack, batch, error) &&
           rewrite_if_due(self);
}

tsp_Bool packed_discard(void *state, const tsp_OID *oids, tsp_Word count, tsp_Error *error) {
    Packed *self = state;
    return may_write_now(self, error) && pack_discard(&self->pack, oids, count, error) &&
           rewrite_if_due(self);
}

/* A log gives no room back. So one that a sweep had filled the disk with could take no further
 * commit, not even the one that lets go of the data. */
static bool sweep_sparing_log(Packed *self, tsp_Marks *marks, uint64_t room, tsp_Error *error) {
    if (pack_sweep_at_once(&self->pack, marks, room / SMALL_SHARE, error))
        return true;
    if (error->code != tsp_Failure_STORE_FULL)
        return false;
    if (rewrite_at_once(self, marks, true, error)) {
        self->fold_after = 0;
        return true;
    }
    /* The copy's steps have freed nothing, unless it may have taken the file's place. */
    marks->hasFreed = error->code == tsp_Failure_COMMIT_UNKNOWN;
    return (error->code == tsp_Failure_STORE_FULL || error->code == tsp_Failure_UNSUPPORTED ||
            error->code == tsp_Failure_DENIED || error->code == tsp_Failure_READ_ONLY) &&
           pack_sweep_at_once(&self->pack, marks, room / LARGE_SHARE, error);
}

tsp_Bool packed_sweep(void *state, tsp_Marks *marks, tsp_Error *error) {
    Packed *self = state;
    uint64_t live;
    rewrite_cancel(self);
    if (!may_write(self, error))
        return tsp_FALSE;
    const uint64_t room =
        packed_has_own_file(self) ? file_room(&self->site.main->file) : UINT64_MAX;
    rewrite_measure_log(self, &live);
    /* At worst all the data go to the log, and then to an image. */
    return (room / 2 < live ? sweep_sparing_log(self, marks, room, error)
                            : pack_sweep(&self->pack, marks, room, error)) &&
           rewrite_if_due(self);
}

tsp_Bool packed_compact(void *state, tsp_Marks *marks, tsp_Error *error) {
    Packed *self = state;
    if (!packed_has_own_file(self))
        return tsp_TRUE;
    const bool compacted =
        site_exclude_readers(&self->site, error) && rewrite_at_once(self, marks, false, error);
    site_admit_readers(&self->site);
    if (compacted)
        self->fold_after = 0;
    return compacted || error_prefix(error, "the garbage is collected, but the file cannot shrink");
}

tsp_Word packed_disk_bytes(void *state) {
    const Packed *self = state;
    return self->is_volatile ? 0
                             : site_bytes(&self->site) +
                                   (self->is_folding ? file_size_of(AT_FDCWD, self->site.path) : 0);
}
