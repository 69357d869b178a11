/* The repair tools: garbofixup, safecrack and restoredb. Opening a store does all that they do. */
#include "backends/cpoms/access.h"
#include "backends/cpoms/admin.h"
#include "backends/cpoms/open.h"
#include "tools/cpoms/tools.h"

#include <limits.h>

static void announce(const char *action, const char *name) {
    if (strcmp(action, "unlink") == 0 && strcmp(name, DIRLOCK) != 0 && strcmp(name, PARTSLOCK) != 0)
        printf("cleared %s\n", name);
}

static bool nothing_more(Cpoms *cpoms, void *context, tsp_Error *error) {
    (void)cpoms, (void)context, (void)error;
    return true;
}

static bool fix_up(Cpoms *cpoms, const Invocation *call, tsp_Error *error) {
    (void)call;
    cpoms->psdir.announce = announce;
    return access_needs_privilege(&cpoms->psdir, error) &&
           psdir_needs_writing(&cpoms->psdir, error) &&
           open_with_directory(cpoms, nothing_more, NULL, error);
}

static int run_garbofixup(const Invocation *call) {
    return tool_run(call, fix_up, false);
}

const Command garbofixup_tool = {
    .name = "garbofixup",
    .operands = "",
    .run = run_garbofixup,
    .summary = "Repair the files after garbo or metro has crashed",
    .details = "It rolls a compaction back and a deletion forward. Only for the privileged user.",
    .example = "cpoms -d store garbofixup"};

static bool needs_no_repair(const Psdir *psdir, tsp_Error *error) {
    FileNames names = {0};
    bool ok = psdir_list(psdir, &names, error);
    for (size_t i = 0; ok && i < names.count; i++) {
        const char *name = names.items[i].text;
        if (strncmp(name, "BFRE", 4) == 0 || strncmp(name, "BEF", 3) == 0)
            ok = error_set(error, tsp_Failure_ERROR, "%s is present; run %s first", name,
                           name[1] == 'F' ? "restoredb" : "garbofixup");
    }
    array_free(&names);
    return ok;
}

static bool unlock_all(Cpoms *cpoms, tsp_Error *error) {
    Directory *directory = &cpoms->directory;
    unsigned alive = 0;
    for (uint32_t i = 0; i < directory->entries.count; i++) {
        const int locks = open_live_locks(cpoms, i);
        if (locks == 0 && directory->entries.items[i].locks != 0)
            printf("unlocked %s\n", layout_file_name("", i).text);
        directory->entries.items[i].locks = (int16_t)locks;
        alive += locks != 0;
    }
    return directory_write(directory, &cpoms->psdir, error) &&
           (alive == 0 ||
            error_set(error, tsp_Failure_LOCKED,
                      "live processes have %u of the databases locked; those locks stay", alive));
}

static bool crack(Cpoms *cpoms, const Invocation *call, tsp_Error *error) {
    Psdir *psdir = &cpoms->psdir;
    tsp_Error ignored;
    (void)call;
    if (!access_needs_privilege(psdir, error) || !psdir_needs_writing(psdir, error) ||
        !psdir_lock(psdir, LOCK_DIRECTORY, error))
        return false;
    const bool ok =
        needs_no_repair(psdir, error) &&
        (psdir_may_have(psdir, SAFECRACKING) || psdir_link(psdir, LINKFILE, SAFECRACKING, error)) &&
        directory_read(&cpoms->directory, psdir, error) && unlock_all(cpoms, error);
    psdir_remove(psdir, SAFECRACKING, &ignored);
    psdir_unlock(psdir, LOCK_DIRECTORY);
    return ok;
}

static int run_safecrack(const Invocation *call) {
    return tool_run(call, crack, false);
}

const Command safecrack_tool = {
    .name = "safecrack",
    .operands = "",
    .run = run_safecrack,
    .summary = "Clear the locks that dead processes left",
    .details = "It refuses while a BFRE or BEF file is present. Only for the privileged user.",
    .example = "cpoms -d store safecrack"};

static bool restore(Cpoms *cpoms, const Invocation *call, tsp_Error *error) {
    for (int i = 0; i < call->count; i++)
        if (!admin_restore(cpoms, call->operands[i], error))
            return false;
    return true;
}

static int run_restoredb(const Invocation *call) {
    return tool_run(call, restore, false);
}

const Command restoredb_tool = {.name = "restoredb",
                                .operands = "NAME...",
                                .fewest = 1,
                                .most = INT_MAX,
                                .run = run_restoredb,
                                .summary = "Undo an interrupted commit, and clear its locks",
                                .example = "cpoms -d store restoredb main"};
