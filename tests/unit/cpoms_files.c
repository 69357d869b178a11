/* The CPOMS's files, against the numbers in its reports. */
#include "tests/cpoms_testing.h"

#define DATA "s/DATA00000"
#define INDX "s/INDX00000"
#define BFRE "s/BFRE00000"
#define NIL_PID 0x80000000U

enum { SEAL_BYTES = 59 };

static tsp_OID commit_cells(tsp_Store s, tsp_Word count) {
    const tsp_OID array = tsp_newArray(s, tsp_Format_TAGGED, count);
    for (tsp_Word i = 0; i < count; i++)
        tsp_setWord(s, array, i, tsp_newArrayInit(s, tsp_Format_WORD, 1, i));
    tsp_setRoot(s, array);
    assert_true(tsp_prepareAndCommit(s));
    return array;
}

static int16_t lock_count(void) {
    return (int16_t)(testing_word("s/DIRIN", 0) >> 16);
}

static void a_new_database_is_52_bytes_with_the_index_0_36(void **state) {
    static const uint32_t words[] = {NIL_PID, NIL_PID, 0x80010001, 0, 0, 8, 52};
    (void)state;
    tsp_closeStore(testing_create("cpoms:s"));
    assert_true(testing_size(DATA) == 52 && testing_size(INDX) == 8);
    assert_true(testing_word(INDX, 0) == 0 && testing_word(INDX, 1) == 36);
    for (size_t i = ROOT; i <= DATA_SIZE; i++)
        assert_int_equal(testing_word(DATA, i), words[i - ROOT]);
    assert_true(testing_word(DATA, 10) == 0 && testing_word(DATA, 11) == 0);
    assert_int_equal(testing_word(DATA, 12), 0x80010000);
    assert_true(testing_size("s/DIRIN") == 32 && testing_size("s/PARTSIN") == 2);
    assert_true(testing_size("s/LINKFILE") == 0 && !testing_exists("s/DIRLOCK"));
    Buffer entry = testing_read("s/DIRIN");
    assert_memory_equal(entry.items, "\1\0\0\0", 4);
    assert_int_equal(bytes_get16(entry.items + 4), geteuid());
    assert_memory_equal(entry.items + 6, "main\0\0\0\0\0\0\0\0\0\0", 14);
    array_free(&entry);
}

static void database_17_has_the_suffix_12000(void **state) {
    char uri[32];
    (void)state;
    setenv("PSDIR", "s", 1);
    for (int i = 0; i <= 17; i++) {
        snprintf(uri, sizeof uri, "cpoms:?db=d%d", i);
        tsp_closeStore(testing_create(uri));
    }
    assert_true(testing_size("s/DATA12000") == 52 && testing_size("s/INDX12000") == 8);
    assert_int_equal(testing_word("s/DATA12000", PARTS), 0x80000000 | 18 << 16 | 1);
    assert_int_equal(testing_word("s/PARTSIN", 8), 17 << 16 | 16);
    unsetenv("PSDIR");
    testing_open_fails("cpoms:", tsp_Failure_ERROR, "PSDIR");
    testing_open_fails("cpoms:s", tsp_Failure_NOT_FOUND, "opendb: cannot find database");
}

static void the_directory_counts_the_locks(void **state) {
    tsp_Store writer = testing_create("cpoms:s");
    (void)state;
    assert_int_equal(lock_count(), -1);
    testing_open_fails("cpoms:s?mode=ro", tsp_Failure_LOCKED, "opendb: database is locked");
    tsp_closeStore(writer);
    tsp_Store readers[] = {testing_open("cpoms:s?mode=ro"), testing_open("cpoms:s?mode=ro")};
    for (int left = 2; left > 0; left--) {
        assert_int_equal(lock_count(), left);
        tsp_closeStore(readers[left - 1]);
    }
    assert_int_equal(lock_count(), 0);
}

