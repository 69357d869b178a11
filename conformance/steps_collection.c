/* The steps of a random program that collect, compact and check the store, and that go looking for
 * its garbage. None of them may change anything that the model can see. */
#include "conformance/machine.h"

/* Enough for the library to report progress in marking, and for a backend to sweep in steps. */
enum { LIGHT_CELLS = 4200, HEAVY_CELLS = 5000, HEAVY_CELL_WORDS = 200, CELLS_FOR_EACH_OID = 500 };
enum { MOST_GARBAGE = 24, GARBAGE_SLOTS = 50 };

static struct {
    const char *task;
    tsp_Word done, reports; /* whichever comes first */
} cancel_at;

void step_collect(Client *c) {
    ATTEMPT(c, 0, tsp_gc(c->s));
}

/* As a runtime does, and so it brings on automatic collections. */
void step_make_garbage(Client *c) {
    const bool is_transient = roll(c, 2);
    for (uint64_t left = roll(c, MOST_GARBAGE); left > 0; left--)
        (is_transient ? tsp_newTransient : tsp_newArray)(c->s, TAGGED, roll(c, 2) * GARBAGE_SLOTS);
}

static tsp_Bool proceed(tsp_Store s, const char *task, tsp_Word done) {
    (void)s;
    return strcmp(task, cancel_at.task) != 0 || (done < cancel_at.done && cancel_at.reports-- > 0);
}

static Failures cannot_compact(const Client *c) {
    return c->is_reader ? FAILURE(READ_ONLY) : c->m->reader.s ? FAILURE(LOCKED) : 0;
}

void step_cancel_collection(Client *c) {
    cancel_at.task = roll(c, 4) == 0 ? "marking" : "sweeping";
    cancel_at.done = roll(c, c->m->model.count + c->m->ballast);
    cancel_at.reports = c->m->ballast > 0 ? UINT64_MAX : roll(c, 2);
    tsp_setProgressHandler(c->s, proceed);
    if (roll(c, 4) == 0)
        VENTURE(c, FAILURE(CANCELLED) | cannot_compact(c), tsp_compact(c->s));
    else
        VENTURE(c, FAILURE(CANCELLED), tsp_gc(c->s));
    tsp_setProgressHandler(c->s, NULL);
}

void step_compact(Client *c) {
    if (c->is_reader)
        ATTEMPT(c, cannot_compact(c), tsp_compact(c->s));
    else
        VENTURE(c, cannot_compact(c), tsp_compact(c->s));
}

void step_check(Client *c) {
    stored_objects(c->s);
}

static Datum add_opaque(Client *c, tsp_OID oid) {
    return client_add(c, (ModelObject){.is_opaque = true}, oid);
}

static void check_orphans(Client *c, tsp_OID orphans) {
    const Graph *committed = &c->committed.graph;
    ObjectSet reachable = {{false}};
    model_reach(committed, committed->root, &reachable);
    for (tsp_Word i = tsp_nSlots(c->s, orphans); i-- > 0;) {
        const tsp_OID orphan = tsp_getWord(c->s, orphans, i);
        for (size_t number = 0; number < c->m->model.count; number++)
            CHECK(!reachable.has[number] || c->oids[number] != orphan);
        if (i % CELLS_FOR_EACH_OID == 0)
            c->m->remembered[roll(c, REMEMBERED_OIDS)] = orphan;
    }
}

/* In a store that is not damaged, the orphans can be read and committed like any other objects. */
void step_find_orphans(Client *c) {
    tsp_OID orphans;
    if (!model_has_room(&c->m->model, 1) ||
        !ATTEMPT(c, c->principal == ADMINISTRATOR ? 0 : FAILURE(DENIED),
                 orphans = tsp_findOrphans(c->s)))
        return;
    check_orphans(c, orphans);
    const Datum datum = add_opaque(c, orphans);
    client_hold(c, datum, orphans);
    if (roll(c, 2))
        push_on_root(c, datum);
}

/* The word may name anything or nothing by now. The commit must refuse it, or store it whole. */
void step_commit_remembered_oid(Client *c) {
    const tsp_OID oid = c->m->remembered[roll(c, REMEMBERED_OIDS)];
    if (oid == tsp_NIL || c->is_reader || !model_has_room(&c->m->model, 1))
        return;
    commit_surely(c);
    if (push_on_root(c, add_opaque(c, oid)) &&
        VENTURE(c, FAILURE(ERROR), tsp_prepareCommit(c->s))) {
        CHECK(tsp_commit(c->s));
        model_copy_world(&c->m->model, &c->committed, &c->now);
        stored_objects(c->s);
    } else {
        tsp_rollback(c->s);
        model_copy_world(&c->m->model, &c->now, &c->committed);
    }
}

/* Commits two chains, from the newest cell to the oldest, that lie mixed in the store. One of them
 * is garbage from then on. */
static void add_ballast(Client *c, size_t cells, size_t words) {
    tsp_Store s = c->s;
    if (c->is_reader || c->m->ballast > 0 || !model_has_room(&c->m->model, 1))
        return;
    c->m->ballast = 2 * cells;
    const Who principal = c->principal;
    become(c, ADMINISTRATOR);
    tsp_enter(s);
    tsp_Tagged kept = tsp_NIL, lost = tsp_NIL;
    for (size_t i = 1; i <= cells; i++) {
        kept = tsp_resize(s, cell_new(s, 0, kept), words);
        lost = cell_new(s, 0, lost);
        if (i % CELLS_FOR_EACH_OID == 0)
            c->m->remembered[roll(c, REMEMBERED_OIDS)] = lost;
    }
    tsp_setMeta(s, kept, lost);
    tsp_leave(s);
    const Datum ballast = add_opaque(c, kept);
    client_hold(c, ballast, kept);
    push_on_root(c, ballast);
    commit_surely(c);
    tsp_setMeta(s, kept, tsp_NIL);
    commit_surely(c);
    become(c, principal);
}

void step_add_ballast(Client *c) {
    add_ballast(c, LIGHT_CELLS, 2);
}

void step_add_heavy_ballast(Client *c) {
    add_ballast(c, HEAVY_CELLS, HEAVY_CELL_WORDS);
}
