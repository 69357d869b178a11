/* Loading, scanning and listing objects. */
#include "backends/paged/paged.h"
#include "backends/paged/state.h"
#include "support/bytes.h"

#include <inttypes.h>

enum { CHUNKS_AT_A_TIME = 64, MOST_BYTES_OF_NEIGHBOURS = 256 << 10 };

static void copy_slots(void *slots, const uint8_t *stored, size_t size, const tsp_Header *header) {
    if (slots)
        bytes_copy_slots(slots, stored, size, !format_is_bytes(header->format));
}

static bool is_chunk_of(const Item *item, const Resident *resident, uint64_t index) {
    return item->size == PAGED_SEAL_BYTES + chunk_size(&resident->header, index) &&
           item_is_sealed(item);
}

static bool lacks_chunk(const Resident *resident, tsp_Error *error) {
    return error_set(error, tsp_Failure_CORRUPT,
                     "a chunk of object %#" PRIx64 " is missing or damaged", resident->header.oid);
}

typedef struct {
    Taker taker;
    const Resident *resident;
    uint8_t *slots;
    uint64_t first;   /* index of the chunks that are asked for */
    uint64_t awaited; /* a bit for each of them */
} ChunkTaker;

static bool take_chunk(Taker *taker, const Item *item, tsp_Error *error) {
    ChunkTaker *self = (ChunkTaker *)taker;
    const uint64_t index = NUMBER_OF(item->key) - self->resident->first_chunk;
    (void)error;
    if (index - self->first < CHUNKS_AT_A_TIME && index < resident_chunks(self->resident) &&
        is_chunk_of(item, self->resident, index)) {
        copy_slots(self->slots ? self->slots + index * PAGED_CHUNK_BYTES : NULL,
                   item->data + PAGED_SEAL_BYTES, item->size - PAGED_SEAL_BYTES,
                   &self->resident->header);
        self->awaited &= ~(UINT64_C(1) << (index - self->first));
    }
    return true;
}

bool paged_read_slots(Line *line, const Resident *resident, void *slots, tsp_Error *error) {
    ChunkTaker taker = {{take_chunk}, resident, slots, 0, 0};
    if (resident->slots)
        copy_slots(slots, resident->slots, tsp_slotBytes(&resident->header), &resident->header);
    for (; taker.first < resident_chunks(resident); taker.first += CHUNKS_AT_A_TIME) {
        uint64_t keys[CHUNKS_AT_A_TIME];
        const size_t count = min64(CHUNKS_AT_A_TIME, resident_chunks(resident) - taker.first);
        for (size_t i = 0; i < count; i++) {
            keys[i] = KEY_OF(SPACE_CHUNKS, resident->first_chunk + taker.first + i);
            taker.awaited |= UINT64_C(1) << i;
        }
        if (!line_read(line, keys, count, &taker.taker, error))
            return false;
        if (taker.awaited)
            return lacks_chunk(resident, error);
    }
    return true;
}

static bool get_visible(const Paged *self, const Page *page, size_t index, Resident *resident) {
    return page_get(page, index, resident) &&
           !bitset_has(&self->swept, tagged_number(resident->header.oid));
}

/* Objects of one chunk each. The first is the one that is wanted. */
typedef struct {
    Taker taker;
    tsp_Loader *loader;
    Resident residents[PAGE_OBJECTS];
    uint64_t keys[PAGE_OBJECTS];
    bool has_arrived[PAGE_OBJECTS];
    size_t count;
} NeighbourTaker;

static bool take_neighbour(Taker *taker, const Item *item, tsp_Error *error) {
    NeighbourTaker *self = (NeighbourTaker *)taker;
    (void)error;
    for (size_t i = 0; i < self->count; i++) {
        const tsp_Header *header = &self->residents[i].header;
        if (self->keys[i] != item->key || self->has_arrived[i] ||
            !is_chunk_of(item, &self->residents[i], 0))
            continue;
        copy_slots(self->loader->offer(self->loader, header), item->data + PAGED_SEAL_BYTES,
                   tsp_slotBytes(header), header);
        self->has_arrived[i] = true;
    }
    return true;
}

