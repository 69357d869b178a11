/* Committing beside other writers.
 *
 * Invariants:
 * 1. A commit applies to exactly the version whose pages it has rewritten: it either holds the
 * lock, or names the head that it expects.
 * 2. Before that, the library has been asked about all news since its snapshot.
 * 3. All attempts carry one token, and each after a lost one first looks for that in the news. So a
 *    batch is stored at most once.
 * 4. Numbers for chunks are kept only with a commit that came after their reservation. A restore
 * that takes them back then takes that too, which the next commit notices.
 */
#include "backends/paged/paged.h"
#include "backends/paged/write.h"
#include "support/lock.h"

enum { MOST_CHANGES_WITHOUT_LOCK = 512, MOST_BYTES_WITHOUT_LOCK = 256 << 10 };
enum { USUAL_PATIENCE_MS = 10000 };

typedef struct {
    Listener listener;
    Paged *self;
    const tsp_Batch *batch;
    uint64_t token;
    bool has_conflict, has_gap;
    uint64_t found_at; /* the sequence number of our own commit, once it is in the news */
    bool is_in_doubt;  /* an attempt was lost, and may be stored */
    bool may_arrive;   /* one without the lock was, and the head has not changed since */
    bool has_heard_news;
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

static void hear(Listener *listener, const News *news) {
    Commit *c = (Commit *)listener;
    c->may_arrive = false;
    c->has_heard_news = true;
    if (news && news->version.token == c->token) {
        c->found_at = news->version.sequence;
        return;
    }
    if (news && news->version.sequence <= c->found_at)
        c->found_at = 0; /* the server had lost it */
    paged_note_stale(c->self, news);
    c->has_gap |= !news;
    if (!news || news->is_vague ||
        (news->version.root != c->self->line.version.root &&
         c->batch->conflicts(c->batch, tsp_NIL, false)))
        c->has_conflict = true;
    else
        news_for_each(news, check_object, c);
}

static Outcome write_and_commit(const Commit *c, tsp_Error *error) {
    Line *line = &c->self->line;
    Outbox outbox = {.line = line};
    const tsp_Tagged root = c->batch->setsRoot ? c->batch->root : line->version.root;
    const Outcome outcome = write_batch(c->self, &outbox, c->batch, error)
                                ? outbox_commit(&outbox, c->token, root, error)
                                : OUTCOME_FAILED;
    outbox_free(&outbox);
    if (outcome != OUTCOME_STORED)
        c->self->chunks = (Supply){0};
    return outcome;
}

/* A commit can be visible before it is safe on a disk or a standby. A later one cannot be safe
 * before it. */
static Outcome confirm(Line *line, tsp_Error *error) {
    uint8_t bytes[PAGED_HEAD_BYTES];
    const Item head = version_encode(&line->version, bytes);
    line->is_pinned = line->is_locked = false;
    return line->remote->commit(line->link, NULL, &head, NULL, 0, error);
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

static Outcome try_with_lock(Commit *c, tsp_Error *error) {
    Line *line = &c->self->line;
    const Prefetch prefetch = first_pages(c);
    if (!line_advance(line, true, &prefetch, &c->listener, error))
        return OUTCOME_FAILED;
    if (line->version.sequence < c->found_at)
        c->found_at = 0;
    if (c->found_at)
        return confirm(line, error);
    c->is_in_doubt = c->is_in_doubt && (c->may_arrive || c->has_gap);
    if (c->self->is_forgotten) {
        remote_has_forgotten(error);
        return OUTCOME_FAILED;
    }
    if (!c->has_conflict)
        return write_and_commit(c, error);
    error_set(error, tsp_Failure_CONFLICT, "%s; try the transaction again",
              c->has_gap ? "too many other commits have come since this transaction began"
                         : "another writer has changed what this transaction used");
    return OUTCOME_FAILED;
}

static bool is_small(const tsp_Batch *batch) {
    uint64_t bytes = 0;
    for (size_t i = 0; i < batch->nChanges && i < MOST_CHANGES_WITHOUT_LOCK; i++)
        bytes += tsp_slotBytes(&batch->changes[i].header);
    return batch->nChanges <= MOST_CHANGES_WITHOUT_LOCK && bytes <= MOST_BYTES_WITHOUT_LOCK;
}

/* The whole commit in one round trip, if nobody has come between; as nobody can have, if the
 * transaction has held the lock all along. */
static Outcome try_at_once(Commit *c, tsp_Error *error) {
    const Line *line = &c->self->line;
    const bool was_locked = line->is_locked;
    if (!was_locked && (c->self->is_contended || !line->is_pinned || !is_small(c->batch)))
        return OUTCOME_REFUSED;
    const Outcome outcome = write_and_commit(c, error);
    c->may_arrive = outcome == OUTCOME_LOST && !was_locked;
    /* It may only have lost its snapshot. */
    return outcome == OUTCOME_FAILED && error->code == tsp_Failure_IO ? OUTCOME_REFUSED : outcome;
}

static bool may_pass(const tsp_Error *error) {
    return error->code == tsp_Failure_IO || error->code == tsp_Failure_LOCKED ||
           error->code == tsp_Failure_READ_ONLY; /* a standby, not yet promoted */
}

tsp_Bool paged_commit(void *state, const tsp_Batch *batch, tsp_Error *error) {
    Paged *self = state;
    Commit c = {{hear}, self, batch, paged_new_token(self), .has_conflict = false};
    Outcome outcome = try_at_once(&c, error);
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
    for (size_t i = 0; outcome == OUTCOME_STORED && i < batch->nChanges; i++)
        bitset_remove(&self->unused, page_of(batch->changes[i].header.oid));
    line_end(&self->line);
    self->is_contended = c.has_heard_news;
    if (outcome != OUTCOME_STORED && c.is_in_doubt)
        error->code = tsp_Failure_COMMIT_UNKNOWN;
    return outcome == OUTCOME_STORED;
}
