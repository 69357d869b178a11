/* A database that someone else is writing cannot be read, and need not be: its writer also holds a
 * lock on every database that it links to, or is about to. So it links to none that we can lock for
 * writing. */
#include "backends/cpoms/xref.h"

#include "backends/cpoms/fixup.h"
#include "backends/cpoms/open.h"

typedef struct {
    Cpoms *cpoms;
    const Database *source;
    bool only_into_home_group;
    PidVisitor *visit;
    void *context;
} Crossing;

static bool is_in_home_group(const Cpoms *cpoms, uint32_t database) {
    return cpoms_lock_on(cpoms, database) >= cpoms->home->lock;
}

static bool visit_if_crossing(void *context, Pid pid, tsp_Error *error) {
    const Crossing *crossing = context;
    const Database *target = addressing_database(crossing->cpoms, pid);
    return !target || target == crossing->source ||
           (crossing->only_into_home_group && !is_in_home_group(crossing->cpoms, target->number)) ||
           crossing->visit(crossing->context, pid, error);
}

static bool scan(Crossing *crossing, Database *source, tsp_Error *error) {
    Buffer slots = {0};
    bool ok = true;
    crossing->source = source;
    for (uint32_t entry = 1; ok && entry < database_entries(source); entry++) {
        Location object;
        ok = addressing_at_entry(crossing->cpoms, source, entry, &object, error) &&
             (object.what != FOUND_CLIENT ||
              addressing_visit_pointers(crossing->cpoms, &object, &slots, visit_if_crossing,
                                        crossing, error));
    }
    array_free(&slots);
    return ok;
}

bool xref_scan(Cpoms *cpoms, Database *source, PidVisitor *visit, void *context, tsp_Error *error) {
    return scan(&(Crossing){cpoms, .visit = visit, .context = context}, source, error);
}

static bool can_be_read(const Cpoms *cpoms, uint32_t database) {
    return directory_has(&cpoms->directory, database) &&
           psdir_others_on(&cpoms->psdir, database) != LOCK_EXCLUSIVE;
}

static bool links_to_home_group(const Cpoms *cpoms, const Database *db) {
    for (size_t i = 0; i < db->linked.count; i++)
        if (is_in_home_group(cpoms, db->linked.items[i]))
            return true;
    return false;
}

/* Leaves open, for reading, just those that link to the home group. */
static bool open_referrers(Cpoms *cpoms, void *context, tsp_Error *error) {
    (void)context;
    for (uint32_t i = 0; i < cpoms->directory.entries.count; i++) {
        const size_t kept = cpoms->open.count;
        if (!can_be_read(cpoms, i) || cpoms_lock_on(cpoms, i) != LOCK_NONE)
            continue;
        const Database *db = open_to_look(cpoms, i, error);
        if (!db)
            return error_prefix(error,
                                "database \"%s\" could point into this one, but cannot be read; "
                                "delete it, or run garbo if it has no name",
                                cpoms->directory.entries.items[i].name);
        if (!links_to_home_group(cpoms, db))
            open_stop_looking(cpoms, kept);
    }
    return true;
}

bool xref_scan_inward(Cpoms *cpoms, PidVisitor *visit, void *context, tsp_Error *error) {
    const size_t kept = cpoms->open.count;
    Crossing crossing = {cpoms, .only_into_home_group = true, .visit = visit, .context = context};
    bool ok = open_with_directory(cpoms, open_referrers, NULL, error);
    for (size_t i = 0; ok && i < cpoms->open.count; i++) {
        Database *db = cpoms->open.items[i];
        if (!is_in_home_group(cpoms, db->number) && links_to_home_group(cpoms, db))
            ok = scan(&crossing, db, error);
    }
    open_stop_looking(cpoms, kept);
    return ok;
}

static bool is_candidate(const Cpoms *cpoms, const Bitset *chosen, uint32_t database) {
    return bitset_has(chosen, database) && directory_has(&cpoms->directory, database) &&
           !*cpoms->directory.entries.items[database].name &&
           psdir_others_on(&cpoms->psdir, database) == LOCK_NONE;
}

/* Counts, for each database, the vectors that list it. A candidate may be damaged: it goes to
 * `unread`. */
static bool count_links(Cpoms *cpoms, const Bitset *chosen, uint32_t *counts, Integers *unread,
                        tsp_Error *error) {
    for (uint32_t i = 0; i < cpoms->directory.entries.count; i++) {
        const size_t kept = cpoms->open.count;
        if (!can_be_read(cpoms, i))
            continue;
        const Database *db = open_to_look(cpoms, i, error);
        if (!db && !(error->code == tsp_Failure_CORRUPT && is_candidate(cpoms, chosen, i) &&
                     integers_add(unread, i, error)))
            return false;
        for (size_t j = 0; db && j < db->linked.count; j++)
            if (db->linked.items[j] < cpoms->directory.entries.count)
                counts[db->linked.items[j]]++;
        open_stop_looking(cpoms, kept);
    }
    return true;
}

/* Nothing else can go while a database remains whose links are unknown. */
static bool recycle_unread(Cpoms *cpoms, Bitset *chosen, const uint32_t *counts,
                           const Integers *unread, tsp_Error *error) {
    for (size_t i = 0; i < unread->count; i++) {
        const uint32_t number = unread->items[i];
        if (counts[number] > 0)
            return error_set(error, tsp_Failure_CORRUPT,
                             "%s is damaged, and another database links to it",
                             layout_file_name("DATA", number).text);
        if (!fixup_recycle(cpoms, number, error))
            return false;
        bitset_remove(chosen, number);
    }
    return true;
}

static bool recycle(Cpoms *cpoms, uint32_t number, uint32_t *counts, tsp_Error *error) {
    Database *db = cpoms->by_number.items[number];
    open_close_one(cpoms, db);
    for (size_t i = 0; i < db->linked.count; i++)
        if (db->linked.items[i] < cpoms->directory.entries.count)
            counts[db->linked.items[i]]--;
    return fixup_recycle(cpoms, number, error);
}

bool xref_recycle_unlinked(Cpoms *cpoms, Bitset *chosen, tsp_Error *error) {
    const size_t count = cpoms->directory.entries.count;
    bool has_work = false;
    for (uint32_t i = 0; i < count; i++)
        has_work |= is_candidate(cpoms, chosen, i);
    uint32_t *counts = has_work ? calloc(count, sizeof *counts) : NULL;
    Integers unread = {0};
    bool ok = !has_work || (counts ? count_links(cpoms, chosen, counts, &unread, error) &&
                                         recycle_unread(cpoms, chosen, counts, &unread, error)
                                   : error_memory(error));
    array_free(&unread);
    while (ok && has_work) {
        has_work = false;
        for (uint32_t i = 0; ok && i < count; i++) {
            if (counts[i] == 0 && is_candidate(cpoms, chosen, i)) {
                has_work = ok = recycle(cpoms, i, counts, error);
                bitset_remove(chosen, i);
            }
        }
    }
    free(counts);
    return ok;
}
