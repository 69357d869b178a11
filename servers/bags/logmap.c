/* Invariants:
 * 1. A bag's intentions are listed in the order of the log. Only the newest can be uncommitted:
 *    those of whoever has the update lock, or the SPACE. Other writers' changes wait in pending.c.
 * 2. A transaction sees its own intentions, and the committed ones up to its moment; the newest of
 *    those that has a page overrules the others, and all overrule the base.
 * 3. Committed intentions stay until they are wholly carried out, so half that work is never seen.
 */
#include "servers/bags/logmap.h"

#include "servers/bags/queue.h"
#include "servers/bags/routing.h"
#include "support/invariant.h"

#include <string.h>

/* A writer then waits for the bag's worker, which bounds both memory and the time to read. */
enum { MOST_WAITING_INTENTIONS = 128 };

enum { DIGESTED_AT_A_TIME = 256 };

static void logmap_check(const Bag *bag) {
    size_t count = 0;
    for (const Intentions *next = bag->oldest; next; next = next->newer, count++) {
        INVARIANT(next->newer ? next->newer->older == next : bag->newest == next);
        INVARIANT(!next->newer || next->commit < next->newer->commit);
    }
    INVARIANT(count == bag->waiting_intentions && count <= MOST_WAITING_INTENTIONS);
    INVARIANT(bag->oldest ? !bag->oldest->older : !bag->newest);
}

static Intentions *newest_visible(const Use *use) {
    const Transaction *transaction = use->transaction;
    const Position moment = transaction->kind == LOCKING ? UNCOMMITTED - 1 : transaction->sees;
    Intentions *intentions = use->bag->newest;
    while (intentions && intentions != use->intentions && intentions->commit > moment)
        intentions = intentions->older;
    return intentions;
}

/* A snapshot does not keep a deleted bag's pages. */
Shape logmap_locate_shape(const Use *use) {
    const Intentions *intentions = newest_visible(use);
    if (intentions)
        return intentions->shape;
    return use->snapshot && use->bag->shape.exists ? use->snapshot->shape : use->bag->shape;
}

/* An older snapshot may see more of the data file than the base's shape has. */
static uint64_t pages_in_base(const Bag *bag, BagFile file) {
    return max64(bag->shape.sizes[file], file == FILE_DAT ? bag->tail_end : 0);
}

/* The first part of a run of pages that is all in one place. */
typedef struct {
    enum { IN_BASE, IN_LOG, IN_SNAPSHOT } location;
    uint64_t count, place;
    const Snapshot *snapshot;
} Mapped;

/* Returns whether the runs have the first page. Either way, it shortens `mapped` to what they
 * decide. */
static bool consult(Runs *runs, uint64_t key, Mapped *mapped, bool *ok, tsp_Error *error) {
    Run run;
    *ok = runs_find(runs, key, &run, error);
    mapped->count = min64(mapped->count, (run.from <= key ? run.to : run.from) - key);
    mapped->place = run.place + (key - run.from) * PAGE_BYTES;
    return run.from <= key || !*ok;
}

static bool locate_pages(const Use *use, BagFile file, uint64_t page, uint64_t count,
                         Mapped *mapped, tsp_Error *error) {
    const uint64_t key = PAGE_KEY(file, page);
    bool ok = true;
    *mapped = (Mapped){IN_LOG, count, 0, NULL};
    for (Intentions *next = newest_visible(use); next; next = next->older)
        if (consult(&next->runs, key, mapped, &ok, error))
            return ok;
    mapped->location = IN_SNAPSHOT;
    for (Snapshot *next = use->snapshot; next; next = next->newer) {
        mapped->snapshot = next;
        if (next->is_lost)
            return bag_fail(error, IO, "the server could not keep this snapshot; begin another");
        if (consult(&next->runs, key, mapped, &ok, error))
            return ok;
    }
    mapped->location = IN_BASE;
    return true;
}

bool logmap_read(const Use *use, BagFile file, uint64_t page, uint64_t count, void *data,
                 tsp_Error *error) {
    Bag *bag = use->bag;
    Mapped part;
    bool ok = true;
    for (uint8_t *at = data; ok && count > 0; page += part.count, count -= part.count) {
        if (!locate_pages(use, file, page, count, &part, error))
            return false;
        const size_t size = part.count * PAGE_BYTES;
        if (part.location == IN_LOG)
            ok = log_read(&use->transaction->session->server->log, part.place, at, size, error);
        else if (part.location == IN_SNAPSHOT)
            ok = file_read(&part.snapshot->file, at, size, part.place, error);
        else if (page < pages_in_base(bag, file))
            ok = base_read(&bag->base, file, page, part.count, at, error);
        else
            memset(at, 0, size);
        at += size;
    }
    return ok;
}

bool logmap_skip_gap(const Use *use, BagFile file, uint64_t *page, uint64_t end, tsp_Error *error) {
    uint64_t data = *page < pages_in_base(use->bag, file) ? *page : UINT64_MAX;
    Mapped part;
    if (!locate_pages(use, file, *page, end - *page, &part, error))
        return false;
    if (part.location != IN_BASE)
        return true;
    if (data != UINT64_MAX && !base_skip_gap(&use->bag->base, file, &data, error))
        return false;
    *page = min64(data, *page + part.count);
    return true;
}

