#include "backends/paged/format.h"

#include "support/bytes.h"
#include "support/checksum.h"

#include <inttypes.h>

#define MAGIC "TSPpaged"

enum { MAGIC_BYTES = 8 };
enum { AT_MAGIC = PAGED_SEAL_BYTES, AT_FORMAT = 16, AT_HEAD_VERSION = 24 };
enum { AT_NEWS_VERSION = PAGED_SEAL_BYTES, AT_PREVIOUS = 32, AT_VAGUE = 40, AT_RUNS = 41 };
enum { LONGEST_RUN = 65536, MOST_RUN_BYTES = 16 << 20, EVENT_BITS = 2 };
enum { IMMUTABLE = 1, PRIVATE = 2, HAS_META = 4, IN_CHUNKS = 8, ALL_FLAGS = 15 };
enum { FIXED_BYTES = 4, MOST_ROOM = 15, MOST_PAGE_BYTES = 1 << 20 };

void item_seal(uint8_t *data, size_t size, uint64_t key) {
    bytes_put64(data, checksum_of(data + PAGED_SEAL_BYTES, size - PAGED_SEAL_BYTES, key));
}

bool item_is_sealed(const Item *item) {
    return item->size >= PAGED_SEAL_BYTES &&
           bytes_get64(item->data) ==
               checksum_of(item->data + PAGED_SEAL_BYTES, item->size - PAGED_SEAL_BYTES, item->key);
}

static void put_version(uint8_t *at, const Version *version) {
    bytes_put64(at, version->sequence);
    bytes_put64(at + 8, version->token);
    bytes_put64(at + 16, version->root);
}

static Version get_version(const uint8_t *at) {
    return (Version){bytes_get64(at), bytes_get64(at + 8), bytes_get64(at + 16)};
}

Item version_encode(const Version *version, Layout layout, uint8_t data[PAGED_HEAD_BYTES]) {
    memcpy(data + AT_MAGIC, MAGIC, MAGIC_BYTES); /* NOLINT(bugprone-not-null-terminated-result) */
    bytes_put64(data + AT_FORMAT, layout);
    put_version(data + AT_HEAD_VERSION, version);
    item_seal(data, PAGED_HEAD_BYTES, KEY_OF_HEAD);
    return (Item){KEY_OF_HEAD, data, PAGED_HEAD_BYTES};
}

bool version_decode(Version *version, Layout *layout, const Item *item, tsp_Error *error) {
    const bool is_ours = item->size >= AT_HEAD_VERSION && item_is_sealed(item) &&
                         memcmp(item->data + AT_MAGIC, MAGIC, MAGIC_BYTES) == 0;
    if (is_ours && bytes_get64(item->data + AT_FORMAT) > LAYOUT_LOGGED)
        return error_set(error, tsp_Failure_UNSUPPORTED,
                         "the store has a newer format; upgrade libtsp");
    if (!is_ours || item->size != PAGED_HEAD_BYTES)
        return error_set(error, tsp_Failure_CORRUPT, "the store's head is damaged");
    *version = get_version(item->data + AT_HEAD_VERSION);
    *layout = bytes_get64(item->data + AT_FORMAT) == LAYOUT_LOGGED ? LAYOUT_LOGGED : LAYOUT_PLAIN;
    return true;
}

bool version_decode_as(Version *version, Layout layout, const Item *item, tsp_Error *error) {
    Layout actual;
    return version_decode(version, &actual, item, error) &&
           (actual == layout ||
            error_set(
                error, tsp_Failure_ERROR,
                "the store has changed its layout, by an upgrade or a restore; open it again"));
}

static bool take_head(Taker *taker, const Item *item, tsp_Error *error) {
    HeadTaker *self = (HeadTaker *)taker;
    return version_decode(&self->version, &self->layout, item, error);
}

HeadTaker head_taker(void) {
    return (HeadTaker){.taker.take = take_head};
}

