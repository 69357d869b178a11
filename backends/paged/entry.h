/* An entry of the log: a commit's news, and then any objects. docs/formats.md specifies it. Neither
 * part names its sequence number, since the server chooses that. */
#ifndef PAGED_ENTRY_H
#define PAGED_ENTRY_H

#include "backends/paged/format.h"

typedef struct {
    News news;
    const uint8_t *objects; /* NULL if they have not come */
    size_t size;
} Entry;

/* Each seals a whole part, in place. `root` is NULL if the commit leaves that as it is. */
bool entry_encode_news(NewsWriter *writer, uint64_t token, const tsp_Tagged *root, Buffer *out);
bool entry_seal_objects(Buffer *objects, uint64_t token);

/* Adds an object to that part, from the bytes that it would have in its page. */
bool entry_add_object(Buffer *objects, uint64_t page, const uint8_t *bytes, size_t size);

/* Verifies the entry that follows a version. It points into the item. */
bool entry_decode(Entry *entry, const Item *item, const Version *before);

typedef struct {
    tsp_OID oid;
    const uint8_t *start;
    uint64_t chunks; /* that hold its slots */
} Appearance;

/* Returns the end of the object at `at`, or NULL. */
const uint8_t *entry_read_object(const uint8_t *at, const uint8_t *end, Appearance *object);

/* The bytes that an object which has been read would have in its page. */
Item entry_object_at(const uint8_t *start);

#endif
