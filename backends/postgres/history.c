/* Invariants:
 * 1. While a fold is in tsp_folds, every value can be read as it was then, and every chunk as
 *    of any commit since: each later write has left the old value in tsp_history, or has its range
 *    in tsp_births. An old chunk is kept `until` the commit that replaced it, and an old page
 *    until the one after the last fold that had it.
 * 2. Pruning removes folds from the oldest on, never the last; and only then the past before them.
 * 3. Pages are written, and pruned, only by the holder of the head's row.
 */
#include "backends/postgres/history.h"

#include "support/clock.h"
#include "support/random.h"

enum { MS_BETWEEN_RENEWALS = 1000 };

static bool create_tables(Link *link, tsp_Error *error) {
    Step probe = {.statement = SQL_PROBE_LOGS};
    if (connection_run(&link->connection, &probe, 1, error))
        return true;
    Step steps[] = {{.statement = SQL_CHOOSE_SCHEMA},  {.statement = SQL_CREATE_LOGS},
                    {.statement = SQL_CREATE_FOLDS},   {.statement = SQL_CREATE_ENTRIES},
                    {.statement = SQL_CREATE_HISTORY}, {.statement = SQL_INDEX_HISTORY},
                    {.statement = SQL_CREATE_BIRTHS},  {.statement = SQL_CREATE_LEASES},
                    {.statement = SQL_TUNE_ENTRIES},   {.statement = SQL_TUNE_HISTORY}};
    return error->code == tsp_Failure_NOT_FOUND &&
           link_create_tables(link, steps, COUNT_OF(steps), false, error);
}

/* The row that shows that some of it is left goes last. */
bool history_purge(Link *link, uint64_t id, tsp_Error *error) {
    Step steps[] = {{SQL_PRUNE_ENTRIES, 2, {NUMBER(id), NUMBER(INT64_MAX)}, .rows = 0},
                    {SQL_PRUNE_FOLDS, 2, {NUMBER(id), NUMBER(INT64_MAX)}, .rows = 0},
                    {SQL_PURGE_HISTORY, 1, {NUMBER(id)}, .rows = 0},
                    {SQL_PRUNE_BIRTHS, 2, {NUMBER(id), NUMBER(INT64_MAX)}, .rows = 0},
                    {SQL_PRUNE_LEASES, 2, {NUMBER(id), NUMBER(INT64_MAX)}, .rows = 0},
                    {SQL_REMOVE_LOG, 1, {NUMBER(id)}, .rows = 0}};
    return connection_run(&link->connection, steps, COUNT_OF(steps), error) ||
           error->code == tsp_Failure_NOT_FOUND;
}

/* A restore of the first layout's tables alone leaves an earlier log behind. */
bool history_start(void *state, const Item *expected, const Item *head, Point at,
                   tsp_Error *error) {
    Link *link = state;
    Connection *c = &link->connection;
    const Parameter id = NUMBER(link->id);
    if (!(link->is_draft || link_take_lock(link, SQL_CLAIM, link->id, error)) ||
        !create_tables(link, error))
        return false;
    Step swap[] = {
        {.statement = SQL_BEGIN_WRITING},
        {SQL_SWAP_HEAD,
         4,
         {id, BYTES(head->data, head->size), BYTES(expected->data, expected->size), NUMBER(0)},
         .rows = 0}};
    Step steps[] = {
        {SQL_ADD_LOG, 1, {id}, .rows = 0},
        {SQL_ADD_ENTRY, 4, {id, NUMBER(at.sequence), NUMBER(at.token), TEXT("")}, .rows = 0},
        {SQL_ADD_FOLD, 2, {id, NUMBER(at.sequence)}, .rows = 0},
        {link->is_draft ? SQL_NOTHING : SQL_DELETE,
         4,
         {id, NUMBER(1), TEXT(""), NUMBER(KEY_OF(SPACE_PAGES, 0) - 1)},
         .rows = 0}};
    const bool ok = connection_run(c, swap, COUNT_OF(swap), error) &&
                    (swap[1].rows > 0 || error_set(error, tsp_Failure_LOCKED,
                                                   "the store is being written elsewhere")) &&
                    (link->is_draft || history_purge(link, link->id, error)) &&
                    connection_run(c, steps, COUNT_OF(steps), error) &&
                    (link->is_draft ? connection_run(c, &(Step){.statement = SQL_COMMIT}, 1, error)
                                    : link_commit_catalog(link, error));
    connection_end(c);
    return ok;
}

