/* Invariants:
 * 1. While DOING exists, the BEF links that exist are the database. Those that do not have already
 *    been moved back.
 * 2. Each link is durable before what it announces begins, and what it announces is durable before
 *    the link goes.
 */
#include "backends/cpoms/fixup.h"

#include "backends/cpoms/dbfile.h"
#include "backends/cpoms/partitions.h"

#include <inttypes.h>
#include <stdio.h>
#include <time.h>

static const struct {
    const char *live, *backup, *fresh;
} files[] = {
    {"DATA", "BEFDATA", "NEWDATA"}, {"INDX", "BEFINDX", "NEWINDX"}, {"STAT", "BEFSTAT", "NEWSTAT"}};

enum { ESSENTIAL_FILES = 2 };

static bool probe(const Cpoms *cpoms, const char *prefix, uint32_t database, bool *exists,
                  tsp_Error *error) {
    return psdir_probe(&cpoms->psdir, layout_file_name(prefix, database).text, exists, error);
}

static bool is_empty(const Cpoms *cpoms, const char *prefix, uint32_t database) {
    return !file_may_exceed(cpoms->psdir.directory.fd, layout_file_name(prefix, database).text, 0);
}

static bool discard(const Cpoms *cpoms, const char *prefix, uint32_t database, tsp_Error *error) {
    return psdir_remove(&cpoms->psdir, layout_file_name(prefix, database).text, error);
}

static bool move(const Cpoms *cpoms, const char *from, const char *to, uint32_t database,
                 tsp_Error *error) {
    bool exists;
    return probe(cpoms, from, database, &exists, error) &&
           (!exists || psdir_rename(&cpoms->psdir, layout_file_name(from, database).text,
                                    layout_file_name(to, database).text, error));
}

static bool mark(const Cpoms *cpoms, const char *prefix, uint32_t database, tsp_Error *error) {
    bool exists;
    return probe(cpoms, prefix, database, &exists, error) &&
           (exists ||
            psdir_link(&cpoms->psdir, LINKFILE, layout_file_name(prefix, database).text, error)) &&
           psdir_sync_names(&cpoms->psdir, error);
}

static bool discard_temporaries(const Cpoms *cpoms, uint32_t database, tsp_Error *error) {
    for (size_t i = 0; i < COUNT_OF(files); i++)
        if (!discard(cpoms, files[i].backup, database, error) ||
            !discard(cpoms, files[i].fresh, database, error))
            return false;
    return discard(cpoms, "NEWSNAP", database, error);
}

static void forget_files(Cpoms *cpoms, uint32_t database) {
    if (database < cpoms->by_number.count && cpoms->by_number.items[database])
        dbfile_forget(cpoms, cpoms->by_number.items[database]);
}

bool fixup_begin_compaction(Cpoms *cpoms, uint32_t database, bool with_statistics,
                            tsp_Error *error) {
    File empty = FILE_CLOSED; /* a first STAT file rolls back to an empty one */
    const FileName stat = layout_file_name("STAT", database);
    bool exists;
    const bool is_ready = discard_temporaries(cpoms, database, error) &&
                          probe(cpoms, "STAT", database, &exists, error) &&
                          (!with_statistics || exists ||
                           psdir_create(&cpoms->psdir, &empty, stat.text, LINKFILE, error));
    psdir_close_file(&cpoms->psdir, &empty);
    if (!is_ready)
        return false;
    for (size_t i = 0; i < COUNT_OF(files); i++)
        if ((i < ESSENTIAL_FILES || with_statistics || exists) &&
            !psdir_link(&cpoms->psdir, layout_file_name(files[i].live, database).text,
                        layout_file_name(files[i].backup, database).text, error))
            return false;
    return psdir_sync_names(&cpoms->psdir, error) && mark(cpoms, "DOING", database, error);
}

