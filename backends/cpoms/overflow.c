/* An overflow database is created by its own update of the directory, before the commit that first
 * uses it. If that commit fails, nothing links to it, and it is recycled like any that is emptied.
 */
#include "backends/cpoms/overflow.h"

#include "backends/cpoms/create.h"
#include "backends/cpoms/open.h"

/* An empty database takes an object of any size. */
static bool has_room(const Cpoms *cpoms, const Database *db, uint32_t size) {
    const uint64_t used = db->root.data_size + db->promised_bytes;
    return used + size <= cpoms->overflow_bytes || used == NEW_DATA_FILE_BYTES;
}

static bool create(Cpoms *cpoms, void *context, tsp_Error *error) {
    Database *db = context;
    const Details details = {.owner = cpoms->directory.entries.items[db->number].details.owner,
                             .is_overflow = true,
                             .family = db->family};
    db->overflow = create_database(cpoms, "", &details, error);
    return db->overflow != NULL;
}

static Database *find_relative(const Cpoms *cpoms, const Database *db, uint32_t size) {
    for (size_t i = 0; i < cpoms->open.count; i++) {
        Database *other = cpoms->open.items[i];
        if (other->family == db->family && other->lock == LOCK_EXCLUSIVE &&
            has_room(cpoms, other, size))
            return other;
    }
    return NULL;
}

Database *overflow_place(Cpoms *cpoms, Database *db, uint32_t size, tsp_Error *error) {
    if (!has_room(cpoms, db, size)) {
        if (!db->overflow || !has_room(cpoms, db->overflow, size))
            db->overflow = find_relative(cpoms, db, size);
        if (!db->overflow && !open_with_directory(cpoms, create, db, error)) {
            if (error->code == tsp_Failure_COMMIT_UNKNOWN)
                error->code = tsp_Failure_IO; /* at worst there is an empty database */
            return NULL;
        }
        db = db->overflow;
    }
    db->promised_bytes += size;
    return db;
}
