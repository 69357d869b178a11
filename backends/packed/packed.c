/* Joins a site, an engine and a pack. Creating, replacing, compacting and folding all end the same
 * way: a finished draft takes the main file's name. */
#include "backends/packed/packed.h"

#include "backends/packed/pack.h"

typedef struct {
    Pack pack;
    Site site; /* unused by a volatile store */
    bool is_volatile;
    bool has_reserved;
} Packed;

static bool attach(Pack *pack, EngineFile file, tsp_Error *error) {
    pack->state = pack->engine->attach(&file, error);
    if (!pack->state)
        pack->trouble = *error;
    return pack->state != NULL;
}

static void detach(Pack *pack) {
    if (pack->state)
        pack->engine->detach(pack->state);
    pack->state = NULL;
    record_free(&pack->record);
}

static bool settle(Pack *pack, tsp_Error *error) {
    return !pack->engine->settle || pack->engine->settle(pack->state, error);
}

/* Locks out everyone from a store that is about to go, and makes sure that it is one of ours. It
 * may well be damaged. */
static bool condemn(Site *site, tsp_Error *error) {
    Pack old = {.engine = site->engine};
    Value head;
    if (!site_open(site, error) || !site_exclude_readers(site, error))
        return false;
    if (site->engine->has_own_magic)
        return true;
    const bool ours = attach(&old, site_main_file(site), error) &&
                      pack_find(&old, HEAD_KEY, &head, error) &&
                      (head_has_magic(&head) ||
                       error_set(error, tsp_Failure_CORRUPT, "the database is not a libtsp store"));
    detach(&old);
    return ours || (error->code == tsp_Failure_CORRUPT &&
                    error_set(error, error->code, "%s; if it should go, remove it by hand",
                              error->message));
}

static bool condemn_for_replacement(Site *site, tsp_Error *error) {
    Pack old = {.engine = site->engine};
    if (!condemn(site, error)) {
        if (error->code == tsp_Failure_CORRUPT)
            error->code = tsp_Failure_EXISTS;
        return false;
    }
    const bool whole = !site->engine->settle || !site->engine->sidecars[0] ||
                       (attach(&old, site_main_file(site), error) && settle(&old, error));
    detach(&old);
    return whole || error->code == tsp_Failure_CORRUPT;
}

static bool create(Packed *self, tsp_Intent intent, tsp_Error *error) {
    Site *site = &self->site;
    const bool replacing = intent == tsp_Intent_REPLACE && file_may_exist(AT_FDCWD, site->path);
    return (replacing ? condemn_for_replacement(site, error) : site_is_vacant(site, error)) &&
           site_begin_draft(site, error) && attach(&self->pack, site_draft_file(site), error) &&
           pack_format(&self->pack, error);
}

/* A writer syncs the names, in case the process that last renamed or made one died before it did.
 */
