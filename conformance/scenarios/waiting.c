/* Learning of other handles' commits: what they have changed, and when there is one. */
#include "conformance/graphs.h"
#include "support/clock.h"

#include <signal.h>
#include <sys/resource.h>

enum { CELLS = 3000, LONG_MS = 120000, IDLE_MS = 300, MOST_IDLE_WAKINGS = 60 };

static struct {
    Words oids;
    bool is_vague;
} told;

static void note_stale(tsp_Store s, tsp_OID oid) {
    (void)s;
    told.is_vague |= oid == tsp_NIL;
    CHECK(array_push(&told.oids, oid));
}

static bool was_told_of(tsp_OID oid) {
    for (size_t i = 0; i < told.oids.count; i++)
        if (told.oids.items[i] == oid)
            return true;
    return told.is_vague;
}

static tsp_OID cell_at(tsp_Store s, tsp_Word index) {
    return tsp_getWord(s, tsp_getRoot(s), index);
}

static tsp_Value sum_of_cells(tsp_Store s) {
    tsp_Value sum = 0;
    for (tsp_Word i = 0; i < CELLS; i++)
        sum += cell_at(s, i) ? cell_number(s, cell_at(s, i)) : 0;
    return sum;
}

/* Enough commits to fill several segments of a journal. A backend may say that anything has
 * changed.
 */
static void a_rollback_drops_only_what_has_changed(Trial *t) {
    enum { CHANGES = 150, FREED = CELLS - 1 };
    tsp_Store s = t->s;
    const tsp_OID all = tsp_newArray(s, TAGGED, CELLS);
    for (tsp_Word i = 0; i < CELLS; i++)
        tsp_setWord(s, all, i, cell_new(s, 0, tsp_NIL));
    commit_root(s, all);
    tsp_Store reader = trial_open(t, trial_uri(t, "store", "mode=ro"));
    const tsp_OID freed = cell_at(reader, FREED);
    CHECK_EQUAL(sum_of_cells(reader), 0);
    for (tsp_Word i = 0; i < CHANGES; i++) {
        cell_set_number(s, cell_at(s, i * 7), 1);
        CHECK(tsp_prepareAndCommit(s));
    }
    tsp_setWord(s, all, FREED, tsp_NIL);
    CHECK(tsp_prepareAndCommit(s));
    tsp_gc(s);
    tsp_setStaleHandler(reader, note_stale);
    tsp_rollback(reader);
    const tsp_Word loaded = tsp_statistic(reader, tsp_Statistic_LOADED_OBJECTS);
    CHECK_EQUAL(sum_of_cells(reader), CHANGES);
    for (tsp_Word i = 0; i < CHANGES; i++)
        CHECK(was_told_of(cell_at(reader, i * 7)));
    CHECK(was_told_of(freed) && !tsp_exists(reader, freed));
    CHECK(told.is_vague || told.oids.count < 2 * CHANGES);
    CHECK(told.is_vague ||
          tsp_statistic(reader, tsp_Statistic_LOADED_OBJECTS) - loaded < 2 * CHANGES);
    array_free(&told.oids);
    tsp_closeStore(reader);
}

static void a_wait_tells_of_a_commit_and_keeps_the_snapshot(Trial *t) {
    const tsp_OID cell = commit_root(t->s, cell_new(t->s, 1, tsp_NIL));
    tsp_Store reader = trial_open(t, trial_uri(t, "store", "mode=ro&cache=0"));
    CHECK(!tsp_waitForCommit(reader, 0) && !tsp_waitForCommit(reader, 5));
    cell_set_number(t->s, cell, 2);
    CHECK(!tsp_waitForCommit(reader, 0));
    CHECK(tsp_prepareAndCommit(t->s));
    CHECK(!tsp_waitForCommit(t->s, 0));
    CHECK(tsp_waitForCommit(reader, 0) && tsp_waitForCommit(reader, tsp_FOREVER));
    CHECK_EQUAL(cell_number(reader, tsp_getRoot(reader)), 1);
    tsp_rollback(reader);
    CHECK_EQUAL(cell_number(reader, tsp_getRoot(reader)), 2);
    CHECK(!tsp_waitForCommit(reader, 0));
    tsp_closeStore(reader);
}

