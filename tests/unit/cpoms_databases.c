/* The calls of tsp/cpoms.h. */
#include "tests/cpoms_testing.h"

#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

/* main -> middle -> leaf, each root a box around the next; the last holds 84. */
static void make_three(void) {
    tsp_Store s = testing_create("cpoms:s");
    const tsp_Database middle = tsp_createDatabase(s, "middle", NULL),
                       leaf = tsp_createDatabase(s, "leaf", NULL);
    tsp_setDatabaseRoot(s, leaf, box(s, 84));
    assert_true(tsp_prepareAndCommit(s));
    tsp_setDatabaseRoot(s, middle, box(s, tsp_getDatabaseRoot(s, leaf)));
    assert_true(tsp_prepareAndCommit(s));
    tsp_setRoot(s, box(s, tsp_getDatabaseRoot(s, middle)));
    assert_true(tsp_prepareAndCommit(s));
    tsp_closeStore(s);
}

static void opening_is_recursive_and_undone_as_a_whole(void **state) {
    (void)state;
    make_three();
    tsp_Store leaf = testing_open("cpoms:s?db=leaf"), other = testing_create("cpoms:s?db=other");
    testing_open_fails("cpoms:s", tsp_Failure_LOCKED, "opendb: database is locked");
    assert_refused(other, LOCKED, "opendb", tsp_openDatabase(other, "main", NULL, WRITE));
    assert_refused(other, ERROR, "not open", tsp_getDatabaseRoot(other, 1));
    tsp_renameDatabase(other, "middle", NULL, "centre"); /* so no lock stayed behind */
    tsp_closeStore(leaf);
    tsp_Store s = testing_open("cpoms:s");
    assert_int_equal(inside(s, inside(s, inside(s, tsp_getRoot(s)))), 84);
    testing_open_fails("cpoms:s?db=leaf", tsp_Failure_LOCKED, "locked");
    tsp_closeStore(testing_open("cpoms:s?db=leaf&mode=ro"));
    tsp_closeStore(s);
    tsp_closeStore(other);
}

static void a_new_object_lands_in_its_parent_s_database(void **state) {
    (void)state;
    make_three();
    tsp_Store s = testing_open("cpoms:s");
    const tsp_Database leaf = tsp_openDatabase(s, "leaf", NULL, WRITE),
                       home = tsp_openDatabase(s, "main", NULL, READ);
    const tsp_OID child = box(s, box(s, tsp_NIL)), other = box(s, tsp_NIL);
    assert_int_equal(tsp_getDatabaseRoot(s, home), tsp_getRoot(s));
    tsp_setWord(s, tsp_getDatabaseRoot(s, leaf), 0, child);
    tsp_setMeta(s, tsp_getRoot(s), other);
    assert_int_equal(tsp_databaseOf(s, child), 0);
    assert_true(tsp_prepareAndCommit(s));
    assert_true(tsp_databaseOf(s, inside(s, child)) == leaf && tsp_databaseOf(s, other) == home);
    tsp_setDatabaseRoot(s, leaf, tsp_NIL);
    tsp_rollback(s);
    assert_int_equal(inside(s, tsp_getDatabaseRoot(s, leaf)), child);
    tsp_closeStore(s);
}

static void a_read_only_database_refuses_the_commit_and_loses_nothing(void **state) {
    (void)state;
    make_three();
    tsp_Store s = testing_open("cpoms:s"), reader = testing_open("cpoms:s?db=leaf&mode=ro");
    const tsp_OID last = inside(s, inside(s, tsp_getRoot(s)));
    tsp_setWord(s, last, 0, box(s, 86));
    tsp_setMeta(s, tsp_getRoot(s), 2);
    assert_refused(s, READ_ONLY, "commit: attempt to modify read only database: open \"leaf\"",
                   tsp_prepareCommit(s));
    assert_refused(s, LOCKED, "database is locked", tsp_openDatabase(s, "leaf", NULL, WRITE));
    assert_refused(reader, READ_ONLY, "mode=ro", tsp_openDatabase(reader, "leaf", NULL, WRITE));
    tsp_closeStore(reader);
    tsp_openDatabase(s, "leaf", NULL, WRITE);
    assert_true(tsp_prepareAndCommit(s));
    tsp_closeStore(s);
    s = testing_open("cpoms:s?mode=ro");
    assert_int_equal(inside(s, inside(s, inside(s, inside(s, tsp_getRoot(s))))), 86);
    assert_int_equal(tsp_getMeta(s, tsp_getRoot(s)), 2);
    tsp_closeStore(s);
}

