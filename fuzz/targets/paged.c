/* The values of a paged store, as a server might return them. */
#include "backends/paged/format.h"
#include "fuzz/fuzz.h"

static void count_object(void *count, tsp_OID oid, Event event) {
    REQUIRE(tagged_is_oid(oid) && event <= EVENT_FREED);
    ++*(uint64_t *)count;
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
    version_decode(&(Version){0}, &item, &(tsp_Error){0});
    array_free(&again);
    free(page);
    return 0;
}

bool fuzz_seed(unsigned number, Buffer *seed) {
    static const uint8_t seal[PAGED_SEAL_BYTES];
    NewsWriter writer = {0};
    REQUIRE(buffer_append(seed, seal, sizeof seal));
    if (number == 0) {
        memset(page_append(seed, &(Resident){.header = {3, 5, 2}}, true), 0, 16);
        REQUIRE(page_append(seed, &(Resident){{7, 0, 9000}, .first_chunk = 4, .room = 1}, false));
    } else {
        news_add(&writer, 9, EVENT_MADE);
        REQUIRE(news_encode(&writer, &(Version){1, 2, 3}, 4, seed));
        array_free(&writer.runs);
    }
    return number < 2;
}