bool fixup_end_compaction(Cpoms *cpoms, uint32_t database, tsp_Error *error) {
    tsp_Error cause;
    forget_files(cpoms, database);
    for (size_t i = 0; i < COUNT_OF(files); i++)
        if (!move(cpoms, files[i].fresh, files[i].live, database, error))
            return false;
    if (!psdir_sync_names(&cpoms->psdir, error) || !discard(cpoms, "DOING", database, error))
        return false;
    if (!psdir_sync_names(&cpoms->psdir, error)) {
        error->code = tsp_Failure_COMMIT_UNKNOWN;
        return false;
    }
    if (!discard_temporaries(cpoms, database, &cause))
        cpoms_warn(cpoms, "the files from before the collection stay until the next open", &cause);
    return true;
}

bool fixup_cancel_compaction(Cpoms *cpoms, uint32_t database, tsp_Error *error) {
    return discard(cpoms, "DOING", database, error) && psdir_sync_names(&cpoms->psdir, error) &&
           discard_temporaries(cpoms, database, error) &&
           (!is_empty(cpoms, "STAT", database) || discard(cpoms, "STAT", database, error));
}

bool fixup_database(Cpoms *cpoms, uint32_t database, tsp_Error *error) {
    forget_files(cpoms, database);
    bool is_unfinished;
    if (!probe(cpoms, "DOING", database, &is_unfinished, error))
        return false;
    if (is_unfinished) {
        for (size_t i = 0; i < COUNT_OF(files); i++)
            if (!move(cpoms, files[i].backup, files[i].live, database, error))
                return false;
        if (!psdir_sync_names(&cpoms->psdir, error))
            return false;
    }
    return fixup_cancel_compaction(cpoms, database, error);
}

static bool free_partitions(Cpoms *cpoms, uint32_t database, tsp_Error *error) {
    Partitions partitions;
    if (!partitions_begin(&partitions, &cpoms->psdir, error))
        return false;
    partitions_release_all(&partitions, database);
    const bool saved = partitions_save(&partitions, error);
    partitions_end(&partitions);
    return saved;
}

/* Statistics outlive their database, under a name that its successor will not take for its own. */
static bool keep(const Cpoms *cpoms, const char *prefix, const char *new_prefix, uint32_t database,
                 tsp_Error *error) {
    FileName name;
    if (is_empty(cpoms, prefix, database))
        return discard(cpoms, prefix, database, error);
    bool is_taken = true;
    for (uint32_t moment = (uint32_t)time(NULL); is_taken; moment++) {
        snprintf(name.text, sizeof name.text, "%s%08" PRIx32, new_prefix, moment);
        if (!psdir_probe(&cpoms->psdir, name.text, &is_taken, error))
            return false;
    }
    return psdir_rename(&cpoms->psdir, layout_file_name(prefix, database).text, name.text, error);
}

static bool is_overflow_of(const Directory *directory, uint32_t candidate, uint32_t database) {
    const Details *details = &directory->entries.items[candidate].details;
    return directory_has(directory, candidate) && details->is_overflow &&
           details->family == database;
}

bool fixup_recycle(Cpoms *cpoms, uint32_t database, tsp_Error *error) {
    DirectoryEntry *entry = &cpoms->directory.entries.items[database];
    forget_files(cpoms, database);
    if (!mark(cpoms, "DELETING", database, error) || !discard(cpoms, "BFRE", database, error) ||
        !discard(cpoms, "DOING", database, error) || !discard_temporaries(cpoms, database, error))
        return false;
    for (size_t i = 0; i < ESSENTIAL_FILES; i++)
        if (!discard(cpoms, files[i].live, database, error))
            return false;
    if (!keep(cpoms, "STAT", "stat", database, error) ||
        !keep(cpoms, "SNAP", "snap", database, error))
        return false;
    entry->root_partition = FREE_ENTRY;
    entry->locks = 0;
    /* Whichever database gets this number next must not inherit the overflow. */
    for (uint32_t i = 0; i < cpoms->directory.entries.count; i++)
        if (is_overflow_of(&cpoms->directory, i, database))
            cpoms->directory.entries.items[i].details.is_overflow = false;
    return free_partitions(cpoms, database, error) &&
           directory_write_entry(&cpoms->directory, &cpoms->psdir, database, error) &&
           discard(cpoms, "DELETING", database, error);
}

