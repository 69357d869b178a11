/* The CPOMS behind the backend interface. */
#include "backends/cpoms/commit.h"
#include "backends/cpoms/compact.h"
#include "backends/cpoms/home.h"
#include "backends/cpoms/import.h"
#include "backends/cpoms/xref.h"

static void cpoms_close(void *state) {
    home_close(state);
    free(state);
}

static void *cpoms_open(const tsp_Address *address, tsp_Intent intent, tsp_Error *error) {
    Home *home = malloc(sizeof *home);
    if (!home)
        error_memory(error);
    else if (home_open(home, address, intent, error))
        return home;
    else
        cpoms_close(home);
    return NULL;
}

static tsp_Bool cpoms_destroy(const tsp_Address *address, tsp_Error *error) {
    return home_destroy(address, error);
}

static tsp_Bool cpoms_publish(void *state, tsp_Error *error) {
    return home_publish(state, error);
}

static Cpoms *cpoms_of(void *state) {
    return &((Home *)state)->cpoms;
}

static tsp_Word cpoms_capabilities(const tsp_Address *address) {
    (void)address;
    return tsp_Capability_DURABLE | tsp_Capability_FILES;
}

/* Nobody else can write to a database that is open here, so there is never anything to forget. */
static tsp_Bool cpoms_refresh(void *state, tsp_View *view, tsp_Error *error) {
    Cpoms *cpoms = cpoms_of(state);
    if (commit_restore(cpoms, error) && import_root(cpoms, cpoms->home, &view->root, error))
        return tsp_TRUE;
    view->root = tsp_NIL;
    return cpoms->salvage && error->code == tsp_Failure_CORRUPT;
}

/* The heap finds an object by the low bits of its OID. So that new objects do not meet imported
 * ones there, those bits go on from where the database's pids end. */
static uint64_t first_lon(const Database *db) {
    const uint64_t end = db->parts.count > 0 ? db->parts.items[0] + database_entries(db) : 0;
    return FIRST_OBJECT_LON + (end - FIRST_OBJECT_LON) % PID_BIT;
}

static tsp_Bool cpoms_reserve(void *state, tsp_OID *first, tsp_Word *count, tsp_Error *error) {
    Home *home = state;
    if (home->has_reserved)
        return error_set(error, tsp_Failure_STORE_FULL, "all lons are used; open the store again");
    home->has_reserved = true;
    *first = tagged_oid(first_lon(home->cpoms.home));
    *count = (UINT64_C(1) << 62) - tagged_number(*first);
    return tsp_TRUE;
}

static tsp_Bool cpoms_load(void *state, tsp_OID oid, tsp_Loader *loader, tsp_Error *error) {
    return commit_restore(cpoms_of(state), error) &&
           import_object(cpoms_of(state), oid, loader, error);
}

static tsp_Bool cpoms_scan(void *state, tsp_Loader *loader, tsp_Error *error) {
    return commit_restore(cpoms_of(state), error) && import_scan(cpoms_of(state), loader, error);
}

static tsp_Bool cpoms_prepare(void *state, const tsp_Batch *batch, tsp_Error *error) {
    return commit_prepare(cpoms_of(state), batch, error);
}

static tsp_Bool cpoms_commit(void *state, const tsp_Batch *batch, tsp_Error *error) {
    (void)batch;
    return commit_finish(cpoms_of(state), error);
}

static void cpoms_abort(void *state) {
    commit_abort(cpoms_of(state));
}

typedef struct {
    Survey survey;
    const Pidlam *pidlam;
    tsp_Marks *marks;
} MarkedSurvey;

static bool is_marked(Survey *survey, Pid pid) {
    const MarkedSurvey *self = (MarkedSurvey *)survey;
    return self->marks->isLive(self->marks, pidlam_oid(self->pidlam, pid));
}

static bool proceed(Survey *survey, tsp_Error *error) {
    const MarkedSurvey *self = (MarkedSurvey *)survey;
    return self->marks->proceed(self->marks, error);
}

