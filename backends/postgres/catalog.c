/* The table of stores: creating, finding, naming and deleting them.
 *
 * A store's values hang from its id, which is random and never comes back. An advisory lock on the
 * id shows that it is open. That is only a courtesy: without such locks a store can be deleted
 * under a handle, which then fails with NOT_FOUND. */
#include "backends/postgres/catalog.h"

#include "backends/postgres/history.h"
#include "support/random.h"

/* A handle takes its numbers as it opens, since it cannot commit anything inside a snapshot. */
enum { NUMBERS_AT_A_TIME = 1 << 22 };

enum { MOST_TIDIED = 16 };

static bool run_one(Link *link, Step *step, tsp_Error *error) {
    return connection_run(&link->connection, step, 1, error);
}

/* Fails with NOT_FOUND if there is none, or no table. */
static bool find(Link *link, uint64_t *id, tsp_Error *error) {
    Step step = {SQL_FIND_STORE, 1, {TEXT(link->name)}, .rows = 0};
    if (!run_one(link, &step, error))
        return error->code == tsp_Failure_NOT_FOUND && link_is_gone(error);
    *id = step.greatest;
    return step.rows > 0 || link_is_gone(error);
}

/* The head goes first, so that no commit can follow. What is left is found by the next tidying. */
static bool purge(Link *link, uint64_t id, tsp_Error *error) {
    size_t rows;
    if (!link_run_on_id(link, SQL_CONDEMN, id, &rows, error))
        return false;
    for (uint64_t from = 0; rows > 0;) {
        Step step = {SQL_PURGE_SOME, 2, {NUMBER(id), NUMBER(from)}, .rows = 0};
        if (!run_one(link, &step, error))
            return false;
        if (step.rows == 0)
            return link_run_on_id(link, SQL_REMOVE_STORE, id, &rows, error) &&
                   history_purge(link, id, error);
        from = step.greatest + 1;
    }
    return true;
}

typedef struct {
    Taker taker;
    uint64_t ids[MOST_TIDIED];
    size_t count;
} IdTaker;

static bool take_id(Taker *taker, const Item *item, tsp_Error *error) {
    IdTaker *self = (IdTaker *)taker;
    (void)error;
    if (self->count < MOST_TIDIED)
        self->ids[self->count++] = item->key;
    return true;
}

/* Removes what killed programs have left: drafts, and stores that are half deleted. Release 1.0.0
 * leaves the log of a store that it deletes. */
static void tidy(Link *link) {
    IdTaker nameless = {.taker.take = take_id}, orphans = nameless;
    tsp_Error ignored;
    size_t rows;
    run_one(link, &(Step){SQL_LIST_NAMELESS, .taker = &nameless.taker}, &ignored);
    for (size_t i = 0; i < nameless.count; i++) {
        if (link_run_on_id(link, SQL_CLAIM, nameless.ids[i], &rows, &ignored) && rows > 0) {
            purge(link, nameless.ids[i], &ignored);
            link_run_on_id(link, SQL_UNCLAIM, nameless.ids[i], &rows, &ignored);
        }
    }
    run_one(link, &(Step){SQL_LIST_ORPHANS, .taker = &orphans.taker}, &ignored);
    for (size_t i = 0; i < orphans.count; i++)
        history_purge(link, orphans.ids[i], &ignored);
}

static bool create_tables(Link *link, tsp_Error *error) {
    Step steps[] = {{.statement = SQL_CREATE_STORES},
                    {.statement = SQL_CREATE_VALUES},
                    {.statement = SQL_TUNE_ROWS},
                    {.statement = SQL_TUNE_DATA}};
    return link_create_tables(link, steps, COUNT_OF(steps), true, error);
}

/* A restore or a failover can make the server forget that it has handed numbers out. A receipt is
 * stored with them, and each commit checks that it is still there. With `head`, adds the store. */
static bool take_numbers(Link *through, Link *link, const Item *head, tsp_Error *error) {
    uint64_t receipt;
    if (!random_from_system(&receipt, error))
        return false;
    receipt = KEY_OF(SPACES, NUMBER_OF(receipt));
    const Parameter id = NUMBER(link->id);
    Step steps[] = {{.statement = SQL_BEGIN_WRITING},
                    {head ? SQL_ADD_STORE : SQL_NOTHING, 1, {id}, .rows = 0},
                    {head ? SQL_ADD_HEAD : SQL_NOTHING,
                     2,
                     {id, head ? BYTES(head->data, head->size) : id},
                     .rows = 0},
                    {SQL_RESERVE, 2, {id, NUMBER(NUMBERS_AT_A_TIME)}, .rows = 0},
                    {SQL_ADD_RECEIPT, 2, {id, NUMBER(receipt)}, .rows = 0},
                    {.statement = SQL_COMMIT}};
    if (!connection_run(&through->connection, steps, COUNT_OF(steps), error))
        return error->code == tsp_Failure_READ_ONLY && error_prefix(error, "open it with mode=ro");
    link->receipt = receipt;
    link->next_number = steps[3].greatest - NUMBERS_AT_A_TIME;
    link->numbers_left = NUMBERS_AT_A_TIME;
    return steps[3].rows > 0 || link_is_gone(error);
}

