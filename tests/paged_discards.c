/* `list`, `discard` and tsp_View.made, on the server whose URI is the argument. */
#include "tests/paged_testing.h"

enum { LINKS = 70, LARGE_WORDS = 20000 };

/* Each refers to the next, and the last is large. */
static tsp_OID chain[LINKS];

static void store_chain_as_garbage(void) {
    for (size_t i = 0; i < LINKS; i++)
        chain[i] = i + 1 < LINKS ? tsp_newArray(writer, tsp_Format_TAGGED, 1)
                                 : tsp_newArray(writer, tsp_Format_WORD, LARGE_WORDS);
    for (size_t i = 0; i + 1 < LINKS; i++)
        tsp_setWord(writer, chain[i], 0, chain[i + 1]);
    writer_set(0, chain[0]);
    writer_set(0, tsp_NIL);
}

static void discard(Probe *probe, size_t from, size_t to) {
    assert_succeeds(probe->backend->discard(probe->state, chain + from, to - from, &failure));
}

static void assert_chain_starts_at(size_t first) {
    Probe *probe = probe_open("&mode=ro");
    for (size_t i = 0; i < LINKS; i++)
        assert_int_equal(probe_has(probe, chain[i]), i >= first);
    tsp_rollback(writer);
    assert_int_equal(tsp_check(writer, NULL), 0);
}

static tsp_Word newest_sequence(void) {
    Probe *probe = probe_open("&mode=ro");
    tsp_Position position;
    assert_succeeds(probe->backend->tell(probe->state, &position, &failure));
    return position.sequence;
}

static void a_discard_leaves_the_transaction_as_it_was(void **state) {
    (void)state;
    store_chain_as_garbage();
    Probe *probe = probe_open("");
    writer_set(1, 2);
    discard(probe, 0, 10);
    discard(probe, 10, LINKS);
    assert_false(probe_has(probe, chain[0]));
    assert_int_equal(probe_read(probe, cells[1]), tsp_NIL);
    probe_set(probe, 2, 4);
    assert_chain_starts_at(LINKS);
    assert_int_equal(tsp_getWord(writer, cells[1], 0) + tsp_getWord(writer, cells[2], 0), 6);
}

static void what_has_been_linked_in_since_is_spared(void **state) {
    (void)state;
    store_chain_as_garbage();
    Probe *probe = probe_open("");
    writer_set(1, tsp_newArrayInit(writer, tsp_Format_TAGGED, 1, chain[40]));
    discard(probe, 0, LINKS);
    assert_true(probe_has(probe, chain[40]));
    assert_chain_starts_at(40);
}

static void a_later_discard_spares_what_the_survivors_refer_to(void **state) {
    (void)state;
    store_chain_as_garbage();
    Probe *probe = probe_open("");
    writer_set(1, chain[5]);
    for (size_t from = 0; from < LINKS; from += 10)
        discard(probe, from, from + 10);
    assert_chain_starts_at(5);
}

static void what_is_gone_costs_no_commit(void **state) {
    (void)state;
    store_chain_as_garbage();
    Probe *first = probe_open(""), *second = probe_open("");
    const tsp_Word before = newest_sequence();
    discard(first, 0, 30);
    discard(first, 0, 30);
    discard(second, 0, 30);
    probe_refresh(first);
    discard(first, 0, 30);
    assert_int_equal(newest_sequence(), before + 1);
    discard(second, 20, 50);
    assert_chain_starts_at(50);
}

static void a_transaction_that_has_the_lock_keeps_it(void **state) {
    (void)state;
    store_chain_as_garbage();
    Probe *probe = probe_open("");
    assert_succeeds(probe->backend->refreshExclusively(probe->state, &probe->view, &failure));
    assert_false(probe->backend->discard(probe->state, chain, LINKS, &failure));
    assert_int_equal(failure.code, tsp_Failure_LOCKED);
    probe_set(probe, 2, 4);
    assert_chain_starts_at(0);
}

typedef struct {
    tsp_Loader loader;
    Words oids;
} Listing;

static void *note_listed(tsp_Loader *loader, const tsp_Header *header) {
    Words *oids = &((Listing *)loader)->oids;
    assert_true(oids->count == 0 || oids->items[oids->count - 1] < header->oid);
    assert_true(array_push(oids, header->oid));
    return NULL;
}

static void objects_are_listed_in_steps_across_commits(void **state) {
    enum { MANY = 10000 };
    Listing listing = {.loader.offer = note_listed};
    tsp_Tagged list = tsp_NIL;
    tsp_Word cursor = 0, steps = 0;
    (void)state;
    for (size_t i = 0; i < MANY; i++)
        list = tsp_newArrayInit(writer, tsp_Format_TAGGED, 1, list);
    writer_set(1, list);
    store_chain_as_garbage();
    Probe *probe = probe_open("");
    discard(probe, 0, 10);
    do {
        assert_succeeds(probe->backend->list(probe->state, &cursor, &listing.loader, &failure));
        writer_set(2, 2 * ++steps);
        probe_refresh(probe);
    } while (cursor != 0);
    assert_in_range(steps, 2, 5);
    assert_int_equal(listing.oids.count, 1 + CELL_COUNT + MANY + LINKS - 10);
    array_free(&listing.oids);
}

static void note_made(tsp_View *view, tsp_OID oid) {
    assert_true(array_push(&((Probe *)view)->made, oid));
}

static void a_handle_that_asks_hears_what_others_have_made(void **state) {
    Probe *probe = probe_open("");
    (void)state;
    writer_set(0, tsp_newArray(writer, tsp_Format_TAGGED, 1));
    probe_set(probe, 1, 2);
    probe->view.made = note_made;
    probe_refresh(probe);
    probe_clear(probe);
    const tsp_OID before = tsp_newArray(writer, tsp_Format_TAGGED, 1);
    writer_set(0, before);
    probe_set(probe, 1, 4);
    const tsp_OID after = tsp_newArray(writer, tsp_Format_TAGGED, 1);
    writer_set(0, after);
    probe_refresh(probe);
    assert_int_equal(probe->made.count, 2);
    assert_memory_equal(probe->made.items, ((tsp_OID[]){before, after}), 2 * sizeof after);
    writer_set(0, tsp_newArray(writer, tsp_Format_TAGGED, 1));
    probe->view.made = NULL;
    probe_refresh(probe);
    probe->view.made = note_made;
    writer_set(0, tsp_newArray(writer, tsp_Format_TAGGED, 1));
    probe_refresh(probe);
    assert_int_equal(probe->made.count, 0);
}

int main(int argc, char **argv) {
    const struct CMUnitTest tests[] = {
        PAGED_TEST(a_discard_leaves_the_transaction_as_it_was),
        PAGED_TEST(what_has_been_linked_in_since_is_spared),
        PAGED_TEST(a_later_discard_spares_what_the_survivors_refer_to),
        PAGED_TEST(what_is_gone_costs_no_commit),
        PAGED_TEST(a_transaction_that_has_the_lock_keeps_it),
        PAGED_TEST(objects_are_listed_in_steps_across_commits),
        PAGED_TEST(a_handle_that_asks_hears_what_others_have_made)};
    paged_server = argv[1];
    return argc != 2 || cmocka_run_group_tests(tests, NULL, NULL);
}
