/* Invariants:
 * 1. Records say what pages are to hold, and a bag's are in the order of their commits. So redoing
 *    any tail of the log gives the same bags, whatever part of it had been carried out.
 * 2. The log is made durable before any of it is redone, and goes only once the bags are.
 * 3. Files are removed only if the log deletes their bag, or a better header is elsewhere.
 * 4. The log stays while it has a commit for a bag that has some of its files, but not all.
 * 5. It also stays, and nothing is served, while the bags differ from its last summary for no
 * reason that can be named.
 */
#include "servers/bags/recovery.h"

#include "servers/bags/queue.h"
#include "servers/bags/routing.h"
#include "servers/bags/workers.h"
#include "support/bytes.h"

#include <inttypes.h>

#define ACCEPT_NAME "server.accept"

typedef struct {
    Server *server;
    Directory *directory;        /* that is being listed */
    Bitset listed;               /* numbers in it */
    uint64_t first, last, count; /* segments */
    Bitset committed;
    Bitset stale; /* bags that a committed record could not reach */
    Map tails;    /* by bag: the pages at the end of its data file that nothing uses */
    Record last_commit;
    Summary summary;  /* of the bags that are whole */
    bool has_changes; /* in the log */
    bool has_lost_bags, has_damaged_entries;
} Recovery;

static void route(Bag *bag, Directory *directory) {
    base_close(&bag->base);
    bag->directory = directory;
    bag->base.directory = directory->file.fd;
    bag->is_taken = true;
}

static bool is_better(const Header *a, const Header *b) {
    return a->birth != b->birth ? a->birth > b->birth : a->moves > b->moves;
}

static bool note_bag(void *context, const char *name, tsp_Error *error) {
    Recovery *r = context;
    Base base = {.directory = r->directory->file.fd};
    Header header;
    if (!base_number_of(name, &base.number) || bitset_has(&r->listed, base.number))
        return true;
    Bag *bag = routing_entry(r->server, base.number);
    if (!bag || !bitset_add(&r->listed, base.number))
        return error_memory(error);
    const bool is_sound = base_read_header(&base, &header, error);
    if (!is_sound && error->code != tsp_Failure_CORRUPT)
        return false;
    if (is_sound && bag->shape.exists && !is_better(&header, &bag->header) &&
        !is_better(&bag->header, &header))
        return error_set(error, tsp_Failure_EXISTS,
                         "bag %" PRIu32 " is also in %s; remove one copy", base.number,
                         error_short_path(bag->directory->path));
    if (!bag->is_taken || (is_sound && (!bag->shape.exists || is_better(&header, &bag->header)))) {
        route(bag, r->directory);
        bag->header = is_sound ? header : (Header){0};
        bag->shape.exists = is_sound;
    }
    return true;
}

static bool for_each_directory(Recovery *r, bool (*visit)(void *, const char *, tsp_Error *),
                               tsp_Error *error) {
    bool ok = true;
    for (size_t i = 0; ok && i < r->server->directories.count; i++) {
        r->directory = &r->server->directories.items[i];
        ok = (directory_list(r->directory->file.fd, visit, r, error) &&
              file_sync_directory(&r->directory->file, error)) ||
             error_prefix(error, "%s", error_short_path(r->directory->path));
        bitset_free(&r->listed);
    }
    return ok;
}

static bool note_segment(void *context, const char *name, tsp_Error *error) {
    Recovery *r = context;
    const uint64_t number = segment_number(name);
    (void)error;
    if (number) {
        r->first = r->count++ ? min64(r->first, number) : number;
        r->last = max64(r->last, number);
    }
    return true;
}

typedef bool (*Step)(Recovery *r, const File *file, const Record *record, tsp_Error *error);

/* Gives the offset after the last whole record, and whether that is an END. */
static bool read_records(Recovery *r, const File *file, uint64_t segment, Step step, uint64_t *end,
                         bool *is_ended, tsp_Error *error) {
    FileReader reader = {.file = file};
    uint64_t size;
    Record record;
    bool ok = file_size(file, &size, error);
    for (*end = 0, *is_ended = false; ok && !*is_ended && size - *end >= RECORD_HEADER_BYTES;) {
        const uint8_t *at = reader_take(&reader, RECORD_HEADER_BYTES, error);
        const size_t claimed = at ? record_claimed_bytes(at) : 0;
        reader.offset = *end;
        if (claimed > size - *end)
            break;
        ok = at && (at = reader_take(&reader, claimed, error));
        if (!ok || !record_decode(&record, at, POSITION(segment, *end)))
            break;
        ok = step(r, file, &record, error);
        *end += claimed;
        *is_ended = record.type == RECORD_END;
    }
    reader_free(&reader);
    return ok;
}

static bool write_record(const File *file, const Record *record, tsp_Error *error) {
    uint8_t end[RECORD_HEADER_BYTES];
    if (!record->data)
        record_encode(record, end);
    return file_write(file, record->data ? record->data - RECORD_HEADER_BYTES : end,
                      record_bytes(record), OFFSET_OF(record->position), error);
}