static void commit_later(Trial *t) {
    clock_sleep_ms(100);
    tsp_Store s = trial_open(t, trial_uri(t, "store", ""));
    commit_root(s, TSP_IMMEDIATE(7));
    clock_sleep_ms(100); /* closing must not be what wakes the reader */
    raise(SIGKILL);
}

static void a_wait_ends_when_another_process_commits(Trial *t) {
    trial_close(t);
    tsp_Store reader = trial_open(t, trial_uri(t, "store", "mode=ro"));
    const pid_t child = trial_spawn(t, commit_later, LONG_MS / 1000);
    CHECK(tsp_waitForCommit(reader, LONG_MS));
    tsp_rollback(reader);
    CHECK_EQUAL(tsp_getRoot(reader), TSP_IMMEDIATE(7));
    CHECK_EQUAL(trial_wait(child).signal, SIGKILL);
    tsp_closeStore(reader);
}

static long wakings(void) {
    struct rusage usage;
    CHECK(getrusage(RUSAGE_SELF, &usage) == 0);
    return usage.ru_nvcsw;
}

static void an_idle_wait_sleeps_for_its_whole_time(Trial *t) {
    tsp_Store s = trial_has(t, SNAPSHOTS) ? trial_open(t, trial_uri(t, "store", "mode=ro")) : t->s;
    CHECK(!tsp_waitForCommit(s, 1));
    const long before = wakings();
    const uint64_t start = clock_ms();
    CHECK(!tsp_waitForCommit(s, IDLE_MS));
    CHECK(clock_ms() - start >= IDLE_MS);
    CHECK(wakings() > before && wakings() - before < MOST_IDLE_WAKINGS);
    if (s != t->s)
        tsp_closeStore(s);
}

static tsp_Bool refuse(tsp_Store s, const char *task, tsp_Word done) {
    (void)s, (void)task, (void)done;
    return tsp_FALSE;
}

static void a_wait_can_be_cancelled(Trial *t) {
    tsp_Store reader = trial_open(t, trial_uri(t, "store", "mode=ro"));
    tsp_setProgressHandler(reader, refuse);
    CHECK_FAILS(reader, CANCELLED, tsp_waitForCommit(reader, tsp_FOREVER));
    tsp_closeStore(reader);
}

static void the_only_writer_cannot_wait_for_ever(Trial *t) {
    CHECK_FAILS_SAYING(t->s, ERROR, "nobody else", tsp_waitForCommit(t->s, tsp_FOREVER));
}

static void a_writer_hears_of_the_others_commits(Trial *t) {
    tsp_Store other = trial_open(t, trial_uri(t, "store", ""));
    commit_root(t->s, TSP_IMMEDIATE(1));
    CHECK(tsp_waitForCommit(other, 0) && !tsp_waitForCommit(t->s, 0));
    tsp_rollback(other);
    commit_root(other, TSP_IMMEDIATE(2));
    CHECK(tsp_waitForCommit(t->s, 0) && !tsp_waitForCommit(other, 0));
    tsp_closeStore(other);
}

const Scenario waiting_scenarios[] = {
    SCENARIO(a_rollback_drops_only_what_has_changed, SNAPSHOTS),
    SCENARIO(a_wait_tells_of_a_commit_and_keeps_the_snapshot, SNAPSHOTS),
    SCENARIO(a_wait_ends_when_another_process_commits, SNAPSHOTS),
    SCENARIO(an_idle_wait_sleeps_for_its_whole_time, ANY),
    SCENARIO(a_wait_can_be_cancelled, SNAPSHOTS),
    SCENARIO_UNLESS(the_only_writer_cannot_wait_for_ever, ANY, MANY_WRITERS),
    SCENARIO(a_writer_hears_of_the_others_commits, MANY_WRITERS),
    END_OF_SCENARIOS};
