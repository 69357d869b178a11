/* The store's lock is the lock on its row of tsp_logs, which is never updated. The lock on
 * the pages is that on the head's row.
 *
 * An append is one round trip with two transactions:
 * 1. The first statement brings all the data, puts it in settings local to the transaction, and
 *    takes the lock. So only a few fixed bytes have yet to arrive while that is held.
 * 2. The next sees every earlier commit. It checks those since the base, and adds the entry.
 * 3. The commit does not wait for the disk, and frees the lock.
 * 4. A second transaction marks the entry safe, and waits for the disk and any standby. The server
 *    writes in order, so by the time that the mark can be seen, it is true. Writers share this
 *    wait.
 */
#include "backends/postgres/entries.h"

#include "backends/postgres/arrays.h"
#include "backends/postgres/bell.h"
#include "backends/postgres/history.h"

static Parameter bytes_of(const Item *item) {
    return BYTES(item->data, item->size);
}

static bool follow(void *state, Hold hold, Point from, uint64_t bare, size_t most, Taker *taker,
                   tsp_Error *error) {
    Link *link = state;
    const Parameter id = NUMBER(link->id);
    const Statement lock = hold == HOLD_STORE   ? SQL_LOCK_LOG
                           : hold == HOLD_PAGES ? SQL_LOCK_HEAD
                                                : SQL_NOTHING;
    Step steps[LINK_OPENING_STEPS + 2] = {
        [LINK_OPENING_STEPS] = {lock, 1, {id}, .rows = 0},
        {SQL_FOLLOW,
         5,
         {id, NUMBER(from.sequence), NUMBER(from.token), NUMBER(bare), NUMBER(most)},
         .taker = taker}};
    link->has_log = true;
    if (hold != HOLD_THE_SAME &&
        !link_plan_opening(link, hold == HOLD_NOTHING ? SQL_NOTHING : SQL_BEGIN_WRITING, steps,
                           error))
        return false;
    if (!link_run_opening(link, steps, COUNT_OF(steps), error))
        return false;
    if (hold == HOLD_NOTHING)
        history_end_lease(link);
    link->is_staging |= hold == HOLD_PAGES;
    return lock == SQL_NOTHING || steps[LINK_OPENING_STEPS].rows > 0 || link_is_gone(error);
}

/* A snapshot never comes back, so one that is there after the read was there during it. */
static bool read_at(void *state, bool holds, Snapshot snapshot, const Selection *s, Taker *taker,
                    tsp_Error *error) {
    Link *link = state;
    Buffer keys = {0};
    if (!holds && !link_connect(link, error))
        return false;
    if (!holds)
        history_renew_lease(link, snapshot.folded);
    const Parameter id = NUMBER(link->id), fold = NUMBER(snapshot.folded),
                    commit = NUMBER(snapshot.commit.sequence);
    bool ok = !s->keys || arrays_of_numbers(&keys, s->keys, s->count) || error_memory(error);
    Step steps[] = {
        {SQL_READ_RANGE_AT,
         6,
         {id, fold, commit, NUMBER(s->from), NUMBER(s->to), NUMBER(s->count)},
         .taker = taker},
        {SQL_FIND_SNAPSHOT, 4, {id, fold, commit, NUMBER(snapshot.commit.token)}, .rows = 0}};
    if (s->keys)
        steps[0] = (Step){SQL_READ_AT, 4, {id, fold, commit, ARRAY(keys)}, .taker = taker};
    ok = ok && connection_run(&link->connection, steps, COUNT_OF(steps), error);
    array_free(&keys);
    return ok && (steps[1].rows > 0 ||
                  error_set(error, tsp_Failure_IO,
                            "the server no longer keeps this transaction's snapshot; roll back "
                            "and retry"));
}

typedef struct {
    Buffer keys, data, reads, touched, births;
} Arrays;

