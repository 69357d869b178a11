/* Handles: their rights, their lock modes, and writers of different items of one bag. */
#include "servers/bags/state.h"
#include "support/random.h"
#include "tests/bags_testing.h"

#include <pthread.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { BAG = 1 };

static tsp_BagNo begin_by_item(tsp_Bags bags) {
    assert_int_equal(tsp_beginBags(bags), 0);
    const tsp_BagNo handle = tsp_openBag(bags, BAG, tsp_TRUE, tsp_BagLock_ITEMS);
    assert_true(handle > 0);
    return handle;
}

static void make_bag(void) {
    assert_true(tsp_createBag(a, 0) == BAG && put_text(a, BAG, 0, "zero") == 0 &&
                put_text(a, BAG, 1, "one") == 0);
}

static void restart_with(const char *command) {
    assert_true(stop_server());
    shell(command);
    start_server();
}

typedef struct {
    const char *name, *text;
    int count;
} Tally;

static void tally_row(void *data, const tsp_BagField *fields, int count) {
    Tally *tally = data;
    for (int i = 0; i < count; i++)
        tally->count +=
            !strcmp(fields[i].name, tally->name) && !strcmp(fields[i].text, tally->text);
}

static int count_rows(tsp_BagReport report, const char *name, const char *text) {
    Tally tally = {name, text, 0};
    tsp_Bags watcher = connect_here(0);
    assert_int_equal(tsp_reportBags(watcher, report, tally_row, &tally), 0);
    tsp_freeBags(watcher);
    return tally.count;
}

static void writers_of_different_items_are_pending_together(void **state) {
    tsp_Bags c = connect_here(0);
    (void)state;
    make_bag();
    const tsp_BagNo x = begin_by_item(a), y = begin_by_item(b), z = begin_by_item(c);
    assert_true(put_text(a, x, 0, "longer than one page of the log") == 0 &&
                tsp_deleteItem(b, y, 1) == 0);
    assert_int_equal(tsp_insertItem(c, z, "lost", 4), 2);
    assert_int_equal(tsp_insertItem(a, x, "a", 1), 3);
    assert_int_equal(tsp_insertItem(b, y, "b", 1), 4);
    assert_holds(a, x, 3, "a");
    assert_fails(tsp_modifyItem(b, y, 1, "no", 2), ITEM_UNDEF);
    assert_fails(tsp_modifyItem(b, y, -1, "no", 2), BAD_SLOT);
    assert_int_equal(count_rows(tsp_BagReport_LOCKS, "mode", "update"), 3);
    assert_true(tsp_commitBags(b) == 0 && tsp_abortBags(c) == 0);
    assert_holds(c, BAG, 0, "zero");
    assert_int_equal(tsp_commitBags(a), 0);
    tsp_freeBags(c);
    restart_with("true");
    assert_holds(b, BAG, 0, "longer than one page of the log");
    assert_int_equal(tsp_nextItem(b, BAG, 1), 3);
    assert_holds(b, BAG, 4, "b");
}

/* A client that has a thread of its own. */
typedef struct {
    pthread_t thread;
    tsp_Bags bags;
    tsp_BagNo handle;
    int64_t result;
} Waiter;

static void *put_zero(void *context) {
    Waiter *w = context;
    w->result = put_text(w->bags, w->handle, 0, "late");
    return NULL;
}

static void *commit(void *context) {
    Waiter *w = context;
    w->result = tsp_commitBags(w->bags);
    return NULL;
}

static void start_waiting(Waiter *w, void *(*call)(void *)) {
    w->result = 1;
    assert_int_equal(pthread_create(&w->thread, NULL, call, w), 0);
    for (int tries = 0; count_rows(tsp_BagReport_LOCKS, "state", "awaited") == 0; tries++)
        assert_true(usleep(1000) == 0 && tries < 20000);
}

static int64_t result_of(const Waiter *w) {
    assert_int_equal(pthread_join(w->thread, NULL), 0);
    return w->result;
}