static int database_of_temporary(const char *name) {
    int database = layout_parse_name(name, "DOING");
    if (database < 0)
        database = layout_parse_name(name, "NEWSNAP");
    for (size_t i = 0; database < 0 && i < COUNT_OF(files); i++) {
        database = layout_parse_name(name, files[i].backup);
        if (database < 0)
            database = layout_parse_name(name, files[i].fresh);
    }
    return database;
}

static bool is_abandoned(const Cpoms *cpoms, int database) {
    if (database < 0 || (size_t)database >= cpoms->directory.entries.count)
        return false;
    return psdir_others_on(&cpoms->psdir, (uint32_t)database) != LOCK_EXCLUSIVE;
}

/* A database that cannot be deleted just now need not keep anyone from the others. The directory is
 * read again, to drop what could not be written. */
static bool can_wait(Cpoms *cpoms, uint32_t database, tsp_Error *error) {
    const tsp_Error cause = *error;
    if (!psdir_cannot_add_files(error) || !directory_read(&cpoms->directory, &cpoms->psdir, error))
        return false;
    if (!directory_has(&cpoms->directory, database)) {
        *error = cause;
        return false;
    }
    cpoms_warn(cpoms, "a database that is no longer wanted stays until the next open", &cause);
    return true;
}

static bool fix_name(Cpoms *cpoms, const char *name, tsp_Error *error) {
    const int deleting = layout_parse_name(name, "DELETING");
    const int compacting = database_of_temporary(name);
    const int counted = layout_parse_name(name, "STAT");
    if (!psdir_may_have(&cpoms->psdir, name))
        return true;
    /* The tools hold the directory's lock for as long as they run. */
    if (strcmp(name, GARBORUNNING) == 0 || strcmp(name, METRORUNNING) == 0 ||
        strcmp(name, SAFECRACKING) == 0 ||
        (is_abandoned(cpoms, counted) && is_empty(cpoms, "STAT", (uint32_t)counted)))
        return psdir_remove(&cpoms->psdir, name, error);
    if (is_abandoned(cpoms, deleting) && !*cpoms->directory.entries.items[deleting].name)
        return fixup_recycle(cpoms, (uint32_t)deleting, error) ||
               can_wait(cpoms, (uint32_t)deleting, error);
    return !is_abandoned(cpoms, compacting) || fixup_database(cpoms, (uint32_t)compacting, error);
}

/* Only a draft's own overflow can link to it. */
static bool recycle_draft(Cpoms *cpoms, uint32_t draft, tsp_Error *error) {
    for (uint32_t i = 0; i < cpoms->directory.entries.count; i++)
        if (is_overflow_of(&cpoms->directory, i, draft) && !fixup_recycle(cpoms, i, error))
            return false;
    return fixup_recycle(cpoms, draft, error);
}

bool fixup_store(Cpoms *cpoms, tsp_Error *error) {
    FileNames names = {0};
    if (!cpoms->psdir.writable)
        return true;
    bool ok = psdir_list(&cpoms->psdir, &names, error);
    for (size_t i = 0; ok && i < names.count; i++)
        ok = fix_name(cpoms, names.items[i].text, error);
    array_free(&names);
    for (uint32_t i = 0; ok && i < cpoms->directory.entries.count; i++)
        if (directory_has(&cpoms->directory, i) &&
            cpoms->directory.entries.items[i].details.is_draft &&
            cpoms_lock_on(cpoms, i) == LOCK_NONE && is_abandoned(cpoms, (int)i))
            ok = recycle_draft(cpoms, i, error) || can_wait(cpoms, i, error);
    if (!ok && error->code == tsp_Failure_COMMIT_UNKNOWN)
        error->code = tsp_Failure_IO;
    return ok;
}
