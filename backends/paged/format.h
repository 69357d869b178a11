/* The values of a paged store: its head, the news of each commit, pages of neighbouring objects,
 * and the chunks of large ones. docs/formats.md specifies them. */
#ifndef PAGED_FORMAT_H
#define PAGED_FORMAT_H

#include "backends/paged/remote.h"
#include "support/tagged.h"

enum {
    PAGE_OBJECTS = 32,
    PAGED_CHUNK_BYTES = 65536,
    NEWS_RING = 65536, /* the news of this many commits is kept */
    PAGED_SEAL_BYTES = 8,
    PAGED_HEAD_BYTES = 48
};

/* Every value starts with the checksum of the rest, seeded with its key. */
void item_seal(uint8_t *data, size_t size, uint64_t key);
bool item_is_sealed(const Item *item);

/* The store after one commit. The token is random, and tells that commit from any other. */
typedef struct {
    uint64_t sequence, token;
    tsp_Tagged root;
} Version;

/* The head's format. The second has a log, and the head's version is the last that is folded. */
typedef enum { LAYOUT_PLAIN = 1, LAYOUT_LOGGED = 2 } Layout;

Item version_encode(const Version *version, Layout layout, uint8_t data[PAGED_HEAD_BYTES]);
bool version_decode(Version *version, Layout *layout, const Item *item, tsp_Error *error);

/* Fails if the store has changed its layout. */
bool version_decode_as(Version *version, Layout layout, const Item *item, tsp_Error *error);

/* Takes a head. Until then its layout is 0. */
typedef struct {
    Taker taker;
    Version version;
    Layout layout;
} HeadTaker;

HeadTaker head_taker(void);

/* ---- News ---- */

typedef enum { EVENT_CHANGED, EVENT_MADE, EVENT_FREED } Event;

typedef struct {
    Version version;
    uint64_t previous_token;
    bool is_vague; /* there was too much to list */
    const uint8_t *runs, *end;
} News;

typedef struct {
    Buffer runs;
    uint64_t covered; /* the number after the last run that is encoded */
    uint64_t first, count;
    Event event;
    bool is_vague;
} NewsWriter;

static inline uint64_t news_key(uint64_t sequence) {
    return KEY_OF(SPACE_LOG, 1 + sequence % NEWS_RING);
}

/* How many commits from this one on, up to `most`, have their news under consecutive keys. */
static inline uint64_t news_in_a_row(uint64_t sequence, uint64_t most) {
    return min64(most, NEWS_RING - sequence % NEWS_RING);
}

/* In ascending order of OID. */
void news_add(NewsWriter *writer, tsp_OID oid, Event event);
void news_finish(NewsWriter *writer);

/* Appends the value, without its seal. */
bool news_encode(NewsWriter *writer, const Version *version, uint64_t previous_token, Buffer *out);
bool news_decode(News *news, const Item *item);
bool news_is_valid(const News *news);
void news_for_each(const News *news, void (*visit)(void *context, tsp_OID oid, Event event),
                   void *context);

/* ---- Pages ---- */

typedef struct {
    tsp_Header header;
    const uint8_t *slots; /* in stored form; or NULL, and they are in chunks */
    uint64_t first_chunk;
    uint8_t room; /* it owns 2 to this power of chunk numbers */
} Resident;

typedef struct {
    uint64_t number;
    bool is_damaged;
    uint32_t size;
    uint32_t offsets[PAGE_OBJECTS]; /* 0 for no object */
    uint8_t bytes[];
} Page;

static inline uint64_t page_of(tsp_OID oid) {
    return tagged_number(oid) / PAGE_OBJECTS;
}

static inline size_t index_in_page(tsp_OID oid) {
    return tagged_number(oid) % PAGE_OBJECTS;
}

/* Copies and verifies an item; with no data, makes an empty page. Release it with free. */
Page *page_new(const Item *item);
Page *page_copy(const Page *page);
bool page_is_sound(const Page *page, tsp_Error *error);
bool page_get(const Page *page, size_t index, Resident *resident);

/* Returns the end of the object at `at`, or NULL. */
const uint8_t *resident_decode(uint64_t page, const uint8_t *at, const uint8_t *end,
                               Resident *resident);

/* The bytes of one object of a sound page, which are none if it is absent; and a page of such. */
Item page_part(const Page *page, size_t index);
Page *page_of_parts(uint64_t number, const Item parts[PAGE_OBJECTS]);

/* Appends an object to a page's value, in ascending order. Inline slots are left to the caller:
 * this returns where they go. */
uint8_t *page_append(Buffer *out, const Resident *resident, bool is_inline);

static inline uint64_t chunks_for(uint64_t bytes) {
    return (bytes + PAGED_CHUNK_BYTES - 1) / PAGED_CHUNK_BYTES;
}

static inline uint64_t resident_chunks(const Resident *resident) {
    return resident->slots ? 0 : chunks_for(tsp_slotBytes(&resident->header));
}

static inline size_t chunk_size(const tsp_Header *header, uint64_t index) {
    return min64(PAGED_CHUNK_BYTES, tsp_slotBytes(header) - index * PAGED_CHUNK_BYTES);
}

#endif