static void what_a_dead_process_or_an_old_update_left_is_cleared(void **state) {
    (void)state;
    tsp_closeStore(testing_create("cpoms:s"));
    testing_patch("s/DIRIN", 2, "\xff\xff", 2);
    assert_int_equal(link("s/LINKFILE", "s/DIRLOCK") | rename("s/DIRIN", "s/DIROUT"), 0);
    tsp_closeStore(testing_open("cpoms:s"));
    tsp_closeStore(testing_create("cpoms:s?db=other"));
    assert_true(!testing_exists("s/DIRLOCK") && !testing_exists("s/DIROUT"));
    tsp_closeStore(testing_open("cpoms:s?mode=ro"));
    assert_int_equal(lock_count(), 0);
}

static void objects_change_in_place_until_they_outgrow_it(void **state) {
    tsp_Store s = testing_create("cpoms:s");
    const tsp_OID cell = tsp_getWord(s, commit_cells(s, 1), 0);
    const uint32_t size = testing_word(DATA, DATA_SIZE), address = testing_word(INDX, 4);
    (void)state;
    tsp_setWord(s, cell, 0, 0xabcd);
    assert_true(tsp_prepareAndCommit(s));
    assert_true(testing_size(DATA) == size + SEAL_BYTES &&
                testing_word(DATA, address / 4 + 4) == 0xabcd);
    tsp_resize(s, cell, 2);
    assert_true(tsp_prepareAndCommit(s));
    assert_int_equal(testing_word(INDX, 4), size);
    for (tsp_Word slots = 3; slots <= 200; slots++) {
        tsp_resize(s, cell, slots);
        assert_true(tsp_prepareAndCommit(s));
    }
    assert_in_range(testing_size(DATA), 1600, 8000);
    tsp_closeStore(s);
}

static void the_free_list_is_negated_ordered_and_used_first(void **state) {
    tsp_Store s = testing_create("cpoms:s");
    const tsp_OID array =
        commit_cells(s, 6); /* entries: 2 the root cell, 3 the array, then these */
    (void)state;
    tsp_setWords(s, 2, array, 1, (tsp_Word[]){tsp_NIL, tsp_NIL});
    tsp_setWord(s, array, 4, tsp_NIL);
    assert_true(tsp_prepareAndCommit(s));
    tsp_gc(s);
    assert_int_equal(testing_word(DATA, FREE_LIST), 5);
    assert_true(testing_word(INDX, 5) == (uint32_t)-6 && testing_word(INDX, 6) == (uint32_t)-8 &&
                testing_word(INDX, 8) == 0);
    tsp_setWord(s, array, 1, tsp_newArray(s, tsp_Format_WORD, 0));
    assert_true(tsp_prepareAndCommit(s));
    assert_true(testing_word(DATA, FREE_LIST) == 6 && testing_size(INDX) == 40);
    tsp_closeStore(s);
}

static void a_full_partition_is_followed_by_another(void **state) {
    tsp_Store s = testing_create("cpoms:s");
    (void)state;
    tsp_closeStore(testing_create("cpoms:s?db=other"));
    commit_cells(s, 70000);
    tsp_closeStore(s);
    assert_true(testing_word(DATA, PARTS) == 0x80030001 &&
                testing_word(DATA, PARTS_OFFSET) == 65536);
    const size_t vector = testing_word(INDX, 65537) / 4;
    assert_true(testing_word(DATA, vector + 3) == 0x80010000 &&
                testing_word(DATA, vector + 4) == 0x80030000);
    assert_int_equal(testing_size("s/PARTSIN"), 6);
}

static void prepare_large_change(void) {
    tsp_Store s = testing_open("cpoms:s");
    const tsp_OID array = tsp_resize(s, tsp_getRoot(s), 70000);
    tsp_setWord(s, tsp_getWord(s, array, 0), 0, 99);
    for (tsp_Word i = 1; i < 70000; i++)
        tsp_setWord(s, array, i, tsp_newArray(s, tsp_Format_WORD, 0));
    assert_true(tsp_prepareCommit(s));
}

static void check_same(const char *path, Buffer *before) {
    Buffer now = testing_read(path);
    assert_int_equal(now.count, before->count);
    assert_memory_equal(now.items, before->items, now.count);
    array_free(&now);
    array_free(before);
}