static bool make_items(Arrays *arrays, const Item *items, size_t count, tsp_Error *error) {
    return count == 0 || arrays_of_items(&arrays->keys, &arrays->data, items, count, true) ||
           error_memory(error);
}

static bool make_numbers(Buffer *array, const Words *numbers, tsp_Error *error) {
    return arrays_of_numbers(array, numbers->items, numbers->count) || error_memory(error);
}

static void free_arrays(Arrays *arrays) {
    array_free(&arrays->keys);
    array_free(&arrays->data);
    array_free(&arrays->reads);
    array_free(&arrays->touched);
    array_free(&arrays->births);
}

static Step put_step(const Link *link, uint64_t sequence, const Arrays *arrays) {
    return (Step){arrays->keys.count > 0 ? SQL_PUT_AT : SQL_NOTHING,
                  4,
                  {NUMBER(link->id), NUMBER(sequence), ARRAY(arrays->keys), ARRAY(arrays->data)},
                  .rows = 0};
}

/* By a lock's timeout, a deadlock or a cancellation. */
static bool is_held_up(const Connection *c) {
    return strcmp(c->state, "55P03") == 0 || strcmp(c->state, "40P01") == 0 ||
           strcmp(c->state, "57014") == 0;
}

/* Maintenance that has queued behind the first transaction gets in before the second. The entry
 * cannot be taken back by then, so the mark outwaits it, for as long as the server answers. */
static bool mark_again(Link *link, Step mark, tsp_Error *error) {
    while (is_held_up(&link->connection)) {
        link_end(link);
        if (connection_run(&link->connection, &mark, 1, error))
            return true;
    }
    return false;
}

static Outcome run_append(Link *link, bool holds, const Submission *s, const Arrays *arrays,
                          uint64_t *sequence, tsp_Error *error) {
    enum { APPEND = 4, PROBE = 6, COMMIT = 7, MARK = 9 };
    const Connection *c = &link->connection;
    const bool syncs = c->address->sync, has_items = s->count > 0;
    const Parameter id = NUMBER(link->id), base = NUMBER(s->base.sequence),
                    token = NUMBER(s->token);
    Step steps[] = {{.statement = holds ? SQL_NOTHING : connection_ending(c)},
                    {.statement = holds ? SQL_NOTHING : SQL_BEGIN_WRITING},
                    {has_items ? SQL_BRING_ITEMS : SQL_NOTHING,
                     2,
                     {ARRAY(arrays->keys), ARRAY(arrays->data)},
                     .rows = 0},
                    {SQL_BRING_AND_LOCK,
                     6,
                     {id, NUMBER(link->receipt), bytes_of(&s->news), bytes_of(&s->objects),
                      ARRAY(arrays->reads), ARRAY(arrays->touched)},
                     .rows = 0},
                    [APPEND] = {SQL_APPEND,
                                5,
                                {id, base, NUMBER(s->base.token), token, NUMBER(!syncs)},
                                .rows = 0},
                    {has_items ? SQL_PUT_BROUGHT : SQL_NOTHING, 1, {id}, .rows = 0},
                    [PROBE] = bell_probe(link),
                    [COMMIT] = {.statement = SQL_COMMIT},
                    {.statement = syncs && c->is_pooled ? SQL_BEGIN_WRITING : SQL_NOTHING},
                    [MARK] = {syncs ? SQL_MARK_SAFE : SQL_NOTHING, 3, {id, base, token}, .rows = 0},
                    {.statement = syncs && c->is_pooled ? SQL_COMMIT : SQL_NOTHING}};
    if (!connection_run(&link->connection, steps, COUNT_OF(steps), error) &&
        !(steps[COMMIT].has_run &&
          (steps[APPEND].rows == 0 || mark_again(link, steps[MARK], error))))
        return link_failed_commit(link, &steps[COMMIT], error);
    *sequence = steps[APPEND].greatest;
    if (steps[APPEND].rows == 0)
        return OUTCOME_REFUSED;
    bell_ring(link, &steps[PROBE]);
    return OUTCOME_STORED;
}

