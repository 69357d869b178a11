/* Transactions, locks, and clients that behave badly. */
#include "backends/bags/wire.h"
#include "tests/bags_testing.h"

#include <pthread.h>
#include <stdatomic.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <unistd.h>

static void handles_belong_to_one_connection_and_transaction(void **state) {
    (void)state;
    const tsp_BagNo bag = tsp_createBag(a, 0);
    assert_fails(tsp_openBag(a, bag, tsp_TRUE, tsp_BagLock_READ), TRANSACTION);
    assert_true(tsp_beginBags(a) == 0 && tsp_beginBags(b) == 0);
    assert_fails(tsp_beginBags(a), TRANSACTION);
    const tsp_BagNo writer = tsp_openBag(a, bag, tsp_TRUE, tsp_BagLock_UPDATE),
                    reader = tsp_openBag(a, bag, tsp_FALSE, tsp_BagLock_READ);
    assert_int_equal(put_text(a, writer, 0, "mine"), 0);
    assert_holds(a, reader, 0, "mine");
    assert_fails(put_text(a, reader, 0, "no"), RIGHTS);
    assert_fails(tsp_nextItem(b, reader, 0), HANDLE);
    assert_true(tsp_commitBags(a) == 0 && tsp_beginBags(a) == 0);
    assert_fails(tsp_nextItem(a, reader, 0), HANDLE);
    assert_true(stop_server());
    start_server();
    assert_true(tsp_beginBags(a) == 0 && tsp_openBag(a, bag, tsp_TRUE, tsp_BagLock_READ) > reader);
    assert_int_equal(tsp_snapshotBags(b, &bag, 1), 0);
    assert_fails(put_text(b, bag, 0, "no"), RIGHTS);
}

static void a_client_that_disconnects_is_aborted(void **state) {
    (void)state;
    const tsp_BagNo bag = tsp_createBag(a, 0);
    assert_true(tsp_beginBags(a) == 0 && put_text(a, bag, 0, "lost") == 0);
    const tsp_BagNo unborn = tsp_createBag(a, 0);
    assert_int_equal(tsp_closeConnection(a), 0);
    assert_int_equal(tsp_insertItem(b, bag, "kept", 4), 0);
    assert_fails(tsp_nextItem(b, unborn, 0), BAG_DNE);
}

static void a_commit_waits_for_readers_who_see_the_base(void **state) {
    tsp_Bags hasty = connect_here(1);
    (void)state;
    const tsp_BagNo bag = tsp_createBag(a, 0);
    assert_true(put_text(a, bag, 0, "old") == 0 && tsp_beginBags(hasty) == 0 &&
                tsp_beginBags(a) == 0);
    assert_int_equal(put_text(hasty, bag, 0, "new"), 0);
    assert_holds(a, bag, 0, "old");
    assert_fails(tsp_commitBags(hasty), BUSY);
    assert_holds(b, bag, 0, "old");
    tsp_freeBags(hasty);
}

static void *cross_over(void *result) {
    *(int64_t *)result = put_text(b, 1, 0, "b");
    tsp_commitBags(b);
    return NULL;
}

static void deadlock_rolls_one_party_back(void **state) {
    pthread_t thread;
    int64_t theirs;
    (void)state;
    assert_int_equal(tsp_createBag(a, 0), 1);
    assert_int_equal(tsp_createBag(a, 0), 2);
    assert_true(tsp_beginBags(a) == 0 && put_text(a, 1, 0, "a") == 0);
    assert_true(tsp_beginBags(b) == 0 && put_text(b, 2, 0, "b") == 0);
    assert_int_equal(pthread_create(&thread, NULL, cross_over, &theirs), 0);
    const int64_t mine = put_text(a, 2, 0, "a");
    assert_int_equal(tsp_commitBags(a), mine == 0 ? 0 : tsp_BagError_ABORTED);
    assert_int_equal(pthread_join(thread, NULL), 0);
    assert_fails(mine + theirs, DEADLOCK);
    assert_holds(a, 1, 0, mine == 0 ? "a" : "b");
    assert_holds(a, 2, 0, mine == 0 ? "a" : "b");
}