/* b's call waits until a's transaction ends. */
static void assert_waits(tsp_BagNo handle, void *(*call)(void *)) {
    Waiter w = {.bags = b, .handle = handle};
    start_waiting(&w, call);
    assert_true(tsp_commitBags(a) == 0 && result_of(&w) == 0);
    tsp_abortBags(b);
}

static void an_item_has_one_pending_writer_who_waits_for_its_readers(void **state) {
    (void)state;
    make_bag();
    assert_int_equal(put_text(a, begin_by_item(a), 0, "early"), 0);
    assert_waits(begin_by_item(b), put_zero);
    assert_int_equal(put_text(a, begin_by_item(a), 1, "another"), 0);
    assert_waits(BAG, put_zero);

    assert_int_equal(put_text(b, begin_by_item(b), 7, "phantom"), 0);
    assert_fails(tsp_retrieveItem(a, begin_by_item(a), 7, NULL, 0), ITEM_DNE);
    assert_waits(0, commit);
    assert_int_equal(tsp_insertItem(b, begin_by_item(b), "phantom", 7), 2);
    assert_int_equal(tsp_nextItem(a, begin_by_item(a), 2), 7);
    assert_waits(0, commit);
    assert_true(tsp_beginBags(b) == 0 && tsp_deleteBag(b, BAG) == 0);
    assert_holds(a, begin_by_item(a), 1, "another");
    assert_waits(0, commit);
}

static void locks_are_raised(void **state) {
    (void)state;
    make_bag();
    assert_fails(tsp_lockBag(a, BAG, tsp_BagLock_READ), TRANSACTION);
    tsp_BagNo x = begin_by_item(a);
    assert_fails(tsp_lockBag(a, x, tsp_BagLock_ITEMS), OPCODE);
    assert_fails(tsp_lockItem(a, x, -1, tsp_BagLock_READ), BAD_SLOT);
    assert_fails(tsp_lockBag(a, x + 1, tsp_BagLock_READ), HANDLE);
    assert_int_equal(tsp_lockItem(a, x, 0, tsp_BagLock_UPDATE), 0);
    assert_waits(begin_by_item(b), put_zero);

    x = begin_by_item(a);
    assert_true(put_text(a, x, 1, "pending") == 0 && tsp_lockBag(a, x, tsp_BagLock_WRITE) == 0 &&
                tsp_lockBag(a, x, tsp_BagLock_READ) == 0);
    assert_int_equal(count_rows(tsp_BagReport_HANDLES, "mode", "write"), 1);
    assert_waits(begin_by_item(b), put_zero);
    assert_holds(b, BAG, 1, "pending");
}

static void a_deadlock_over_items_is_found(void **state) {
    (void)state;
    make_bag();
    const tsp_BagNo x = begin_by_item(a);
    Waiter w = {.bags = b, .handle = begin_by_item(b)};
    assert_true(put_text(a, x, 0, "a") == 0 && put_text(b, w.handle, 1, "b") == 0);
    start_waiting(&w, put_zero);
    assert_fails(put_text(a, x, 1, "a"), DEADLOCK);
    assert_true(result_of(&w) == 0 && tsp_commitBags(b) == 0);
    assert_fails(tsp_commitBags(a), ABORTED);
    assert_holds(a, BAG, 0, "late");
}

static void too_many_pending_bytes_take_the_whole_bag(void **state) {
    static const char block[50000];
    (void)state;
    restart_with("echo 'memory = 8M' >>server.cfg");
    make_bag();
    const tsp_BagNo x = begin_by_item(a);
    for (int i = 2; i < 200; i++)
        assert_int_equal(tsp_insertItem(a, x, block, sizeof block), i);
    assert_waits(begin_by_item(b), put_zero);
    for (int i = 2; i < 200; i++)
        assert_int_equal(tsp_retrieveItem(b, BAG, i, NULL, 0), sizeof block);
}

enum { ACCOUNTS = 12, TELLERS = 4, TRANSFERS = 150, LONGEST = 200 };

/* An account is an item of any length that starts with its balance. Each transfer also inserts a
 * receipt, in a second bag. */