static bool open_existing(Packed *self, tsp_Error *error) {
    Site *site = &self->site;
    if (!site_open(site, error) || !attach(&self->pack, site_main_file(site), error))
        return false;
    if (site->address->readOnly)
        return true;
    site_sweep_draft(site);
    return site_sync_names(site, error);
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
    if (self && attach(&self->pack, (EngineFile){.address = address}, error) &&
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
    detach(&self->pack);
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

tsp_Bool packed_refresh(void *state, tsp_View *view, tsp_Error *error) {
    Packed *self = state;
    Pack *pack = &self->pack;
    const uint64_t generation = pack->head.generation;
    const bool others_write = !self->is_volatile && self->site.address->readOnly;
    if (generation == 0 || others_write) {
        if ((pack->engine->refresh && !pack->engine->refresh(pack->state, error)) ||
            (!pack_read_head(pack, error) && !do_without_head(self, error)))
            return tsp_FALSE;
    }
    if (pack->head.generation != generation) {
        pack->record.limit = 0;
        view->forget(view, tsp_NIL);
    }
    view->root = pack->head.root;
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

/* Puts the draft in place and attaches the engine to whichever file then is the main one. */
static bool switch_to_draft(Packed *self, tsp_Error *error) {
    Pack *pack = &self->pack;
    Site *site = &self->site;
    if (!pack->engine->move)
        detach(pack);
    bool installed = site_install_draft(site, error);
    if (pack->engine->move && !site->draft) {
        const EngineFile file = site_main_file(site);
        pack->engine->move(pack->state, &file);
    }
    if (!installed && (!site->draft || !site->main)) {
        /* A power cut could undo the switch, and with it any later commit. */
        detach(pack);
        error_set(&pack->trouble, tsp_Failure_IO, "%s; open the store again", error->message);
        return false;
    }
    if (!pack->state &&
        !(attach(pack, site_main_file(site), error) && site_sync_names(site, error))) {
        detach(pack);
        pack->trouble = *error;
        error->code = tsp_Failure_COMMIT_UNKNOWN;
        installed = false;
    }
    return installed;
}

tsp_Bool packed_publish(void *state, tsp_Error *error) {
    Packed *self = state;
    return self->is_volatile || (settle(&self->pack, error) && switch_to_draft(self, error));
}

static bool copy_to_draft(Packed *self, tsp_Marks *marks, tsp_Error *error) {
    Pack *pack = &self->pack;
    if (pack->engine->write_image)
        return pack->engine->write_image(pack->state, &self->site.draft->file, error);
    Pack copy = {.engine = pack->engine};
    const bool copied = attach(&copy, site_draft_file(&self->site), error) &&
                        pack_copy(pack, &copy, marks, error) && settle(&copy, error) &&
                        settle(pack, error);
    detach(&copy);
    if (!copied && error->code == tsp_Failure_COMMIT_UNKNOWN)
        error->code = tsp_Failure_IO; /* only the copy is in doubt */
    return copied;
}

static bool rewrite(Packed *self, tsp_Marks *marks, tsp_Error *error) {
    const bool rewritten = site_begin_draft(&self->site, error) &&
                           copy_to_draft(self, marks, error) && switch_to_draft(self, error) &&
                           (pack_read_head(&self->pack, error) ||
                            error_set(error, tsp_Failure_COMMIT_UNKNOWN, "%s", error->message));
    site_discard_draft(&self->site);
    return rewritten;
}

static bool has_own_file(const Packed *self) {
    return !self->is_volatile && !self->site.draft;
}

/* The write before this is durable either way, so a failure here is only a missed chance. */
static bool fold_if_due(Packed *self) {
    tsp_Error ignored;
    const Engine *engine = self->pack.engine;
    if (has_own_file(self) && engine->wants_image && engine->wants_image(self->pack.state))
        rewrite(self, NULL, &ignored);
    return true;
}

tsp_Bool packed_commit(void *state, const tsp_Batch *batch, tsp_Error *error) {
    Packed *self = state;
    return pack_commit(&self->pack, batch, error) && fold_if_due(self);
}

tsp_Bool packed_sweep(void *state, tsp_Marks *marks, tsp_Error *error) {
    Packed *self = state;
    return pack_sweep(&self->pack, marks, error) && fold_if_due(self);
}

tsp_Bool packed_compact(void *state, tsp_Marks *marks, tsp_Error *error) {
    Packed *self = state;
    if (!has_own_file(self))
        return tsp_TRUE;
    if (!self->pack.state)
        return pack_read_head(&self->pack, error); /* which fails, and says why */
    if (self->pack.engine->has_snapshots && !site_exclude_readers(&self->site, error))
        return error_prefix(error, "the garbage is collected, but the file cannot shrink");
    const bool compacted = rewrite(self, marks, error);
    site_admit_readers(&self->site);
    return compacted;
}

tsp_Word packed_disk_bytes(void *state) {
    const Packed *self = state;
    return self->is_volatile ? 0 : site_bytes(&self->site);
}
