#include "backends/packed/rewrite.h"

#include <inttypes.h>

/* A log is folded into a new image when it outweighs the data, which costs at most one more write
 * of each byte logged. Where that cannot be done, commits are refused at the second pair of limits.
 */
enum {
    SMALLEST_LOG_TO_FOLD = 1 << 20,
    LONGEST_LOG_IN_IMAGES = 8,
    SMALLEST_LOG_TO_REFUSE = 16 << 20
};

/* A step of a fold writes this much, and more after a large write so that it keeps ahead. */
enum { FOLD_STEP_BYTES = 2 << 20 };

/* If this succeeds, `error` still says why a switch has failed. */
static bool resume(Packed *self, tsp_Error *error) {
    tsp_Error own;
    if (self->pack.state || (pack_attach(&self->pack, site_main_file(&self->site), &own) &&
                             site_sync_names(&self->site, &own)))
        return true;
    *error = own;
    return false;
}

/* Nobody has seen a new store yet, so one that cannot be used can be taken back. */
static void abandon(Packed *self, bool is_new, tsp_Error *error) {
    tsp_Error second;
    const tsp_Failure cause =
        error->code == tsp_Failure_COMMIT_UNKNOWN ? tsp_Failure_IO : error->code;
    pack_detach(&self->pack);
    error_set(&self->pack.trouble, tsp_Failure_IO, "%s; open the store again", error->message);
    error->code = is_new && (self->site.draft || site_remove(&self->site, &second))
                      ? cause
                      : tsp_Failure_COMMIT_UNKNOWN;
}

/* Puts the draft in place and attaches the engine to whichever file then is the main one. An
 * engine can move there only if the draft `is_its_own`, and holds just what it has in memory. */
static bool switch_to_draft(Packed *self, bool is_its_own, tsp_Error *error) {
    Pack *pack = &self->pack;
    Site *site = &self->site;
    const bool is_new = !site->main, moves = is_its_own && pack->engine->move;
    if (!moves)
        pack_detach(pack);
    bool installed = site_install_draft(site, error);
    if (moves && !site->draft) {
        const EngineFile file = site_main_file(site);
        pack->engine->move(pack->state, &file);
    }
    /* After a switch that is in doubt, a power cut could undo it, and with it any later commit. */
    if ((!installed && (is_new || !site->draft)) || !resume(self, error)) {
        abandon(self, is_new, error);
        installed = false;
    }
    if (installed)
        site_admit_readers(site);
    return installed;
}

bool rewrite_publish(Packed *self, tsp_Error *error) {
    return switch_to_draft(self, true, error);
}

static bool has_one_name(const Packed *self, tsp_Error *error) {
    return site_has_one_name(&self->site, "it cannot be replaced by a smaller one", error);
}

static bool begin(Packed *self, tsp_Error *error) {
    return pack_is_usable(&self->pack, error) && has_one_name(self, error) &&
           site_begin_draft(&self->site, error);
}

/* The readers of a store that folds come over to the new file, so they must find it open. */
static bool install(Packed *self, bool is_its_own, tsp_Error *error) {
    return (!self->pack.engine->move ||
            lock_set(self->site.draft, BYTE_PRESENCE, LOCK_SHARED, error)) &&
           switch_to_draft(self, is_its_own, error) &&
           (pack_read_head(&self->pack, error) ||
            error_set(error, tsp_Failure_COMMIT_UNKNOWN, "%s", error->message));
}

void rewrite_cancel(Packed *self) {
    if (!self->is_folding)
        return;
    if (self->pack.state)
        self->pack.engine->forget_image(self->pack.state);
    site_discard_draft(&self->site);
    self->is_folding = false;
}