void news_finish(NewsWriter *writer) {
    uint8_t bytes[2 * BYTES_MAX_VARINT];
    if (writer->count == 0)
        return;
    uint8_t *end = bytes_put_varint(bytes, writer->first - writer->covered);
    end = bytes_put_varint(end, (writer->count - 1) << EVENT_BITS | writer->event);
    writer->is_vague |= writer->runs.count > MOST_RUN_BYTES ||
                        !buffer_append(&writer->runs, bytes, (size_t)(end - bytes));
    writer->covered = writer->first + writer->count;
    writer->count = 0;
}

void news_add(NewsWriter *writer, tsp_OID oid, Event event) {
    if (tagged_number(oid) != writer->first + writer->count || event != writer->event ||
        writer->count == LONGEST_RUN)
        news_finish(writer);
    if (writer->count++ == 0)
        writer->first = tagged_number(oid);
    writer->event = event;
}

bool news_encode(NewsWriter *writer, const Version *version, uint64_t previous_token, Buffer *out) {
    uint8_t start[AT_RUNS];
    news_finish(writer);
    put_version(start + AT_NEWS_VERSION, version);
    bytes_put64(start + AT_PREVIOUS, previous_token);
    start[AT_VAGUE] = writer->is_vague;
    return buffer_append(out, start + PAGED_SEAL_BYTES, AT_RUNS - PAGED_SEAL_BYTES) &&
           (writer->is_vague || buffer_append(out, writer->runs.items, writer->runs.count));
}

static bool walk_runs(const News *news, void (*visit)(void *context, tsp_OID oid, Event event),
                      void *context) {
    uint64_t number = 0, gap, word;
    for (const uint8_t *at = news->runs; at < news->end;) {
        if (!bytes_get_varint(&at, news->end, &gap) || !bytes_get_varint(&at, news->end, &word))
            return false;
        const uint64_t count = (word >> EVENT_BITS) + 1, event = word % (1 << EVENT_BITS);
        if (count > LONGEST_RUN || event > EVENT_FREED)
            return false;
        number += gap;
        for (uint64_t i = 0; visit && i < count; i++)
            visit(context, tagged_oid(number + i), (Event)event);
        number += count;
    }
    return true;
}

bool news_decode(News *news, const Item *item) {
    if (item->size < AT_RUNS || !item_is_sealed(item))
        return false;
    *news = (News){get_version(item->data + AT_NEWS_VERSION), bytes_get64(item->data + AT_PREVIOUS),
                   item->data[AT_VAGUE] != 0, item->data + AT_RUNS, item->data + item->size};
    return news_is_valid(news);
}

bool news_is_valid(const News *news) {
    return walk_runs(news, NULL, NULL);
}

void news_for_each(const News *news, void (*visit)(void *context, tsp_OID oid, Event event),
                   void *context) {
    walk_runs(news, visit, context);
}

const uint8_t *resident_decode(uint64_t page, const uint8_t *at, const uint8_t *end,
                               Resident *resident) {
    const uint8_t *const fixed = at;
    uint64_t nSlots;
    if (end - at <= FIXED_BYTES)
        return NULL;
    at += FIXED_BYTES;
    const uint8_t flags = fixed[1];
    const uint16_t format = bytes_get16(fixed + 2);
    if (fixed[0] >= PAGE_OBJECTS || flags > ALL_FLAGS || !bytes_get_varint(&at, end, &nSlots) ||
        !format_is_valid(format) || !format_allows_size(format, nSlots) ||
        ((flags & HAS_META) && end - at < 8))
        return NULL;
    *resident =
        (Resident){.header = {tagged_oid(page * PAGE_OBJECTS + fixed[0]),
                              flags & HAS_META ? bytes_get64(at) : tsp_NIL, (uint32_t)nSlots,
                              format, flags & IMMUTABLE, (flags & PRIVATE) != 0}};
    at += flags & HAS_META ? 8 : 0;
    const uint64_t size = tsp_slotBytes(&resident->header);
    if (!(flags & IN_CHUNKS)) {
        resident->slots = at;
        return size <= (uint64_t)(end - at) ? at + size : NULL;
    }
    if (!bytes_get_varint(&at, end, &resident->first_chunk) || at == end)
        return NULL;
    resident->room = *at++;
    return resident->first_chunk < NUMBER_LIMIT && resident->room <= MOST_ROOM && size > 0 &&
                   chunks_for(size) <= UINT64_C(1) << resident->room
               ? at
               : NULL;
}