enum { COUNTERS = 16, COUNTS = 10 };

static void *count_up(void *client) {
    for (int done = 0, attempts = 0; done < COUNTS && attempts < 1000 * COUNTS; attempts++) {
        int count = 0;
        tsp_beginBags(client);
        tsp_retrieveItem(client, 1, 0, &count, sizeof count);
        tsp_modifyItem(client, 1, 0, &(int){count + 1}, sizeof count);
        done += tsp_commitBags(client) == 0;
    }
    tsp_freeBags(client);
    return NULL;
}

static void in_a_deadlock_the_one_that_can_commit_does(void **state) {
    pthread_t threads[COUNTERS];
    int64_t theirs;
    int count = 0;
    (void)state;
    assert_true(tsp_createBag(a, 0) == 1 && tsp_beginBags(a) == 0 && tsp_beginBags(b) == 0);
    assert_int_equal(tsp_putItem(a, 1, 0, &count, sizeof count), 0);
    assert_fails(tsp_nextItem(b, 1, 0), ITEM_DNE);
    assert_int_equal(pthread_create(threads, NULL, cross_over, &theirs), 0);
    usleep(20000); /* the result is the same in either order, but this one is the harder */
    assert_int_equal(tsp_commitBags(a), 0);
    assert_int_equal(pthread_join(*threads, NULL), 0);
    assert_fails(theirs, DEADLOCK);
    for (int i = 0; i < COUNTERS; i++)
        assert_int_equal(pthread_create(&threads[i], NULL, count_up, connect_here(0)), 0);
    for (int i = 0; i < COUNTERS; i++)
        assert_int_equal(pthread_join(threads[i], NULL), 0);
    tsp_retrieveItem(a, 1, 0, &count, sizeof count);
    assert_int_equal(count, COUNTERS * COUNTS);
}

enum { BLOCKS = 64, MOVES = 20 };

static void *move_to_and_fro(void *moves) {
    for (atomic_int *count = moves; *count >= 0 && *count < MOVES;)
        *count = tsp_moveBag(b, 1, *count % 2) == 0 ? *count + 1 : -1;
    return NULL;
}

/* Items this large are carried out at once. */
static void a_move_keeps_what_is_written_meanwhile(void **state) {
    static int block[16384];
    atomic_int moves = 0;
    pthread_t mover = {0};
    (void)state;
    assert_int_equal(tsp_createBag(a, 0), 1);
    for (int count = 0; moves >= 0 && moves < MOVES; count++) {
        if (count == BLOCKS)
            assert_int_equal(pthread_create(&mover, NULL, move_to_and_fro, &moves), 0);
        if (count >= BLOCKS) {
            assert_int_equal(tsp_retrieveItem(a, 1, count % BLOCKS, block, sizeof block),
                             sizeof block);
            assert_int_equal(*block, count - BLOCKS);
        }
        *block = count;
        assert_int_equal(tsp_putItem(a, 1, count % BLOCKS, block, sizeof block), 0);
    }
    assert_true(pthread_join(mover, NULL) == 0 && moves == MOVES);
}

static void a_large_transaction_reads_its_own_writes(void **state) {
    enum { COUNT = 5000 };
    char text[16];
    (void)state;
    const tsp_BagNo bag = tsp_createBag(a, 0);
    assert_int_equal(tsp_beginBags(a), 0);
    for (int pass = 0; pass < 3; pass++) {
        for (int i = 0; i < COUNT; i += pass ? 7 : 1) {
            snprintf(text, sizeof text, "%d", i);
            if (pass == 0)
                assert_int_equal(tsp_insertItem(a, bag, text, (int64_t)strlen(text)), i);
            else
                assert_holds(a, bag, i, text);
        }
        assert_true(pass != 1 || tsp_commitBags(a) == 0);
    }
}

