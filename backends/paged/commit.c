/* Committing beside other writers.
 *
 * Invariants:
 * 1. A commit that writes pages applies to exactly the version whose pages it has rewritten: it
 *    either holds the lock, or names the head that it expects. With a log it writes them before it
 *    takes the store's lock, and then only those again that appends have touched meanwhile.
 * 2. Before that, the library has been asked about all news since its snapshot.
 * 3. An append may pass commits that the library has not been asked about. The server then refuses
 *    it for all that the library would, so one that is seen to conflict can never arrive late.
 * 4. All attempts carry one token, and each after a lost one first looks for that in the news. So a
 *    batch is stored at most once. Nothing is staged before that look.
 * 5. Numbers for chunks are kept only with a commit that came after their reservation. A restore
 *    that takes them back then takes that too, which the next commit notices.
 * 6. With a log, a large commit that finds a conflict before it has written more than it staged
 *    leaves its transaction open, with the lock on the pages. The library at once either rests, or
 *    takes the store's lock, merges and commits again; and then little is left to send.
 */
#include "backends/paged/advance.h"
#include "backends/paged/bounds.h"
#include "backends/paged/fold.h"
#include "backends/paged/paged.h"
#include "backends/paged/stage.h"
#include "support/lock.h"

enum { MOST_CHANGES_WITHOUT_LOCK = 512, MOST_BYTES_WITHOUT_LOCK = 256 << 10 };
enum { MOST_CHANGES_OF_APPEND = 4096, MOST_BYTES_OF_APPEND = 512 << 10 };
enum { MOST_APPENDS_WITHOUT_LOCK = 3, MOST_STAGINGS = 2, USUAL_PATIENCE_MS = 10000 };

typedef struct {
    Listener listener;
    Paged *self;
    const tsp_Batch *batch;
    uint64_t token;
    bool has_conflict, has_gap;
    uint64_t found_at; /* the sequence number of our own commit, once it is in the news */
    bool is_in_doubt;  /* an attempt was lost, and may be stored */
    bool may_arrive;   /* one without the lock was, and the server might still take it */
    bool has_heard_news;
    bool appends;
    Words reads; /* for the server to check */
    uint64_t written;
    bool is_large, keeps_staged;
} Commit;

static void commit_check(const Commit *c) {
    paged_check(c->self);
    INVARIANT(!c->may_arrive || c->is_in_doubt);
    INVARIANT(!c->has_gap || c->has_conflict);
    INVARIANT(!c->found_at || c->has_heard_news);
}

static void check_object(void *context, tsp_OID oid, Event event) {
    Commit *c = context;
    c->has_conflict = c->has_conflict || (event != EVENT_MADE &&
                                          c->batch->conflicts(c->batch, oid, event == EVENT_FREED));
}

/* Once the batch is stored, other writers have every right to change its pages. */
static void mark_pages_used(const Commit *c) {
    for (size_t i = 0; i < c->batch->nChanges; i++)
        bitset_remove(&c->self->unused, page_of(c->batch->changes[i].header.oid));
}

static void hear(Listener *listener, const News *news) {
    Commit *c = (Commit *)listener;
    c->may_arrive &= c->self->line.log != NULL;
    c->has_heard_news = true;
    if (news && news->version.token == c->token) {
        c->found_at = news->version.sequence;
        mark_pages_used(c);
        return;
    }
    if (news ? news->version.sequence <= c->found_at : c->self->line.log != NULL)
        c->found_at = 0; /* the server has lost it, or may have in the gap */
    paged_note_stale(c->self, news);
    c->has_gap |= !news;
    if (!news || news->is_vague ||
        (news->version.root != c->self->line.version.root &&
         c->batch->conflicts(c->batch, tsp_NIL, false)))
        c->has_conflict = true;
    else
        news_for_each(news, check_object, c);
}

/* A large object whose end has changed counts whole, as it may have to move. */
static uint64_t bytes_to_send(const tsp_Change *change) {
    const uint64_t size = tsp_slotBytes(&change->header);
    return change->isNew || change->changedTo >= size || change->changedFrom >= change->changedTo
               ? size
               : min64(size, change->changedTo - change->changedFrom + PAGED_CHUNK_BYTES);
}

static bool fits(const tsp_Batch *batch, uint64_t most_changes, uint64_t most_bytes) {
    uint64_t bytes = 0;
    for (size_t i = 0; i < batch->nChanges && i < most_changes; i++)
        bytes += bytes_to_send(&batch->changes[i]);
    return batch->nChanges <= most_changes && bytes <= most_bytes;
}

