/*   TSP-SEAL, commit, birthmark, digest        8 bytes each
 *   objects, marked objects, sightings         4 bytes each
 *   sightings: database, serial, commit        4, 4 and 8 bytes
 *   checksum, length, END                      8, 4 and 3 bytes
 *
 * The length is odd. So a copy that took its size from one commit and its root object from a later
 * one never ends just where the objects do, as a file with no seal does. */
#include "backends/cpoms/seal.h"

#include "support/checksum.h"
#include "support/invariant.h"

#define MAGIC "TSP-SEAL"
#define END "END"

enum { AT_COMMIT = 8, AT_FILE = 16, AT_DIGEST = 24, AT_OBJECTS = 32, AT_MARKED = 36 };
enum { AT_COUNT = 40, AT_SIGHTINGS = 44, END_BYTES = 3, FOOTER_BYTES = 4 + END_BYTES };

static uint64_t digest_of(Pid pid, const ClientHeader *client) {
    const tsp_Header *header = &client->header;
    uint8_t bytes[20] = {header->immutable, header->isPrivate};
    bytes_put16(bytes + 2, header->format);
    bytes_put32(bytes + 4, header->nSlots);
    bytes_put32(bytes + 8, client->slots_checksum);
    bytes_put64(bytes + 12, header->meta);
    return client->is_marked ? checksum_of(bytes, sizeof bytes, pid) : 0;
}

void tally_add(Tally *tally, Pid pid, const ClientHeader *client) {
    tally->objects++;
    tally->marked += client->is_marked;
    tally->digest += digest_of(pid, client);
}

void tally_subtract(Tally *tally, Pid pid, const ClientHeader *client) {
    tally->objects--;
    tally->marked -= client->is_marked;
    tally->digest -= digest_of(pid, client);
}

static uint64_t seed_of(const RootObject *root, uint32_t database) {
    uint8_t bytes[ROOT_OBJECT_BYTES];
    root_encode(root, database, bytes);
    return checksum_of(bytes, sizeof bytes, database);
}

void seal_encode(Seal *seal, const RootObject *root, uint32_t database,
                 uint8_t bytes[LONGEST_SEAL]) {
    RUN_CHECK(seal_check(seal, database));
    memcpy(bytes, MAGIC, AT_COMMIT);
    bytes_put64(bytes + AT_COMMIT, seal->commit);
    bytes_put64(bytes + AT_FILE, seal->file);
    bytes_put64(bytes + AT_DIGEST, seal->tally.digest);
    bytes_put32(bytes + AT_OBJECTS, seal->tally.objects);
    bytes_put32(bytes + AT_MARKED, seal->tally.marked);
    bytes_put32(bytes + AT_COUNT, seal->sighting_count);
    uint8_t *at = bytes + AT_SIGHTINGS;
    for (uint32_t i = 0; i < seal->sighting_count; i++, at += SIGHTING_BYTES) {
        bytes_put32(at, seal->sightings[i].database);
        bytes_put32(at + 4, seal->sightings[i].serial);
        bytes_put64(at + 8, seal->sightings[i].commit);
    }
    seal->checksum = checksum_of(bytes, (size_t)(at - bytes), seed_of(root, database));
    bytes_put64(at, seal->checksum);
    bytes_put32(at + 8, seal_size(seal));
    memcpy(at + 12, END, END_BYTES);
}

bool seal_decode(Seal *seal, const RootObject *root, uint32_t database, const uint8_t *bytes,
                 size_t available) {
    if (available < SEAL_FIXED_BYTES || bytes_get32(bytes + AT_COUNT) > MOST_SIGHTINGS)
        return false;
    *seal = (Seal){.state = SEAL_WHOLE,
                   .commit = bytes_get64(bytes + AT_COMMIT),
                   .file = bytes_get64(bytes + AT_FILE),
                   .tally = {bytes_get32(bytes + AT_OBJECTS), bytes_get32(bytes + AT_MARKED),
                             bytes_get64(bytes + AT_DIGEST)},
                   .sighting_count = bytes_get32(bytes + AT_COUNT)};
    if (available < seal_size(seal))
        return false;
    const uint8_t *at = bytes + AT_SIGHTINGS;
    for (uint32_t i = 0; i < seal->sighting_count; i++, at += SIGHTING_BYTES) {
        seal->sightings[i] = (Sighting){bytes_get32(at), bytes_get32(at + 4), bytes_get64(at + 8)};
        if (seal->sightings[i].database == database)
            return false;
    }
    seal->checksum = bytes_get64(at);
    return seal->checksum == checksum_of(bytes, (size_t)(at - bytes), seed_of(root, database)) &&
           bytes_get32(at + 8) == seal_size(seal) && memcmp(at + 12, END, END_BYTES) == 0;
}

/* Objects take multiples of 4 bytes, so they leave the last 3 of a seal, or the last 7, or more. */
bool seal_is_remnant(const uint8_t *bytes, size_t size) {
    if (size % 4 != END_BYTES || memcmp(bytes + size - END_BYTES, END, END_BYTES) != 0)
        return false;
    const uint32_t length =
        size > END_BYTES ? bytes_get32(bytes + size - FOOTER_BYTES) : LONGEST_SEAL;
    return size < length && length <= LONGEST_SEAL &&
           (size < AT_COMMIT || memcmp(bytes, MAGIC, AT_COMMIT) != 0);
}

void seal_check(const Seal *seal, uint32_t database) {
    INVARIANT(seal->sighting_count <= MOST_SIGHTINGS);
    INVARIANT(seal->state == SEAL_WHOLE || seal->sighting_count == 0);
    for (uint32_t i = 0; i < seal->sighting_count; i++)
        INVARIANT(seal->sightings[i].database != database);
}