static void a_thousand_clients_are_served_at_once(void **state) {
    enum { CLIENTS = 1000 };
    static tsp_Bags clients[CLIENTS];
    struct rlimit files;
    (void)state;
    assert_int_equal(getrlimit(RLIMIT_NOFILE, &files), 0);
    assert_int_equal(setrlimit(RLIMIT_NOFILE, &(struct rlimit){files.rlim_max, files.rlim_max}), 0);
    const tsp_BagNo bag = tsp_createBag(a, 0);
    for (int i = 0; i < CLIENTS; i++)
        clients[i] = connect_here(0);
    for (int i = 0; i < CLIENTS; i++)
        assert_int_equal(tsp_insertItem(clients[i], bag, "x", 1), i);
    for (int i = 0; i < CLIENTS; i++)
        tsp_freeBags(clients[i]);
}

static void add(Buffer *out, Request request) {
    uint8_t *at = buffer_extend(out, REQUEST_BYTES);
    assert_non_null(at);
    memset(at, 0, REQUEST_BYTES);
    bytes_put32(at, request.size);
    bytes_put16(at + 4, request.op);
    bytes_put64(at + 8, (uint64_t)request.bag);
    bytes_put64(at + 16, (uint64_t)request.item);
    bytes_put64(at + 24, (uint64_t)request.argument);
}

/* Sends a hello, and then a request some times over, with none of the data that it claims. */
static int send_raw(int64_t version, Request request, int times) {
    const int fd = socket(AF_UNIX, SOCK_STREAM, 0);
    Buffer out = {0};
    assert_int_equal(connect(fd, (struct sockaddr *)&(struct sockaddr_un){AF_UNIX, USUAL_SOCKET},
                             sizeof(struct sockaddr_un)),
                     0);
    add(&out, (Request){OP_HELLO, 0, WIRE_MAGIC, .item = version});
    for (int i = 0; i < times; i++)
        add(&out, request);
    assert_int_equal(write(fd, out.items, out.count), out.count);
    array_free(&out);
    return fd;
}

static void assert_cut_off(int fd, const char *reason) {
    char replies[512];
    const ssize_t size = recv(fd, replies, sizeof replies, MSG_WAITALL);
    assert_true(size > 0 && memmem(replies, (size_t)size, reason, strlen(reason)));
    close(fd);
}

static void a_bad_client_costs_only_its_own_connection(void **state) {
    static const char large[1 << 20];
    (void)state;
    const tsp_BagNo bag = tsp_createBag(a, 0);
    assert_int_equal(tsp_insertItem(a, bag, large, sizeof large), 0);
    assert_cut_off(send_raw(WIRE_VERSION + 1, (Request){0}, 0), "version 1");
    assert_cut_off(send_raw(WIRE_VERSION, (Request){OP_INSERT, .size = UINT32_MAX}, 1),
                   "too large");
    const int deaf =
                  send_raw(WIRE_VERSION, (Request){OP_RETRIEVE, 0, bag, .argument = 1 << 20}, 100),
              mute = send_raw(WIRE_VERSION, (Request){OP_INSERT, 0, bag, .size = 1 << 26}, 1);
    for (int i = 0; i < 50; i++)
        assert_int_equal(put_text(b, bag, 1, "served"), 0);
    close(deaf);
    close(mute);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        SERVED_TEST(handles_belong_to_one_connection_and_transaction),
        SERVED_TEST(a_client_that_disconnects_is_aborted),
        SERVED_TEST(a_commit_waits_for_readers_who_see_the_base),
        SERVED_TEST(deadlock_rolls_one_party_back),
        SERVED_TEST(in_a_deadlock_the_one_that_can_commit_does),
        SERVED_TEST(a_move_keeps_what_is_written_meanwhile),
        SERVED_TEST(a_large_transaction_reads_its_own_writes),
        SERVED_TEST(a_thousand_clients_are_served_at_once),
        SERVED_TEST(a_bad_client_costs_only_its_own_connection)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
