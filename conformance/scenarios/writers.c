/* Two writers on one store, step by step. */
#include "conformance/graphs.h"

#include <tsp/acl.h>
#include <tsp/savepoint.h>
#include <tsp/value.h>
#include <unistd.h>

enum { CELLS = 4 };

static tsp_OID cell_at(tsp_Store s, tsp_Word index) {
    return tsp_getWord(s, tsp_getRoot(s), index);
}

static tsp_Value number_at(tsp_Store s, tsp_Word index) {
    return cell_number(s, cell_at(s, index));
}

static void add_to(tsp_Store s, tsp_Word index, tsp_Value amount) {
    cell_set_number(s, cell_at(s, index), number_at(s, index) + amount);
}

/* Gives t->s some neighbouring cells, and returns a second writer. */
static tsp_Store begin(Trial *t) {
    const tsp_OID root = tsp_newArray(t->s, TAGGED, CELLS);
    for (tsp_Word i = 0; i < CELLS; i++)
        tsp_setWord(t->s, root, i, cell_new(t->s, 0, tsp_NIL));
    commit_root(t->s, root);
    return trial_open(t, trial_uri(t, "store", ""));
}

static void end(Trial *t, tsp_Store other) {
    tsp_closeStore(other);
    stored_objects(trial_reopen(t, ""));
}

static void writers_of_neighbours_both_commit(Trial *t) {
    tsp_Store a = t->s, b = begin(t);
    for (tsp_Value round = 1; round <= 3; round++) {
        add_to(a, 0, 1);
        add_to(b, 1, 1);
        tsp_setWord(a, cell_at(a, 0), LINK, chain_new(a, round));
        tsp_setWord(b, cell_at(b, 1), LINK, pattern_new(b, 100000, (unsigned)round));
        CHECK(tsp_prepareAndCommit(a) && tsp_prepareAndCommit(b));
    }
    end(t, b);
    CHECK(number_at(t->s, 0) == 3 && number_at(t->s, 1) == 3);
    chain_check(t->s, tsp_getWord(t->s, cell_at(t->s, 0), LINK), 3);
    CHECK(pattern_matches(t->s, tsp_getWord(t->s, cell_at(t->s, 1), LINK), 100000, 3));
}

static void a_lost_update_conflicts_and_can_be_retried(Trial *t) {
    tsp_Store a = t->s, b = begin(t);
    const tsp_OID made = chain_new(b, 1);
    add_to(a, 0, 1);
    add_to(b, 0, 10);
    CHECK(tsp_prepareAndCommit(a));
    CHECK_FAILS(b, CONFLICT, tsp_prepareAndCommit(b));
    CHECK(!tsp_exists(b, made) && number_at(b, 0) == 1);
    add_to(b, 0, 10);
    CHECK(tsp_prepareAndCommit(b));
    CHECK_EQUAL(number_at(a, 0), 11);
    end(t, b);
}

/* Also when what was read was in the cache from before, or has left it since. */
static void write_skew_conflicts(Trial *t) {
    tsp_closeStore(begin(t));
    for (int is_cached = 0; is_cached < 2; is_cached++) {
        tsp_Store a = t->s, b = trial_open(t, trial_uri(t, "store", is_cached ? "" : "cache=0"));
        const tsp_OID first = cell_at(b, 0), second = cell_at(b, 1);
        CHECK(cell_number(b, first) >= 0 && tsp_prepareAndCommit(b));
        add_to(a, 0, number_at(a, 1) + 1);
        cell_set_number(b, second, cell_number(b, first) + 1);
        CHECK(number_at(b, 2) == 0 && tsp_prepareAndCommit(a));
        CHECK_FAILS(b, CONFLICT, tsp_prepareAndCommit(b));
        tsp_closeStore(b);
    }
}

