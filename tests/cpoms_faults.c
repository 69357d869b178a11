/* Kills, errors and power cuts in what only the CPOMS does: commits over several databases,
 * administration, and garbo. TSP_TEST_FULL=1 tries every call. */
#include "conformance/faults/supervisor.h"
#include "tests/plots.h"
#include "tools/cpoms/garbo.h"

#include <stdio.h>
#include <tsp/cpoms.h>

enum { DATABASES = 3, FILLER = PARTITION_OBJECTS - 12, ADDED = 10 };

static const char *const names[DATABASES] = {"main", "second", "third"};

static uint64_t bit(unsigned number) {
    return UINT64_C(1) << number;
}

static tsp_Store open_quietly(Actor *actor) {
    tsp_Error error;
    actor->s = tsp_openStore(actor->uri, &error);
    if (actor->s)
        tsp_setFailureHandler(actor->s, NULL);
    actor->has_failed |= !actor->s;
    return actor->s;
}

/* Brackets a call that moves the store to a new state. */
static uint64_t begin_change(Actor *actor, unsigned state) {
    const uint64_t before = *actor->possible;
    *actor->possible |= bit(state);
    return before;
}

static bool end_change(Actor *actor, uint64_t before, unsigned state) {
    const tsp_Error *error = tsp_lastError(actor->s);
    if (!error || error->code != tsp_Failure_COMMIT_UNKNOWN)
        *actor->possible = error ? before : bit(state);
    if (error)
        actor->first_failure = *error;
    actor->has_failed |= error != NULL;
    return !error;
}

/* Each root is a cell with the version, a new chain, and as meta value the next database's root. */
static void write_version(Actor *actor, unsigned version) {
    tsp_Store s = actor->s;
    tsp_enter(s);
    for (int i = 0; i < DATABASES; i++) {
        const tsp_OID root =
            tsp_getDatabaseRoot(s, tsp_openDatabase(s, names[i], NULL, tsp_DatabaseMode_WRITE));
        const tsp_Database next =
            tsp_openDatabase(s, names[(i + 1) % DATABASES], NULL, tsp_DatabaseMode_READ);
        cell_set_number(s, root, version);
        tsp_setWord(s, root, LINK, chain_new(s, ADDED * version));
        tsp_setMeta(s, root, tsp_getDatabaseRoot(s, next));
    }
    tsp_leave(s);
    const uint64_t before = begin_change(actor, version);
    tsp_prepareAndCommit(s);
    end_change(actor, before, version);
}

/* The first database is a few objects short of a second partition. */
static void set_up_three(Actor *actor, tsp_Value filler) {
    actor_create(actor);
    tsp_Store s = actor->s;
    for (int i = 0; i < DATABASES; i++) {
        const tsp_Database db = i == 0 ? tsp_openDatabase(s, names[0], NULL, tsp_DatabaseMode_WRITE)
                                       : tsp_createDatabase(s, names[i], NULL);
        const tsp_OID root = tsp_resize(s, cell_new(s, 0, tsp_NIL), 3);
        tsp_setWord(s, root, 2, chain_new(s, i == 0 ? filler : 1));
        tsp_setDatabaseRoot(s, db, root);
    }
    CHECK(tsp_prepareAndCommit(s));
}

static void set_up_nearly_full(Actor *actor) {
    set_up_three(actor, FILLER);
}

static void commit_over_three(Actor *actor) {
    if (open_quietly(actor))
        write_version(actor, 1);
}

static tsp_Value read_version(tsp_Store s) {
    const tsp_Value version = cell_number(s, tsp_getRoot(s));
    for (int i = 0; i < DATABASES; i++) {
        const tsp_OID root =
            tsp_getDatabaseRoot(s, tsp_openDatabase(s, names[i], NULL, tsp_DatabaseMode_READ));
        CHECK_EQUAL(cell_number(s, root), version);
        chain_check(s, tsp_getWord(s, root, LINK), ADDED * version);
    }
    stored_objects(s);
    return version;
}

