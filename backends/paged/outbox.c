#include "backends/paged/outbox.h"

#include "backends/paged/entry.h"

enum { BYTES_AT_A_TIME = 1 << 20, ITEMS_AT_A_TIME = 4096 };

static const uint8_t some_data;

static bool sends_early(const Outbox *outbox) {
    return outbox->way == WAY_AHEAD ||
           (outbox->way == WAY_PAGES && line_holds_any_lock(outbox->line));
}

/* Without a lock no value has been sent, so the head that the commit expects guards them all. */
static void outbox_check(const Outbox *outbox) {
    size_t bytes = 0, pages = 0;
    for (size_t i = 0; i < outbox->ready.items.count; i++) {
        const Item *item = &outbox->ready.items.items[i];
        INVARIANT(item->key != KEY_OF_HEAD && (item->data || item->size == 0));
        INVARIANT(!item->data || item->size > 0 || outbox->line->log);
        bytes += item->size;
        pages += item->key >> SPACE_SHIFT == SPACE_PAGES;
    }
    INVARIANT(bytes == outbox->ready.bytes.count && pages <= outbox->pages.count);
    INVARIANT(sends_early(outbox) || pages == outbox->pages.count);
    INVARIANT(outbox->way == WAY_ENTRY ? pages == 0 : outbox->objects.count == 0);
    INVARIANT(outbox->held.items.count == 0 || outbox->line->has_pages);
    line_check(outbox->line);
}

static void seal_all(Outbox *outbox) {
    RUN_CHECK(outbox_check(outbox));
    uint8_t *at = outbox->ready.bytes.items;
    for (size_t i = 0; i < outbox->ready.items.count; i++) {
        Item *item = &outbox->ready.items.items[i];
        if (item->size == 0)
            continue;
        item_seal(at, item->size, item->key);
        item->data = at;
        at += item->size;
    }
}

bool outbox_send(Outbox *outbox, tsp_Error *error) {
    const Line *line = outbox->line;
    Item *items = outbox->ready.items.items;
    size_t count = outbox->ready.items.count;
    seal_all(outbox);
    outbox->ready.bytes.count = outbox->ready.items.count = 0;
    if (outbox->way == WAY_AHEAD && !staged_sift(outbox->staged, items, &count))
        return error_memory(error);
    if (count == 0)
        return true;
    if (outbox->way == WAY_AHEAD)
        return (line->is_locked ? line->remote->write : line->remote->stage)(line->link, items,
                                                                             count, error);
    return line->log ? line->log->write(line->link, line->version.sequence + 1, items, count, error)
                     : line->remote->write(line->link, items, count, error);
}

/* Returns room for the value, or NULL. */
static uint8_t *add(Outbox *outbox, Item item, bool needs_lock, tsp_Error *error) {
    const Parcel *ready = &outbox->ready;
    Parcel *parcel = needs_lock && outbox_is_ahead(outbox) ? &outbox->held : &outbox->ready;
    if (sends_early(outbox) &&
        (ready->bytes.count >= BYTES_AT_A_TIME || ready->items.count >= ITEMS_AT_A_TIME) &&
        !outbox_send(outbox, error))
        return NULL;
    if (!array_reserve(&parcel->bytes, item.size + 1) || !array_push(&parcel->items, item)) {
        error_memory(error);
        return NULL;
    }
    outbox->total++;
    return buffer_extend(&parcel->bytes, item.size);
}

static bool release_held(Outbox *outbox, tsp_Error *error) {
    const uint8_t *at = outbox->held.bytes.items;
    for (size_t i = 0; i < outbox->held.items.count; i++) {
        const Item item = outbox->held.items.items[i];
        uint8_t *room = add(outbox, item, false, error);
        if (!room)
            return false;
        memcpy(room, at, item.size);
        at += item.size;
    }
    outbox->held.bytes.count = outbox->held.items.count = 0;
    return true;
}

/* With a log, a key that may be used again is given an empty value. */
static bool add_deletion(Outbox *outbox, uint64_t key, bool is_for_good, tsp_Error *error) {
    return add(outbox, (Item){key, outbox->line->log && !is_for_good ? &some_data : NULL, 0},
               key >> SPACE_SHIFT == SPACE_CHUNKS, error);
}

