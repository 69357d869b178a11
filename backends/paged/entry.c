#include "backends/paged/entry.h"

#include "support/bytes.h"

enum { AT_SIZE = PAGED_SEAL_BYTES, AT_TOKEN = 16, AT_ROOT = 24, AT_FLAGS = 32, AT_RUNS = 33 };
enum { IS_VAGUE = 1, SETS_ROOT = 2, ALL_FLAGS = 3 };
enum { AT_PAGE = 0, AT_OBJECT_SIZE = 8, AT_OBJECT = 12 };

bool entry_encode_news(NewsWriter *writer, uint64_t token, const tsp_Tagged *root, Buffer *out) {
    news_finish(writer);
    const size_t runs = writer->is_vague ? 0 : writer->runs.count;
    uint8_t *at = buffer_reset(out, AT_RUNS + runs);
    if (!at)
        return false;
    bytes_put64(at + AT_SIZE, out->count);
    bytes_put64(at + AT_TOKEN, token);
    bytes_put64(at + AT_ROOT, root ? *root : tsp_NIL);
    at[AT_FLAGS] = (writer->is_vague ? IS_VAGUE : 0) | (root ? SETS_ROOT : 0);
    if (runs > 0)
        memcpy(at + AT_RUNS, writer->runs.items, runs);
    item_seal(at, out->count, KEY_OF_HEAD);
    return true;
}

static bool has_room_for_seal(Buffer *objects) {
    return objects->count > 0 || buffer_extend(objects, PAGED_SEAL_BYTES);
}

bool entry_seal_objects(Buffer *objects, uint64_t token) {
    if (!has_room_for_seal(objects))
        return false;
    item_seal(objects->items, objects->count, token);
    return true;
}

bool entry_add_object(Buffer *objects, uint64_t page, const uint8_t *bytes, size_t size) {
    uint8_t *at = has_room_for_seal(objects) ? buffer_extend(objects, AT_OBJECT + size) : NULL;
    if (!at)
        return false;
    bytes_put64(at + AT_PAGE, page);
    bytes_put32(at + AT_OBJECT_SIZE, (uint32_t)size);
    memcpy(at + AT_OBJECT, bytes, size);
    return true;
}

Item entry_object_at(const uint8_t *start) {
    return (Item){bytes_get64(start + AT_PAGE), start + AT_OBJECT,
                  bytes_get32(start + AT_OBJECT_SIZE)};
}

const uint8_t *entry_read_object(const uint8_t *at, const uint8_t *end, Appearance *object) {
    Resident resident;
    if (end - at < AT_OBJECT)
        return NULL;
    const Item part = entry_object_at(at);
    if (part.key >= NUMBER_LIMIT || part.size > (size_t)(end - part.data) ||
        resident_decode(part.key, part.data, part.data + part.size, &resident) !=
            part.data + part.size)
        return NULL;
    *object = (Appearance){resident.header.oid, at, resident_chunks(&resident)};
    return part.data + part.size;
}

static bool decode_objects(Entry *entry, const Item *part) {
    Appearance object;
    if (!item_is_sealed(part))
        return false;
    entry->objects = part->data + PAGED_SEAL_BYTES;
    entry->size = part->size - PAGED_SEAL_BYTES;
    const uint8_t *at = entry->objects, *end = at + entry->size;
    while (at && at < end)
        at = entry_read_object(at, end, &object);
    return at != NULL;
}

bool entry_decode(Entry *entry, const Item *item, const Version *before) {
    const uint8_t *at = item->data;
    const uint64_t size = item->size < AT_RUNS ? 0 : bytes_get64(at + AT_SIZE);
    if (size < AT_RUNS || size > item->size || !item_is_sealed(&(Item){KEY_OF_HEAD, at, size}) ||
        at[AT_FLAGS] > ALL_FLAGS)
        return false;
    const Version version = {before->sequence + 1, bytes_get64(at + AT_TOKEN),
                             at[AT_FLAGS] & SETS_ROOT ? bytes_get64(at + AT_ROOT) : before->root};
    *entry =
        (Entry){.news = {version, before->token, at[AT_FLAGS] & IS_VAGUE, at + AT_RUNS, at + size}};
    return news_is_valid(&entry->news) &&
           (size == item->size ||
            decode_objects(entry, &(Item){version.token, at + size, item->size - size}));
}
