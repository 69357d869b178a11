#include "backends/paged/tail.h"

#include "backends/paged/entry.h"
#include "support/invariant.h"

void tail_check(const Tail *tail) {
    uint64_t bytes = 0;
    for (size_t i = 0; i < tail->additions.count; i++) {
        INVARIANT(tail->additions.items[i]->sequence == tail->additions.items[0]->sequence + i);
        bytes += tail->additions.items[i]->size;
    }
    INVARIANT(bytes == tail->bytes);
    INVARIANT(tail->is_stale || tail->pages.count <= tail->newest.count);
}

static bool index_addition(Tail *tail, const Addition *addition) {
    Appearance object;
    for (const uint8_t *at = addition->bytes, *end = at + addition->size; at < end;) {
        at = entry_read_object(at, end, &object);
        const uint64_t page = page_of(object.oid);
        if (!map_put(&tail->newest, tagged_number(object.oid), (uintptr_t)object.start) ||
            !map_put(&tail->pages, page,
                     map_get(&tail->pages, page) | UINT64_C(1) << index_in_page(object.oid)))
            return false;
    }
    return true;
}

static bool index_all(Tail *tail) {
    if (!tail->is_stale)
        return true;
    map_free(&tail->newest);
    map_free(&tail->pages);
    for (size_t i = 0; i < tail->additions.count; i++)
        if (!index_addition(tail, tail->additions.items[i]))
            return false;
    tail->is_stale = false;
    RUN_CHECK(tail_check(tail));
    return true;
}

bool tail_add(Tail *tail, uint64_t sequence, const uint8_t *objects, size_t size) {
    Addition *addition = malloc(sizeof *addition + size);
    /* NOLINTNEXTLINE(bugprone-sizeof-expression): an array of pointers */
    if (!addition || !array_push(&tail->additions, addition)) {
        free(addition);
        return false;
    }
    *addition = (Addition){sequence, size};
    memcpy(addition->bytes, objects, size);
    tail->bytes += size;
    tail->is_stale = tail->is_stale || !index_addition(tail, addition);
    return true;
}

bool tail_copy(Tail *empty, const Tail *tail, uint64_t after) {
    bool ok = true;
    for (size_t i = 0; ok && i < tail->additions.count; i++) {
        const Addition *addition = tail->additions.items[i];
        ok = addition->sequence <= after ||
             tail_add(empty, addition->sequence, addition->bytes, addition->size);
    }
    return ok;
}

void tail_keep(Tail *tail, uint64_t from, uint64_t to) {
    size_t kept = 0;
    for (size_t i = 0; i < tail->additions.count; i++) {
        Addition *addition = tail->additions.items[i];
        if (addition->sequence > from && addition->sequence <= to) {
            tail->additions.items[kept++] = addition;
            continue;
        }
        tail->bytes -= addition->size;
        tail->is_stale = true;
        free(addition);
    }
    tail->additions.count = kept;
}

void tail_free(Tail *tail) {
    tail_keep(tail, 0, 0);
    array_free(&tail->additions);
    map_free(&tail->newest);
    map_free(&tail->pages);
    *tail = (Tail){.bytes = 0};
}

bool tail_list_pages(Tail *tail, uint64_t from, uint64_t to, Words *numbers) {
    bool ok = index_all(tail);
    for (size_t i = 0; ok && i < tail->pages.capacity; i++) {
        const MapEntry *page = &tail->pages.entries[i];
        ok = !page->value || page->key < from || page->key >= to || array_push(numbers, page->key);
    }
    words_sort(numbers);
    return ok;
}

static Page *merge(const Tail *tail, const Page *page, uint64_t newer) {
    Item parts[PAGE_OBJECTS];
    for (size_t i = 0; i < PAGE_OBJECTS; i++)
        parts[i] = newer >> i & 1 ? entry_object_at((const uint8_t *)(uintptr_t)map_get(
                                        &tail->newest, page->number * PAGE_OBJECTS + i))
                                  : page_part(page, i);
    return page_of_parts(page->number, parts);
}

Page *tail_apply(Tail *tail, Page *page) {
    const bool ok = page && index_all(tail);
    const uint64_t newer = ok ? map_get(&tail->pages, page->number) : 0;
    if (ok && (!newer || page->is_damaged))
        return page;
    Page *merged = ok ? merge(tail, page, newer) : NULL;
    free(page);
    return merged;
}