/* A prepared commit is wound back by hand to what it had done at each status. */
static void each_before_look_status_has_its_recovery(void **state) {
    tsp_Store s = testing_create("cpoms:s");
    (void)state;
    tsp_setWord(s, commit_cells(s, 5), 2, tsp_NIL);
    assert_true(tsp_prepareAndCommit(s) && tsp_compact(s));
    tsp_closeStore(s);
    for (uint8_t status = 0; status <= 3; status++) {
        Buffer data = testing_read(DATA), index = testing_read(INDX),
               parts = testing_read("s/PARTSIN");
        testing_die_after(prepare_large_change);
        assert_true(testing_word(BFRE, 0) == 1 && testing_word(BFRE, 1) == 3 &&
                    testing_word(BFRE, 3) == 0);
        assert_int_equal(testing_size(BFRE), testing_word(BFRE, 2) + 8);
        Buffer look = testing_read(BFRE);
        assert_int_equal(bytes_get32(look.items + testing_word(BFRE, 2)), 2);
        array_free(&look);
        assert_int_equal(testing_size("s/PARTSIN"), 4);
        testing_patch(BFRE, 4, &status, 1);
        if (status < 3) {
            testing_write(DATA, data.items, data.count);
            testing_write(INDX, index.items, index.count);
        }
        if (status < 2)
            testing_write("s/PARTSIN", parts.items, parts.count);
        tsp_closeStore(testing_open("cpoms:s?mode=ro"));
        assert_false(testing_exists(BFRE));
        check_same(DATA, &data);
        check_same(INDX, &index);
        check_same("s/PARTSIN", &parts);
    }
}

static void a_damaged_before_look_is_never_half_applied(void **state) {
    tsp_Store s = testing_create("cpoms:s");
    (void)state;
    commit_cells(s, 5);
    tsp_closeStore(s);
    testing_die_after(prepare_large_change);
    testing_patch(BFRE, 30, "!", 1);
    testing_open_fails("cpoms:s", tsp_Failure_CORRUPT,
                       "database needs restoring: BFRE00000 is damaged");
}

static void prepare_small_change(void) {
    tsp_Store s = testing_open("cpoms:s?sync=off");
    table_write(s, tsp_getRoot(s), 2);
    assert_true(tsp_prepareCommit(s));
}

/* A power cut can tear a before-look until its status is 3, and the data is untouched till then. */
static void a_torn_before_look_is_damage_only_at_status_3(void **state) {
    (void)state;
    tsp_closeStore(store_with_table(1, 1));
    copy_folder("s", "before");
    testing_die_after(prepare_small_change);
    Buffer look = testing_read(BFRE);
    for (size_t i = 0; i < 4 * look.count; i += 3) {
        const size_t at = i / 4;
        const bool is_cut = i % 2, is_copying = i / 2 % 2;
        copy_folder("before", "s");
        look.items[4] = is_copying ? 3 : 2;
        look.items[at] ^= 0x80;
        testing_write(BFRE, look.items, is_cut ? at : look.count);
        look.items[at] ^= 0x80;
        if (is_cut ? is_copying && at >= 12 : is_copying || at / 4 == 1)
            testing_open_fails("cpoms:s", tsp_Failure_CORRUPT, "BFRE00000");
        else
            assert_int_equal(version_of("cpoms:s"), 1);
    }
    array_free(&look);
}

static void only_a_user_who_may_write_can_undo_a_commit(void **state) {
    enum { READER = 70001 };
    (void)state;
    if (geteuid() != 0)
        skip(); /* it takes root to be another user */
    const mode_t mask = umask(022);
    assert_int_equal(chmod(".", 0755), 0);
    tsp_closeStore(store_with_table(1, 1));
    assert_int_equal(chmod(DATA, 0664), 0);
    testing_die_after(prepare_small_change);
    assert_int_equal(seteuid(READER), 0);
    testing_open_fails("cpoms:s?mode=ro", tsp_Failure_READ_ONLY, "a user who may write");
    assert_int_equal(seteuid(0) | chmod(BFRE, 0600) | seteuid(READER), 0);
    testing_open_fails("cpoms:s?mode=ro", tsp_Failure_DENIED, "cannot open BFRE00000");
    assert_int_equal(seteuid(0), 0);
    assert_int_equal(version_of("cpoms:s"), 1);
    /* An empty one guards nothing, whether or not it has had its rights set. */
    for (int i = 0; i < 4; i++) {
        if (i == 2)
            assert_int_equal(chmod("s", 0777) | chmod("s/LINKFILE", 0666), 0);
        testing_write(BFRE, "", 0);
        assert_int_equal(chmod(BFRE, i % 2 ? 0600 : 0644) | seteuid(READER), 0);
        assert_int_equal(version_of("cpoms:s?mode=ro"), 1);
        assert_int_equal(seteuid(0), 0);
        assert_true(testing_exists(BFRE) == (i < 2));
    }
    umask(mask);
}