static void gc_keeps_what_a_closed_database_refers_to(void **state) {
    tsp_Error error;
    (void)state;
    make_three();
    tsp_Store s = testing_open("cpoms:s?db=leaf");
    const tsp_OID referred_to = tsp_getRoot(s);
    tsp_setRoot(s, box(s, tsp_NIL));
    assert_true(tsp_prepareAndCommit(s));
    tsp_setWord(s, referred_to, 0, box(s, 88));
    tsp_gc(s);
    assert_true(tsp_prepareAndCommit(s));
    tsp_closeStore(s);
    assert_true(tsp_deleteStore("cpoms:s?db=leaf", &error) && tsp_compactStore("cpoms:s", &error));
    s = testing_open("cpoms:s");
    assert_int_equal(inside(s, inside(s, inside(s, inside(s, tsp_getRoot(s))))), 88);
    assert_int_equal(tsp_check(s, NULL), 0);
    tsp_closeStore(s);
    assert_true(tsp_deleteStore("cpoms:s", &error) && !testing_exists("s/DATA00000") &&
                testing_exists("s/DATA10000"));
    assert_true(tsp_deleteStore("cpoms:s?db=middle", &error) && !testing_exists("s"));
}

static void a_database_grows_past_one_data_file(void **state) {
    enum { COUNT = 3000 };
    tsp_Store s = testing_create("cpoms:s?overflow=32K&sync=off");
    tsp_OID last = box(s, tsp_NIL);
    (void)state;
    tsp_setRoot(s, last);
    for (int i = 1; i < COUNT; i++) {
        tsp_setWord(s, last, 0, box(s, tsp_NIL));
        last = inside(s, last);
        assert_true(i % 500 != 0 || tsp_prepareAndCommit(s));
    }
    tsp_setMeta(s, last, tsp_newByteArrayInit(s, tsp_Format_BYTE, 100000, 7));
    assert_true(tsp_prepareAndCommit(s));
    tsp_closeStore(s);
    assert_true(testing_size("s/DATA00000") < 33000 && testing_exists("s/DATA30000") &&
                !testing_exists("s/DATA40000"));
    tsp_Store other = testing_create("cpoms:s?db=other");
    tsp_setRoot(other, tsp_getDatabaseRoot(other, tsp_openDatabase(other, "main", NULL, READ)));
    assert_true(tsp_prepareAndCommit(other));
    tsp_closeStore(other);
    other = testing_open("cpoms:s?db=other");
    tsp_closeStore(testing_open("cpoms:s?mode=ro")); /* reading main does not lock its overflow */
    tsp_closeStore(other);
    s = testing_open("cpoms:s");
    last = tsp_getRoot(s);
    for (int i = 1; i < COUNT; i++)
        last = inside(s, last);
    assert_int_equal(tsp_getByte(s, tsp_getMeta(s, last), 99999), 7);
    tsp_setWord(s, tsp_getRoot(s), 0, tsp_NIL);
    assert_true(tsp_prepareAndCommit(s) && tsp_compact(s));
    tsp_closeStore(s);
    assert_true(!testing_exists("s/DATA10000") && !testing_exists("s/DATA30000"));
}

static char listing[256];

static void add_to_listing(tsp_Store s, const char *name, uint32_t owner, int locks) {
    (void)s;
    snprintf(listing + strlen(listing), sizeof listing - strlen(listing), "%s:%d:%d ", name,
             owner == 70000, locks);
}