static void the_root_is_read_and_written_like_an_object(Trial *t) {
    tsp_Store a = t->s, b = begin(t);
    const tsp_OID cell = cell_at(b, 0);
    cell_set_number(b, cell, 1);
    commit_root(a, cell_new(a, 1, tsp_getRoot(a)));
    CHECK_FAILS(b, CONFLICT, tsp_prepareAndCommit(b));
    if (!*tsp_layers(b)) { /* layers read the object that holds the root */
        cell_set_number(b, cell, 2);
        commit_root(a, cell_new(a, 2, tsp_getRoot(a)));
        CHECK(tsp_prepareAndCommit(b));
        CHECK_EQUAL(cell_number(b, tsp_getRoot(b)), 2);
    }
    tsp_rollback(b);
    tsp_setRoot(b, cell);
    commit_root(a, cell_new(a, 3, tsp_getRoot(a)));
    CHECK_FAILS(b, CONFLICT, tsp_prepareAndCommit(b));
    end(t, b);
}

static void a_transaction_reads_one_snapshot(Trial *t) {
    tsp_closeStore(begin(t));
    tsp_Store a = t->s, b = trial_open(t, trial_uri(t, "store", "cache=0"));
    tsp_setWord(a, cell_at(a, 3), LINK, pattern_new(a, 200000, 1));
    CHECK(tsp_prepareAndCommit(a));
    tsp_rollback(b);
    CHECK_EQUAL(number_at(b, 0), 0);
    add_to(a, 1, 1);
    tsp_setWord(a, cell_at(a, 3), LINK, tsp_NIL);
    CHECK(tsp_prepareAndCommit(a));
    tsp_gc(a);
    CHECK_EQUAL(number_at(b, 1), 0);
    CHECK(pattern_matches(b, tsp_getWord(b, cell_at(b, 3), LINK), 200000, 1));
    CHECK(tsp_prepareAndCommit(b)); /* one that only reads never conflicts */
    CHECK_EQUAL(number_at(b, 1), 1);
    end(t, b);
}

static tsp_OID last_stale;

static void note_stale(tsp_Store s, tsp_OID oid) {
    (void)s;
    CHECK(last_stale == tsp_NIL && oid != tsp_NIL);
    last_stale = oid;
}

static void the_cache_drops_only_what_others_changed(Trial *t) {
    tsp_Store a = t->s, b = begin(t);
    tsp_setWord(a, cell_at(a, 0), LINK, chain_new(a, 5000));
    CHECK(tsp_prepareAndCommit(a));
    tsp_rollback(b);
    chain_check(b, tsp_getWord(b, cell_at(b, 0), LINK), 5000);
    const tsp_Word loaded = tsp_statistic(b, tsp_Statistic_LOADED_OBJECTS);
    tsp_setStaleHandler(b, note_stale);
    add_to(a, 1, 7);
    CHECK(tsp_prepareAndCommit(a));
    tsp_rollback(b);
    chain_check(b, tsp_getWord(b, cell_at(b, 0), LINK), 5000);
    CHECK(number_at(b, 1) == 7 && last_stale == cell_at(b, 1));
    CHECK(tsp_statistic(b, tsp_Statistic_LOADED_OBJECTS) - loaded < 10);
    end(t, b);
}

/* Returns, for `s`, a chain that it has committed and then cut loose. */
static tsp_OID make_garbage(tsp_Store s) {
    const tsp_OID chain = chain_new(s, 100);
    tsp_setWord(s, cell_at(s, 0), LINK, chain);
    CHECK(tsp_prepareAndCommit(s));
    tsp_setWord(s, cell_at(s, 0), LINK, tsp_NIL);
    CHECK(tsp_prepareAndCommit(s));
    return chain;
}