static void recovery_mends_a_torn_root_object(void **state) {
    (void)state;
    tsp_closeStore(store_with_table(1, 1));
    testing_die_after(prepare_small_change);
    testing_patch(DATA, 8, "torn", 4);
    assert_int_equal(version_of("cpoms:s"), 1);
}

static void one_commit_can_take_several_partitions(void **state) {
    (void)state;
    tsp_closeStore(store_with_table(140000, 1));
    assert_int_equal(testing_size("s/PARTSIN"), 6);
    assert_int_equal(testing_word(DATA, PARTS_OFFSET), 2 * 65536);
}

static void a_large_object_that_changes_shape_is_saved_whole(void **state) {
    tsp_Store s = store_with_table(1, 300);
    const tsp_OID row = tsp_getWord(s, tsp_getRoot(s), 0);
    (void)state;
    tsp_resize(s, row, 200);
    commit_version(s, 2);
    tsp_resize(s, row, 400); /* it moves, and has room from now on */
    commit_version(s, 3);
    tsp_setMeta(s, row, 2);
    commit_version(s, 4);
    assert_int_equal(tsp_check(s, NULL), 0);
    tsp_closeStore(s);
    assert_int_equal(version_of("cpoms:s"), 4);
}

/* The file is sparse, as if nearly all of it were garbage. */
static void a_full_data_file_refuses_what_must_stay_in_it(void **state) {
    const uint32_t size = INT32_MAX - 3;
    tsp_Store s = store_with_table(1, 1);
    (void)state;
    tsp_setDatabaseRoot(s, tsp_createDatabase(s, "other", NULL), box(s, 2));
    assert_true(tsp_prepareAndCommit(s));
    tsp_closeStore(s);
    remove_seal(DATA);
    forge_root(DATA_SIZE, size);
    assert_int_equal(truncate(DATA, size), 0);
    s = testing_open("cpoms:s");
    tsp_resize(s, tsp_getRoot(s), 9);
    assert_refused(s, STORE_FULL, "no room below 2 GiB", tsp_prepareCommit(s));
    tsp_rollback(s);
    tsp_setWord(s, tsp_getRoot(s), 0,
                tsp_getDatabaseRoot(s, tsp_openDatabase(s, "other", NULL, READ)));
    assert_refused(s, STORE_FULL, "no room below 2 GiB", tsp_prepareCommit(s));
    tsp_rollback(s);
    commit_version(s, 2);
    tsp_closeStore(s);
    assert_int_equal(version_of("cpoms:s"), 2);
}

static void a_damaged_free_list_gives_no_pid(void **state) {
    tsp_Store s = store_with_table(1, 1);
    (void)state;
    tsp_setDatabaseRoot(s, tsp_createDatabase(s, "other", NULL), box(s, 2));
    assert_true(tsp_prepareAndCommit(s));
    tsp_closeStore(s);
    remove_seal(DATA);
    forge_root(FREE_LIST, 3); /* the table's own entry */
    s = testing_open("cpoms:s");
    tsp_setWord(s, tsp_getRoot(s), 0,
                tsp_getDatabaseRoot(s, tsp_openDatabase(s, "other", NULL, READ)));
    assert_refused(s, CORRUPT, "entry 3 of INDX00000", tsp_prepareCommit(s));
    tsp_closeStore(s);
}

