#include "backends/cpoms/layout.h"

#include "support/checksum.h"

#include <stdio.h>

enum { IS_IMMUTABLE = 1, HAS_META = 2, HAS_ROOM = 4, IS_PRIVATE = 8, IS_MARKED = 16 };
enum { AT_FLAGS = 1, AT_FORMAT = 2, AT_SLOTS = 4, AT_SLOTS_CHECKSUM = 8, AT_CHECKSUM = 12 };

FileName layout_file_name(const char *prefix, uint32_t database) {
    FileName name;
    char suffix[SUFFIX_DIGITS + 1] = "";
    for (int i = 0; i < SUFFIX_DIGITS; i++, database /= 8)
        suffix[i] = (char)('0' + database % 8);
    snprintf(name.text, sizeof name.text, "%s%s", prefix, suffix);
    return name;
}

int layout_parse_name(const char *name, const char *prefix) {
    if (strncmp(name, prefix, strlen(prefix)) != 0)
        return -1;
    const char *suffix = name + strlen(prefix);
    if (strspn(suffix, "01234567") != SUFFIX_DIGITS || suffix[SUFFIX_DIGITS])
        return -1;
    int database = 0;
    for (int i = SUFFIX_DIGITS; i-- > 0;)
        database = database * 8 + (suffix[i] - '0');
    return database < MOST_DATABASES ? database : -1;
}

/* The heap header of a housekeeping object: its tag, and 24 bits of checksum. */
static uint32_t heap_header(uint8_t tag, const uint8_t *bytes, size_t size, uint32_t seed) {
    return (uint32_t)checksum_of(bytes + 4, size - 4, seed) << 8 | tag;
}

void root_encode(const RootObject *root, uint32_t database, uint8_t bytes[ROOT_OBJECT_BYTES]) {
    const uint32_t fields[] = {PID_ROOT_TRADEMARK, root->root,         root->linked,
                               root->parts,        root->parts_offset, root->free_list,
                               root->index_size,   root->data_size};
    for (size_t i = 0; i < sizeof fields / sizeof *fields; i++)
        bytes_put32(bytes + 4 * (i + 1), fields[i]);
    bytes_put32(bytes, heap_header(TAG_ROOT, bytes, ROOT_OBJECT_BYTES, database));
}

bool root_decode(RootObject *root, uint32_t database, const uint8_t bytes[ROOT_OBJECT_BYTES]) {
    uint32_t words[ROOT_OBJECT_BYTES / 4];
    for (size_t i = 0; i < ROOT_OBJECT_BYTES / 4; i++)
        words[i] = bytes_get32(bytes + 4 * i);
    *root = (RootObject){words[2], words[3], words[4], words[5], words[6], words[7], words[8]};
    return words[0] == heap_header(TAG_ROOT, bytes, ROOT_OBJECT_BYTES, database) &&
           words[1] == PID_ROOT_TRADEMARK && root->index_size % INDEX_ENTRY_BYTES == 0 &&
           root->free_list < root->index_size / INDEX_ENTRY_BYTES &&
           root->data_size >= NEW_DATA_FILE_BYTES && root->data_size <= INT32_MAX;
}

void vector_encode(Pid pid, uint32_t lower_bound, const uint32_t *elements, size_t count,
                   uint8_t *bytes) {
    bytes_put32(bytes + 4, lower_bound);
    bytes_put32(bytes + 8, (uint32_t)(lower_bound + count - 1));
    for (size_t i = 0; i < count; i++)
        bytes_put32(bytes + vector_size(i), elements[i]);
    bytes_put32(bytes, heap_header(TAG_VECTOR, bytes, vector_size(count), pid));
}

uint32_t vector_count(const uint8_t header[VECTOR_HEADER_BYTES]) {
    const uint32_t count = bytes_get32(header + 8) - bytes_get32(header + 4) + 1;
    return header[0] == TAG_VECTOR && count <= MOST_PARTITIONS ? count : 0;
}

bool vector_verify(Pid pid, const uint8_t *bytes) {
    return bytes_get32(bytes) ==
           heap_header(TAG_VECTOR, bytes, vector_size(vector_count(bytes)), pid);
}

uint32_t client_slots_checksum(Pid pid, const void *slots, size_t size) {
    return (uint32_t)checksum_of(slots, size, pid);
}

static uint32_t header_checksum(const uint8_t *bytes, Pid pid, tsp_Tagged meta) {
    return (uint32_t)checksum_of(bytes, AT_CHECKSUM, meta + pid);
}

void client_encode(const ClientHeader *client, Pid pid, uint8_t bytes[LONGEST_CLIENT_HEADER]) {
    const tsp_Header *header = &client->header;
    bytes[0] = TAG_CLIENT;
    bytes[AT_FLAGS] = (header->immutable ? IS_IMMUTABLE : 0) | (header->meta ? HAS_META : 0) |
                      (client->has_room ? HAS_ROOM : 0) | (header->isPrivate ? IS_PRIVATE : 0) |
                      (client->is_marked ? IS_MARKED : 0);
    bytes_put16(bytes + AT_FORMAT, header->format);
    bytes_put32(bytes + AT_SLOTS, header->nSlots);
    bytes_put32(bytes + AT_SLOTS_CHECKSUM, client->slots_checksum);
    bytes_put32(bytes + AT_CHECKSUM, header_checksum(bytes, pid, header->meta));
    bytes_put64(bytes + CLIENT_HEADER_BYTES, header->meta);
}

bool client_decode(ClientHeader *client, Pid pid, const uint8_t *bytes, size_t available) {
    if (available < CLIENT_HEADER_BYTES || bytes[0] != TAG_CLIENT)
        return false;
    const bool has_meta = bytes[AT_FLAGS] & HAS_META;
    if (has_meta && available < LONGEST_CLIENT_HEADER)
        return false;
    tsp_Header *header = &client->header;
    *header = (tsp_Header){.meta = has_meta ? bytes_get64(bytes + CLIENT_HEADER_BYTES) : tsp_NIL,
                           .nSlots = bytes_get32(bytes + AT_SLOTS),
                           .format = bytes_get16(bytes + AT_FORMAT),
                           .immutable = bytes[AT_FLAGS] & IS_IMMUTABLE,
                           .isPrivate = (bytes[AT_FLAGS] & IS_PRIVATE) != 0};
    client->has_room = bytes[AT_FLAGS] & HAS_ROOM;
    client->is_marked = bytes[AT_FLAGS] & IS_MARKED;
    client->slots_checksum = bytes_get32(bytes + AT_SLOTS_CHECKSUM);
    return bytes_get32(bytes + AT_CHECKSUM) == header_checksum(bytes, pid, header->meta) &&
           format_is_valid(header->format) && format_allows_size(header->format, header->nSlots);
}
