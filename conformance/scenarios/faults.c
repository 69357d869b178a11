/* Kills, errors and power cuts at every file system call. */
#include "conformance/faults/supervisor.h"

#include <tsp/savepoint.h>

/* Leaves some garbage, and the holes of an earlier collection. */
static void build_history(Actor *actor) {
    actor_create(actor);
    for (unsigned version = 1; version <= 4; version++) {
        actor_commit(actor, version);
        if (version == 3)
            actor_collect(actor);
    }
}

static void create(Actor *actor) {
    actor_create(actor);
    actor_commit(actor, 1);
}

static void commit(Actor *actor) {
    actor_commit(actor, 5);
    actor_prepare_and_roll_back(actor, 6);
    actor_read(actor);
    actor_commit(actor, 8);
}

static void collect(Actor *actor) {
    actor_collect(actor);
    actor_commit(actor, 5);
    actor_read(actor);
}

static void compact(Actor *actor) {
    actor_compact(actor);
    actor_commit(actor, 6);
    actor_read(actor);
}

/* Writes several times what the store holds, so that any log is folded in or checkpointed. */
static void fold(Actor *actor) {
    for (unsigned i = 0; i < 5; i++) {
        actor_commit(actor, FIRST_BULKY_VERSION + i);
        actor_collect(actor);
    }
    actor_commit(actor, 5);
}

static void reclaim(Actor *actor) {
    actor_reclaim(actor);
    for (unsigned version = 5; version < 10; version++)
        actor_commit(actor, version == 6 ? FIRST_BULKY_VERSION : version);
    actor_read(actor);
}

enum { SOURCE_VERSION = 6 };

static void build_source(Actor *actor) {
    actor_write_source(actor, SOURCE_VERSION);
}

static void build_replica(Actor *actor) {
    actor_write_source(actor, 3);
    actor_follow(actor, 3);
    actor_write_source(actor, SOURCE_VERSION);
}

static void follow(Actor *actor) {
    actor_follow(actor, SOURCE_VERSION);
}

static void verify_replica(Trial *t, const char *uri, const char *reader_uri, uint64_t possible,
                           const char *directory) {
    (void)reader_uri;
    actor_verify_replica(t, uri, possible, directory, SOURCE_VERSION);
}

static void replace_and_delete(Actor *actor) {
    actor_replace(actor, 7);
    actor_commit(actor, 8);
    actor_delete(actor);
}

static void commit_and_compact(Actor *actor) {
    actor_commit(actor, 5);
    actor_commit(actor, 6);
    actor_compact(actor);
}

static void recover(Actor *actor) {
    actor_read(actor);
    actor_commit(actor, 10);
}

static void build_savepoint(Actor *actor) {
    build_history(actor);
    actor_set_savepoint(actor);
    actor_commit(actor, 5);
}

static void use_savepoint(Actor *actor) {
    actor_commit(actor, 6);
    actor_collect(actor);
    actor_return_to_savepoint(actor);
    actor_commit(actor, 7);
}

static void verify_savepoint(Trial *t, const char *uri, const char *reader_uri, uint64_t possible,
                             const char *directory) {
    tsp_Store s = trial_open(t, uri);
    tsp_rollbackToSavepoint(s, SAVEPOINT_NAME);
    CHECK_EQUAL(ledger_read(s), SAVED_VERSION);
    tsp_closeStore(s);
    actor_verify(t, uri, reader_uri, possible, directory);
}

#define THREE_SCENARIOS(name, ...)                                                                 \
    static const Plot name##_plot = {__VA_ARGS__};                                                 \
    static void a_kill_during_##name(Trial *t) {                                                   \
        supervisor_explore(t, &name##_plot, KILLS);                                                \
    }                                                                                              \
    static void an_error_during_##name(Trial *t) {                                                 \
        supervisor_explore(t, &name##_plot, ERRORS);                                               \
    }                                                                                              \
    static void a_power_cut_during_##name(Trial *t) {                                              \
        supervisor_explore(t, &name##_plot, POWER_CUTS);                                           \
    }

#define LIST_THREE(name, needs)                                                                    \
    SCENARIO(a_kill_during_##name, needs), SCENARIO(an_error_during_##name, needs),                \
        SCENARIO(a_power_cut_during_##name, needs)

THREE_SCENARIOS(creation, .work = create)
THREE_SCENARIOS(commit, .setup = build_history, .work = commit)
THREE_SCENARIOS(collection, .setup = build_history, .work = collect)
THREE_SCENARIOS(automatic_collection, .setup = build_history, .work = reclaim)
THREE_SCENARIOS(a_first_copy, .setup = build_source, .work = follow, .verify = verify_replica)
THREE_SCENARIOS(following, .setup = build_replica, .work = follow, .verify = verify_replica)
THREE_SCENARIOS(compaction, .setup = build_history, .work = compact)
THREE_SCENARIOS(log_folding, .setup = build_history, .work = fold)
THREE_SCENARIOS(replacement, .setup = build_history, .work = replace_and_delete)
THREE_SCENARIOS(recovery, .setup = build_history, .victim = commit_and_compact, .work = recover)

THREE_SCENARIOS(savepoints, .setup = build_savepoint, .work = use_savepoint, .layer = "savepoint",
                .verify = verify_savepoint)

const Scenario fault_scenarios[] = {LIST_THREE(savepoints, FILES),
                                    LIST_THREE(creation, FILES),
                                    LIST_THREE(commit, FILES),
                                    LIST_THREE(collection, FILES),
                                    LIST_THREE(automatic_collection, FILES),
                                    LIST_THREE(a_first_copy, FILES | DRAFTS),
                                    LIST_THREE(following, FILES),
                                    LIST_THREE(compaction, FILES),
                                    LIST_THREE(log_folding, FILES),
                                    LIST_THREE(replacement, FILES | DRAFTS),
                                    LIST_THREE(recovery, FILES),
                                    END_OF_SCENARIOS};
