/* Other handles change DIRIN and TSPINFO too, so a change is only a reason to read them again. That
 * is done without the directory's lock, whose holder may be stopped. The two may then seem not to
 * match, so a failure counts only if neither has changed meanwhile. */
#include "backends/cpoms/listing.h"

static const char *const names[LISTING_FILES] = {DIRIN, INFOIN};

/* Brings the stamps up to date. */
static bool restamp(const Psdir *psdir, Stamp stamps[LISTING_FILES], bool *has_changed,
                    tsp_Error *error) {
    *has_changed = false;
    for (size_t i = 0; i < LISTING_FILES; i++) {
        const Stamp before = stamps[i];
        if (!stamp_of_name(psdir->directory.fd, names[i], &stamps[i], error))
            return false;
        *has_changed |=
            !stamp_is_same_file(&stamps[i], &before) || !stamp_is_unchanged(&stamps[i], &before);
    }
    return true;
}

static bool lists(const Directory *directory, const Database *db) {
    return directory_has(directory, db->number) &&
           directory->entries.items[db->number].details.serial == db->serial;
}

static bool read_and_compare(const Cpoms *cpoms, tsp_Error *error) {
    Directory directory = {0};
    bool ok = directory_read(&directory, &cpoms->psdir, error);
    for (size_t i = 0; ok && i < cpoms->open.count; i++)
        ok = cpoms->open.items[i]->lock != LOCK_EXCLUSIVE ||
             lists(&directory, cpoms->open.items[i]) ||
             error_set(error, tsp_Failure_IO,
                       DIRIN " no longer lists this database, as after a restore; open the store "
                             "again");
    directory_free(&directory);
    return ok;
}

bool listing_confirm(Cpoms *cpoms, tsp_Error *error) {
    const bool was_listed = cpoms->is_listed;
    bool has_changed;
    cpoms->is_listed = false;
    if (!restamp(&cpoms->psdir, cpoms->listing_stamps, &has_changed, error))
        return false;
    cpoms->is_listed = was_listed && !has_changed;
    while (!cpoms->is_listed && !(cpoms->is_listed = read_and_compare(cpoms, error)))
        if (!restamp(&cpoms->psdir, cpoms->listing_stamps, &has_changed, error) || !has_changed)
            return false;
    return true;
}