static void administration_follows_appendix_4(void **state) {
    (void)state;
    make_three();
    tsp_Store s = testing_open("cpoms:s?db=leaf"), memory = testing_create("mem:");
    assert_refused(memory, UNSUPPORTED, "cpoms", tsp_createDatabase(memory, "x", NULL));
    assert_refused(s, EXISTS, "createdb: name is already in use",
                   tsp_createDatabase(s, "main", NULL));
    assert_refused(s, ERROR, "1 to 14 bytes", tsp_createDatabase(s, "", NULL));
    assert_refused(s, NOT_FOUND, "opendb: cannot find database",
                   tsp_openDatabase(s, "x", NULL, READ));
    assert_refused(s, EXISTS, "rename.database: name is already in use",
                   tsp_renameDatabase(s, "main", NULL, "leaf"));
    assert_refused(s, LOCKED, "remove.database: database is locked",
                   tsp_removeDatabase(s, "leaf", NULL));
    assert_refused(s, LOCKED, "restore.database: database is locked",
                   tsp_restoreDatabase(s, "leaf"));
    assert_refused(s, NOT_FOUND, "change.passwd: cannot find database",
                   tsp_changeDatabasePassword(s, "x", NULL, "y"));
    tsp_renameDatabase(s, "main", NULL, "fourteen_bytes");
    tsp_changeDatabaseOwner(s, "fourteen_bytes", 70000);
    tsp_removeDatabase(s, "middle", NULL);
    tsp_listDatabases(s, add_to_listing);
    assert_string_equal(listing, "fourteen_bytes:1:0 leaf:0:-1 ");
    const tsp_OID root = tsp_getDatabaseRoot(s, tsp_openDatabase(s, "fourteen_bytes", NULL, WRITE));
    tsp_setMeta(s, inside(s, root), 2); /* a removed database gets the lock of the original open */
    assert_true(inside(s, inside(s, root)) == tsp_getRoot(s) && tsp_prepareAndCommit(s));
    tsp_closeStore(s);
    tsp_closeStore(memory);
}

static void others_need_the_password_and_cannot_administer(void **state) {
    enum { OWNER = 70001, STRANGER = 70002 };
    tsp_Error error;
    (void)state;
    if (geteuid() != 0)
        skip(); /* it takes root to be other users */
    const mode_t mask = umask(0);
    assert_int_equal(chmod(".", 0777), 0);
    tsp_closeStore(testing_create("cpoms:s"));
    assert_int_equal(seteuid(OWNER), 0);
    tsp_closeStore(testing_create("cpoms:s?db=diary&password=sesame"));
    tsp_closeStore(testing_open("cpoms:s?db=diary"));
    assert_int_equal(seteuid(0) | seteuid(STRANGER), 0);
    tsp_Store s = testing_open("cpoms:s");
    assert_refused(s, DENIED, "opendb: password is incorrect",
                   tsp_openDatabase(s, "diary", "barley", READ));
    assert_refused(s, DENIED, "remove.database: password is incorrect",
                   tsp_removeDatabase(s, "diary", NULL));
    assert_refused(s, DENIED, "rename.database: not owner of database",
                   tsp_renameDatabase(s, "diary", "sesame", "mine"));
    assert_refused(s, DENIED, "change.passwd: not owner of database",
                   tsp_changeDatabasePassword(s, "diary", "sesame", ""));
    assert_refused(s, DENIED, "change.owner: not PS-algol system",
                   tsp_changeDatabaseOwner(s, "diary", STRANGER));
    assert_false(tsp_deleteStore("cpoms:s?db=diary&password=sesame", &error) ||
                 strstr(error.message, "sesame"));
    assert_null(tsp_draftStore("cpoms:s?db=diary", tsp_TRUE, &error));
    assert_int_equal(seteuid(0) | seteuid(OWNER), 0);
    tsp_changeDatabasePassword(s, "diary", NULL, "a longer one than twelve");
    assert_int_equal(seteuid(0) | seteuid(STRANGER), 0);
    testing_open_fails("cpoms:s?db=diary&password=sesame", tsp_Failure_DENIED,
                       "password is incorrect");
    tsp_openDatabase(s, "diary", "a longer one than twelve", WRITE);
    tsp_closeStore(s);
    assert_int_equal(seteuid(0), 0);
    umask(mask);
    Buffer info = testing_read("s/TSPINFO");
    assert_null(memmem(info.items, info.count, "longer", 6));
    array_free(&info);
}

static void write_own_database(int number, int turnstile) {
    char uri[32], byte;
    snprintf(uri, sizeof uri, "cpoms:s?db=d%d", number);
    tsp_Store s = tsp_createStore(uri, tsp_NIL, NULL);
    if (write(turnstile, "", 1) != 1 || read(turnstile, &byte, 1) != 0)
        _exit(1);
    for (int i = 0; i < 80000; i++) {
        tsp_setRoot(s, box(s, tsp_getRoot(s)));
        if (i % 8000 == 7999 && tsp_prepareAndCommit(s) && i % 16000 == 7999)
            tsp_gc(s);
    }
    tsp_closeStore(s);
    _exit(0);
}

