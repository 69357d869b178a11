/* The table of values, and the module's entry. A store's lock is the lock on its head's row. */
#include "backends/postgres/link.h"

#include <endian.h>

enum { BYTEA_TYPE = 17, INT8_TYPE = 20 };

/* Arrays go in PostgreSQL's binary form. */
static bool add_int32(Buffer *array, size_t value) {
    const uint32_t bytes = htobe32((uint32_t)value);
    return buffer_append(array, &bytes, sizeof bytes);
}

static bool begin_array(Buffer *array, size_t type, size_t count) {
    return add_int32(array, 1) && add_int32(array, 0) && add_int32(array, type) &&
           add_int32(array, count) && add_int32(array, 1);
}

static bool add_element(Buffer *array, const void *data, size_t size) {
    return add_int32(array, size) && buffer_append(array, data, size);
}

static bool add_key(Buffer *array, uint64_t key) {
    const uint64_t bytes = htobe64(key);
    return add_element(array, &bytes, sizeof bytes);
}

static bool make_keys(Buffer *array, const uint64_t *keys, size_t count, tsp_Error *error) {
    bool ok = begin_array(array, INT8_TYPE, count);
    for (size_t i = 0; ok && i < count; i++)
        ok = add_key(array, keys[i]);
    if (!ok)
        array_free(array);
    return ok || error_memory(error);
}

static bool begin(void *state, bool locking, const uint64_t *keys, size_t count, Taker *taker,
                  tsp_Error *error) {
    Buffer array = {0};
    Link *link = state;
    Connection *c = &link->connection;
    if (!link_connect(link, error) || !make_keys(&array, keys, count, error))
        return false;
    Step steps[] = {
        {.statement = connection_ending(c)},
        {.statement = locking ? SQL_BEGIN_WRITING : SQL_BEGIN_READING},
        {.statement = locking ? SQL_LIMIT_IDLING : SQL_NOTHING},
        {locking && link->receipt ? SQL_FIND_RECEIPT : SQL_NOTHING,
         2,
         {NUMBER(link->id), NUMBER(link->receipt)},
         .rows = 0},
        {locking ? SQL_LOCK_HEAD : SQL_READ_HEAD, 1, {NUMBER(link->id)}, .taker = taker},
        {count > 0 ? SQL_READ : SQL_NOTHING,
         2,
         {NUMBER(link->id), BYTES(array.items, array.count)},
         .taker = taker}};
    const bool has_run = connection_run(c, steps, COUNT_OF(steps), error);
    array_free(&array);
    if (!has_run) {
        link_evict_stalled(link);
        return false;
    }
    return (steps[4].rows > 0 || link_is_gone(error)) &&
           (steps[3].statement == SQL_NOTHING || steps[3].rows > 0 || remote_has_forgotten(error));
}

static void end(void *state) {
    connection_end(&((Link *)state)->connection);
}

static bool read_keys(void *state, const uint64_t *keys, size_t count, Taker *taker,
                      tsp_Error *error) {
    Link *link = state;
    Buffer array = {0};
    if (!make_keys(&array, keys, count, error))
        return false;
    Step step = {SQL_READ, 2, {NUMBER(link->id), BYTES(array.items, array.count)}, .taker = taker};
    const bool ok = connection_run(&link->connection, &step, 1, error);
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
    Step *last = &plan->steps.items[plan->steps.count - 1]; /* a plan starts with other steps */
    if (last->statement == SQL_DELETE && last->parameters[3].number + 1 == key) {
        last->parameters[3].number = key;
        return true;
    }
    return array_push(
        &plan->steps,
        (Step){SQL_DELETE, 4, {NUMBER(link->id), NUMBER(key), condition, NUMBER(key)}, .rows = 0});
}

/* Adds the steps that write some items, while the head is `condition`. */
static bool plan_writes(Plan *plan, const Link *link, const Item *items, size_t count,
                        Parameter condition) {
    size_t puts = 0;
    for (size_t i = 0; i < count; i++)
        puts += items[i].data != NULL;
    bool ok =
        begin_array(&plan->keys, INT8_TYPE, puts) && begin_array(&plan->data, BYTEA_TYPE, puts);
    for (size_t i = 0; ok && i < count; i++)
        ok = items[i].data ? add_key(&plan->keys, items[i].key) &&
                                 add_element(&plan->data, items[i].data, items[i].size)
                           : plan_deletion(plan, link, items[i].key, condition);
    return ok && array_push(&plan->steps,
                            (Step){puts > 0 ? SQL_PUT : SQL_NOTHING,
                                   4,
                                   {NUMBER(link->id), BYTES(plan->keys.items, plan->keys.count),
                                    condition, BYTES(plan->data.items, plan->data.count)},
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
           array_push(&plan->steps, (Step){.statement = SQL_COMMIT});
}

static Outcome run_commit(Connection *c, const Plan *plan, tsp_Error *error) {
    if (connection_run(c, plan->steps.items, plan->steps.count, error))
        return plan->steps.items[HEAD_STEP].rows > 0 ? OUTCOME_STORED : OUTCOME_REFUSED;
    if (!connection_has_aborted(c))
        return OUTCOME_LOST;
    if (strcmp(c->state, "40001") == 0 || strcmp(c->state, "40P01") == 0)
        error->code = c->state[2] == 'P' ? tsp_Failure_DEADLOCK : tsp_Failure_CONFLICT;
    return OUTCOME_FAILED;
}

static Outcome commit(void *state, const Item *expected, const Item *head, const Item *items,
                      size_t count, tsp_Error *error) {
    Link *link = state;
    Plan plan = {0};
    const bool is_ready =
        (!expected || link_connect(link, error)) &&
        (plan_commit(&plan, link, expected, head, items, count) || error_memory(error));
    const Outcome outcome = is_ready ? run_commit(&link->connection, &plan, error) : OUTCOME_FAILED;
    plan_free(&plan);
    if (is_ready && outcome == OUTCOME_FAILED)
        link_evict_stalled(link);
    connection_end(&link->connection);
    return outcome;
}

static tsp_Word size(void *state) {
    Link *link = state;
    Step step = {SQL_SIZE, 1, {NUMBER(link->id)}, .rows = 0};
    return connection_run(&link->connection, &step, 1, &(tsp_Error){0}) ? step.greatest : 0;
}

TSP_API extern const Remote tsp_remote;

const Remote tsp_remote = {
    TSP_VERSION,     catalog_open, catalog_close, catalog_destroy, catalog_publish, catalog_twin,
    catalog_reserve, begin,        end,           read_keys,       read_range,      write_items,
    commit,          size};