/* The main file's names and rights may have changed since an earlier step. */
static bool fold_some(Packed *self, uint64_t bytes, tsp_Error *error) {
    Site *site = &self->site;
    const bool goes_on = self->is_folding;
    bool is_done = false;
    self->is_folding = goes_on || begin(self, error);
    const bool ok =
        self->is_folding &&
        self->pack.engine->write_image(self->pack.state, site->draft, bytes, &is_done, error) &&
        (!is_done ||
         ((!goes_on || (has_one_name(self, error) &&
                        file_copy_access(&site->draft->file, AT_FDCWD, site->path, error))) &&
          install(self, true, error)));
    if (!ok || is_done) {
        rewrite_cancel(self);
        site_discard_draft(site);
    }
    return ok;
}

/* Settling comes first, as it gives back the room that the engine's log has taken. */
static bool copy_to_draft(Packed *self, tsp_Marks *marks, bool sweeps, tsp_Error *error) {
    Pack *pack = &self->pack;
    Pack copy = {.engine = pack->engine};
    const bool copied = pack_settle(pack, error) &&
                        pack_attach(&copy, site_draft_file(&self->site), error) &&
                        pack_copy(pack, &copy, marks, sweeps, error) && pack_settle(&copy, error);
    pack_detach(&copy);
    if (!copied && error->code == tsp_Failure_COMMIT_UNKNOWN)
        error->code = tsp_Failure_IO; /* only the copy is in doubt */
    return copied;
}

bool rewrite_at_once(Packed *self, tsp_Marks *marks, bool sweeps, tsp_Error *error) {
    rewrite_cancel(self);
    if (self->pack.engine->write_image && !sweeps)
        return fold_some(self, UINT64_MAX, error);
    const bool rewritten = begin(self, error) && copy_to_draft(self, marks, sweeps, error) &&
                           install(self, !sweeps, error);
    site_discard_draft(&self->site);
    return rewritten;
}

uint64_t rewrite_measure_log(const Packed *self, uint64_t *live) {
    uint64_t size = *live = 0;
    if (packed_has_own_file(self) && self->pack.engine->measure)
        self->pack.engine->measure(self->pack.state, live, &size);
    return size - min64(*live, size);
}

static bool fold(Packed *self, uint64_t log, uint64_t bytes, tsp_Error *error) {
    const bool folded = fold_some(self, bytes, error);
    self->fold_after = folded ? 0 : 2 * log;
    return folded || error_prefix(error,
                                  "the log has grown to %" PRIu64
                                  " MiB, and cannot be folded into a new image",
                                  log >> 20);
}

/* After a failure only a whole fold can show that the trouble is over. */
bool rewrite_if_due(Packed *self) {
    tsp_Error warning;
    uint64_t live;
    const uint64_t log = rewrite_measure_log(self, &live);
    if ((self->is_folding || log > max64(max64(live, SMALLEST_LOG_TO_FOLD), self->fold_after)) &&
        !fold(self, log, self->fold_after ? UINT64_MAX : FOLD_STEP_BYTES, &warning))
        tsp_warn(self->site.address, &warning);
    return true;
}

/* A full disk sets its own limit, and the commit may be the one that lets go of the data. */
bool rewrite_if_overdue(Packed *self, tsp_Error *error) {
    uint64_t live;
    const uint64_t log = self->fold_after ? rewrite_measure_log(self, &live) : 0;
    if (log == 0 || log <= max64(LONGEST_LOG_IN_IMAGES * live, SMALLEST_LOG_TO_REFUSE) ||
        fold(self, log, UINT64_MAX, error))
        return true;
    if (error->code == tsp_Failure_COMMIT_UNKNOWN)
        error->code = tsp_Failure_IO; /* the commit itself has not begun */
    return error->code == tsp_Failure_STORE_FULL;
}

/* Or else short runs would never get through the fold of a large store. */
void rewrite_finish(Packed *self) {
    tsp_Error ignored;
    if (self->is_folding && pack_is_usable(&self->pack, &ignored))
        fold_some(self, UINT64_MAX, &ignored);
    rewrite_cancel(self);
}