static void collection_spares_what_a_later_commit_took_back(Trial *t) {
    tsp_Store a = t->s, collector = begin(t);
    make_garbage(a);
    const tsp_OID by_old = make_garbage(a), by_new = make_garbage(a), by_loose = make_garbage(a);
    tsp_rollback(collector);
    const tsp_OID loose = cell_new(a, 0, by_loose);
    tsp_setWord(a, cell_at(a, 1), LINK, by_old);
    tsp_setWord(a, cell_at(a, 2), LINK, cell_new(a, 0, by_new));
    tsp_setWord(a, cell_at(a, 3), LINK, loose);
    CHECK(tsp_prepareAndCommit(a));
    tsp_setWord(a, cell_at(a, 3), LINK, tsp_NIL);
    CHECK(tsp_prepareAndCommit(a));
    tsp_gc(collector);
    CHECK_EQUAL(garbage_objects(a), 101);
    tsp_setWord(a, cell_at(a, 3), LINK, loose);
    CHECK(tsp_prepareAndCommit(a));
    end(t, collector);
    CHECK_EQUAL(garbage_objects(t->s), 0);
    chain_check(t->s, tsp_getWord(t->s, cell_at(t->s, 1), LINK), 100);
}

static void no_commit_refers_to_what_another_has_freed(Trial *t) {
    tsp_Store a = t->s, collector = begin(t);
    const tsp_OID chain = make_garbage(a);
    tsp_setWord(a, cell_at(a, 1), LINK, cell_new(a, 0, chain));
    tsp_rollback(collector);
    tsp_gc(collector);
    CHECK_FAILS(a, CONFLICT, tsp_prepareAndCommit(a));
    CHECK(!tsp_exists(a, chain));
    make_garbage(a);
    add_to(a, 1, 1);
    tsp_rollback(collector);
    tsp_gc(collector);
    CHECK(tsp_prepareAndCommit(a)); /* other writers do not notice a collection */
    end(t, collector);
}

static void a_savepoint_covers_every_writer(Trial *t) {
    tsp_Store a = trial_recreate(t, trial_layer_option(t, "savepoint")), b = begin(t);
    tsp_setSavepoint(a, "start");
    CHECK(tsp_prepareAndCommit(a));
    for (int round = 0; round < 3; round++) {
        tsp_rollback(b);
        add_to(b, 0, 1);
        CHECK(tsp_prepareAndCommit(b));
        add_to(a, 1, 1);
        tsp_rollbackToSavepoint(a, "start");
        CHECK(number_at(a, 0) == 0 && number_at(a, 1) == 0 && tsp_prepareAndCommit(a));
    }
    end(t, b);
}

static void a_revoked_right_is_gone_from_the_next_transaction(Trial *t) {
    tsp_Store a = trial_recreate(t, trial_layer_option(t, "acl")), b = begin(t);
    tsp_grant(a, tsp_NIL, "bob", tsp_Right_READ);
    CHECK(tsp_prepareAndCommit(a));
    tsp_rollback(b);
    tsp_setPrincipal(b, "bob");
    const tsp_OID cell = cell_at(b, 0);
    CHECK(cell_number(b, cell) == 0 && tsp_prepareAndCommit(b));
    tsp_revoke(a, tsp_NIL, "bob", tsp_Right_READ);
    CHECK(tsp_prepareAndCommit(a));
    CHECK_FAILS(b, DENIED, tsp_getWord(b, cell, NUMBER));
    end(t, b);
}

/* The first cell may have been replaced by a list, whose length then stands for its number. */
static tsp_Value progress_of(tsp_Store s) {
    return tsp_typeOf(s, cell_at(s, 0)) == tsp_Type_LIST
               ? (tsp_Value)tsp_listLength(s, cell_at(s, 0))
               : number_at(s, 0);
}

static void add_without_pause(Trial *t) {
    tsp_Store s = trial_open(t, trial_uri(t, "store", ""));
    tsp_setFailureHandler(s, NULL);
    for (bool is_done = false; !is_done;) {
        do {
            is_done = number_at(s, 1) > 0;
            if (tsp_typeOf(s, cell_at(s, 0)) == tsp_Type_LIST)
                tsp_listAppend(s, cell_at(s, 0), tsp_NIL);
            else
                add_to(s, 0, 1);
        } while (!tsp_prepareAndCommit(s) && tsp_retry(s));
        CHECK(!tsp_lastError(s));
    }
    tsp_closeStore(s);
    trial_exit(0);
}

