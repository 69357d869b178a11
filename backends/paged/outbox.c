#include "backends/paged/outbox.h"

enum { BYTES_AT_A_TIME = 1 << 20, ITEMS_AT_A_TIME = 4096 };

static const uint8_t some_data;

/* The values lie one after another. Without the lock none has been sent, so the head that the
 * commit expects guards them all. */
static void outbox_check(const Outbox *outbox) {
    size_t bytes = 0, pages = 0;
    for (size_t i = 0; i < outbox->items.count; i++) {
        const Item *item = &outbox->items.items[i];
        INVARIANT(item->key != KEY_OF_HEAD && (item->data != NULL) == (item->size > 0));
        bytes += item->size;
        pages += item->key >> SPACE_SHIFT == SPACE_PAGES;
    }
    INVARIANT(bytes == outbox->bytes.count && pages <= outbox->pages.count);
    INVARIANT(outbox->line->is_locked || pages == outbox->pages.count);
    line_check(outbox->line);
}

static void seal_all(Outbox *outbox) {
    RUN_CHECK(outbox_check(outbox));
    uint8_t *at = outbox->bytes.items;
    for (size_t i = 0; i < outbox->items.count; i++) {
        Item *item = &outbox->items.items[i];
        if (!item->data)
            continue;
        item_seal(at, item->size, item->key);
        item->data = at;
        at += item->size;
    }
}

static bool add(Outbox *outbox, Item item, tsp_Error *error) {
    const Line *line = outbox->line;
    if (line->is_locked &&
        (outbox->bytes.count >= BYTES_AT_A_TIME || outbox->items.count >= ITEMS_AT_A_TIME)) {
        seal_all(outbox);
        if (!line->remote->write(line->link, outbox->items.items, outbox->items.count, error))
            return false;
        outbox->bytes.count = outbox->items.count = 0;
    }
    return (array_reserve(&outbox->bytes, item.size) && array_push(&outbox->items, item)) ||
           error_memory(error);
}

uint8_t *outbox_put(Outbox *outbox, uint64_t key, size_t size, tsp_Error *error) {
    return add(outbox, (Item){key, &some_data, PAGED_SEAL_BYTES + size}, error)
               ? buffer_extend(&outbox->bytes, PAGED_SEAL_BYTES + size) + PAGED_SEAL_BYTES
               : NULL;
}

bool outbox_delete_chunks(Outbox *outbox, const Resident *resident, uint64_t from,
                          tsp_Error *error) {
    bool ok = true;
    for (uint64_t i = from; ok && i < resident_chunks(resident); i++)
        ok = add(outbox, (Item){.key = KEY_OF(SPACE_CHUNKS, resident->first_chunk + i)}, error);
    return ok;
}

bool outbox_keep(Outbox *outbox, const Resident *resident, tsp_Error *error) {
    uint8_t *slots = page_append(&outbox->page, resident, resident->slots != NULL);
    if (slots && resident->slots)
        memcpy(slots, resident->slots, tsp_slotBytes(&resident->header));
    return slots || error_memory(error);
}

static bool put_built(Outbox *outbox, uint64_t key, tsp_Error *error) {
    const size_t size = outbox->page.count;
    uint8_t *room = outbox_put(outbox, key, size, error);
    if (room)
        memcpy(room, outbox->page.items, size);
    outbox->page.count = 0;
    return room != NULL;
}

bool outbox_end_page(Outbox *outbox, uint64_t number, tsp_Error *error) {
    const uint64_t key = KEY_OF(SPACE_PAGES, number);
    return (array_push(&outbox->pages, number) || error_memory(error)) &&
           (outbox->page.count > 0 ? put_built(outbox, key, error)
                                   : add(outbox, (Item){.key = key}, error));
}

/* The pages of the last piece stay in the cache: in a small commit, all of them. */
static void settle(const Outbox *outbox, const Version *version) {
    Line *line = outbox->line;
    size_t kept = 0;
    for (size_t i = 0; i < outbox->items.count; i++) {
        if (outbox->items.items[i].key >> SPACE_SHIFT == SPACE_PAGES) {
            line_keep(line, &outbox->items.items[i]);
            kept++;
        }
    }
    for (size_t i = 0; i + kept < outbox->pages.count; i++)
        line_drop(line, outbox->pages.items[i]);
    line_trim(line);
    line->version = line->confirmed = *version;
}

Outcome outbox_commit(Outbox *outbox, uint64_t token, tsp_Tagged root, tsp_Error *error) {
    Line *line = outbox->line;
    const Version version = {line->version.sequence + 1, token, root};
    uint8_t old_bytes[PAGED_HEAD_BYTES], new_bytes[PAGED_HEAD_BYTES];
    const Item old = version_encode(&line->version, old_bytes),
               head = version_encode(&version, new_bytes);
    if (!(news_encode(&outbox->news, &version, line->version.token, &outbox->page) ||
          error_memory(error)) ||
        !put_built(outbox, news_key(version.sequence), error))
        return OUTCOME_FAILED;
    seal_all(outbox);
    const Outcome outcome = line->remote->commit(line->link, line->is_locked ? NULL : &old, &head,
                                                 outbox->items.items, outbox->items.count, error);
    line->is_pinned = line->is_locked = false;
    if (outcome == OUTCOME_STORED)
        settle(outbox, &version);
    return outcome;
}

void outbox_free(Outbox *outbox) {
    array_free(&outbox->bytes);
    array_free(&outbox->items);
    array_free(&outbox->page);
    array_free(&outbox->news.runs);
    array_free(&outbox->pages);
}