static bool may_go_on(const Commit *c, tsp_Error *error) {
    if (c->self->is_forgotten)
        return remote_has_forgotten(error);
    return !c->has_conflict ||
           error_set(error, tsp_Failure_CONFLICT, "%s; try the transaction again",
                     c->has_gap ? "too many other commits have come since this transaction began"
                                : "another writer has changed what this transaction used");
}

/* A lost attempt that wrote pages had their lock, and so has ended before this one began. */
static bool lock_after_writing(Commit *c, Outbox *outbox, tsp_Error *error) {
    const uint64_t written = outbox->line->version.sequence;
    return outbox_send(outbox, error) &&
           advance_line(outbox->line, REACH_LOCKED, NULL, &c->listener, error) &&
           may_go_on(c, error) && fold_latecomers(outbox, written, error);
}

static Outcome write_and_commit(Commit *c, tsp_Error *error) {
    Line *line = &c->self->line;
    Outbox outbox = {.line = line, .way = c->appends ? WAY_ENTRY : WAY_PAGES};
    const tsp_Tagged *root = c->batch->setsRoot ? &c->batch->root : NULL;
    Outcome outcome = OUTCOME_FAILED;
    const bool is_written = write_batch(c->self, &outbox, c->batch, error);
    if (is_written && c->appends)
        outcome = outbox_append(&outbox, c->token, root, &c->reads, error);
    else if (is_written && fold_into(&outbox, error) &&
             (!outbox_is_ahead(&outbox) || lock_after_writing(c, &outbox, error)))
        outcome = outbox_commit(&outbox, c->token, root ? *root : line->version.root,
                                &c->self->staged.ranges, error);
    c->written = outbox.total + c->self->staged.seals.count;
    outbox_free(&outbox);
    if (outcome != OUTCOME_STORED)
        c->self->chunks = (Supply){0};
    return outcome;
}

/* A commit can be visible before it is safe on a disk or a standby. A later one cannot be safe
 * before it. */
static Outcome confirm(Line *line, tsp_Error *error) {
    uint8_t bytes[PAGED_HEAD_BYTES];
    const Item head = version_encode(&line->version, LAYOUT_PLAIN, bytes);
    line_let_go(line);
    if (!line->log)
        return line->remote->commit(line->link, NULL, &head, NULL, 0, error);
    if (!line->log->confirm(line->link, line_point(line), true, error))
        return OUTCOME_LOST;
    line->confirmed = line->version;
    return OUTCOME_STORED;
}

static Prefetch first_pages(const Commit *c) {
    Prefetch prefetch = {.count = 0};
    for (size_t i = 0; i < c->batch->nChanges && prefetch.count < MOST_PREFETCHED_PAGES; i++) {
        const uint64_t page = page_of(c->batch->changes[i].header.oid);
        if ((prefetch.count == 0 || prefetch.pages[prefetch.count - 1] != page) &&
            !bitset_has(&c->self->unused, page))
            prefetch.pages[prefetch.count++] = page;
    }
    return prefetch;
}

static Outcome lock_and_commit(Commit *c, tsp_Error *error) {
    Line *line = &c->self->line;
    const Prefetch prefetch = first_pages(c);
    if (!advance_line(line, c->appends ? REACH_LOCKED : REACH_PAGES, &prefetch, &c->listener,
                      error))
        return OUTCOME_FAILED;
    if (line->version.sequence < c->found_at)
        c->found_at = 0;
    if (c->found_at)
        return confirm(line, error);
    c->may_arrive &= !line->log || !c->has_conflict;
    c->is_in_doubt = c->is_in_doubt && (c->may_arrive || c->has_gap);
    if (!may_go_on(c, error)) {
        c->keeps_staged =
            c->is_large && line->has_pages && !c->is_in_doubt && !c->self->is_forgotten;
        return OUTCOME_FAILED;
    }
    const Outcome outcome = write_and_commit(c, error);
    if (outcome != OUTCOME_REFUSED)
        return outcome;
    error_set(error, tsp_Failure_IO, "the server has refused a commit that held the lock");
    return OUTCOME_FAILED;
}

static Outcome try_with_lock(Commit *c, tsp_Error *error) {
    const bool is_ready = c->is_in_doubt || !c->is_large || stage_batch(c->self, c->batch, error);
    const Outcome outcome = is_ready ? lock_and_commit(c, error) : OUTCOME_FAILED;
    if (outcome != OUTCOME_STORED)
        c->self->chunks = (Supply){0};
    if (!c->keeps_staged)
        staged_free(&c->self->staged);
    return outcome;
}