static void a_damaged_object_is_not_imported_with_its_neighbours(void **state) {
    const tsp_Word mark = 0x1122334455667788;
    tsp_Store s = testing_create("cpoms:s");
    (void)state;
    tsp_setWord(s, tsp_getWord(s, commit_cells(s, 20), 7), 0, mark);
    assert_true(tsp_prepareAndCommit(s));
    tsp_closeStore(s);
    size_t word = 0;
    while (testing_word(DATA, word) != (uint32_t)mark)
        word++;
    testing_patch(DATA, word * sizeof(uint32_t), "?", 1);
    s = testing_open("cpoms:s");
    for (tsp_Word i = 0; i < 20; i++)
        if (i != 7)
            assert_int_equal(inside(s, tsp_getWord(s, tsp_getRoot(s), i)), i);
    assert_refused(s, CORRUPT, "DATA00000", inside(s, tsp_getWord(s, tsp_getRoot(s), 7)));
    tsp_closeStore(s);
}

static void a_stray_progress_link_deletes_no_named_database(void **state) {
    (void)state;
    tsp_closeStore(store_with_table(1, 1));
    assert_int_equal(link("s/LINKFILE", "s/DELETING00000") | link("s/LINKFILE", "s/DOING70000"), 0);
    assert_int_equal(version_of("cpoms:s"), 1);
}

static void deleting_spares_the_user_s_directory_and_other_databases(void **state) {
    tsp_Error error;
    (void)state;
    assert_int_equal(mkdir("s", 0777), 0);
    tsp_closeStore(testing_create("cpoms:s"));
    assert_true(tsp_deleteStore("cpoms:s", &error) && rmdir("s") == 0);
    tsp_closeStore(testing_create("cpoms:s"));
    testing_patch("s/DIRIN", 25, "??", 2);
    assert_false(tsp_deleteStore("cpoms:s?db=other", &error));
    assert_true(testing_exists(DATA) && tsp_deleteStore("cpoms:s", &error) &&
                !testing_exists(DATA));
}

static void a_newer_format_is_refused_as_such(void **state) {
    uint8_t info[28] = "TSPCPOMS\x02";
    (void)state;
    tsp_closeStore(testing_create("cpoms:s"));
    bytes_put64(info + 20, checksum_of(info, 20, 0));
    testing_write("s/TSPINFO", info, sizeof info);
    testing_open_fails("s", tsp_Failure_UNSUPPORTED, "version 2");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        SCRATCH_TEST(a_new_database_is_52_bytes_with_the_index_0_36),
        SCRATCH_TEST(database_17_has_the_suffix_12000),
        SCRATCH_TEST(the_directory_counts_the_locks),
        SCRATCH_TEST(what_a_dead_process_or_an_old_update_left_is_cleared),
        SCRATCH_TEST(objects_change_in_place_until_they_outgrow_it),
        SCRATCH_TEST(the_free_list_is_negated_ordered_and_used_first),
        SCRATCH_TEST(a_full_partition_is_followed_by_another),
        SCRATCH_TEST(each_before_look_status_has_its_recovery),
        SCRATCH_TEST(a_damaged_before_look_is_never_half_applied),
        SCRATCH_TEST(a_torn_before_look_is_damage_only_at_status_3),
        SCRATCH_TEST(only_a_user_who_may_write_can_undo_a_commit),
        SCRATCH_TEST(recovery_mends_a_torn_root_object),
        SCRATCH_TEST(one_commit_can_take_several_partitions),
        SCRATCH_TEST(a_large_object_that_changes_shape_is_saved_whole),
        SCRATCH_TEST(a_full_data_file_refuses_what_must_stay_in_it),
        SCRATCH_TEST(a_damaged_free_list_gives_no_pid),
        SCRATCH_TEST(a_damaged_object_is_not_imported_with_its_neighbours),
        SCRATCH_TEST(a_stray_progress_link_deletes_no_named_database),
        SCRATCH_TEST(deleting_spares_the_user_s_directory_and_other_databases),
        SCRATCH_TEST(a_newer_format_is_refused_as_such)};
    if (testing_exists("/dev/shm")) /* recovery syncs */
        setenv("TMPDIR", "/dev/shm", 0);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