/* Each attempt waits until the other writer has spoiled it, or is seen to be held up. */
static void outlast_a_busy_writer(Trial *t, tsp_Store watcher) {
    enum { MOST_ATTEMPTS = 10, LOOKS = 30 };
    tsp_Store s = t->s;
    const tsp_Value at_first = progress_of(watcher);
    const pid_t busy = trial_spawn(t, add_without_pause, 120);
    int attempts = 0;
    while (progress_of(watcher) == at_first)
        tsp_rollback(watcher);
    tsp_setFailureHandler(s, NULL);
    do {
        const tsp_Value seen = progress_of(s);
        for (int look = 0; look < LOOKS && progress_of(watcher) <= seen; look++) {
            usleep(3000);
            tsp_rollback(watcher);
        }
        cell_set_number(s, cell_at(s, 1), seen);
    } while (++attempts < MOST_ATTEMPTS && !tsp_prepareAndCommit(s) && tsp_retry(s));
    CHECK(attempts < MOST_ATTEMPTS && !tsp_lastError(s) && !tsp_retry(s));
    trial_join(busy);
    end(t, watcher);
}

static void a_slow_transaction_does_not_starve(Trial *t) {
    outlast_a_busy_writer(t, begin(t));
}

static void a_slow_reader_of_a_container_does_not_starve(Trial *t) {
    enum { LONG_ENOUGH_TO_KEEP_ITS_FORMAT = 300 };
    tsp_Store s = t->s, watcher = begin(t);
    tsp_setWord(s, tsp_getRoot(s), 0, tsp_newList(s));
    for (int i = 0; i < LONG_ENOUGH_TO_KEEP_ITS_FORMAT; i++)
        tsp_listAppend(s, cell_at(s, 0), tsp_NIL);
    CHECK(tsp_prepareAndCommit(s));
    tsp_rollback(watcher);
    outlast_a_busy_writer(t, watcher);
}

/* The second writer has none of the objects in its cache. */
static void a_freed_object_is_noticed_among_references_that_have_moved(Trial *t) {
    enum { SLOTS = 100 };
    tsp_Store a = t->s;
    const tsp_OID array = tsp_newArray(a, TAGGED, SLOTS);
    for (tsp_Word i = 0; i < SLOTS; i++)
        tsp_setWord(a, array, i, chain_new(a, 40));
    commit_root(a, array);
    tsp_Store b = trial_open(t, trial_uri(t, "store", "cache=0"));
    const tsp_OID root = tsp_getRoot(b), last = tsp_getWord(b, root, SLOTS - 1);
    tsp_moveWords(b, SLOTS - 1, root, 0, root, 1);
    CHECK(tsp_prepareAndCommit(b));
    tsp_rollback(a);
    tsp_gc(a);
    tsp_moveWords(b, SLOTS - 1, root, 0, root, 1);
    tsp_setWord(b, root, SLOTS / 2, last);
    CHECK_FAILS_SAYING(b, ERROR, "names no object", tsp_prepareAndCommit(b));
    end(t, b);
}

static void retrying_never_waits_for_the_same_thread(Trial *t) {
    tsp_Store a = t->s, b = begin(t);
    for (int attempt = 0; attempt < 7; attempt++) {
        add_to(a, 0, 1);
        add_to(b, 0, 1);
        CHECK(tsp_prepareAndCommit(b));
        tsp_setFailureHandler(a, NULL);
        CHECK(!tsp_prepareAndCommit(a) && tsp_retry(a) && !tsp_lastError(a));
    }
    tsp_fail(a, tsp_Failure_IO, "no conflict");
    CHECK(!tsp_retry(a) && tsp_lastCause(a) == tsp_Failure_IO);
    tsp_clearError(a);
    end(t, b);
}