static bool load_with_later_chunks(Paged *self, const Page *page, size_t index, tsp_Loader *loader,
                                   tsp_Error *error) {
    NeighbourTaker taker = {.taker.take = take_neighbour, .loader = loader};
    for (uint64_t bytes = 0; index < PAGE_OBJECTS && bytes < MOST_BYTES_OF_NEIGHBOURS; index++) {
        Resident *resident = &taker.residents[taker.count];
        if (get_visible(self, page, index, resident) && resident_chunks(resident) == 1) {
            taker.keys[taker.count++] = KEY_OF(SPACE_CHUNKS, resident->first_chunk);
            bytes += tsp_slotBytes(&resident->header);
        }
    }
    return line_read(&self->line, taker.keys, taker.count, &taker.taker, error) &&
           (taker.has_arrived[0] || lacks_chunk(&taker.residents[0], error));
}

tsp_Bool paged_load(void *state, tsp_OID oid, tsp_Loader *loader, tsp_Error *error) {
    Paged *self = state;
    Resident wanted, other;
    if (page_of(oid) >= NUMBER_LIMIT)
        return true;
    const Page *page = line_page(&self->line, page_of(oid), error);
    if (!page || !get_visible(self, page, index_in_page(oid), &wanted))
        return page != NULL;
    for (size_t i = 0; loader->wantsNeighbours && i < PAGE_OBJECTS; i++)
        if (i != index_in_page(oid) && get_visible(self, page, i, &other) && other.slots)
            paged_read_slots(&self->line, &other, loader->offer(loader, &other.header), error);
    if (loader->wantsNeighbours && resident_chunks(&wanted) == 1)
        return load_with_later_chunks(self, page, index_in_page(oid), loader, error);
    void *slots = loader->offer(loader, &wanted.header);
    return !slots || paged_read_slots(&self->line, &wanted, slots, error);
}

typedef struct {
    Paged *self;
    tsp_Loader *loader;
} Scan;

static bool survives(tsp_Loader *loader, bool succeeded, const tsp_Error *error) {
    if (!succeeded && error->code == tsp_Failure_CORRUPT)
        loader->damaged(loader, error->message);
    return succeeded || error->code == tsp_Failure_CORRUPT;
}

static bool scan_page(void *context, const Page *page, tsp_Error *error) {
    const Scan *scan = context;
    tsp_Loader *loader = scan->loader;
    Resident resident;
    bool ok = survives(loader, page_is_sound(page, error), error);
    for (size_t i = 0; ok && !page->is_damaged && i < PAGE_OBJECTS; i++)
        if (get_visible(scan->self, page, i, &resident))
            ok = survives(loader,
                          paged_read_slots(&scan->self->line, &resident,
                                           loader->offer(loader, &resident.header), error),
                          error);
    return ok && loader->proceed(loader, error);
}

tsp_Bool paged_scan(void *state, tsp_Loader *loader, tsp_Error *error) {
    Paged *self = state;
    return line_scan(&self->line, scan_page, &(Scan){self, loader}, error);
}

static bool list_page(void *context, const Page *page, tsp_Error *error) {
    const Scan *scan = context;
    Resident resident;
    bool ok = page_is_sound(page, error);
    for (size_t i = 0; ok && i < PAGE_OBJECTS; i++) {
        void *slots = get_visible(scan->self, page, i, &resident)
                          ? scan->loader->offer(scan->loader, &resident.header)
                          : NULL;
        ok = !slots || paged_read_slots(&scan->self->line, &resident, slots, error);
    }
    return ok;
}

/* The cursor is a page's number. */
tsp_Bool paged_list(void *state, tsp_Word *cursor, tsp_Loader *loader, tsp_Error *error) {
    Paged *self = state;
    uint64_t next = *cursor;
    if (!line_scan_some(&self->line, &next, list_page, &(Scan){self, loader}, error))
        return false;
    *cursor = next < NUMBER_LIMIT ? next : 0;
    return true;
}