/* All have their databases open for writing before any starts. */
static void processes_write_different_databases_side_by_side(void **state) {
    enum { WRITERS = 4 };
    int ends[2], status;
    char byte;
    (void)state;
    assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM, 0, ends), 0);
    for (int i = 0; i < WRITERS; i++)
        if (fork() == 0 && close(ends[0]) == 0)
            write_own_database(i, ends[1]);
    close(ends[1]);
    for (int i = 0; i < WRITERS; i++)
        assert_int_equal(read(ends[0], &byte, 1), 1);
    close(ends[0]);
    for (int i = 0; i < WRITERS; i++)
        assert_true(wait(&status) > 0 && status == 0);
    tsp_Store s = testing_open("cpoms:s?db=d0&mode=ro");
    for (char name[] = "d1"; name[1] < '0' + WRITERS; name[1]++)
        tsp_openDatabase(s, name, NULL, READ);
    assert_int_equal(tsp_check(s, NULL), 0);
    assert_int_equal(tsp_statistic(s, tsp_Statistic_REACHABLE_OBJECTS),
                     WRITERS * 80000 + WRITERS - 1);
    tsp_closeStore(s);
}

static void a_thousand_databases_need_few_descriptors(void **state) {
    enum { COUNT = 1000 };
    struct rlimit limit;
    char name[16];
    (void)state;
    assert_int_equal(getrlimit(RLIMIT_NOFILE, &limit), 0);
    assert_int_equal(setrlimit(RLIMIT_NOFILE, &(struct rlimit){256, limit.rlim_max}), 0);
    tsp_Store s = testing_create("cpoms:s?sync=off");
    const tsp_OID all = tsp_newArray(s, tsp_Format_TAGGED, COUNT);
    for (tsp_Word i = 0; i < COUNT; i++) {
        snprintf(name, sizeof name, "d%d", (int)i);
        tsp_setWord(s, all, i, box(s, 2 * i));
        tsp_setDatabaseRoot(s, tsp_createDatabase(s, name, NULL), tsp_getWord(s, all, i));
    }
    assert_true(tsp_prepareAndCommit(s));
    tsp_setRoot(s, all);
    assert_true(tsp_prepareAndCommit(s) && tsp_compact(s));
    tsp_closeStore(s);
    s = testing_open("cpoms:s?mode=ro");
    for (tsp_Word i = 0; i < COUNT; i++) {
        const tsp_OID one = tsp_getWord(s, tsp_getRoot(s), i);
        assert_true(inside(s, one) == 2 * i && tsp_databaseOf(s, one) == i + 2);
    }
    tsp_closeStore(s);
    assert_int_equal(setrlimit(RLIMIT_NOFILE, &limit), 0);
}

static void a_draft_cannot_be_pointed_into(void **state) {
    (void)state;
    make_three();
    tsp_Store draft = tsp_draftStore("cpoms:s?db=new&overflow=4K", tsp_FALSE, NULL);
    assert_refused(draft, ERROR, "publish it first", tsp_openDatabase(draft, "main", NULL, WRITE));
    assert_refused(draft, ERROR, "publish it first", tsp_createDatabase(draft, "other", NULL));
    const tsp_OID first = box(draft, 2);
    tsp_setRoot(draft, first);
    for (int i = 0; i < 1000; i++)
        tsp_setRoot(draft, box(draft, tsp_getRoot(draft)));
    tsp_setWord(draft, first, 0, tsp_getRoot(draft)); /* a cycle through its overflow */
    assert_true(tsp_prepareAndCommit(draft));
    assert_true(testing_exists("s/DATA50000"));
    tsp_closeStore(draft);
    assert_false(testing_exists("s/DATA30000") || testing_exists("s/DATA40000") ||
                 testing_exists("s/DATA50000"));
}

static tsp_Bool cancel_while_copying(tsp_Store s, const char *task, tsp_Word done) {
    (void)s, (void)task, (void)done;
    return !testing_exists("s/NEWDATA00000");
}

static void a_draft_keeps_its_root_through_collections_that_end_or_are_cancelled(void **state) {
    (void)state;
    tsp_Store s = tsp_draftStore("cpoms:s?sync=off", tsp_FALSE, NULL);
    tsp_setRoot(s, table_new(s, 70000, 1));
    commit_version(s, 1);
    tsp_setProgressHandler(s, cancel_while_copying);
    assert_refused(s, CANCELLED, "", tsp_gc(s));
    assert_false(testing_exists("s/NEWDATA00000") || testing_exists("s/DOING00000"));
    tsp_setProgressHandler(s, NULL);
    assert_true(tsp_compact(s) && tsp_publishStore(s));
    tsp_closeStore(s);
    assert_int_equal(version_of("cpoms:s"), 1);
}