static bool transfer(tsp_Bags bags, uint64_t *random) {
    const tsp_BagLock lock = random_below(random, 8) ? tsp_BagLock_ITEMS : tsp_BagLock_READ;
    int64_t words[LONGEST] = {0};
    tsp_beginBags(bags);
    const tsp_BagNo accounts = tsp_openBag(bags, BAG, tsp_TRUE, lock);
    for (int amount = -1; amount <= 1; amount += 2) {
        const int64_t item = (int64_t)random_below(random, ACCOUNTS);
        tsp_retrieveItem(bags, accounts, item, words, 8);
        *words += amount;
        tsp_modifyItem(bags, accounts, item, words, 8 + 8 * (int64_t)random_below(random, LONGEST));
    }
    tsp_insertItem(bags, tsp_openBag(bags, BAG + 1, tsp_TRUE, tsp_BagLock_ITEMS), "paid", 4);
    return tsp_commitBags(bags) == 0;
}

static void *tell(void *context) {
    Waiter *w = context;
    uint64_t random = (uint64_t)w->handle;
    for (int tries = 0; w->result < TRANSFERS && tries < 100 * TRANSFERS; tries++)
        w->result += transfer(w->bags, &random);
    tsp_freeBags(w->bags);
    return NULL;
}

static void audit(void) {
    int64_t sum = 0, balance;
    assert_int_equal(tsp_snapshotBags(b, &(tsp_BagNo){BAG}, 1), 0);
    for (int i = 0; i < ACCOUNTS; i++, sum += balance)
        assert_true(tsp_retrieveItem(b, BAG, i, &balance, 8) >= 8);
    assert_true(sum == 0 && tsp_abortBags(b) == 0);
}

static void tellers_lose_nothing_beside_one_that_disconnects(void **state) {
    Waiter tellers[TELLERS];
    int receipts = 0;
    (void)state;
    assert_true(tsp_createBag(a, 0) == BAG && tsp_createBag(a, 4) == BAG + 1);
    for (int i = 0; i < ACCOUNTS; i++)
        assert_int_equal(tsp_insertItem(a, BAG, &(int64_t){0}, 8), i);
    assert_int_equal(put_text(a, begin_by_item(a), 0, "never committed"), 0);
    for (int i = 0; i < TELLERS; i++) {
        tellers[i] = (Waiter){.bags = connect_here(0), .handle = i + 1};
        assert_int_equal(pthread_create(&tellers[i].thread, NULL, tell, &tellers[i]), 0);
    }
    for (int i = 0; i < 100; i++) {
        audit();
        assert_true(i != 20 || tsp_closeConnection(a) == 0);
    }
    for (int i = 0; i < TELLERS; i++)
        assert_int_equal(result_of(&tellers[i]), TRANSFERS);
    restart_with("true");
    audit();
    for (tsp_ItemNo item = -1; (item = tsp_nextItem(b, BAG + 1, item + 1)) >= 0;)
        receipts++;
    assert_int_equal(receipts, TELLERS * TRANSFERS);
}

static void a_store_reaches_its_bags_through_handles(void **state) {
    enum { STRIPES = 6, READERS = 300 };
    static tsp_Store readers[READERS]; /* more than one part of the report */
    (void)state;
    tsp_closeStore(tsp_createStore("bags:.?store=s", tsp_NIL, NULL));
    for (int i = 0; i < READERS; i++)
        readers[i] = testing_open("bags:.?store=s");
    assert_int_equal(count_rows(tsp_BagReport_HANDLES, "store", "s"), READERS * (1 + STRIPES));
    assert_int_equal(count_rows(tsp_BagReport_HANDLES, "rights", "write"), 0);
    for (int i = 0; i < READERS; i++)
        tsp_closeStore(readers[i]);
}

enum { READER = 4001, WRITER = 4002, GROUP = 4003 };

/* Of this thread alone, so that the server stays root's. */
static void become(uid_t user, gid_t group, gid_t other_group) {
    assert_true(
        syscall(SYS_setresuid, -1, 0, -1) == 0 && syscall(SYS_setgroups, 1, &other_group) == 0 &&
        syscall(SYS_setresgid, -1, group, -1) == 0 && syscall(SYS_setresuid, -1, user, -1) == 0);
}

