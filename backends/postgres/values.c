/* The table of values, and the module's entry. In the first layout, a store's lock is the lock on
 * its head's row. */
#include "backends/postgres/arrays.h"
#include "backends/postgres/bell.h"
#include "backends/postgres/catalog.h"
#include "backends/postgres/entries.h"
#include "backends/postgres/link.h"

static bool begin(void *state, bool locking, const uint64_t *keys, size_t count, Taker *taker,
                  tsp_Error *error) {
    Buffer array = {0};
    Link *link = state;
    bool ok = arrays_of_numbers(&array, keys, count) || error_memory(error);
    Step steps[LINK_OPENING_STEPS + 2] = {
        [LINK_OPENING_STEPS] = {locking ? SQL_LOCK_HEAD : SQL_READ_HEAD,
                                1,
                                {NUMBER(link->id)},
                                .taker = taker},
        {count > 0 ? SQL_READ : SQL_NOTHING, 2, {NUMBER(link->id), ARRAY(array)}, .taker = taker}};
    ok = ok &&
         link_plan_opening(link, locking ? SQL_BEGIN_WRITING : SQL_BEGIN_READING, steps, error) &&
         link_run_opening(link, steps, COUNT_OF(steps), error);
    array_free(&array);
    return ok;
}

static bool read_keys(void *state, const uint64_t *keys, size_t count, Taker *taker,
                      tsp_Error *error) {
    Link *link = state;
    Buffer array = {0};
    bool ok = arrays_of_numbers(&array, keys, count) || error_memory(error);
    Step step = {SQL_READ, 2, {NUMBER(link->id), ARRAY(array)}, .taker = taker};
    ok = ok && connection_run(&link->connection, &step, 1, error);
    array_free(&array);
    return ok;
}

static bool read_range(void *state, uint64_t from, uint64_t to, size_t most, Taker *taker,
                       tsp_Error *error) {
    Link *link = state;
    Step step = {SQL_READ_RANGE,
                 4,
                 {NUMBER(link->id), NUMBER(from), NUMBER(to), NUMBER(most)},
                 .taker = taker};
    return connection_run(&link->connection, &step, 1, error);
}

typedef struct {
    ARRAY_OF(Step) steps;
    Buffer keys, data;
} Plan;

static bool plan_deletion(Plan *plan, const Link *link, uint64_t key, Parameter condition) {
    if (plan->steps.count > 0) {
        Step *last = &plan->steps.items[plan->steps.count - 1];
        if (last->statement == SQL_DELETE && last->parameters[3].number + 1 == key) {
            last->parameters[3].number = key;
            return true;
        }
    }
    return array_push(
        &plan->steps,
        (Step){SQL_DELETE, 4, {NUMBER(link->id), NUMBER(key), condition, NUMBER(key)}, .rows = 0});
}

/* Adds the steps that write some items, while the head is `condition`. */
static bool plan_writes(Plan *plan, const Link *link, const Item *items, size_t count,
                        Parameter condition) {
    bool ok = arrays_of_items(&plan->keys, &plan->data, items, count, false), puts = false;
    for (size_t i = 0; ok && i < count; i++) {
        puts |= items[i].data != NULL;
        ok = items[i].data || plan_deletion(plan, link, items[i].key, condition);
    }
    return ok && array_push(&plan->steps, (Step){puts ? SQL_PUT : SQL_NOTHING,
                                                 4,
                                                 {NUMBER(link->id), ARRAY(plan->keys), condition,
                                                  ARRAY(plan->data)},
                                                 .rows = 0});
}

static void plan_free(Plan *plan) {
    array_free(&plan->steps);
    array_free(&plan->keys);
    array_free(&plan->data);
}

static bool write_items(void *state, const Item *items, size_t count, tsp_Error *error) {
    Link *link = state;
    Plan plan = {0};
    const bool ok = (plan_writes(&plan, link, items, count, TEXT("")) || error_memory(error)) &&
                    connection_run(&link->connection, plan.steps.items, plan.steps.count, error);
    plan_free(&plan);
    return ok;
}

