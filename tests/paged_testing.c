#include "tests/paged_testing.h"

enum { MOST_PROBES = 8, URI_BYTES = 1024 };

tsp_Store writer;
tsp_OID cells[CELL_COUNT];
tsp_Error failure;
const char *paged_server;

static Probe probes[MOST_PROBES];
static size_t probe_count;

const char *paged_uri(const char *options) {
    static char uri[URI_BYTES];
    snprintf(uri, sizeof uri, "%s%s", paged_server, options);
    return uri;
}

int paged_enter(void **state) {
    (void)state;
    writer = testing_create(paged_uri(""));
    tsp_setRoot(writer, tsp_newArray(writer, tsp_Format_TAGGED, CELL_COUNT));
    for (size_t i = 0; i < CELL_COUNT; i++) {
        cells[i] = tsp_newArray(writer, tsp_Format_TAGGED, 1);
        tsp_setWord(writer, tsp_getRoot(writer), i, cells[i]);
    }
    return !tsp_prepareAndCommit(writer);
}

void paged_close_all(void) {
    tsp_closeStore(writer);
    writer = NULL;
    while (probe_count > 0) {
        Probe *probe = &probes[--probe_count];
        if (probe->state)
            probe->backend->close(probe->state);
        address_free(&probe->address);
        probe_clear(probe);
    }
}

int paged_leave(void **state) {
    (void)state;
    paged_close_all();
    return !tsp_deleteStore(paged_uri("&timeout=10000"), &failure);
}

static void forget(tsp_View *view, tsp_OID oid) {
    Probe *probe = (Probe *)view;
    probe->has_forgotten_all |= oid == tsp_NIL;
    assert_true(oid == tsp_NIL || array_push(&probe->forgotten, oid));
}

Probe *probe_open(const char *options) {
    assert_true(probe_count < MOST_PROBES);
    Probe *probe = &probes[probe_count++];
    *probe = (Probe){.view.forget = forget};
    assert_succeeds(address_parse(&probe->address, paged_uri(options), &failure));
    probe->backend = probe->address.backend;
    probe->state = probe->backend->open(&probe->address.public, tsp_Intent_OPEN, &failure);
    assert_succeeds(probe->state);
    probe_refresh(probe);
    probe_clear(probe);
    return probe;
}

void probe_clear(Probe *probe) {
    array_free(&probe->forgotten);
    array_free(&probe->made);
    probe->has_forgotten_all = false;
}

void probe_refresh(Probe *probe) {
    probe_clear(probe);
    assert_succeeds(probe->backend->refresh(probe->state, &probe->view, &failure));
}

bool probe_wait(Probe *probe, tsp_Word timeout_ms) {
    tsp_Bool is_newer = tsp_FALSE;
    assert_succeeds(probe->backend->wait(probe->state, timeout_ms, &is_newer, &failure));
    return is_newer;
}

typedef struct {
    tsp_Loader loader;
    tsp_OID oid;
    bool is_found;
    tsp_Word word;
} Reading;

static void *offer(tsp_Loader *loader, const tsp_Header *header) {
    Reading *reading = (Reading *)loader;
    reading->is_found |= header->oid == reading->oid;
    return header->oid == reading->oid && header->nSlots == 1 ? &reading->word : NULL;
}

static Reading load(Probe *probe, tsp_OID oid) {
    Reading reading = {.loader.offer = offer, .oid = oid};
    assert_succeeds(probe->backend->load(probe->state, oid, &reading.loader, &failure));
    return reading;
}

bool probe_has(Probe *probe, tsp_OID oid) {
    return load(probe, oid).is_found;
}

tsp_Word probe_read(Probe *probe, tsp_OID oid) {
    const Reading reading = load(probe, oid);
    assert_true(reading.is_found);
    return reading.word;
}

static tsp_Bool conflicts(const tsp_Batch *batch, tsp_OID oid, tsp_Bool isFreed) {
    (void)isFreed;
    return oid == batch->changes->header.oid;
}

static tsp_Word list_conflicts(const tsp_Batch *batch, tsp_OID *oids, tsp_Word most) {
    if (most > 0)
        *oids = batch->changes->header.oid;
    return 1;
}

void probe_set(Probe *probe, size_t cell, tsp_Tagged value) {
    const tsp_Change change = {.header = {cells[cell], tsp_NIL, 1, tsp_Format_TAGGED},
                               .slots = &value,
                               .changedTo = sizeof value};
    const tsp_Batch batch = {
        .changes = &change, .nChanges = 1, .conflicts = conflicts, .listConflicts = list_conflicts};
    assert_succeeds(probe->backend->commit(probe->state, &batch, &failure));
    probe->backend->rest(probe->state);
}

void writer_set(size_t cell, tsp_Tagged value) {
    tsp_setWord(writer, cells[cell], 0, value);
    assert_true(tsp_prepareAndCommit(writer));
}
