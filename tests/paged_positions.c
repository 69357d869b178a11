/* `tell` and `recall`, on the server whose URI is the argument. */
#include "tests/paged_testing.h"

static tsp_Position tell(Probe *probe) {
    tsp_Position position;
    assert_succeeds(probe->backend->tell(probe->state, &position, &failure));
    return position;
}

/* Returns whether the position is foreign. */
static bool recall(Probe *probe, tsp_Position since) {
    tsp_Bool is_foreign = tsp_FALSE;
    probe_clear(probe);
    assert_succeeds(
        probe->backend->recall(probe->state, &since, &probe->view, &is_foreign, &failure));
    return is_foreign;
}

static void another_handle_recalls_what_has_changed_up_to_its_snapshot(void **state) {
    const tsp_Position since = tell(probe_open("&mode=ro"));
    (void)state;
    const tsp_OID made = tsp_newArray(writer, tsp_Format_TAGGED, 1);
    writer_set(7, made);
    writer_set(7, tsp_NIL);
    tsp_gc(writer);
    Probe *probe = probe_open("&mode=ro");
    writer_set(8, 2);
    assert_false(recall(probe, since) || probe->has_forgotten_all);
    assert_int_equal(probe->forgotten.count, 3);
    assert_memory_equal(probe->forgotten.items, ((tsp_OID[]){cells[7], cells[7], made}),
                        3 * sizeof made);
    assert_int_equal(tell(probe).sequence, since.sequence + 3);
    assert_int_equal(probe_read(probe, cells[8]), tsp_NIL);
    assert_false(recall(probe, tell(probe)) || probe->has_forgotten_all);
    assert_int_equal(probe->forgotten.count, 0);
}

static void news_is_recalled_past_folds_and_in_several_reads(void **state) {
    enum { COMMITS = 1100 };
    Probe *probe = probe_open("&mode=ro");
    const tsp_Position since = tell(probe);
    (void)state;
    probe->backend->rest(probe->state);
    for (size_t i = 0; i < COMMITS; i++)
        writer_set(i % CELL_COUNT, 2 * i + 2);
    probe_refresh(probe);
    assert_false(recall(probe, since) || probe->has_forgotten_all);
    assert_int_equal(probe->forgotten.count, COMMITS);
    for (size_t i = 0; i < COMMITS; i++)
        assert_int_equal(probe->forgotten.items[i], cells[i % CELL_COUNT]);
}

static void a_position_that_the_store_never_had_is_foreign(void **state) {
    Probe *probe = probe_open("&mode=ro");
    tsp_Position early = tell(probe);
    (void)state;
    writer_set(0, 2);
    probe_refresh(probe);
    tsp_Position same = tell(probe), later = same;
    early.token++;
    same.token++;
    later.sequence++;
    assert_true(recall(probe, same) && recall(probe, later) && recall(probe, early));
    assert_false(probe->has_forgotten_all || probe->forgotten.count > 0);
}

static void a_store_keeps_its_identity_until_it_is_replaced(void **state) {
    const tsp_Position first = tell(probe_open("&mode=ro"));
    writer_set(3, 2);
    paged_close_all();
    assert_succeeds(tsp_upgradeStore(paged_uri("&timeout=10000"), &failure));
    assert_succeeds(tsp_compactStore(paged_uri(""), &failure));
    Probe *probe = probe_open("&mode=ro");
    assert_true(first.store != 0 && tell(probe).store == first.store);
    assert_false(recall(probe, first));
    assert_true(probe->has_forgotten_all ||
                (probe->forgotten.count == 1 && *probe->forgotten.items == cells[3]));

    assert_int_equal(paged_leave(state) + paged_enter(state), 0);
    probe = probe_open("&mode=ro");
    assert_int_not_equal(tell(probe).store, first.store);
    assert_true(recall(probe, first));
}

int main(int argc, char **argv) {
    const struct CMUnitTest tests[] = {
        PAGED_TEST(another_handle_recalls_what_has_changed_up_to_its_snapshot),
        PAGED_TEST(news_is_recalled_past_folds_and_in_several_reads),
        PAGED_TEST(a_position_that_the_store_never_had_is_foreign),
        PAGED_TEST(a_store_keeps_its_identity_until_it_is_replaced)};
    paged_server = argv[1];
    return argc != 2 || cmocka_run_group_tests(tests, NULL, NULL);
}
