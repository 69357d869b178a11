/* The seal, which follows the last object of a data file and says which commit the file holds. */
#ifndef CPOMS_SEAL_H
#define CPOMS_SEAL_H

#include "backends/cpoms/layout.h"

/* A summary of a database's client objects, which can be kept up as they change. */
typedef struct {
    uint32_t objects, marked;
    uint64_t digest; /* the sum of a hash of each marked header, which covers the slots too */
} Tally;

void tally_add(Tally *tally, Pid pid, const ClientHeader *client);
void tally_subtract(Tally *tally, Pid pid, const ClientHeader *client);

/* Another database was at this commit when the seal was made, so it can never be at an earlier. */
typedef struct {
    uint32_t database, serial;
    uint64_t commit;
} Sighting;

enum { MOST_SIGHTINGS = 32, SEAL_FIXED_BYTES = 59, SIGHTING_BYTES = 16 };
enum { LONGEST_SEAL = SEAL_FIXED_BYTES + MOST_SIGHTINGS * SIGHTING_BYTES };

typedef enum {
    SEAL_ABSENT, /* the database is new, or release 1.0.0 has removed the seal */
    SEAL_BROKEN, /* something else follows the objects */
    SEAL_WHOLE
} SealState;

typedef struct {
    SealState state;
    uint64_t commit; /* counted from a random start, so that unrelated numbers are far apart */
    uint64_t file;   /* the data file's birthmark, which no copy of it has */
    Tally tally;
    uint32_t sighting_count;
    Sighting sightings[MOST_SIGHTINGS];
    uint64_t checksum; /* as last read or encoded */
} Seal;

static inline uint32_t seal_size(const Seal *seal) {
    return seal->state == SEAL_WHOLE ? SEAL_FIXED_BYTES + seal->sighting_count * SIGHTING_BYTES : 0;
}

static inline bool seal_precedes(uint64_t commit, uint64_t later) {
    return later - commit - 1 < UINT32_MAX;
}

/* A seal holds only together with the root object that it was made for. */
void seal_encode(Seal *seal, const RootObject *root, uint32_t database,
                 uint8_t bytes[LONGEST_SEAL]);
bool seal_decode(Seal *seal, const RootObject *root, uint32_t database, const uint8_t *bytes,
                 size_t available);

/* Whether these bytes are the end of a seal whose start has been written over. */
bool seal_is_remnant(const uint8_t *bytes, size_t size);

void seal_check(const Seal *seal, uint32_t database);

#endif
