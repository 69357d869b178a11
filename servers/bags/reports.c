#include "servers/bags/reports.h"

#include "backends/bags/wire.h"
#include "servers/bags/openfiles.h"
#include "support/clock.h"

#define NUMBER(name, number)                                                                       \
    { name, NULL, (int64_t)(number) }
#define TEXT(name, text)                                                                           \
    { name, text, 0 }
#define put_row(out, ...)                                                                          \
    wire_put_row(out, (const tsp_BagField[]){__VA_ARGS__},                                         \
                 sizeof((const tsp_BagField[]){__VA_ARGS__}) / sizeof(tsp_BagField))

enum { BAGS_IN_A_PART = 1024, FULL_PART_BYTES = 128 << 10 };

static const char *const lock_names[] = {"items", "read", "update", "write"};

typedef struct {
    const Directory *directory; /* NULL if there is no such bag */
    uint64_t bytes, holds;
    bool is_damaged;
} BagFacts;

static size_t count_numbers(Server *server) {
    pthread_mutex_lock(&server->mutex);
    const size_t count = server->bags.count;
    pthread_mutex_unlock(&server->mutex);
    return count;
}

/* As of its last commit. */
static BagFacts examine(Server *server, size_t number) {
    pthread_mutex_lock(&server->mutex);
    Bag *bag = server->bags.items[number];
    BagFacts facts = {.holds = bag ? bag->sharers : 0};
    pthread_mutex_unlock(&server->mutex);
    if (!bag)
        return facts;
    pthread_mutex_lock(&bag->mutex);
    const Intentions *newest = bag->newest;
    if (newest && newest->commit == UNCOMMITTED)
        newest = newest->older;
    const Shape *shape = newest ? &newest->shape : &bag->shape;
    facts.is_damaged = bag->is_damaged;
    facts.directory = shape->exists || bag->is_damaged ? bag->directory : NULL;
    facts.bytes = max64(shape->sizes[FILE_DAT], bag->tail_end) * PAGE_BYTES;
    pthread_mutex_unlock(&bag->mutex);
    return facts;
}

static bool report_server(Server *server, Buffer *out) {
    uint64_t waiters;
    const uint64_t lent = budget_lent(&server->budget, &waiters);
    pthread_mutex_lock(&server->mutex);
    const uint64_t clients = server->session_count;
    pthread_mutex_unlock(&server->mutex);
    return put_row(out, TEXT("version", TSP_VERSION), NUMBER("clients", clients),
                   NUMBER("memory_bytes", lent + clients * 2 * SMALL_BUFFER),
                   NUMBER("budget_bytes", server->budget.limit), NUMBER("waiting", waiters));
}

static bool report_directories(Server *server, Buffer *out) {
    uint64_t bags[MOST_DIRECTORIES] = {0}, bytes[MOST_DIRECTORIES] = {0};
    bool ok = true;
    for (size_t number = 0, count = count_numbers(server); number < count; number++) {
        const BagFacts facts = examine(server, number);
        if (facts.directory) {
            bags[facts.directory->number]++;
            bytes[facts.directory->number] += facts.bytes;
        }
    }
    for (size_t i = 0; ok && i < server->directories.count; i++) {
        const Directory *directory = &server->directories.items[i];
        const char *state = directory->is_dead      ? "dead"
                            : directory->is_drained ? "drained"
                                                    : "active";
        uint64_t size;
        const uint64_t room = disk_room(directory->file.fd, &size);
        ok = put_row(out, NUMBER("directory", i), TEXT("state", state), NUMBER("bags", bags[i]),
                     NUMBER("bytes", bytes[i]), NUMBER("free_bytes", room),
                     TEXT("path", directory->path));
    }
    return ok;
}

static bool report_bag(Server *server, size_t number, Buffer *out) {
    const BagFacts facts = examine(server, number);
    return !facts.directory ||
           put_row(out, NUMBER("bag", number), NUMBER("directory", facts.directory->number),
                   TEXT("state", facts.is_damaged ? "damaged" : "whole"),
                   NUMBER("bytes", facts.bytes), NUMBER("holds", facts.holds));
}

static const char *state_of(const Session *session) {
    if (session->awaited)
        return "waiting";
    if (!session->in_transaction)
        return "connected";
    return session->transaction.kind == SNAPSHOT ? "snapshot" : "transaction";
}