/* The last sync may have failed, and then only writing again makes the bytes durable. */
static bool note_commit(Recovery *r, const File *file, const Record *record, tsp_Error *error) {
    r->has_changes |= record->type < RECORD_COMMIT;
    if (record->type == RECORD_COMMIT)
        r->last_commit = *record;
    return (record->type != RECORD_COMMIT || bitset_add(&r->committed, record->transaction) ||
            error_memory(error)) &&
           (SEGMENT_OF(record->position) != r->last || write_record(file, record, error));
}

static bool remove_everywhere(const Recovery *r, Bag *bag, tsp_Error *error) {
    bool ok = true;
    base_close(&bag->base);
    for (size_t i = 0; ok && i < r->server->directories.count; i++)
        ok = base_remove(&(Base){r->server->directories.items[i].file.fd, .number = bag->number},
                         error);
    bag->is_taken = bag->shape.exists = false;
    bag->header = (Header){0};
    return ok;
}

static bool route_new(const Recovery *r, Bag *bag, uint64_t id, tsp_Error *error) {
    for (size_t i = 0; i < r->server->directories.count; i++) {
        if (r->server->directories.items[i].id == id) {
            route(bag, &r->server->directories.items[i]);
            bag->header.moves = 0;
            return true;
        }
    }
    return error_set(error, tsp_Failure_CORRUPT, "the log names a directory that server.cfg lacks");
}

static bool sync_and_close(Bag *bag, tsp_Error *error) {
    const bool ok = base_sync(&bag->base, error);
    base_close(&bag->base);
    return ok;
}

/* Files are missing if a deletion is to come; or else they are lost. */
static bool redo(Recovery *r, const File *file, const Record *record, tsp_Error *error) {
    (void)file;
    if (record->type >= RECORD_COMMIT || !bitset_has(&r->committed, record->transaction))
        return true;
    Bag *bag = routing_entry(r->server, record->bag);
    if (!bag)
        return error_memory(error);
    if (record->position < bag->header.birth)
        return true;
    if (record->type == RECORD_DELETE || record->type == RECORD_CREATE)
        bitset_remove(&r->stale, record->bag);
    if (record->type == RECORD_DELETE)
        return remove_everywhere(r, bag, error);
    if (record->type == RECORD_CREATE && record->position != bag->header.birth &&
        !route_new(r, bag, bytes_get64(record->data), error))
        return false;
    const bool has_header = record->type == RECORD_CREATE || bag->shape.exists;
    if (has_header && workers_apply(bag, record, error))
        return !base_is_crowded() || sync_and_close(bag, error);
    return (!has_header ||
            (error->code == tsp_Failure_NOT_FOUND && record->type != RECORD_CREATE)) &&
           (bitset_add(&r->stale, record->bag) || error_memory(error));
}

static bool read_log(Recovery *r, Step step, tsp_Error *error) {
    bool ok = true;
    for (uint64_t segment = r->first; ok && r->count > 0 && segment <= r->last; segment++) {
        char name[SEGMENT_NAME_BYTES];
        uint64_t end;
        bool is_ended;
        File file;
        segment_name(segment, name);
        ok = file_open(&file, r->server->home.fd, name, O_RDWR, error) &&
             read_records(r, &file, segment, step, &end, &is_ended, error);
        if (ok && !is_ended)
            ok = segment == r->last
                     ? write_record(
                           &file, &(Record){RECORD_END, .position = POSITION(segment, end)}, error)
                     : error_set(error, tsp_Failure_CORRUPT, "%s is damaged at byte %" PRIu64, name,
                                 end);
        ok = ok && (segment != r->last || step != note_commit || file_sync(&file, error));
        file_close(&file);
    }
    return ok;
}

static bool summarize(Recovery *r, Bag *bag, tsp_Error *error) {
    const uint64_t size = bag->shape.sizes[FILE_DAT];
    uint64_t used;
    if (!summary_digest_base(&bag->base, bag->shape.sizes, &bag->shape.digest, &used,
                             &r->has_damaged_entries, error))
        return false;
    if (!map_put(&r->tails, bag->number, size - min64(used, size)))
        return error_memory(error);
    summary_add(&r->summary, (Summary){bag->shape.digest, 1});
    return base_stamp(&bag->base, error);
}

static bool settle_bag(Recovery *r, Bag *bag, tsp_Error *error) {
    const bool is_whole = bag->shape.exists && base_measure(&bag->base, bag->shape.sizes, error);
    if (!is_whole && bag->shape.exists && error->code != tsp_Failure_NOT_FOUND)
        return false;
    bag->is_damaged = !is_whole;
    if (is_whole && !summarize(r, bag, error))
        return false;
    if (!is_whole)
        events_error(&r->server->events,
                     "bag %" PRIu32 " in %s lacks a file, or its header is damaged", bag->number,
                     error_short_path(bag->directory->path));
    /* A move may have been stopped with its new header in the system's cache alone. */
    return sync_and_close(bag, error) && (!is_whole || bag->header.moves == 0 ||
                                          base_write_header(&bag->base, &bag->header, error));
}