/* An empty head stands for any. */
bool history_claim(void *state, bool holds, const Item *expected, bool *is_claimed,
                   tsp_Error *error) {
    Link *link = state;
    Step steps[] = {
        {.statement = holds ? SQL_NOTHING : SQL_BEGIN_WRITING},
        {.statement = SQL_LIMIT_IDLING},
        {SQL_CLAIM_HEAD, 2, {NUMBER(link->id), BYTES(expected->data, expected->size)}, .rows = 0}};
    const bool ok = connection_run(&link->connection, steps, COUNT_OF(steps), error);
    *is_claimed = ok && steps[2].rows > 0;
    if (!*is_claimed)
        link_end(link);
    return ok;
}

bool history_prune(void *state, uint64_t needed) {
    Link *link = state;
    const Parameter id = NUMBER(link->id);
    Step find = {SQL_FIND_HORIZON, 2, {id, NUMBER(needed)}, .rows = 0};
    bool is_claimed;
    if (!connection_run(&link->connection, &find, 1, &(tsp_Error){0}) || find.rows == 0 ||
        !history_claim(link, false, &(Item){.data = (const uint8_t *)""}, &is_claimed,
                       &(tsp_Error){0}) ||
        !is_claimed)
        return false;
    Step steps[] = {{SQL_PRUNE_FOLDS, 2, {id, NUMBER(find.greatest)}, .rows = 0},
                    {SQL_PRUNE_ENTRIES, 2, {id, NUMBER(find.greatest)}, .rows = 0},
                    {SQL_PRUNE_HISTORY, 2, {id, NUMBER(find.greatest)}, .rows = 0},
                    {SQL_PRUNE_BIRTHS, 2, {id, NUMBER(find.greatest)}, .rows = 0},
                    {SQL_PRUNE_LEASES, 2, {id, NUMBER(find.greatest)}, .rows = 0},
                    {.statement = SQL_COMMIT}};
    const bool ok = connection_run(&link->connection, steps, COUNT_OF(steps), &(tsp_Error){0});
    connection_end(&link->connection);
    return ok;
}

/* Both steps are in one round trip, so that nobody who opens the store has to wait. */
bool history_is_alone(void *state) {
    Link *link = state;
    Step steps[] = {{SQL_CLAIM, 1, {NUMBER(link->id)}, .rows = 0},
                    {SQL_UNCLAIM, 1, {NUMBER(link->id)}, .rows = 0}};
    return connection_run(&link->connection, steps, COUNT_OF(steps), &(tsp_Error){0}) &&
           steps[0].rows > 0;
}

void history_renew_lease(Link *link, uint64_t sequence) {
    tsp_Error error = {0};
    if (link->cannot_lease || clock_ms() - link->renewed_ms < MS_BETWEEN_RENEWALS ||
        (!link->lease && !random_from_system(&link->lease, &error)))
        return;
    Step step = {
        SQL_RENEW_LEASE, 3, {NUMBER(link->id), NUMBER(link->lease), NUMBER(sequence)}, .rows = 0};
    link->renewed_ms = clock_ms();
    link->cannot_lease = !connection_run(&link->connection, &step, 1, &error) &&
                         (error.code == tsp_Failure_READ_ONLY || error.code == tsp_Failure_DENIED);
}

void history_end_lease(void *state) {
    Link *link = state;
    link_drop_lease(link);
    link->cannot_lease = false;
    link->renewed_ms = clock_ms();
}