static const uint8_t *read_resident(const Page *page, const uint8_t *at, Resident *resident) {
    return resident_decode(page->number, at, page->bytes + page->size, resident);
}

static bool index_page(Page *page) {
    Resident resident;
    size_t least = 0;
    for (const uint8_t *at = page->bytes + PAGED_SEAL_BYTES; at < page->bytes + page->size;) {
        const uint8_t *next = read_resident(page, at, &resident);
        if (!next || *at < least)
            return false;
        page->offsets[*at] = (uint32_t)(at - page->bytes);
        least = (size_t)*at + 1;
        at = next;
    }
    return true;
}

Page *page_new(const Item *item) {
    const bool is_sealed = item->data && item->size <= MOST_PAGE_BYTES &&
                           NUMBER_OF(item->key) < NUMBER_LIMIT && item_is_sealed(item);
    const size_t size = is_sealed ? item->size : 0;
    Page *page = malloc(sizeof *page + size);
    if (!page)
        return NULL;
    *page = (Page){.number = NUMBER_OF(item->key), .size = (uint32_t)size};
    if (is_sealed)
        memcpy(page->bytes, item->data, size);
    page->is_damaged = item->data && !(is_sealed && index_page(page));
    return page;
}

Page *page_copy(const Page *page) {
    Page *copy = malloc(sizeof *page + page->size);
    return copy ? memcpy(copy, page, sizeof *page + page->size) : NULL;
}

Item page_part(const Page *page, size_t index) {
    const uint32_t start = page->offsets[index];
    size_t next = index + 1;
    while (start && next < PAGE_OBJECTS && !page->offsets[next])
        next++;
    const uint32_t end = !start ? 0 : next < PAGE_OBJECTS ? page->offsets[next] : page->size;
    return (Item){page->number, page->bytes + start, end - start};
}

Page *page_of_parts(uint64_t number, const Item parts[PAGE_OBJECTS]) {
    size_t size = PAGED_SEAL_BYTES;
    for (size_t i = 0; i < PAGE_OBJECTS; i++)
        size += parts[i].size;
    Page *page = malloc(sizeof *page + size);
    if (!page)
        return NULL;
    *page = (Page){.number = number, .size = PAGED_SEAL_BYTES};
    for (size_t i = 0; i < PAGE_OBJECTS; i++) {
        page->offsets[i] = parts[i].size > 0 ? page->size : 0;
        memcpy(page->bytes + page->size, parts[i].data, parts[i].size);
        page->size += (uint32_t)parts[i].size;
    }
    return page;
}

bool page_is_sound(const Page *page, tsp_Error *error) {
    return !page->is_damaged ||
           error_set(error, tsp_Failure_CORRUPT, "page %" PRIu64 " is damaged", page->number);
}

bool page_get(const Page *page, size_t index, Resident *resident) {
    return page->offsets[index] &&
           read_resident(page, page->bytes + page->offsets[index], resident);
}

uint8_t *page_append(Buffer *out, const Resident *resident, bool is_inline) {
    const tsp_Header *header = &resident->header;
    uint8_t start[FIXED_BYTES + 2 * BYTES_MAX_VARINT + 9];
    start[0] = (uint8_t)index_in_page(header->oid);
    start[1] = (uint8_t)((header->immutable ? IMMUTABLE : 0) | (header->isPrivate ? PRIVATE : 0) |
                         (header->meta != tsp_NIL ? HAS_META : 0) | (is_inline ? 0 : IN_CHUNKS));
    bytes_put16(start + 2, header->format);
    uint8_t *at = bytes_put_varint(start + FIXED_BYTES, header->nSlots);
    if (header->meta != tsp_NIL) {
        bytes_put64(at, header->meta);
        at += 8;
    }
    if (!is_inline) {
        at = bytes_put_varint(at, resident->first_chunk);
        *at++ = resident->room;
    }
    const size_t size = (size_t)(at - start);
    uint8_t *room = buffer_extend(out, size + (is_inline ? tsp_slotBytes(header) : 0));
    return room ? (uint8_t *)memcpy(room, start, size) + size : NULL;
}