static uint8_t *put(Outbox *outbox, uint64_t key, size_t size, bool needs_lock, tsp_Error *error) {
    uint8_t *room =
        add(outbox, (Item){key, &some_data, PAGED_SEAL_BYTES + size}, needs_lock, error);
    return room ? room + PAGED_SEAL_BYTES : NULL;
}

uint8_t *outbox_put_chunk(Outbox *outbox, uint64_t number, size_t size, bool is_fresh,
                          tsp_Error *error) {
    return put(outbox, KEY_OF(SPACE_CHUNKS, number), size, !is_fresh, error);
}

bool outbox_delete_chunks(Outbox *outbox, const Resident *resident, uint64_t from,
                          tsp_Error *error) {
    bool ok = true;
    for (uint64_t i = from; ok && i < resident_chunks(resident); i++)
        ok =
            add_deletion(outbox, KEY_OF(SPACE_CHUNKS, resident->first_chunk + i), from == 0, error);
    return ok;
}

bool outbox_keep(Outbox *outbox, const Resident *resident, tsp_Error *error) {
    uint8_t *slots = page_append(&outbox->page, resident, resident->slots != NULL);
    if (slots && resident->slots)
        memcpy(slots, resident->slots, tsp_slotBytes(&resident->header));
    return slots || error_memory(error);
}

bool outbox_note(Outbox *outbox, const tsp_Change *change, size_t offset, tsp_Error *error) {
    const tsp_OID oid = change->header.oid;
    news_add(&outbox->news, oid, change->isNew ? EVENT_MADE : EVENT_CHANGED);
    return outbox->way != WAY_ENTRY ||
           (entry_add_object(&outbox->objects, page_of(oid), outbox->page.items + offset,
                             outbox->page.count - offset) &&
            (change->isNew || array_push(&outbox->touched, tagged_number(oid)))) ||
           error_memory(error);
}

static bool put_built(Outbox *outbox, uint64_t key, tsp_Error *error) {
    const size_t size = outbox->page.count;
    uint8_t *room = put(outbox, key, size, false, error);
    if (room)
        memcpy(room, outbox->page.items, size);
    outbox->page.count = 0;
    return room != NULL;
}

bool outbox_end_page(Outbox *outbox, uint64_t number, tsp_Error *error) {
    const uint64_t key = KEY_OF(SPACE_PAGES, number);
    if (outbox->way == WAY_ENTRY) {
        outbox->page.count = 0;
        return true;
    }
    return (array_push(&outbox->pages, number) || error_memory(error)) &&
           (outbox->page.count > 0 ? put_built(outbox, key, error)
                                   : add_deletion(outbox, key, false, error));
}

/* The pages of the last piece stay in the cache: in a small commit, all of them. */
static void settle(const Outbox *outbox, const Version *version) {
    Line *line = outbox->line;
    size_t kept = 0;
    tail_free(&line->tail);
    for (size_t i = 0; i < outbox->ready.items.count; i++) {
        if (outbox->ready.items.items[i].key >> SPACE_SHIFT == SPACE_PAGES) {
            line_keep(line, &outbox->ready.items.items[i]);
            kept++;
        }
    }
    for (size_t i = 0; i + kept < outbox->pages.count; i++)
        page_cache_drop(&line->cache, outbox->pages.items[i]);
    page_cache_trim(&line->cache);
    line->version = line->confirmed = *version;
    if (line->log)
        line->folded = *version;
}

static Outcome commit_to_ring(Outbox *outbox, const Version *version, tsp_Error *error) {
    const Line *line = outbox->line;
    uint8_t old_bytes[PAGED_HEAD_BYTES], new_bytes[PAGED_HEAD_BYTES];
    const Item old = version_encode(&line->version, LAYOUT_PLAIN, old_bytes),
               head = version_encode(version, LAYOUT_PLAIN, new_bytes);
    if (!(news_encode(&outbox->news, version, line->version.token, &outbox->page) ||
          error_memory(error)) ||
        !put_built(outbox, news_key(version->sequence), error))
        return OUTCOME_FAILED;
    seal_all(outbox);
    const Outcome outcome =
        line->remote->commit(line->link, line->is_locked ? NULL : &old, &head,
                             outbox->ready.items.items, outbox->ready.items.count, error);
    line_let_go(outbox->line);
    return outcome;
}

