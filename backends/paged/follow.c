/* Invariants:
 * 1. The tail has exactly the entries after `folded` and up to `version`.
 * 2. The line passes a commit only from the very one before it: each batch starts with the line's
 *    own, whose token the server compares.
 * 3. REACH_SAFE ends at a commit that no crash takes back. If the line is further on already, it
 *    makes that commit safe. If that has been lost, it goes back to `confirmed`.
 * 4. It never ends short of an append of its own, or passes another commit in that one's place.
 */
#include "backends/paged/follow.h"

#include "backends/paged/entry.h"

#include <inttypes.h>

enum { FEWEST_AT_A_TIME = 128, MOST_AT_A_TIME = 2048 };

/* An append writes few chunks of an object. Each leaves an old value then, and one when it goes. */
enum { MOST_CHUNKS_APPENDED = 10, OLD_VALUES_OF_CHUNK = 2 };

typedef struct {
    uint64_t sequence, flags;
    size_t offset, size;
} Row;

typedef struct {
    Taker taker;
    Version head;
    ARRAY_OF(Row) rows;
    Buffer bytes;
} Batch;

typedef enum { FAILED, GO_ON, ARRIVED, STOPPED_AT_DAMAGE } Progress;

static void arrival_check(const Line *line) {
    line_check(line);
    INVARIANT(line->awaited.sequence == 0);
    INVARIANT(line->tail.additions.count == line->version.sequence - line->folded.sequence);
}

static bool take(Taker *taker, const Item *item, tsp_Error *error) {
    Batch *batch = (Batch *)taker;
    if (item->key == KEY_OF_HEAD)
        return version_decode_as(&batch->head, LAYOUT_LOGGED, item, error);
    const Row row = {log_sequence_of(item->key), item->key % (1 << ENTRY_FLAG_BITS),
                     batch->bytes.count, item->size};
    return (array_reserve(&batch->bytes, 1) &&
            buffer_append(&batch->bytes, item->data, item->size) &&
            array_push(&batch->rows, row)) ||
           error_memory(error);
}

void follow_from_head(Line *line, const Version *head, Listener *listener) {
    page_cache_clear(&line->cache);
    tail_free(&line->tail);
    listener->hear(listener, NULL);
    line->version = line->confirmed = line->folded = *head;
    line->is_known = true;
    if (line->awaited.sequence <= head->sequence)
        line->awaited.sequence = 0;
}

/* Before the head an entry is only news, which the line can do without. */
static Progress lack_entry(Line *line, const Batch *batch, Listener *listener, tsp_Error *error) {
    if (line->version.sequence < batch->head.sequence) {
        follow_from_head(line, &batch->head, listener);
        return GO_ON;
    }
    error_set(error, tsp_Failure_CORRUPT, "the log is damaged after commit %" PRIu64,
              line->version.sequence);
    return line->salvages ? STOPPED_AT_DAMAGE : FAILED;
}

static Progress retreat(Line *line, Listener *listener, tsp_Error *error) {
    if (line->version.token == line->confirmed.token) {
        line_went_back(error);
        return FAILED;
    }
    if (line->relied > line->confirmed.sequence)
        listener->hear(listener, NULL);
    page_cache_clear(&line->cache);
    tail_keep(&line->tail, 0, line->confirmed.sequence);
    line->version = line->confirmed;
    line->relied = min64(line->relied, line->confirmed.sequence);
    return GO_ON;
}

static void note_objects(Line *line, const Entry *entry) {
    Appearance object;
    uint64_t last = NUMBER_LIMIT;
    for (const uint8_t *at = entry->objects, *end = at + entry->size; at < end;) {
        at = entry_read_object(at, end, &object);
        line->unpruned += OLD_VALUES_OF_CHUNK * min64(object.chunks, MOST_CHUNKS_APPENDED);
        const Page *page = page_cache_find(&line->cache, page_of(object.oid));
        if (page && page->number != last) {
            last = page->number;
            page_cache_put(&line->cache, last, tail_apply(&line->tail, page_copy(page)));
        }
    }
}

static bool pass(Line *line, const Entry *entry, bool is_safe, Listener *listener,
                 tsp_Error *error) {
    const Version *version = &entry->news.version;
    const bool is_folded = version->sequence <= line->folded.sequence,
               is_own = version->sequence == line->awaited.sequence;
    if (is_own && version->token != line->awaited.token)
        return line_went_back(error);
    if (is_folded)
        line_drop_touched(line, &entry->news);
    else if (tail_add(&line->tail, version->sequence, entry->objects, entry->size))
        note_objects(line, entry);
    else
        return error_memory(error);
    if (is_own)
        line->awaited.sequence = 0;
    else
        listener->hear(listener, &entry->news);
    line->version = *version;
    if (is_safe || is_folded)
        line->confirmed = *version;
    return true;
}