/* Statistics are kept up to date only where garbo has started them. */
static bool sweep_database(Cpoms *cpoms, Database *db, Survey *survey, tsp_Error *error) {
    Census census;
    const bool has_statistics =
        psdir_may_have(&cpoms->psdir, layout_file_name("STAT", db->number).text);
    return (!has_statistics || census_begin(&census, cpoms, db, MADE_BY_GARBO, error)) &&
           compact_database(cpoms, db, survey, has_statistics ? &census : NULL, error);
}

/* A database with no garbage need not be copied, so it takes no room to collect. */
static bool needs_no_room(Cpoms *cpoms, Database *db, Survey *survey, const tsp_Error *cause) {
    Forecast forecast;
    tsp_Error ignored;
    if (cause->code != tsp_Failure_STORE_FULL ||
        !compact_rehearse(cpoms, db, survey, NULL, &forecast, &ignored) || forecast.frees_objects)
        return false;
    if (forecast.bytes < (uint64_t)db->root.data_size + db->root.index_size)
        cpoms_warn(cpoms, "the places that grown objects have left stay unused", cause);
    return true;
}

/* The CPOMS frees space only by compacting, so its sweep is garbo's compaction phase. */
static tsp_Bool cpoms_sweep(void *state, tsp_Marks *marks, tsp_Error *error) {
    Cpoms *cpoms = cpoms_of(state);
    MarkedSurvey marked = {{is_marked, proceed}, &cpoms->pidlam, marks};
    bool ok = commit_restore(cpoms, error);
    for (size_t i = 0; ok && i < cpoms->open.count; i++) {
        if (cpoms->open.items[i]->lock == LOCK_EXCLUSIVE) {
            ok = sweep_database(cpoms, cpoms->open.items[i], &marked.survey, error);
            marks->hasFreed |= ok;
            ok = ok || needs_no_room(cpoms, cpoms->open.items[i], &marked.survey, error);
        }
    }
    ((Home *)state)->has_swept = true;
    return ok || error_prefix(error, "garbo");
}

typedef struct {
    Cpoms *cpoms;
    void (*visit)(void *context, tsp_OID oid);
    void *context;
} Anchoring;

static bool anchor(void *context, Pid pid, tsp_Error *error) {
    const Anchoring *anchoring = context;
    (void)error;
    addressing_database(anchoring->cpoms, pid)->inward_references++;
    anchoring->visit(anchoring->context, pidlam_oid(&anchoring->cpoms->pidlam, pid));
    return true;
}

static tsp_Bool cpoms_anchors(void *state, void (*visit)(void *context, tsp_OID oid), void *context,
                              tsp_Error *error) {
    Cpoms *cpoms = cpoms_of(state);
    for (size_t i = 0; i < cpoms->open.count; i++) {
        cpoms->open.items[i]->inward_references = 0;
        if (cpoms_offers_cell(cpoms, cpoms->open.items[i]->number))
            visit(context, pidlam_cell(cpoms->open.items[i]->number));
    }
    return commit_restore(cpoms, error) &&
           (cpoms->salvage ||
            xref_scan_inward(cpoms, anchor, &(Anchoring){cpoms, visit, context}, error));
}

static tsp_Word cpoms_disk_bytes(void *state) {
    return psdir_bytes(&cpoms_of(state)->psdir);
}

static tsp_Bool cpoms_recognize(const char *path) {
    return psdir_recognize(path);
}

const tsp_Backend cpoms_backend = {
    .version = TSP_BACKEND_VERSION,
    .scheme = "cpoms",
    .summary = "cpoms:DIR, the reference store; one writer or many readers; two-phase commit",
    .options = (const char *const[]){"db", "password", "overflow", NULL},
    .nWordsPerPage = (BUFFER_BYTES - CLIENT_HEADER_BYTES) / sizeof(tsp_Word),
    .open = cpoms_open,
    .close = cpoms_close,
    .destroy = cpoms_destroy,
    .capabilities = cpoms_capabilities,
    .refresh = cpoms_refresh,
    .reserve = cpoms_reserve,
    .load = cpoms_load,
    .commit = cpoms_commit,
    .scan = cpoms_scan,
    .sweep = cpoms_sweep,
    .prepare = cpoms_prepare,
    .abort = cpoms_abort,
    .publish = cpoms_publish,
    .anchors = cpoms_anchors,
    .diskBytes = cpoms_disk_bytes,
    .recognize = cpoms_recognize};