static void only_conflicts_and_deadlocks_are_retried(Trial *t) {
    static const tsp_Failure codes[] = {tsp_Failure_CONFLICT, tsp_Failure_DEADLOCK, tsp_Failure_IO};
    tsp_Store s = t->s;
    tsp_closeStore(begin(t));
    tsp_setFailureHandler(s, NULL);
    for (size_t i = 0; i < COUNT_OF(codes); i++) {
        const bool is_retried = codes[i] != tsp_Failure_IO;
        add_to(s, 0, 1);
        tsp_fail(s, codes[i], "the program's own");
        CHECK_EQUAL(tsp_retry(s), is_retried);
        CHECK_EQUAL(number_at(s, 0), !is_retried);
    }
}

static void a_compound_call_can_neither_commit_nor_retry(Trial *t) {
    tsp_Store s = t->s;
    tsp_closeStore(begin(t));
    for (int commits = 0; commits < 2; commits++) {
        add_to(s, 0, 1);
        tsp_enter(s);
        if (commits) {
            CHECK(!tsp_prepareAndCommit(s));
            CHECK_FAILS(s, ERROR, tsp_leave(s));
        } else {
            tsp_fail(s, tsp_Failure_CONFLICT, "the program's own");
            CHECK(!tsp_retry(s));
            CHECK_FAILS(s, CONFLICT, tsp_leave(s));
        }
    }
    CHECK_EQUAL(number_at(s, 0), 2);
}

static void a_retry_under_the_lock_may_change_nothing(Trial *t) {
    enum { RETRIES_TO_THE_LOCK = 4 };
    tsp_Store a = t->s, b = begin(t);
    const tsp_Value before = number_at(b, 0);
    tsp_setFailureHandler(a, NULL);
    for (int i = 0; i < RETRIES_TO_THE_LOCK; i++) {
        tsp_fail(a, tsp_Failure_CONFLICT, "as if it had conflicted");
        CHECK(tsp_retry(a));
    }
    CHECK(number_at(a, 0) == before && tsp_prepareAndCommit(a));
    add_to(b, 0, 1);
    CHECK(tsp_prepareAndCommit(b));
    CHECK_EQUAL(number_at(a, 0), before + 1);
    end(t, b);
}

const Scenario writer_scenarios[] = {
    SCENARIO(a_slow_transaction_does_not_starve, MANY_WRITERS),
    SCENARIO(a_slow_reader_of_a_container_does_not_starve, MANY_WRITERS),
    SCENARIO(retrying_never_waits_for_the_same_thread, MANY_WRITERS),
    SCENARIO(only_conflicts_and_deadlocks_are_retried, MANY_WRITERS),
    SCENARIO(a_compound_call_can_neither_commit_nor_retry, MANY_WRITERS),
    SCENARIO(a_retry_under_the_lock_may_change_nothing, MANY_WRITERS),
    SCENARIO(a_revoked_right_is_gone_from_the_next_transaction, MANY_WRITERS),
    SCENARIO(writers_of_neighbours_both_commit, MANY_WRITERS),
    SCENARIO(a_lost_update_conflicts_and_can_be_retried, MANY_WRITERS),
    SCENARIO(write_skew_conflicts, MANY_WRITERS),
    SCENARIO(the_root_is_read_and_written_like_an_object, MANY_WRITERS),
    SCENARIO(a_transaction_reads_one_snapshot, MANY_WRITERS),
    SCENARIO(the_cache_drops_only_what_others_changed, MANY_WRITERS),
    SCENARIO(collection_spares_what_a_later_commit_took_back, MANY_WRITERS),
    SCENARIO(no_commit_refers_to_what_another_has_freed, MANY_WRITERS),
    SCENARIO(a_freed_object_is_noticed_among_references_that_have_moved, MANY_WRITERS),
    SCENARIO(a_savepoint_covers_every_writer, MANY_WRITERS),
    END_OF_SCENARIOS};