static Outcome append(void *state, bool holds, const Submission *s, uint64_t *sequence,
                      tsp_Error *error) {
    Link *link = state;
    Arrays arrays = {0};
    const bool is_ready = (holds || link_connect(link, error)) &&
                          make_items(&arrays, s->items, s->count, error) &&
                          make_numbers(&arrays.reads, s->reads, error) &&
                          make_numbers(&arrays.touched, s->touched, error);
    const Outcome outcome =
        is_ready ? run_append(link, holds, s, &arrays, sequence, error) : OUTCOME_FAILED;
    free_arrays(&arrays);
    link_end(link);
    return outcome;
}

static bool write_at(void *state, uint64_t sequence, const Item *items, size_t count,
                     tsp_Error *error) {
    Link *link = state;
    Arrays arrays = {0};
    bool ok = make_items(&arrays, items, count, error);
    Step step = put_step(link, sequence, &arrays);
    ok = ok && connection_run(&link->connection, &step, 1, error);
    free_arrays(&arrays);
    return ok;
}

static Outcome commit(void *state, const Item *head, const Submission *s, tsp_Error *error) {
    Link *link = state;
    Arrays arrays = {0};
    Outcome outcome = OUTCOME_FAILED;
    const bool is_fold = !s->news.data, has_births = s->births && s->births->count > 0;
    const uint64_t sequence = s->base.sequence + !is_fold;
    const Parameter id = NUMBER(link->id);
    if (make_items(&arrays, s->items, s->count, error) &&
        (!has_births || make_numbers(&arrays.births, s->births, error))) {
        Step steps[] = {{SQL_SET_HEAD, 2, {id, bytes_of(head)}, .rows = 0},
                        put_step(link, sequence, &arrays),
                        {has_births ? SQL_ADD_BIRTHS : SQL_NOTHING,
                         3,
                         {id, NUMBER(sequence), ARRAY(arrays.births)},
                         .rows = 0},
                        {is_fold ? SQL_NOTHING : SQL_ADD_ENTRY,
                         4,
                         {id, NUMBER(sequence), NUMBER(s->token), bytes_of(&s->news)},
                         .rows = 0},
                        {SQL_ADD_FOLD, 2, {id, NUMBER(sequence)}, .rows = 0},
                        is_fold ? (Step){.statement = SQL_NOTHING} : bell_probe(link),
                        {.statement = SQL_COMMIT}};
        if (!connection_run(&link->connection, steps, COUNT_OF(steps), error))
            outcome = link_failed_commit(link, &steps[COUNT_OF(steps) - 1], error);
        else if (steps[0].rows > 0 || link_is_gone(error))
            outcome = OUTCOME_STORED;
        if (outcome == OUTCOME_STORED)
            bell_ring(link, &steps[COUNT_OF(steps) - 2]);
    }
    free_arrays(&arrays);
    link_end(link);
    return outcome;
}

static bool confirm(void *state, Point at, bool is_own, tsp_Error *error) {
    Link *link = state;
    Step step = {is_own ? SQL_MARK_SAFE : SQL_ENSURE_SAFE,
                 3,
                 {NUMBER(link->id), NUMBER(at.sequence), NUMBER(at.token)},
                 .rows = 0};
    link_end(link);
    return connection_run(&link->connection, &step, 1, error) &&
           (step.rows > 0 ||
            error_set(error, tsp_Failure_IO, "the server has lost a commit that was under way"));
}

const Log entries_log = {.start = history_start,
                         .follow = follow,
                         .read = read_at,
                         .release = history_end_lease,
                         .append = append,
                         .confirm = confirm,
                         .claim = history_claim,
                         .write = write_at,
                         .commit = commit,
                         .prune = history_prune,
                         .is_alone = history_is_alone};