/* The databases are opened starting from each in turn, since any of them may lead recovery. */
static void verify_three(Trial *t, const char *uri, const char *reader_uri, uint64_t possible,
                         const char *directory) {
    char first[512];
    (void)directory;
    snprintf(first, sizeof first, "%s&db=%s", reader_uri,
             names[t->verdict->fault_points % DATABASES]);
    tsp_Store s = trial_open(t, first);
    CHECK(possible & bit((unsigned)read_version(s)));
    tsp_closeStore(s);
    Actor actor = {.uri = uri, .s = trial_open(t, uri), .possible = &possible};
    write_version(&actor, 5);
    CHECK_EQUAL(read_version(actor.s), 5);
    actor_close(&actor);
}

static void set_up_one(Actor *actor) {
    actor_create(actor);
}

static void administer(Actor *actor) {
    tsp_Store s = open_quietly(actor);
    for (unsigned state = 1; s && state <= 5; state++) {
        const uint64_t before = begin_change(actor, state);
        if (state == 1)
            tsp_createDatabase(s, "old", NULL);
        if (state == 2)
            tsp_renameDatabase(s, "old", NULL, "new");
        if (state == 3)
            tsp_changeDatabasePassword(s, "new", NULL, "secret");
        if (state == 4)
            tsp_changeDatabaseOwner(s, "new", 70000);
        if (state == 5)
            tsp_removeDatabase(s, "new", NULL);
        if (!end_change(actor, before, state))
            return;
        actor_close(actor);
        s = open_quietly(actor);
    }
}

static void open_cpoms(Cpoms *cpoms, const char *uri, char *place, tsp_Error *error, bool *opened) {
    snprintf(place, 512, "%.*s", (int)(strrchr(uri, '?') - uri) - 6, uri + 6);
    *opened = cpoms_init(cpoms, &(tsp_Address){.place = place, .sync = tsp_TRUE}, false, error);
}

static unsigned administrative_state(const char *uri) {
    char place[512];
    Cpoms cpoms;
    tsp_Error error;
    bool opened;
    open_cpoms(&cpoms, uri, place, &error, &opened);
    CHECK(opened && directory_read(&cpoms.directory, &cpoms.psdir, &error));
    const DirectoryEntry *entry =
        directory_has(&cpoms.directory, 1) ? &cpoms.directory.entries.items[1] : NULL;
    const unsigned state = !entry                          ? 0
                           : !*entry->name                 ? 5
                           : entry->details.owner == 70000 ? 4
                           : *entry->details.password_hash ? 3
                           : *entry->name == 'n'           ? 2
                                                           : 1;
    cpoms_free(&cpoms);
    return state;
}

static void verify_administration(Trial *t, const char *uri, const char *reader_uri,
                                  uint64_t possible, const char *directory) {
    (void)directory;
    tsp_closeStore(trial_open(t, reader_uri));
    const unsigned state = administrative_state(uri);
    CHECK(possible & bit(state));
    tsp_Store s = trial_open(t, uri);
    const tsp_Database db = state % 5 == 0 ? tsp_createDatabase(s, "new", NULL)
                                           : tsp_openDatabase(s, state == 1 ? "old" : "new", NULL,
                                                              tsp_DatabaseMode_WRITE);
    tsp_setDatabaseRoot(s, db, chain_new(s, 3));
    CHECK(tsp_prepareAndCommit(s) && garbage_objects(s) == 0);
    tsp_closeStore(s);
}

static void restore(Actor *actor) {
    char uri[512];
    snprintf(uri, sizeof uri, "%s&db=bystander", actor->uri);
    Actor bystander = {.uri = uri};
    if (open_quietly(&bystander))
        tsp_restoreDatabase(bystander.s, names[1]);
    actor_close(&bystander);
}

static void set_up_with_bystander(Actor *actor) {
    set_up_three(actor, 5);
    tsp_createDatabase(actor->s, "bystander", NULL);
}

