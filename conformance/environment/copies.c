/* Copies that are made while a writer commits. A copier reads the files in some order, each from
 * its start to its end, and the store moves on meanwhile. */
#include "conformance/environment/folder.h"
#include "conformance/environment/scenarios.h"
#include "conformance/tally.h"

#include <inttypes.h>

enum { COMMITS = 24, BLOCK = 4096, QUICK_COPIES = 60, FULL_COPIES = 3000 };

typedef struct {
    Tree trees[COMMITS];
    Tally tallies[COMMITS];
} Past;

/* Reopening and collecting now and then also moves logs into files. */
static void record_the_past(Trial *t, Past *past) {
    folder_reset(t, "home");
    tsp_Store s = trial_create(t, trial_uri(t, "home/store", ""));
    for (unsigned i = 0; i < COMMITS; i++) {
        CHECK(tally_change(s, i + 1, &t->random) && tsp_prepareAndCommit(s) &&
              tally_read(s, &past->tallies[i], NULL));
        if (i % 10 == 9)
            tsp_gc(s);
        if (i % 3 == 2) {
            tsp_closeStore(s);
            s = trial_open(t, trial_uri(t, "home/store", ""));
        }
        past->trees[i] = tree_read(t, "home");
    }
    tsp_closeStore(s);
}

/* From a random block on, the file is read at a later commit. */
static void copy_file(Trial *t, const Past *past, const char *name, size_t *now) {
    const size_t later = min64(*now + random_below(&t->random, 4), COMMITS - 1);
    const Item *before = tree_find(&past->trees[*now], name),
               *after = tree_find(&past->trees[later], name);
    *now = later;
    if (!before)
        return;
    Item copy = *before;
    const size_t switched = random_below(&t->random, before->bytes.count / BLOCK + 2) * BLOCK;
    const size_t first = after ? min64(switched, before->bytes.count) : before->bytes.count;
    copy.bytes = (Buffer){0};
    CHECK(buffer_append(&copy.bytes, before->bytes.items, first));
    if (after && first == switched && after->bytes.count > first)
        CHECK(buffer_append(&copy.bytes, after->bytes.items + first, after->bytes.count - first));
    tree_write(t, &(Tree){&copy, 1, 1}, "copy");
    array_free(&copy.bytes);
}

static void make_copy(Trial *t, const Past *past) {
    size_t now = random_below(&t->random, COMMITS);
    const Tree *listed = &past->trees[now];
    const size_t first = random_below(&t->random, listed->count);
    folder_reset(t, "copy");
    for (size_t i = 0; i < listed->count; i++)
        if (listed->items[i].is_directory)
            tree_write(t, &(Tree){&listed->items[i], 1, 1}, "copy");
    for (size_t i = 0; i < listed->count; i++)
        if (!listed->items[(first + i) % listed->count].is_directory)
            copy_file(t, past, listed->items[(first + i) % listed->count].name, &now);
}

static void examine_copy(Trial *t) {
    const Past *past = t->data;
    Tally tally;
    tsp_Store s = folder_try_open(t, "copy/store", "mode=ro");
    if (!s || tsp_check(s, NULL) > 0 || tsp_lastError(s))
        return;
    if (!tally_read(s, &tally, NULL))
        FAIL("the copy passes tsp_check, but: %s", tsp_lastError(s)->message);
    if (tally.number > COMMITS ||
        tally.sum != (tally.number ? past->tallies[tally.number - 1].sum : 0))
        FAIL("the copy passes tsp_check, but mixes commit %" PRIu64 " with another", tally.number);
}

void a_copy_made_during_writes_is_one_commit_or_damaged(Trial *t) {
    static Past past;
    folder_begin(t);
    record_the_past(t, &past);
    t->data = &past;
    for (int i = 0; i < (t->setting->full ? FULL_COPIES : QUICK_COPIES); i++) {
        trial_set_context(t, "seed %" PRIu64 ", copy %d", t->setting->seed, i);
        make_copy(t, &past);
        const Ending ending = trial_wait(trial_spawn(t, examine_copy, 120));
        if (ending.status != 0 && t->verdict->outcome == FAILED)
            FAIL("%s", ending.description);
        if ((ending.signal != 0 || ending.status != 0) && !trial_has(t, tsp_Capability_MAPPED))
            FAIL("%s", ending.description);
        t->verdict->fault_points++;
    }
    for (size_t i = 0; i < COMMITS; i++)
        tree_free(&past.trees[i]);
}