/* The server refuses more than conflicts, so the news decides. */
static Outcome try_appending(Commit *c, tsp_Error *error) {
    Outcome outcome = OUTCOME_REFUSED;
    if (!bounds_of_reads(&c->reads, c->batch)) {
        error_memory(error);
        return OUTCOME_FAILED;
    }
    for (int i = 0; outcome == OUTCOME_REFUSED && i < MOST_APPENDS_WITHOUT_LOCK; i++) {
        outcome = write_and_commit(c, error);
        if (outcome == OUTCOME_REFUSED &&
            !(advance_line(&c->self->line, REACH_NEWEST, NULL, &c->listener, error) &&
              may_go_on(c, error)))
            outcome = OUTCOME_FAILED;
    }
    return outcome;
}

/* A large commit gives up the store's lock rather than send under it, until it seems to starve. */
static bool may_try_at_once(Commit *c) {
    Line *line = &c->self->line;
    if (line->log)
        return c->appends ||
               (line->is_locked && (!c->is_large || c->self->large_failures >= MOST_STAGINGS) &&
                line_claim_pages(line, &(tsp_Error){0}) && line->has_pages);
    return line->is_locked || (!c->self->is_contended && line->is_pinned &&
                               fits(c->batch, MOST_CHANGES_WITHOUT_LOCK, MOST_BYTES_WITHOUT_LOCK));
}

/* The whole commit in one round trip, if nobody is in its way; as nobody can be, if the transaction
 * has held the lock all along. */
static Outcome try_at_once(Commit *c, tsp_Error *error) {
    if (!may_try_at_once(c))
        return OUTCOME_REFUSED;
    const bool was_locked = c->self->line.is_locked;
    const Outcome outcome =
        c->appends && !was_locked ? try_appending(c, error) : write_and_commit(c, error);
    c->may_arrive = outcome == OUTCOME_LOST && !was_locked;
    /* It may only have lost its snapshot. */
    return outcome == OUTCOME_FAILED && error->code == tsp_Failure_IO ? OUTCOME_REFUSED : outcome;
}

static Outcome try_again_with_staged(Commit *c, tsp_Error *error) {
    const Outcome outcome =
        stage_again(c->self, c->batch, error) ? write_and_commit(c, error) : OUTCOME_FAILED;
    if (outcome != OUTCOME_STORED)
        c->self->chunks = (Supply){0};
    staged_free(&c->self->staged);
    return outcome;
}

static bool may_pass(const tsp_Error *error) {
    return error->code == tsp_Failure_IO || error->code == tsp_Failure_LOCKED ||
           error->code == tsp_Failure_READ_ONLY; /* a standby, not yet promoted */
}

static void keep_log_short(const Commit *c) {
    Paged *self = c->self;
    tsp_Error error;
    if (!self->line.awaited.sequence) {
        fold_prune(&self->line, c->written);
    } else if (!fold_if_due(&self->line, &error) && !may_pass(&error) && !self->has_warned) {
        error_prefix(&error, "the log keeps growing, since it cannot be folded into the pages");
        tsp_warn(self->address, &error);
        self->has_warned = true;
    }
}

/* A draft has no other writers, and is published with no tail. */
tsp_Bool paged_commit(void *state, const tsp_Batch *batch, tsp_Error *error) {
    Paged *self = state;
    Commit c = {{hear},
                self,
                batch,
                paged_new_token(self),
                .appends = self->line.log && !self->is_draft && !self->line.has_pages &&
                           fits(batch, MOST_CHANGES_OF_APPEND, MOST_BYTES_OF_APPEND)};
    c.is_large = !c.appends && stage_is_worth_it(self, batch);
    Outcome outcome = (self->line.has_pages ? try_again_with_staged : try_at_once)(&c, error);
    if (outcome == OUTCOME_REFUSED)
        outcome = try_with_lock(&c, error);
    const uint64_t deadline =
        lock_deadline(self->address->timeoutMs ? self->address->timeoutMs : USUAL_PATIENCE_MS);
    for (bool is_first = true;; is_first = false) {
        c.is_in_doubt |= outcome == OUTCOME_LOST;
        RUN_CHECK(commit_check(&c));
        if (outcome == OUTCOME_STORED || !c.is_in_doubt ||
            !(is_first || (may_pass(error) && lock_wait(deadline))))
            break;
        outcome = try_with_lock(&c, error);
    }
    if (outcome == OUTCOME_STORED)
        mark_pages_used(&c);
    self->own_commits += outcome == OUTCOME_STORED;
    array_free(&c.reads);
    if (outcome == OUTCOME_STORED && self->line.log)
        keep_log_short(&c);
    if (!c.keeps_staged)
        line_end(&self->line);
    self->large_failures = outcome == OUTCOME_STORED ? 0 : self->large_failures + c.is_large;
    self->is_contended = c.has_heard_news;
    if (outcome != OUTCOME_STORED && c.is_in_doubt)
        error->code = tsp_Failure_COMMIT_UNKNOWN;
    return outcome == OUTCOME_STORED;
}