/* Leaves garbage in all three, a removed database that is still needed, and a dead pair. */
static void set_up_garbage(Actor *actor) {
    set_up_three(actor, 5);
    write_version(actor, 1);
    write_version(actor, 2);
    tsp_Store s = actor->s;
    static const char *const doomed[] = {"needed", "dead1", "dead2"};
    tsp_OID roots[3];
    for (int i = 0; i < 3; i++)
        tsp_setDatabaseRoot(s, tsp_createDatabase(s, doomed[i], NULL), roots[i] = chain_new(s, 4));
    CHECK(tsp_prepareAndCommit(s));
    tsp_setWord(s, tsp_getRoot(s), 2, tsp_getWord(s, roots[0], LINK));
    tsp_setMeta(s, roots[1], roots[2]);
    tsp_setMeta(s, roots[2], roots[1]);
    CHECK(tsp_prepareAndCommit(s));
    tsp_setWord(s, tsp_getRoot(s), 2, roots[0]);
    CHECK(tsp_prepareAndCommit(s));
    actor_close(actor);
    for (int i = 0; i < 3; i++) {
        char uri[512];
        snprintf(uri, sizeof uri, "%s&db=janitor", actor->uri);
        s = i == 0 ? tsp_createStore(uri, tsp_NIL, NULL) : tsp_openStore(uri, NULL);
        tsp_removeDatabase(s, doomed[i], NULL);
        tsp_closeStore(s);
    }
}

static void ignore_done(const Database *db, uint64_t before, const Statistics *figures) {
    (void)db, (void)before, (void)figures;
}

static Actor *collector;

static void note_skip(const Database *db, const char *reason) {
    collector->has_failed = true;
    error_format(&collector->first_failure, tsp_Failure_STORE_FULL, "%s: %s", db->name, reason);
}

static bool go_on(const char *task, uint64_t done) {
    (void)task, (void)done;
    return true;
}

static void run_garbo(Actor *actor) {
    const Garbo garbo = {.done = ignore_done, .skipped = note_skip, .proceed = go_on};
    char place[512];
    Cpoms cpoms;
    bool opened;
    open_cpoms(&cpoms, actor->uri, place, &actor->first_failure, &opened);
    collector = actor;
    if (!opened || !garbo_run(&cpoms, &garbo, &actor->first_failure))
        actor->has_failed = true;
    collector = NULL;
    cpoms_free(&cpoms);
}

static bool has_file(const char *directory, const char *name) {
    char path[512];
    snprintf(path, sizeof path, "%s/store/%s", directory, name);
    return file_may_exist(AT_FDCWD, path);
}

static void verify_garbo(Trial *t, const char *uri, const char *reader_uri, uint64_t possible,
                         const char *directory) {
    Actor actor = {.uri = uri};
    verify_three(t, uri, reader_uri, possible, directory);
    tsp_Store s = trial_open(t, uri);
    tsp_gc(s);
    tsp_closeStore(s);
    run_garbo(&actor);
    if (actor.has_failed)
        FAIL("%s", actor.first_failure.message);
    CHECK(has_file(directory, "DATA30000") && !has_file(directory, "DATA40000") &&
          !has_file(directory, "DATA50000"));
    s = trial_open(t, uri);
    chain_check(s, tsp_getWord(s, tsp_getRoot(s), 2), 4);
    CHECK_EQUAL(garbage_objects(s), 0);
    tsp_closeStore(s);
}

static void overflow(Actor *actor) {
    char uri[512];
    snprintf(uri, sizeof uri, "%s&overflow=16K", actor->uri);
    Actor small = {.uri = uri, .possible = actor->possible};
    for (unsigned version = 1; version <= 3; version++)
        actor_commit(&small, version);
    actor_collect(&small);
    actor_close(&small);
    actor->has_failed = small.has_failed;
    actor->first_failure = small.first_failure;
}

int main(int argc, char **argv) {
    static const NamedPlot plots[] = {
        {"a commit over three databases that allocates a partition",
         {set_up_nearly_full, NULL, commit_over_three, verify_three, NULL}},
        {"administration", {set_up_one, NULL, administer, verify_administration, NULL}},
        {"restoring on request",
         {set_up_with_bystander, commit_over_three, restore, verify_three, NULL}},
        {"garbo's compaction and deletion", {set_up_garbage, NULL, run_garbo, verify_garbo, NULL}},
        {"overflowing to new databases", {set_up_one, NULL, overflow, NULL, NULL}}};
    return plots_run("cpoms:", plots, COUNT_OF(plots), argc > 1 ? argv[1] : NULL);
}
