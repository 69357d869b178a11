/* Invariants:
 * 1. The directory and every database are locked for the whole run, so no program sees it.
 * 2. Only one database at a time is in a DOING or DELETING state.
 * 3. A database is recycled only when no linked databases vector lists it.
 */
#include "tools/cpoms/garbo.h"

#include "backends/cpoms/open.h"
#include "backends/cpoms/partitions.h"
#include "backends/cpoms/xref.h"

#include <sys/statvfs.h>

enum { OBJECTS_BETWEEN_PROGRESS = 8192 };

typedef struct {
    Survey survey;
    Cpoms *cpoms;
    const Garbo *garbo;
    Bitset chosen; /* databases */
    Bitset inward; /* pids that another database keeps alive */
    uint64_t steps;
    /* While marking the whole store. */
    Frontier marked;
    const Database *source;
} Run;

static bool is_root(Survey *survey, Pid pid) {
    return bitset_has(&((Run *)survey)->inward, pid);
}

static bool proceed(Survey *survey, tsp_Error *error) {
    Run *run = (Run *)survey;
    run->steps += OBJECTS_BETWEEN_PROGRESS;
    return run->garbo->proceed("objects", run->steps) ||
           error_set(error, tsp_Failure_CANCELLED, "interrupted");
}

int garbo_find(const Cpoms *cpoms, const char *name, bool is_suffix, tsp_Error *error) {
    if (!is_suffix)
        return open_find(cpoms, name, error);
    const int number = layout_parse_name(name, "");
    if (number >= 0 && directory_has(&cpoms->directory, (uint32_t)number))
        return number;
    error_set(error, tsp_Failure_NOT_FOUND,
              "cannot find database with the suffix \"%.20s\"; lsdb shows the suffixes", name);
    return -1;
}

static bool choose(Run *run, tsp_Error *error) {
    const Garbo *garbo = run->garbo;
    const Directory *directory = &run->cpoms->directory;
    for (uint32_t i = 0; garbo->count == 0 && i < directory->entries.count; i++)
        if (directory_has(directory, i) && !bitset_add(&run->chosen, i))
            return error_memory(error);
    for (int i = 0; i < garbo->count; i++) {
        const int number =
            garbo_find(run->cpoms, garbo->names[i], garbo->names_are_suffixes, error);
        if (number < 0 || !(bitset_add(&run->chosen, (uint32_t)number) || error_memory(error)))
            return false;
    }
    return true;
}

/* A damaged database that has been removed, and that nothing links to, need not be opened. */
static bool recycle_damaged(Run *run, uint32_t number, const tsp_Error *cause) {
    Bitset one = {0};
    tsp_Error ignored;
    if (cause->code == tsp_Failure_CORRUPT && !run->garbo->is_metro && bitset_add(&one, number))
        xref_recycle_unlinked(run->cpoms, &one, &ignored);
    bitset_free(&one);
    if (directory_has(&run->cpoms->directory, number))
        return false;
    bitset_remove(&run->chosen, number);
    return true;
}

/* Opening them all also builds the partition map, and undoes any interrupted commit. */
static bool lock_all(Run *run, tsp_Error *error) {
    Cpoms *cpoms = run->cpoms;
    for (uint32_t i = 0; i < cpoms->directory.entries.count; i++)
        if (directory_has(&cpoms->directory, i) &&
            !open_database(cpoms, i, LOCK_EXCLUSIVE, error) && !recycle_damaged(run, i, error))
            return error_prefix(error, "database %s \"%s\"", layout_file_name("", i).text,
                                cpoms->directory.entries.items[i].name);
    return partitions_agree(&cpoms->psdir, &cpoms->ptodi, error);
}

static bool note_inward(void *context, Pid pid, tsp_Error *error) {
    Run *run = context;
    addressing_database(run->cpoms, pid)->inward_references++;
    return bitset_add(&run->inward, pid) || error_memory(error);
}

static bool links_to_chosen(const Run *run, const Database *db) {
    for (size_t i = 0; i < db->linked.count; i++)
        if (bitset_has(&run->chosen, db->linked.items[i]))
            return true;
    return false;
}

static bool scan_referrers(Run *run, tsp_Error *error) {
    Cpoms *cpoms = run->cpoms;
    for (size_t i = 0; i < cpoms->open.count; i++)
        if (links_to_chosen(run, cpoms->open.items[i]) &&
            !(xref_scan(cpoms, cpoms->open.items[i], note_inward, run, error) &&
              proceed(&run->survey, error)))
            return false;
    return true;
}

static bool reach(void *context, Pid pid, tsp_Error *error) {
    Run *run = context;
    const Database *target = addressing_database(run->cpoms, pid);
    if (target && run->source && target != run->source && !note_inward(run, pid, error))
        return false;
    return frontier_meet(&run->marked, pid) || error_memory(error);
}

/* With every database chosen, only references from live objects count; so cycles of garbage go. */
static bool mark_whole_store(Run *run, tsp_Error *error) {
    Cpoms *cpoms = run->cpoms;
    Buffer slots = {0};
    bool ok = true;
    for (size_t i = 0; ok && i < cpoms->open.count; i++) {
        const Database *db = cpoms->open.items[i];
        ok = !*db->name || db->root.root == PID_NIL || reach(run, db->root.root, error);
    }
    for (uint64_t pid, count = 0; ok && queue_pop(&run->marked.waiting, &pid);) {
        Location object;
        ok = addressing_locate(cpoms, (Pid)pid, &object, error) &&
             (object.what == FOUND_CLIENT ||
              error_set(error, tsp_Failure_CORRUPT, "pid %#x is referred to, but missing",
                        (Pid)pid));
        run->source = object.db;
        ok = ok && addressing_visit_pointers(cpoms, &object, &slots, reach, run, error) &&
             (++count % OBJECTS_BETWEEN_PROGRESS != 0 || proceed(&run->survey, error));
    }
    array_free(&slots);
    frontier_free(&run->marked);
    return ok;
}

