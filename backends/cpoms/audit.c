/* Release 1.0.0 may take turns on the store, and knows nothing of seals. So these hold after any
 * commit, collection or recovery by either release:
 * 1. Every object that we write is marked, and none that 1.0.0 writes is.
 * 2. A whole seal has the right number of objects. 1.0.0 writes over the seal when it adds one, and
 *    drops the seal when it collects or recovers.
 * 3. No more objects are marked than the seal says. If as many are, they are the same ones, and
 *    have its digest. If fewer are, 1.0.0 has overwritten some, and the seal proves nothing.
 */
#include "backends/cpoms/audit.h"

#include "backends/cpoms/addressing.h"

#define REMEDY "if it was copied during writes, copy it again"

enum { SMALL_DATA_FILE = 1 << 20 };

static bool is_older(const Database *db, const char *other, tsp_Error *error) {
    return error_set(error, tsp_Failure_CORRUPT,
                     "the store is damaged, and mixes commits: %s is older than %s; " REMEDY,
                     db->names[DATA].text, other);
}

static bool agrees(const Tally *sealed, const Tally *found) {
    return found->objects == sealed->objects && found->marked <= sealed->marked &&
           (found->marked < sealed->marked || found->digest == sealed->digest);
}

bool audit_tally(Database *db, const Tally *found, tsp_Error *error) {
    if (db->seal.state == SEAL_BROKEN && found->marked > 0)
        return error_set(error, tsp_Failure_CORRUPT,
                         "%s is damaged, or mixes commits: its seal is not at its end; " REMEDY,
                         db->names[DATA].text);
    if (db->seal.state == SEAL_WHOLE && !agrees(&db->seal.tally, found))
        return error_set(
            error, tsp_Failure_CORRUPT,
            "%s is damaged, or mixes commits: its objects do not match its seal; " REMEDY,
            db->names[DATA].text);
    db->seal.tally = *found;
    db->is_audited = true;
    return true;
}

/* `damage` gets the first header that cannot be read. */
static bool take_tally(Cpoms *cpoms, Database *db, Tally *tally, tsp_Error *damage,
                       tsp_Error *error) {
    for (uint32_t entry = 1; entry < database_entries(db); entry++) {
        Location object;
        if (addressing_at_entry(cpoms, db, entry, &object, error)) {
            if (object.what == FOUND_CLIENT)
                tally_add(tally, object.pid, &object.client);
        } else if (error->code != tsp_Failure_CORRUPT) {
            return false;
        } else if (damage->code == tsp_Failure_NONE) {
            *damage = *error;
        }
    }
    return true;
}

static bool is_in_doubt(const Database *db) {
    return db->seal.state == SEAL_BROKEN ||
           (db->seal.state == SEAL_WHOLE && (db->seal.file != db->birthmark || db->was_restored));
}

static bool needs_tally(const Database *db) {
    return is_in_doubt(db) || (db->seal.state == SEAL_WHOLE ? db->root.data_size <= SMALL_DATA_FILE
                                                            : db->lock == LOCK_EXCLUSIVE);
}

/* Damage could hide a mixture, so a database in doubt must have none. Any other still opens, and
 * fails where the damage is met. */
bool audit_database(Cpoms *cpoms, Database *db, tsp_Error *error) {
    Tally found = {0};
    tsp_Error damage = {.code = tsp_Failure_NONE};
    if (*db->name && db->root.root == PID_NIL &&
        cpoms->directory.entries.items[db->number].details.has_root)
        return is_older(db, DIRIN, error);
    if (db->is_audited || !needs_tally(db))
        return true;
    if (!take_tally(cpoms, db, &found, &damage, error))
        return false;
    if (damage.code != tsp_Failure_NONE)
        return !is_in_doubt(db) ||
               error_set(error, tsp_Failure_CORRUPT, "%s; " REMEDY, damage.message);
    return (!is_in_doubt(db) && db->seal.state == SEAL_WHOLE &&
            found.objects < db->seal.tally.objects) ||
           audit_tally(db, &found, error);
}

/* A database that has a name keeps its root cell, so it never shrinks back to a new one. */
static bool is_behind(const Database *db, const Sighting *sighting) {
    if (db->seal.state == SEAL_WHOLE)
        return seal_precedes(db->seal.commit, sighting->commit);
    return *db->name && db->serial != 0 && db->serial == sighting->serial &&
           db->root.data_size == NEW_DATA_FILE_BYTES;
}

bool audit_sightings(const Cpoms *cpoms, tsp_Error *error) {
    for (size_t i = 0; i < cpoms->open.count; i++) {
        const Database *db = cpoms->open.items[i];
        for (uint32_t j = 0; j < db->seal.sighting_count; j++) {
            const Sighting *sighting = &db->seal.sightings[j];
            if (cpoms_lock_on(cpoms, sighting->database) != LOCK_NONE &&
                is_behind(cpoms->by_number.items[sighting->database], sighting))
                return is_older(cpoms->by_number.items[sighting->database], db->names[DATA].text,
                                error);
        }
    }
    return true;
}