static bool make_draft(Link *link, tsp_Intent intent, const Item *head, tsp_Error *error) {
    uint64_t id;
    if (!find(link, &link->replaced, error) &&
        (error->code != tsp_Failure_NOT_FOUND ||
         (link->connection.state[0] && !create_tables(link, error))))
        return false;
    if (link->replaced && intent != tsp_Intent_REPLACE)
        return error_set(error, tsp_Failure_EXISTS, "a store already exists with this name");
    if (link->replaced && !link_take_lock(link, SQL_CLAIM, link->replaced, error))
        return false;
    tidy(link);
    if (!random_from_system(&id, error))
        return false;
    link->id = id >> 1 | 1;
    link->is_draft = true;
    return link_take_lock(link, SQL_SHARE, link->id, error) &&
           take_numbers(link, link, head, error);
}

static bool attach(Link *link, tsp_Error *error) {
    return find(link, &link->id, error) && link_take_lock(link, SQL_SHARE, link->id, error) &&
           (link->connection.address->readOnly || take_numbers(link, link, NULL, error));
}

static Link *new_link(const tsp_Address *address, tsp_Error *error) {
    const char *name = remote_store_name(address, error);
    Link *link = name ? calloc(1, sizeof *link) : NULL;
    if (link)
        *link = (Link){.connection.address = address, .name = name};
    else if (name)
        error_memory(error);
    return link;
}

void catalog_close(void *state) {
    Link *link = state;
    link_end(link);
    link_drop_lease(link);
    if (link->is_draft)
        purge(link, link->id, &(tsp_Error){0});
    if (link->receipt)
        run_one(
            link,
            &(Step){SQL_REMOVE_RECEIPT, 2, {NUMBER(link->id), NUMBER(link->receipt)}, .rows = 0},
            &(tsp_Error){0});
    connection_close(&link->connection);
    free(link);
}

void *catalog_open(const tsp_Address *address, tsp_Intent intent, const Item *head,
                   tsp_Error *error) {
    Link *link = new_link(address, error);
    if (!link ||
        (link_connect(link, error) &&
         (intent == tsp_Intent_OPEN ? attach(link, error) : make_draft(link, intent, head, error))))
        return link;
    catalog_close(link);
    return NULL;
}

void *catalog_twin(void *state, tsp_Error *error) {
    const Link *first = state;
    Link *twin = new_link(first->connection.address, error);
    if (twin) {
        twin->id = first->id;
        twin->is_twin = true;
        twin->has_locks = first->has_locks;
    }
    return twin;
}

bool catalog_reserve(void *state, uint64_t count, uint64_t *first, tsp_Error *error) {
    Link *link = state;
    if (link->numbers_left < count) { /* after 134 million objects; the old receipt stays */
        Link *twin = catalog_twin(link, error);
        const bool ok = twin && link_connect(twin, error) && take_numbers(twin, link, NULL, error);
        if (twin)
            catalog_close(twin);
        if (!ok)
            return false;
    }
    *first = link->next_number;
    link->next_number += count;
    link->numbers_left -= count;
    return true;
}

bool catalog_publish(void *state, tsp_Error *error) {
    Link *link = state;
    if (!link_connect(link, error))
        return false;
    Step steps[] = {
        {.statement = connection_ending(&link->connection)},
        {.statement = SQL_BEGIN_WRITING},
        {link->replaced ? SQL_UNNAME : SQL_NOTHING, 1, {NUMBER(link->replaced)}, .rows = 0},
        {SQL_NAME, 2, {NUMBER(link->id), TEXT(link->name)}, .rows = 0}};
    if (!connection_run(&link->connection, steps, COUNT_OF(steps), error))
        return error->code == tsp_Failure_EXISTS &&
               error_set(error, tsp_Failure_EXISTS, "a store already exists with this name");
    if (!(steps[3].rows > 0 || link_is_gone(error)) || !link_commit_catalog(link, error))
        return false;
    link->is_draft = false;
    tsp_Error cause;
    if (link->replaced && !purge(link, link->replaced, &cause))
        error_set(error, cause.code,
                  "the replaced store keeps its space until a store is next created or deleted: %s",
                  cause.message);
    return true;
}

static bool unname(Link *link, uint64_t id, tsp_Error *error) {
    Step steps[] = {{.statement = SQL_BEGIN_WRITING}, {SQL_UNNAME, 1, {NUMBER(id)}, .rows = 0}};
    return connection_run(&link->connection, steps, COUNT_OF(steps), error) &&
           link_commit_catalog(link, error);
}

bool catalog_destroy(const tsp_Address *address, tsp_Error *error) {
    Link *link = new_link(address, error);
    uint64_t id = 0;
    if (!link)
        return false;
    const bool is_removed = link_connect(link, error) && find(link, &id, error) &&
                            link_take_lock(link, SQL_CLAIM, id, error) && unname(link, id, error);
    if (is_removed) {
        purge(link, id, &(tsp_Error){0});
        tidy(link);
    }
    catalog_close(link);
    return is_removed;
}