static bool begin_intentions(Use *use, tsp_Error *error) {
    Bag *bag = use->bag;
    Transaction *transaction = use->transaction;
    if (bag->newest && bag->newest->commit == UNCOMMITTED)
        return bag_fail(error, BUSY, "another transaction's change to the bag is pending");
    while (bag->waiting_intentions >= MOST_WAITING_INTENTIONS && !bag->directory->is_dead) {
        queue_bag(bag);
        pthread_cond_timedwait(&bag->drained, &bag->mutex, &(struct timespec){time(NULL) + 1, 0});
    }
    if (!directory_is_alive(bag->directory, error))
        return false;
    Intentions *intentions = malloc(sizeof *intentions);
    if (!intentions)
        return error_memory(error);
    *intentions = (Intentions){bag->newest, NULL, UNCOMMITTED, .shape = logmap_locate_shape(use)};
    *(bag->newest ? &bag->newest->newer : &bag->oldest) = intentions;
    bag->newest = use->intentions = intentions;
    bag->waiting_intentions++;
    RUN_CHECK(logmap_check(bag));
    if (!transaction->log_start) { /* no checkpoint may pass it, from before it is known */
        transaction->log_start = 1;
        transaction->log_start = log_end(&transaction->session->server->log);
    }
    return true;
}

/* How a record, which is yet to be registered, changes the summary. `known` may be NULL. */
static bool summarize(const Use *use, const Record *record, const uint8_t *known, Summary *change,
                      tsp_Error *error) {
    const Shape *shape = &use->intentions->shape;
    uint8_t old[DIGESTED_AT_A_TIME * PAGE_BYTES];
    *change = (Summary){0};
    if (record->type == RECORD_CREATE || record->type == RECORD_DELETE)
        *change = (Summary){-shape->digest,
                            (uint64_t)(record->type == RECORD_CREATE) - (uint64_t)shape->exists};
    if (record->type != RECORD_PAGES || record->file == FILE_DAT)
        return true;
    const uint64_t end = record->number + pages_for(record->size);
    change->digest = summary_digest_pages(record->bag, record->file, record->number,
                                          end - record->number, record->data);
    for (uint64_t page = record->number; page < min64(end, shape->sizes[record->file]);
         page += DIGESTED_AT_A_TIME) {
        const uint64_t count = min64(end - page, DIGESTED_AT_A_TIME);
        if (!known && !logmap_read(use, record->file, page, count, old, error))
            return false;
        change->digest -=
            summary_digest_pages(record->bag, record->file, page, count, known ? known : old);
    }
    return true;
}

static bool register_over(Use *use, Record record, const uint8_t *old, tsp_Error *error) {
    Server *server = use->transaction->session->server;
    Summary change;
    record.transaction = use->transaction->id;
    record.bag = use->bag->number;
    if ((!use->intentions && !begin_intentions(use, error)) ||
        !summarize(use, &record, old, &change, error) || !log_append(&server->log, &record, error))
        return false;
    Intentions *intentions = use->intentions;
    const uint64_t pages = pages_for(record.size), key = PAGE_KEY(record.file, record.number);
    intentions->bytes += record_bytes(&record);
    use->transaction->log_bytes += record_bytes(&record);
    summary_add(&use->transaction->change, change);
    intentions->shape.digest += change.digest;
    if (record.type == RECORD_CREATE || record.type == RECORD_DELETE)
        intentions->shape = (Shape){.exists = record.type == RECORD_CREATE};
    else
        intentions->shape.sizes[record.file] =
            max64(intentions->shape.sizes[record.file], record.number + pages);
    return (queue_push(&intentions->records, record.position) || error_memory(error)) &&
           (record.type != RECORD_PAGES ||
            runs_add(&intentions->runs,
                     (Run){key, key + pages, record.position + RECORD_HEADER_BYTES},
                     server->home.fd, error));
}

bool logmap_register(Use *use, Record record, tsp_Error *error) {
    return register_over(use, record, NULL, error);
}

bool logmap_write_page(Use *use, BagFile file, uint64_t page, const uint8_t *data,
                       const uint8_t *old, tsp_Error *error) {
    return register_over(
        use, (Record){RECORD_PAGES, file, .number = page, .data = data, .size = PAGE_BYTES}, old,
        error);
}

bool logmap_write(Use *use, BagFile file, uint64_t page, const void *data, size_t size,
                  tsp_Error *error) {
    bool ok = true;
    for (size_t done = 0; ok && done < size; done += MOST_RECORD_DATA)
        ok = logmap_register(use,
                             (Record){RECORD_PAGES, file, .number = page + done / PAGE_BYTES,
                                      .data = (const uint8_t *)data + done,
                                      .size = min64(size - done, MOST_RECORD_DATA)},
                             error);
    return ok;
}

/* The record only says that so much is kept. The tables show the rest to be unused, so a boot finds
 * the size from them. */
bool logmap_cut(Use *use, uint64_t pages, tsp_Error *error) {
    if (!logmap_register(use, (Record){RECORD_SIZE, FILE_DAT, .number = pages}, error))
        return false;
    use->intentions->shape.sizes[FILE_DAT] = pages;
    return true;
}

void logmap_remove(Bag *bag, Intentions *intentions) {
    *(intentions->older ? &intentions->older->newer : &bag->oldest) = intentions->newer;
    *(intentions->newer ? &intentions->newer->older : &bag->newest) = intentions->older;
    bag->waiting_intentions--;
    bag->directory->server->log.promised -= intentions->promised;
    RUN_CHECK(logmap_check(bag));
    pthread_cond_broadcast(&bag->drained);
    runs_free(&intentions->runs);
    queue_free(&intentions->records);
    free(intentions);
}