static bool cross_reference(Run *run, tsp_Error *error) {
    bool has_links = false;
    for (size_t i = 0; i < run->cpoms->open.count; i++)
        has_links |= run->cpoms->open.items[i]->linked.count > 0;
    return run->garbo->count == 0 && has_links ? mark_whole_store(run, error)
                                               : scan_referrers(run, error);
}

static uint64_t bytes_of(const Database *db) {
    return (uint64_t)db->root.data_size + db->root.index_size;
}

static bool recycle(Run *run, tsp_Error *error) {
    Cpoms *cpoms = run->cpoms;
    Databases before = {0};
    bool ok = array_reserve(&before, cpoms->open.count) || error_memory(error);
    for (size_t i = 0; ok && i < cpoms->open.count; i++)
        before.items[before.count++] = cpoms->open.items[i];
    ok = ok && xref_recycle_unlinked(cpoms, &run->chosen, error);
    for (size_t i = 0; ok && i < before.count; i++)
        if (before.items[i]->lock == LOCK_NONE)
            run->garbo->done(before.items[i], bytes_of(before.items[i]), NULL);
    array_free(&before);
    return ok;
}

static uint64_t free_bytes(const Cpoms *cpoms) {
    struct statvfs disk;
    return fstatvfs(cpoms->psdir.directory.fd, &disk) == 0 ? (uint64_t)disk.f_bavail * disk.f_frsize
                                                           : UINT64_MAX;
}

/* Short of room for the whole database, it first finds out how much lives, so as not to fill the
 * disk in vain. */
static bool collect(Run *run, Database *db, tsp_Error *error) {
    const uint64_t before = bytes_of(db), room = free_bytes(run->cpoms);
    Forecast forecast = {.bytes = before};
    Census census;
    if ((room < before &&
         !compact_rehearse(run->cpoms, db, &run->survey, NULL, &forecast, error)) ||
        !census_begin(&census, run->cpoms, db, MADE_BY_GARBO, error))
        return false;
    if (forecast.bytes <= room && compact_database(run->cpoms, db, &run->survey, &census, error))
        run->garbo->done(db, before, &census.figures);
    else if (forecast.bytes > room || error->code == tsp_Failure_STORE_FULL)
        run->garbo->skipped(db, "the disk has no room for a copy of its live objects");
    else
        return false;
    return true;
}

static bool measure(Run *run, Database *db, tsp_Error *error) {
    const Psdir *psdir = &run->cpoms->psdir;
    const FileName name = layout_file_name("SNAP", db->number),
                   fresh = layout_file_name("NEWSNAP", db->number);
    Census census;
    File file = FILE_CLOSED;
    tsp_Error ignored;
    if (psdir_may_have(psdir, name.text)) {
        run->garbo->skipped(db, "it already has a SNAP file; move or remove that first");
        return true;
    }
    const bool ok =
        census_begin(&census, run->cpoms, db, MADE_BY_METRO, error) &&
        compact_rehearse(run->cpoms, db, &run->survey, &census, &(Forecast){0}, error) &&
        psdir_create(psdir, &file, fresh.text, LINKFILE, error) &&
        statistics_write(&census.figures, &file, error) && file_sync(&file, error) &&
        psdir_rename(psdir, fresh.text, name.text, error) && psdir_sync_names(psdir, error);
    psdir_close_file(psdir, &file);
    psdir_remove(psdir, fresh.text, &ignored);
    if (ok)
        run->garbo->done(db, bytes_of(db), &census.figures);
    return ok;
}

static bool visit_chosen(Run *run, tsp_Error *error) {
    Cpoms *cpoms = run->cpoms;
    for (uint32_t i = 0; i < cpoms->directory.entries.count; i++)
        if (bitset_has(&run->chosen, i) &&
            !(proceed(&run->survey, error) &&
              (run->garbo->is_metro ? measure : collect)(run, cpoms->by_number.items[i], error)))
            return false;
    return true;
}

/* Recycling first saves compacting; recycling again takes what compaction has unlinked. */
static bool work(Cpoms *cpoms, void *context, tsp_Error *error) {
    Run *run = context;
    const bool is_metro = run->garbo->is_metro;
    const char *sign = is_metro ? METRORUNNING : GARBORUNNING;
    tsp_Error ignored;
    const bool ok = psdir_needs_writing(&cpoms->psdir, error) && choose(run, error) &&
                    psdir_link(&cpoms->psdir, LINKFILE, sign, error) && lock_all(run, error) &&
                    (is_metro || recycle(run, error)) && cross_reference(run, error) &&
                    visit_chosen(run, error) && (is_metro || recycle(run, error));
    open_close_after(cpoms, 0);
    psdir_remove(&cpoms->psdir, sign, &ignored);
    return ok;
}

bool garbo_run(Cpoms *cpoms, const Garbo *garbo, tsp_Error *error) {
    Run run = {.survey = {is_root, proceed}, .cpoms = cpoms, .garbo = garbo};
    const bool ok = open_with_directory(cpoms, work, &run, error);
    bitset_free(&run.chosen);
    bitset_free(&run.inward);
    return ok;
}