/* It checks the receipt, since forgotten numbers may be another writer's by now. */
static bool begin_staging(Link *link, tsp_Error *error) {
    Step steps[LINK_OPENING_STEPS + 1] = {
        [LINK_OPENING_STEPS] = {SQL_READ_HEAD, 1, {NUMBER(link->id)}, .rows = 0}};
    return link_plan_opening(link, SQL_BEGIN_WRITING, steps, error) &&
           link_run_opening(link, steps, COUNT_OF(steps), error);
}

static bool stage(void *state, const Item *items, size_t count, tsp_Error *error) {
    Link *link = state;
    link->is_staging = link->is_staging || begin_staging(link, error);
    return link->is_staging && write_items(link, items, count, error);
}

enum { HEAD_STEP = 2 };

static bool plan_commit(Plan *plan, const Link *link, const Item *expected, const Item *head,
                        const Item *items, size_t count) {
    const Parameter new_head = BYTES(head->data, head->size);
    Step first[HEAD_STEP + 1] = {
        [HEAD_STEP] = {SQL_SET_HEAD, 2, {NUMBER(link->id), new_head}, .rows = 0}};
    bool ok = true;
    if (expected) {
        first[0].statement = connection_ending(&link->connection);
        first[1].statement = SQL_BEGIN_WRITING;
        first[HEAD_STEP] = (Step){SQL_SWAP_HEAD,
                                  4,
                                  {NUMBER(link->id), new_head,
                                   BYTES(expected->data, expected->size), NUMBER(link->receipt)},
                                  .rows = 0};
    }
    for (size_t i = 0; ok && i < COUNT_OF(first); i++)
        ok = array_push(&plan->steps, first[i]);
    return ok && plan_writes(plan, link, items, count, expected ? new_head : TEXT("")) &&
           array_push(&plan->steps, bell_probe(link)) &&
           array_push(&plan->steps, (Step){.statement = SQL_COMMIT});
}

static Outcome run_commit(Link *link, const Plan *plan, tsp_Error *error) {
    if (!connection_run(&link->connection, plan->steps.items, plan->steps.count, error))
        return link_failed_commit(link, &plan->steps.items[plan->steps.count - 1], error);
    if (plan->steps.items[HEAD_STEP].rows == 0)
        return OUTCOME_REFUSED;
    bell_ring(link, &plan->steps.items[plan->steps.count - 2]);
    return OUTCOME_STORED;
}

static Outcome commit(void *state, const Item *expected, const Item *head, const Item *items,
                      size_t count, tsp_Error *error) {
    Link *link = state;
    Plan plan = {0};
    const bool is_ready =
        (!expected || link_connect(link, error)) &&
        (plan_commit(&plan, link, expected, head, items, count) || error_memory(error));
    const Outcome outcome = is_ready ? run_commit(link, &plan, error) : OUTCOME_FAILED;
    plan_free(&plan);
    link_end(link);
    return outcome;
}

static tsp_Word size(void *state) {
    Link *link = state;
    Step step = {link->has_log ? SQL_SIZE_WITH_LOG : SQL_SIZE, 1, {NUMBER(link->id)}, .rows = 0};
    return connection_run(&link->connection, &step, 1, &(tsp_Error){0}) ? step.greatest : 0;
}

static uint64_t identity(void *state) {
    return ((const Link *)state)->id;
}

TSP_API extern const Remote tsp_remote;

const Remote tsp_remote = {.version = TSP_VERSION,
                           .open = catalog_open,
                           .close = catalog_close,
                           .destroy = catalog_destroy,
                           .publish = catalog_publish,
                           .twin = catalog_twin,
                           .reserve = catalog_reserve,
                           .begin = begin,
                           .end = link_end,
                           .read = read_keys,
                           .read_range = read_range,
                           .write = write_items,
                           .commit = commit,
                           .size = size,
                           .identity = identity,
                           .watch = &bell_watch,
                           .stage = stage,
                           .log = &entries_log};
