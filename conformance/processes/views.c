#include "conformance/processes/views.h"

#include <tsp/savepoint.h>

/* No history has a commit with this number. */
#define COVER_NUMBER (UINT64_C(1) << 40)

static bool has_listed;

static void note_savepoint(tsp_Store s, const char *name) {
    (void)s, (void)name;
    has_listed = true;
}

static bool has_savepoint(tsp_Store s) {
    has_listed = false;
    tsp_listSavepoints(s, note_savepoint);
    return has_listed;
}

bool views_uncover(tsp_Store s) {
    tsp_enter(s);
    if (has_savepoint(s))
        tsp_rollbackToSavepoint(s, VIEWED_SAVEPOINT);
    return tsp_leave(s);
}

bool views_cover(tsp_Store s, uint64_t *random) {
    tsp_enter(s);
    if (has_savepoint(s))
        tsp_releaseSavepoint(s, VIEWED_SAVEPOINT);
    tsp_setSavepoint(s, VIEWED_SAVEPOINT);
    return tsp_leave(s) && tally_change(s, COVER_NUMBER, random);
}

/* Without drafts, a store can be there before its layers are. */
bool views_found_empty_store(const tsp_Error *error) {
    return strstr(error->message, "the store has none") ||
           strstr(error->message, "no savepoint layer");
}
