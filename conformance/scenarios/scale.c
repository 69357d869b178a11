/* Deep graphs, large objects, and the bound on the cache. */
#include "conformance/graphs.h"

#include <pthread.h>

enum { SMALL_STACK_BYTES = 256 * 1024 };

static void *handle_long_list(void *context) {
    Trial *t = context;
    const tsp_Value length = t->setting->full ? 10000000 : 300000;
    commit_root(t->s, chain_new(t->s, length));
    tsp_gc(t->s);
    Tape tape = tape_of(t->s, tsp_getRoot(t->s));
    CHECK(tsp_internRoot(t->s, &tape, tape_read));
    tape_free(&tape);
    CHECK_EQUAL(garbage_objects(t->s), length);
    trial_reopen(t, "");
    chain_check(t->s, tsp_getRoot(t->s), length);
    return NULL;
}

static void a_long_list_needs_only_a_small_stack(Trial *t) {
    pthread_attr_t attributes;
    pthread_t thread;
    CHECK(pthread_attr_init(&attributes) == 0);
    CHECK(pthread_attr_setstacksize(&attributes, SMALL_STACK_BYTES) == 0);
    CHECK(pthread_create(&thread, &attributes, handle_long_list, t) == 0);
    CHECK(pthread_join(thread, NULL) == 0 && pthread_attr_destroy(&attributes) == 0);
}

static void the_cache_stays_within_its_bound(Trial *t) {
    enum { BOUND = 100 * 1024, LENGTH = 50000 };
    tsp_Store s = trial_recreate(t, "cache=100K");
    commit_root(s, chain_new(s, LENGTH));
    for (tsp_Tagged cell = tsp_getRoot(s); cell != tsp_NIL; cell = tsp_getWord(s, cell, LINK))
        CHECK(tsp_statistic(s, tsp_Statistic_CACHE_BYTES) <= BOUND);
    CHECK(tsp_statistic(s, tsp_Statistic_LOADED_OBJECTS) > LENGTH / 2);
    chain_check(s, tsp_getRoot(s), LENGTH);
}

static void a_large_object_can_be_changed_in_parts(Trial *t) {
    const tsp_Word size = t->setting->full ? 1100000000 : 5000000;
    const tsp_Word places[] = {0, 65471, 65472, size / 2, size - 1};
    commit_root(t->s, pattern_new(t->s, size, 1));
    for (int pass = 0; pass < 2; pass++) {
        tsp_Store s = trial_reopen(t, "cache=1M");
        CHECK_EQUAL(pattern_matches(s, tsp_getRoot(s), size, 1), pass == 0);
        for (size_t i = 0; i < COUNT_OF(places); i++) {
            tsp_setByte(s, tsp_getRoot(s), places[i],
                        (tsp_Byte)~tsp_getByte(s, tsp_getRoot(s), places[i]));
            CHECK(tsp_prepareAndCommit(s));
        }
    }
    trial_reopen(t, "");
    CHECK(pattern_matches(t->s, tsp_getRoot(t->s), size, 1));
    CHECK_EQUAL(garbage_objects(t->s), 0);
}

static void a_wide_array_keeps_its_references(Trial *t) {
    enum { WIDTH = 100000 };
    tsp_Store s = t->s;
    const tsp_OID array = tsp_newArray(s, TAGGED, WIDTH);
    for (tsp_Value i = 0; i < WIDTH; i++)
        tsp_setWord(s, array, (tsp_Word)i, cell_new(s, i, array));
    commit_root(s, array);
    s = trial_reopen(t, "cache=64K");
    tsp_setWord(s, tsp_getRoot(s), 70000, cell_new(s, 70000, tsp_getRoot(s)));
    CHECK(tsp_prepareAndCommit(s) && garbage_objects(s) == 1);
    tsp_gc(s);
    s = trial_reopen(t, "cache=64K");
    for (tsp_Value i = 0; i < WIDTH; i++)
        CHECK_EQUAL(cell_number(s, tsp_getWord(s, tsp_getRoot(s), (tsp_Word)i)), i);
}

const Scenario scale_scenarios[] = {SCENARIO(a_long_list_needs_only_a_small_stack, ANY),
                                    SCENARIO(the_cache_stays_within_its_bound, ANY),
                                    SCENARIO(a_large_object_can_be_changed_in_parts, ANY),
                                    SCENARIO(a_wide_array_keeps_its_references, ANY),
                                    END_OF_SCENARIOS};