static int64_t put_as(uid_t user, gid_t group, gid_t other_group) {
    become(user, group, other_group);
    tsp_Bags client = connect_here(0);
    const int64_t status = put_text(client, BAG, 0, "zero");
    tsp_freeBags(client);
    return status;
}

static void assert_only_reads(tsp_Bags reader) {
    assert_holds(reader, BAG, 0, "zero");
    assert_fails(tsp_createBag(reader, 0), NOT_SUPERUSER);
    assert_fails(tsp_deleteBag(reader, BAG), NOT_SUPERUSER);
    assert_fails(tsp_copyBag(reader, BAG, -1), NOT_SUPERUSER);
    assert_fails(tsp_moveBag(reader, BAG, 0), NOT_SUPERUSER);
    assert_int_equal(tsp_beginBags(reader), 0);
    assert_fails(tsp_openBag(reader, BAG, tsp_TRUE, tsp_BagLock_ITEMS), NOT_SUPERUSER);
    assert_fails(tsp_openBag(reader, BAG, tsp_FALSE, tsp_BagLock_UPDATE), NOT_SUPERUSER);
    const tsp_BagNo handle = tsp_openBag(reader, BAG, tsp_FALSE, tsp_BagLock_ITEMS);
    assert_holds(reader, handle, 1, "one");
    assert_fails(put_text(reader, handle, 1, "no"), RIGHTS);
    assert_fails(tsp_lockItem(reader, handle, 1, tsp_BagLock_UPDATE), NOT_SUPERUSER);
    assert_fails(tsp_lockBag(reader, handle, tsp_BagLock_WRITE), NOT_SUPERUSER);
    tsp_freeBags(reader);
}

static void rights_are_checked_at_open(void **state) {
    tsp_Error error;
    (void)state;
    if (geteuid() != 0)
        skip();
    make_bag();
    tsp_closeStore(tsp_createStore("bags:.", tsp_NIL, NULL));
    restart_with("chmod 711 . && printf 'mode = 0666\\nwriters = 4002, @4003\\n' >>server.cfg");
    assert_true(put_as(WRITER, 1, 1) == 0 && put_as(READER, GROUP, 1) == 0 &&
                put_as(READER, 1, GROUP) == 0);
    assert_fails(put_as(READER, WRITER, WRITER), NOT_SUPERUSER);
    assert_only_reads(connect_here(0));
    assert_true(!tsp_openStore("bags:.", &error) && error.code == tsp_Failure_DENIED);
    assert_true(!tsp_deleteStore("bags:.", &error) && error.code == tsp_Failure_DENIED);
    assert_true(!tsp_upgradeStore("bags:.", &error) && error.code == tsp_Failure_DENIED);
    tsp_Store s = testing_open("bags:.?mode=ro");
    assert_int_equal(tsp_getRoot(s), tsp_NIL);
    tsp_closeStore(s);
    become(0, 0, 0);
    shell("mkdir other && echo 'writers = root @no-such-group' >other/server.cfg");
    assert_boot_fails("other", "no group \"no-such-group\"");
}

static void a_closed_connection_has_left_the_server(void **state) {
    (void)state;
    for (int i = 0; i < 200; i++) {
        tsp_closeStore(tsp_createStore("bags:.", tsp_NIL, NULL));
        pthread_mutex_lock(&server->mutex);
        const size_t sessions = server->session_count;
        pthread_mutex_unlock(&server->mutex);
        assert_int_equal(sessions, 2);
        assert_true(tsp_deleteStore("bags:.", NULL));
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        SERVED_TEST(writers_of_different_items_are_pending_together),
        SERVED_TEST(an_item_has_one_pending_writer_who_waits_for_its_readers),
        SERVED_TEST(locks_are_raised),
        SERVED_TEST(a_deadlock_over_items_is_found),
        SERVED_TEST(too_many_pending_bytes_take_the_whole_bag),
        SERVED_TEST(tellers_lose_nothing_beside_one_that_disconnects),
        SERVED_TEST(a_store_reaches_its_bags_through_handles),
        SERVED_TEST(a_closed_connection_has_left_the_server),
        SERVED_TEST(rights_are_checked_at_open)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