static bool submit(Outbox *outbox, uint64_t token, const tsp_Tagged *root, Submission *submission,
                   tsp_Error *error) {
    if (!entry_encode_news(&outbox->news, token, root, &outbox->page))
        return error_memory(error);
    seal_all(outbox);
    *submission = (Submission){line_point(outbox->line),
                               token,
                               {0, outbox->page.items, outbox->page.count},
                               {0, outbox->objects.items, outbox->objects.count},
                               .items = outbox->ready.items.items,
                               .count = outbox->ready.items.count};
    return true;
}

static Outcome commit_to_log(Outbox *outbox, const Version *version, const Words *births,
                             tsp_Error *error) {
    Line *line = outbox->line;
    uint8_t bytes[PAGED_HEAD_BYTES];
    const Item head = version_encode(version, LAYOUT_LOGGED, bytes);
    Submission submission;
    INVARIANT(line->is_locked && line->has_pages);
    if (!release_held(outbox, error) ||
        !submit(outbox, version->token, &version->root, &submission, error))
        return OUTCOME_FAILED;
    submission.births = births;
    line_let_go(line);
    return line->log->commit(line->link, &head, &submission, error);
}

Outcome outbox_commit(Outbox *outbox, uint64_t token, tsp_Tagged root, const Words *births,
                      tsp_Error *error) {
    const Version version = {outbox->line->version.sequence + 1, token, root};
    const Outcome outcome = outbox->line->log ? commit_to_log(outbox, &version, births, error)
                                              : commit_to_ring(outbox, &version, error);
    if (outcome == OUTCOME_STORED)
        settle(outbox, &version);
    return outcome;
}

/* An append is never vague, since others would conflict with it where the server sees no cause.
 * Once it is stored, all before it is safe. */
Outcome outbox_append(Outbox *outbox, uint64_t token, const tsp_Tagged *root, const Words *reads,
                      tsp_Error *error) {
    Line *line = outbox->line;
    const bool was_locked = line->is_locked;
    Submission submission;
    uint64_t sequence;
    news_finish(&outbox->news);
    if (outbox->news.is_vague || (root && !array_push(&outbox->touched, 0)) ||
        !entry_seal_objects(&outbox->objects, token) ||
        !submit(outbox, token, root, &submission, error)) {
        error_memory(error);
        return OUTCOME_FAILED;
    }
    submission.reads = reads;
    submission.touched = &outbox->touched;
    line_let_go(line);
    const Outcome outcome =
        line->log->append(line->link, was_locked, &submission, &sequence, error);
    if (outcome == OUTCOME_STORED) {
        line->awaited = (Point){sequence, token};
        line->confirmed = line->version;
    }
    return outcome;
}

bool outbox_fold(Outbox *outbox, tsp_Error *error) {
    Line *line = outbox->line;
    uint8_t bytes[PAGED_HEAD_BYTES];
    const Item head = version_encode(&line->version, LAYOUT_LOGGED, bytes);
    seal_all(outbox);
    const Submission submission = {line_point(line), .items = outbox->ready.items.items,
                                   .count = outbox->ready.items.count};
    line_let_go(line);
    if (line->log->commit(line->link, &head, &submission, error) != OUTCOME_STORED)
        return false;
    line->folded = line->version;
    tail_free(&line->tail);
    return true;
}

void outbox_free(Outbox *outbox) {
    array_free(&outbox->ready.bytes);
    array_free(&outbox->ready.items);
    array_free(&outbox->held.bytes);
    array_free(&outbox->held.items);
    array_free(&outbox->page);
    array_free(&outbox->news.runs);
    array_free(&outbox->pages);
    array_free(&outbox->objects);
    array_free(&outbox->touched);
}
