#include "backends/cpoms/sealing.h"

#include "backends/cpoms/dbfile.h"

#include <errno.h>
#include <sys/random.h>

bool sealing_read(Cpoms *cpoms, Database *db, const RootObject *root, Seal *seal,
                  tsp_Error *error) {
    uint8_t bytes[LONGEST_SEAL + 1];
    size_t got;
    if (!dbfile_open(cpoms, db, false, error) ||
        !file_read_some(&db->files[DATA], bytes, sizeof bytes, root->data_size, &got, error))
        return false;
    if (!seal_decode(seal, root, db->number, bytes, got))
        *seal =
            (Seal){.state = got == 0 || seal_is_remnant(bytes, got) ? SEAL_ABSENT : SEAL_BROKEN};
    return true;
}

bool sealing_confirm(Cpoms *cpoms, Database *db, uint8_t bytes[LONGEST_SEAL], tsp_Error *error) {
    const bool is_sealed = db->seal.state == SEAL_WHOLE;
    const size_t size = is_sealed ? seal_size(&db->seal) : ROOT_OBJECT_BYTES;
    uint8_t root[ROOT_OBJECT_BYTES];
    Seal found;
    size_t got;
    if (!dbfile_open(cpoms, db, false, error) ||
        !file_read_some(&db->files[DATA], bytes, size, is_sealed ? db->root.data_size : 0, &got,
                        error))
        return false;
    if (is_sealed)
        return (seal_decode(&found, &db->root, db->number, bytes, got) &&
                found.checksum == db->seal.checksum) ||
               dbfile_was_changed(db, DATA, error);
    root_encode(&db->root, db->number, root);
    return (got == size && memcmp(bytes, root, size) == 0) || dbfile_was_changed(db, DATA, error);
}

bool sealing_advance(Seal *seal, SealStep step, tsp_Error *error) {
    while (seal->state != SEAL_WHOLE && getrandom(&seal->commit, sizeof seal->commit, 0) < 0)
        if (errno != EINTR)
            return error_system(error, errno, "cannot draw a random number");
    seal->state = SEAL_WHOLE;
    seal->commit += step;
    return true;
}

/* A seal has room for only so many sightings, and the closest databases come first. */
typedef enum { IN_THIS_COMMIT, OPEN, LOOKED_AT_BEFORE, CLOSENESSES } Closeness;

static Closeness closeness_of(const Database *db) {
    return db->participant ? IN_THIS_COMMIT : db->lock != LOCK_NONE ? OPEN : LOOKED_AT_BEFORE;
}

static void add(Seal *seal, Sighting sighting) {
    for (uint32_t i = 0; i < seal->sighting_count; i++) {
        Sighting *known = &seal->sightings[i];
        if (known->database == sighting.database) {
            if (seal_precedes(known->commit, sighting.commit))
                *known = sighting;
            return;
        }
    }
    if (seal->sighting_count < MOST_SIGHTINGS)
        seal->sightings[seal->sighting_count++] = sighting;
}

/* Each starts after its own number, so that in a large commit every database is sighted by some. */
void sealing_sight_others(const Cpoms *cpoms, const Database *db, Seal *seal) {
    const Databases *all = &cpoms->by_number;
    const Seal before = *seal;
    seal->sighting_count = 0;
    for (Closeness closeness = IN_THIS_COMMIT; closeness < CLOSENESSES; closeness++) {
        for (size_t i = 1; i < all->count && seal->sighting_count < MOST_SIGHTINGS; i++) {
            const Database *other = all->items[(db->number + i) % all->count];
            if (other && other->seal.state == SEAL_WHOLE && closeness_of(other) == closeness)
                add(seal, (Sighting){other->number, other->serial, other->seal.commit});
        }
    }
    for (uint32_t i = 0; i < before.sighting_count; i++)
        add(seal, before.sightings[i]);
}