static bool read_entry(const Line *line, const Batch *batch, const Row *row, Entry *entry) {
    const Item item = {0, batch->bytes.items + row->offset, row->size};
    const Version *head = &batch->head;
    return row->sequence == line->version.sequence + 1 &&
           entry_decode(entry, &item, &line->version) &&
           (row->sequence <= head->sequence || entry->objects) &&
           (row->sequence != head->sequence || entry->news.version.token == head->token);
}

static Progress pass_rows(Line *line, const Batch *batch, Reach reach, Listener *listener,
                          tsp_Error *error) {
    const Row *rows = batch->rows.items;
    size_t end = batch->rows.count;
    Entry entry;
    while (reach == REACH_SAFE && end > 1 && !(rows[end - 1].flags & ENTRY_IS_SAFE) &&
           rows[end - 1].sequence > batch->head.sequence)
        end--;
    if (batch->head.sequence > line->folded.sequence)
        tail_keep(&line->tail, batch->head.sequence, UINT64_MAX);
    line->folded = batch->head;
    if ((rows[0].flags & ENTRY_IS_SAFE) || line->version.sequence <= batch->head.sequence)
        line->confirmed = line->version;
    for (size_t i = 1; i < end; i++) {
        if (!read_entry(line, batch, &rows[i], &entry))
            return lack_entry(line, batch, listener, error);
        if (!pass(line, &entry, rows[i].flags & ENTRY_IS_SAFE, listener, error))
            return FAILED;
    }
    return ARRIVED;
}

static Progress digest(Line *line, const Batch *batch, size_t most, Reach reach, Listener *listener,
                       tsp_Error *error) {
    const Row *first = batch->rows.items;
    const Version *head = &batch->head;
    if (batch->rows.count == 0 ? head->token == line->version.token
                               : first->sequence != line->version.sequence)
        return lack_entry(line, batch, listener, error);
    if (batch->rows.count == 0 || !(first->flags & ENTRY_HAS_TOKEN))
        return retreat(line, listener, error);
    /* A failover can take back a fold, and leave the commits that it folded. */
    if (head->sequence < line->folded.sequence ||
        head->sequence > line->version.sequence + NEWS_RING) {
        follow_from_head(line, head, listener);
        return GO_ON;
    }
    const Progress progress = pass_rows(line, batch, reach, listener, error);
    if (progress != ARRIVED || batch->rows.count == most)
        return progress == ARRIVED ? GO_ON : progress;
    return line->version.sequence < head->sequence ? lack_entry(line, batch, listener, error)
                                                   : ARRIVED;
}

static bool read_to_the_end(Line *line, Reach reach, Listener *listener, tsp_Error *error) {
    Batch batch = {.taker.take = take};
    Hold hold = reach == REACH_LOCKED  ? HOLD_STORE
                : reach == REACH_PAGES ? HOLD_PAGES
                                       : HOLD_NOTHING;
    Progress progress = GO_ON;
    for (size_t most = FEWEST_AT_A_TIME; progress == GO_ON;) {
        const Point from = line_point(line);
        batch.rows.count = batch.bytes.count = 0;
        progress = line->log->follow(line->link, hold, from, line->folded.sequence, most,
                                     &batch.taker, error)
                       ? digest(line, &batch, most, reach, listener, error)
                       : FAILED;
        hold = hold == HOLD_NOTHING ? hold : HOLD_THE_SAME;
        if (most < MOST_AT_A_TIME || line->version.token == from.token)
            most *= 2;
    }
    array_free(&batch.rows);
    array_free(&batch.bytes);
    return progress != FAILED;
}

bool follow_log(Line *line, Reach reach, Listener *listener, tsp_Error *error) {
    const bool has_pages = reach == REACH_PAGES || (reach == REACH_LOCKED && line->has_pages);
    line_let_go(line);
    if (!read_to_the_end(line, reach, listener, error) ||
        (line->awaited.sequence != 0 && !line_went_back(error))) {
        line->remote->end(line->link);
        return false;
    }
    if (reach == REACH_SAFE && line->version.token != line->confirmed.token) {
        if (!line->salvages && !line->log->confirm(line->link, line_point(line), false, error))
            return false;
        line->confirmed = line->version;
    }
    line->is_pinned = true;
    line->is_locked = reach == REACH_LOCKED;
    line->has_pages = has_pages;
    RUN_CHECK(arrival_check(line));
    return true;
}