static bool report_clients(Server *server, Buffer *out) {
    bool ok = true;
    pthread_mutex_lock(&server->mutex);
    for (const Session *session = server->sessions; ok && session; session = session->next) {
        const uint64_t since = session->idle_since, idle = since ? clock_ms() - since : 0;
        const uint64_t lent = session->request_loan.bytes + session->reply_loan.bytes +
                              session->plan_loan.bytes + session->transaction.loan.bytes;
        const char *state = state_of(session);
        ok = put_row(out, NUMBER("client", session->number), NUMBER("user", session->user),
                     NUMBER("process", session->process), TEXT("state", state),
                     NUMBER("idle_ms", idle), NUMBER("memory_bytes", lent + 2 * SMALL_BUFFER));
    }
    pthread_mutex_unlock(&server->mutex);
    return ok;
}

static bool report_lock(const Use *use, int lock, size_t items, const char *state, Buffer *out) {
    const Session *session = use->transaction->session;
    return put_row(out, NUMBER("bag", use->bag->number), TEXT("mode", lock_names[lock]),
                   NUMBER("items", items), TEXT("state", state), NUMBER("client", session->number),
                   NUMBER("process", session->process));
}

static bool report_held(const Use *use, Buffer *out) {
    const size_t items = use->entity_locks.count - (map_get(&use->entity_locks, SPACE) != 0);
    return (!use->lock || report_lock(use, use->lock, 0, "held", out)) &&
           (use->intent <= use->lock ||
            report_lock(use, use->intent, max64(items, 1), "held", out));
}

static bool report_locks(Server *server, size_t number, Buffer *out) {
    bool ok = true;
    pthread_mutex_lock(&server->mutex);
    const Bag *bag = server->bags.items[number];
    for (const Use *use = bag ? bag->lockers : NULL; ok && use; use = use->next_of_bag)
        ok = report_held(use, out);
    for (const Session *next = bag ? bag->waiters : NULL; ok && next; next = next->next_waiter)
        ok = report_lock(next->awaited, next->awaited_lock, next->awaited_entity != WHOLE_BAG,
                         "awaited", out);
    pthread_mutex_unlock(&server->mutex);
    return ok;
}

static bool report_handles_of(const Transaction *transaction, Buffer *out) {
    const Session *session = transaction->session;
    bool ok = true;
    for (size_t i = 0; ok && i < min64(transaction->open_files.count, MOST_HANDLES); i++) {
        const OpenFile *file = transaction->open_files.items[i];
        const char *rights = file->may_write ? "write" : "read";
        const char *mode = transaction->kind == LOCKING ? lock_names[file->lock] : "none";
        ok = put_row(out, NUMBER("bag", file->use->bag->number), TEXT("rights", rights),
                     TEXT("mode", mode), NUMBER("client", session->number),
                     NUMBER("user", session->user), NUMBER("process", session->process));
    }
    return ok;
}

/* The sessions are listed newest first, so a place in the report counts their numbers down. */
static bool report_handles(Server *server, uint64_t first, int64_t *next, Buffer *out) {
    const size_t start = out->count;
    bool ok = true;
    pthread_mutex_lock(&server->mutex);
    const Session *session = server->sessions;
    for (; ok && session && out->count - start < FULL_PART_BYTES; session = session->next)
        ok =
            INT64_MAX - session->number < first || (report_handles_of(&session->transaction, out) &&
                                                    report_handles_of(&session->single, out));
    *next = session ? INT64_MAX - (int64_t)session->number : 0;
    pthread_mutex_unlock(&server->mutex);
    return ok;
}

static bool report_part(Server *server, bool (*report)(Server *, size_t, Buffer *), uint64_t first,
                        int64_t *next, Buffer *out) {
    const size_t count = count_numbers(server);
    const size_t end = min64(count, min64(first, count) + BAGS_IN_A_PART);
    bool ok = true;
    for (uint64_t number = first; ok && number < end; number++)
        ok = report(server, number, out);
    *next = end < count ? (int64_t)end : 0;
    return ok;
}

bool reports_make(Server *server, int64_t report, int64_t *from, Buffer *out, tsp_Error *error) {
    const uint64_t first = (uint64_t)*from;
    *from = 0;
    switch (report) {
    case tsp_BagReport_SERVER:
        return report_server(server, out) || error_memory(error);
    case tsp_BagReport_DIRECTORIES:
        return report_directories(server, out) || error_memory(error);
    case tsp_BagReport_BAGS:
        return report_part(server, report_bag, first, from, out) || error_memory(error);
    case tsp_BagReport_CLIENTS:
        return report_clients(server, out) || error_memory(error);
    case tsp_BagReport_LOCKS:
        return report_part(server, report_locks, first, from, out) || error_memory(error);
    case tsp_BagReport_HANDLES:
        return report_handles(server, first, from, out) || error_memory(error);
    default:
        return bag_fail(error, OPCODE, "there is no such report");
    }
}