static void a_damaged_database_can_be_deleted_by_its_name_alone(void **state) {
    (void)state;
    tsp_Error error;
    tsp_closeStore(testing_create("cpoms:s"));
    tsp_closeStore(testing_create("cpoms:s?db=bad"));
    testing_patch("s/DATA10000", 8, "????", 4);
    tsp_Store s = testing_open("cpoms:s");
    assert_refused(s, CORRUPT, "\"bad\"", tsp_gc(s));
    assert_true(tsp_deleteStore("cpoms:s?db=bad", &error));
    assert_false(testing_exists("s/DATA10000"));
    tsp_gc(s);
    tsp_closeStore(s);
    tsp_closeStore(testing_create("cpoms:t?db=precious"));
    testing_patch("t/TSPINFO", 30, "?", 1);
    assert_false(tsp_deleteStore("cpoms:t", &error));
    assert_true(testing_exists("t/DATA00000"));
}

static tsp_Word discard(void *handle, tsp_Byte *bytes, tsp_Word size) {
    (void)handle, (void)bytes;
    return size;
}

static void count_loss(tsp_Store s, const char *loss) {
    (void)loss;
    ++*(int *)tsp_getClientData(s);
}

static void salvage_does_without_a_linked_database_and_the_details(void **state) {
    (void)state;
    int losses = 0;
    make_three();
    assert_int_equal(unlink("s/INDX20000"), 0);
    testing_patch("s/TSPINFO", 30, "?", 1);
    tsp_Store s = testing_open("cpoms:s?mode=salvage");
    tsp_setClientData(s, &losses);
    assert_true(tsp_isOID(inside(s, tsp_getRoot(s))));
    assert_true(tsp_salvage(s, tsp_getRoot(s), NULL, discard, count_loss) > 0);
    assert_int_equal(losses, 1);
    tsp_closeStore(s);
}

static void overflow_is_not_inherited_with_a_number(void **state) {
    (void)state;
    tsp_Store s = testing_create("cpoms:s?overflow=4K");
    const tsp_Database a = tsp_createDatabase(s, "a", NULL);
    const tsp_OID top = box(s, 0), large = tsp_newArray(s, tsp_Format_WORD, 1000);
    tsp_setWord(s, top, 0, large);
    tsp_setDatabaseRoot(s, a, top);
    assert_true(tsp_prepareAndCommit(s));
    assert_int_equal(tsp_databaseOf(s, large), 3);
    tsp_setRoot(s, box(s, large));
    assert_true(tsp_prepareAndCommit(s));
    tsp_closeStore(s);
    assert_true(tsp_deleteStore("cpoms:s?db=a", NULL));
    tsp_closeStore(testing_create("cpoms:s?db=unrelated"));
    assert_false(testing_exists("s/DATA30000"));
    s = testing_open("cpoms:s");
    tsp_setWord(s, inside(s, tsp_getRoot(s)), 0, 1);
    assert_true(tsp_prepareAndCommit(s));
    tsp_closeStore(s);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        SCRATCH_TEST(a_draft_cannot_be_pointed_into),
        SCRATCH_TEST(a_draft_keeps_its_root_through_collections_that_end_or_are_cancelled),
        SCRATCH_TEST(a_damaged_database_can_be_deleted_by_its_name_alone),
        SCRATCH_TEST(salvage_does_without_a_linked_database_and_the_details),
        SCRATCH_TEST(overflow_is_not_inherited_with_a_number),
        SCRATCH_TEST(opening_is_recursive_and_undone_as_a_whole),
        SCRATCH_TEST(a_new_object_lands_in_its_parent_s_database),
        SCRATCH_TEST(a_read_only_database_refuses_the_commit_and_loses_nothing),
        SCRATCH_TEST(gc_keeps_what_a_closed_database_refers_to),
        SCRATCH_TEST(a_database_grows_past_one_data_file),
        SCRATCH_TEST(administration_follows_appendix_4),
        SCRATCH_TEST(others_need_the_password_and_cannot_administer),
        SCRATCH_TEST(processes_write_different_databases_side_by_side),
        SCRATCH_TEST(a_thousand_databases_need_few_descriptors)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