static bool remove_if_superseded(void *context, const char *name, tsp_Error *error) {
    const Recovery *r = context;
    uint32_t number;
    const Bag *bag = base_number_of(name, &number) && number < r->server->bags.count
                         ? r->server->bags.items[number]
                         : NULL;
    return !bag || !bag->is_taken || bag->is_damaged || bag->directory == r->directory ||
           file_remove(r->directory->file.fd, name, error);
}

static bool only_sync(void *context, const char *name, tsp_Error *error) {
    (void)context, (void)name, (void)error;
    return true;
}

static bool settle_bags(Recovery *r, tsp_Error *error) {
    for (size_t i = 0; i < r->server->bags.count; i++) {
        Bag *bag = r->server->bags.items[i];
        if (bitset_has(&r->stale, i) && bag->is_taken)
            return error_set(
                error, tsp_Failure_CORRUPT,
                "the log has commits for bag %zu in %s, which lacks a file or has a damaged "
                "header; put that right, or move all its files away to give the bag up",
                i, error_short_path(bag->directory->path));
        r->has_lost_bags |= bitset_has(&r->stale, i);
        if (bitset_has(&r->stale, i))
            events_error(&r->server->events,
                         "bag %zu has no files, so the log's commits to it are dropped", i);
        if (bag && bag->is_taken && !settle_bag(r, bag, error))
            return false;
    }
    return true;
}

/* Damage that is reported anyway accounts for a difference. So does a bag that has been given up or
 * put back, after a clean stop. */
static bool match_summary(const Recovery *r, tsp_Error *error) {
    const Record *last = &r->last_commit;
    bool is_accepted;
    if (!summary_is_in(last) || summary_matches(r->summary, last))
        return true;
    if (!file_probe(r->server->home.fd, ACCEPT_NAME, &is_accepted, error))
        return false;
    if (!is_accepted && !r->has_lost_bags && !r->has_damaged_entries &&
        (r->has_changes || summary_record(r->summary, 0).bag == last->bag))
        return error_set(
            error, tsp_Failure_CORRUPT,
            "the bags are damaged: they do not match the log, as when files are copied "
            "or restored while the server runs. Use a whole backup; or, to salvage "
            "them as they are, create the file " ACCEPT_NAME);
    events_error(&r->server->events,
                 "the bags are damaged or changed, and are served although they do not match the "
                 "log; run tsp check on each store");
    return true;
}

/* A shrinking was stopped before the file was cut. With any doubt about the tables, it all stays.
 */
static void note_tails(const Recovery *r) {
    if (r->has_damaged_entries || !summary_is_in(&r->last_commit) ||
        !summary_matches(r->summary, &r->last_commit))
        return;
    for (size_t i = 0; i < r->tails.capacity; i++) {
        const MapEntry tail = r->tails.entries[i];
        if (!tail.value)
            continue;
        Bag *bag = r->server->bags.items[tail.key];
        bag->tail_end = bag->shape.sizes[FILE_DAT];
        bag->shape.sizes[FILE_DAT] -= tail.value;
        queue_bag(bag);
    }
}

static bool start_log(const Recovery *r, tsp_Error *error) {
    Server *server = r->server;
    bool ok = log_open(&server->log, r->last + 1, r->summary, error);
    for (uint64_t segment = r->first; ok && r->count > 0 && segment <= r->last; segment++) {
        char name[SEGMENT_NAME_BYTES];
        segment_name(segment, name);
        ok = file_remove(server->home.fd, name, error) && file_sync_directory(&server->home, error);
    }
    return ok;
}

/* New records must come after every birth, or redo would pass over them. */
static bool has_log(const Recovery *r, tsp_Error *error) {
    if (r->count > 0 && r->count != r->last - r->first + 1)
        return error_set(
            error, tsp_Failure_CORRUPT,
            "the log (redo.*) is damaged: it lacks a segment, as when files are copied "
            "or restored while the server runs; use a whole backup");
    for (size_t i = 0; i < r->server->bags.count; i++) {
        const Bag *bag = r->server->bags.items[i];
        if (bag && bag->shape.exists && SEGMENT_OF(bag->header.birth) > r->last)
            return error_set(error, tsp_Failure_CORRUPT,
                             "the log (redo.*) is missing, or older than bag %zu", i);
    }
    return true;
}

bool recovery_run(Server *server, tsp_Error *error) {
    Recovery r = {.server = server};
    const bool ok = for_each_directory(&r, note_bag, error) &&
                    directory_list(server->home.fd, note_segment, &r, error) &&
                    has_log(&r, error) && file_sync_directory(&server->home, error) &&
                    read_log(&r, note_commit, error) && read_log(&r, redo, error) &&
                    settle_bags(&r, error) && match_summary(&r, error) &&
                    for_each_directory(&r, only_sync, error) &&
                    for_each_directory(&r, remove_if_superseded, error) && start_log(&r, error) &&
                    (!file_may_exist(server->home.fd, ACCEPT_NAME) ||
                     file_remove(server->home.fd, ACCEPT_NAME, error));
    if (ok)
        note_tails(&r);
    map_free(&r.tails);
    bitset_free(&r.committed);
    bitset_free(&r.stale);
    return ok;
}
