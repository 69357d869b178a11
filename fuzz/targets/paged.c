/* The values of a paged store, as a server might return them. */
#include "backends/paged/entry.h"
#include "backends/paged/tail.h"
#include "fuzz/fuzz.h"

static void count_object(void *count, tsp_OID oid, Event event) {
    REQUIRE(tagged_is_oid(oid) && event <= EVENT_FREED);
    ++*(uint64_t *)count;
}

/* Each page that an entry touches can be built, and has only whole objects. */
static void apply_entry(const Item *item) {
    Entry entry;
    Tail tail = {.bytes = 0};
    Words numbers = {0};
    Resident resident;
    if (!entry_decode(&entry, item, &(Version){0}) || !entry.objects)
        return;
    REQUIRE(tail_add(&tail, 1, entry.objects, entry.size) &&
            tail_list_pages(&tail, 0, NUMBER_LIMIT, &numbers));
    for (size_t n = 0; n < numbers.count; n++) {
        Page *page =
            tail_apply(&tail, page_new(&(Item){.key = KEY_OF(SPACE_PAGES, numbers.items[n])}));
        for (size_t i = 0; i < PAGE_OBJECTS; i++)
            REQUIRE(!page->offsets[i] ||
                    (page_get(page, i, &resident) && index_in_page(resident.header.oid) == i));
        free(page);
    }
    array_free(&numbers);
    tail_free(&tail);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    const Item item = {KEY_OF(SPACE_PAGES, 1), data, size};
    Page *page = page_new(&item);
    Buffer again = {0};
    Resident resident;
    News news;
    uint64_t count = 0;
    for (size_t i = 0; !page->is_damaged && i < PAGE_OBJECTS; i++) {
        if (!page_get(page, i, &resident))
            continue;
        uint8_t *slots = page_append(&again, &resident, resident.slots != NULL);
        REQUIRE(slots && index_in_page(resident.header.oid) == i);
        if (resident.slots)
            memcpy(slots, resident.slots, tsp_slotBytes(&resident.header));
    }
    REQUIRE(again.count <= size);
    if (news_decode(&news, &item))
        news_for_each(&news, count_object, &count);
    apply_entry(&item);
    version_decode(&(Version){0}, &(Layout){0}, &item, &(tsp_Error){0});
    array_free(&again);
    free(page);
    return 0;
}

static void seed_entry(Buffer *seed) {
    NewsWriter writer = {0};
    Buffer page = {0}, objects = {0};
    memset(page_append(&page, &(Resident){.header = {3, 5, 2}}, true), 0, 16);
    news_add(&writer, 3, EVENT_CHANGED);
    REQUIRE(entry_encode_news(&writer, 7, NULL, seed) &&
            entry_add_object(&objects, 0, page.items, page.count) &&
            entry_seal_objects(&objects, 7) && buffer_append(seed, objects.items, objects.count));
    array_free(&writer.runs);
    array_free(&page);
    array_free(&objects);
}

bool fuzz_seed(unsigned number, Buffer *seed) {
    static const uint8_t seal[PAGED_SEAL_BYTES];
    NewsWriter writer = {0};
    REQUIRE(buffer_append(seed, seal, sizeof seal));
    if (number == 0) {
        memset(page_append(seed, &(Resident){.header = {3, 5, 2}}, true), 0, 16);
        REQUIRE(page_append(seed, &(Resident){{7, 0, 9000}, .first_chunk = 4, .room = 1}, false));
    } else if (number == 2) {
        seed_entry(seed);
    } else {
        news_add(&writer, 9, EVENT_MADE);
        REQUIRE(news_encode(&writer, &(Version){1, 2, 3}, 4, seed));
        array_free(&writer.runs);
    }
    return number < 3;
}
