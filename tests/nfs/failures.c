/* The NFS gateway under kills, rival writers and bad clients. */
#include "servers/bags/server.h"
#include "tests/nfs/client.h"

#include <arpa/inet.h>
#include <signal.h>
#include <sys/socket.h>
#include <unistd.h>

static WRITE3resok written(WRITE3res *results) {
    assert_int_equal(results->status, NFS3_OK);
    return results->WRITE3res_u.resok;
}

static void what_was_promised_survives_a_kill_and_a_collection(void **state) {
    (void)state;
    static const char *const uris[] = {"lmdb:l", "cpoms:c", "sqlite:s", "mem:m"};
    for (size_t i = 0; i < COUNT_OF(uris); i++) {
        stop_server(SIGTERM);
        start_server(uris[i], NULL);
        const nfs_fh3 gone = make_file(top, "gone", 0644), file = make_file(top, "a", 0644);
        OK(REMOVE, remove, at(top, "gone"));
        const WRITE3resok first = written(write_text(file, 0, "one", UNSTABLE));
        assert_int_equal(first.committed, UNSTABLE);
        assert_memory_equal(OK(COMMIT, commit, file).verf, first.verf, sizeof first.verf);
        stop_server(SIGKILL);
        assert_true(tsp_compactStore(uris[i], NULL));
        start_server(uris[i], NULL);
        assert_holds(file, "one");

        const WRITE3resok second = written(write_text(file, 3, " two", DATA_SYNC));
        assert_int_equal(second.committed, FILE_SYNC);
        assert_memory_not_equal(second.verf, first.verf, sizeof first.verf);
        stop_server(SIGKILL);
        start_server(uris[i], NULL);
        assert_holds(file, "one two");
        make_file(top, "gone", 0644);
        REFUSED(STALE, GETATTR, getattr, gone);
    }
}

static void small_overwrites_do_not_fill_the_store(void **state) {
    (void)state;
    stop_server(SIGTERM);
    start_server("store?sync=off", NULL);
    const nfs_fh3 file = make_file(top, "a", 0644);
    write_text(file, 65535, "x", FILE_SYNC);
    for (int i = 0; i < 1000; i++) /* 64 MB of chunks */
        written(write_text(file, 0, "x", FILE_SYNC));
    assert_in_range(testing_size("store"), 1, 16 << 20);
}

static void write_directly(tsp_Store s, const char *path, uint64_t offset, const char *bytes) {
    tsp_FileId file;
    tsp_rollback(s);
    const tsp_OID tree = tsp_fileTree(s, NULL, tsp_FALSE);
    assert_int_equal(tsp_findFile(s, tree, tsp_TOP_DIRECTORY, path, &file), 0);
    assert_int_equal(tsp_writeFile(s, tree, file, offset, bytes, strlen(bytes)), 0);
    assert_true(tsp_prepareAndCommit(s));
}

static void a_reader_sees_each_commit_of_a_program(void **state) {
    (void)state;
    const nfs_fh3 file = make_file(top, "a", 0644);
    stop_server(SIGTERM);
    start_server("store", "--read-only");
    tsp_Store s = testing_open("store");
    write_directly(s, "a", 0, "first");
    assert_holds(file, "first");
    write_directly(s, "a", 0, "second");
    assert_holds(file, "second");
    tsp_closeStore(s);
}

static Server *start_bags(void) {
    tsp_Error error;
    Server *bags = server_start(&(ServerOptions){".", NULL, true, true}, &error);
    assert_non_null(bags);
    return bags;
}

static void unstable_writes_outlast_a_rival_writer(void **state) {
    (void)state;
    stop_server(SIGTERM);
    Server *bags = start_bags();
    start_server("bags:.", NULL);
    tsp_Store s = testing_open("bags:.");
    const nfs_fh3 file = make_file(top, "a", 0644);
    write_directly(s, "a", 0, "..........");
    assert_holds(file, "..........");
    const WRITE3resok pending = written(write_text(file, 0, "nfs", UNSTABLE));
    write_directly(s, "a", 9, "C");
    assert_memory_equal(OK(COMMIT, commit, file).verf, pending.verf, sizeof pending.verf);
    assert_holds(file, "nfs......C");
    written(write_text(make_file(top, "b", 0644), 0, "pending", UNSTABLE));
    write_directly(s, "a", 8, "BA");
    assert_holds(file, "nfs.....BA");
    tsp_closeStore(s);
    stop_server(SIGTERM);
    assert_true(server_stop(bags));
}

static void an_outage_of_the_store_is_reported_and_passes(void **state) {
    (void)state;
    stop_server(SIGTERM);
    Server *bags = start_bags();
    start_server("bags:.?timeout=1000", NULL);
    const nfs_fh3 file = make_file(top, "a", 0644), other = make_file(top, "other", 0644);
    const WRITE3resok pending = written(write_text(file, 0, "lost", UNSTABLE));
    assert_true(server_stop(bags));
    REFUSED(IO, MKDIR, mkdir, at(top, "b"));
    bags = start_bags();
    const WRITE3resok later = written(write_text(other, 0, "conflicts", UNSTABLE));
    tsp_Store s = testing_open("bags:.");
    write_directly(s, "other", 0, "!");
    tsp_closeStore(s);
    if (memcmp(later.verf, pending.verf, sizeof later.verf) == 0) /* it was committed in time */
        assert_holds(file, "lost");
    else
        REFUSED(IO, COMMIT, commit, file);
    OK(COMMIT, commit, file);
    written(write_text(file, 0, "again", FILE_SYNC));
    assert_holds(file, "again");
    stop_server(SIGTERM);
    assert_true(server_stop(bags));
}

static int send_words(const uint32_t *words, size_t count) {
    const struct sockaddr_in address = {
        AF_INET, htons((uint16_t)server_port), {htonl(INADDR_LOOPBACK)}, ""};
    const int connection = socket(AF_INET, SOCK_STREAM, 0);
    assert_int_equal(connect(connection, (const struct sockaddr *)&address, sizeof address), 0);
    setsockopt(connection, SOL_SOCKET, SO_RCVTIMEO, &(struct timeval){60, 0},
               sizeof(struct timeval));
    for (size_t i = 0; i < count; i++)
        send(connection, &(uint32_t){htonl(words[i])}, sizeof *words, MSG_NOSIGNAL);
    return connection;
}

enum { CLOSED = -1, DENIED = -2 };

/* The reply's accept_stat, or one of those. */
static int answer_to(const uint32_t *words, size_t count) {
    uint32_t reply[7];
    const int connection = send_words(words, count);
    const ssize_t size = recv(connection, reply, sizeof reply, 0);
    assert_true(size >= 0 || errno == ECONNRESET);
    close(connection);
    return size <= 0 ? CLOSED : ntohl(reply[3]) == MSG_DENIED ? DENIED : (int)ntohl(reply[6]);
}

#define WORDS(...) (const uint32_t[]){__VA_ARGS__}, sizeof((const uint32_t[]){__VA_ARGS__}) / 4
#define LAST(words) (0x80000000 | 4 * (words))
#define HEAD(program, version, procedure) 7, 0, 2, program, version, procedure
#define NOBODY 0, 0, 0, 0

static void a_bad_request_costs_only_its_connection(void **state) {
    (void)state;
    const nfs_fh3 file = make_file(top, "a", 0644);
    const int stalled = send_words(WORDS(LAST(100), 7));
    write_text(file, 0, "pending", UNSTABLE);
    assert_int_equal(answer_to(WORDS(LAST(10), HEAD(NFS_PROGRAM, 3, 0), NOBODY)), SUCCESS);
    assert_int_equal(answer_to(WORDS(24, HEAD(NFS_PROGRAM, 3, 0), LAST(4), NOBODY)), SUCCESS);
    assert_int_equal(answer_to(WORDS(LAST(10), HEAD(NFS_PROGRAM, 4, 0), NOBODY)), PROG_MISMATCH);
    assert_int_equal(answer_to(WORDS(LAST(10), HEAD(NFS_PROGRAM, 3, 22), NOBODY)), PROC_UNAVAIL);
    assert_int_equal(answer_to(WORDS(LAST(10), HEAD(100227, 3, 0), NOBODY)), PROG_UNAVAIL);
    assert_int_equal(answer_to(WORDS(LAST(10), HEAD(NFS_PROGRAM, 3, 0), 6, 0, 0, 0)), DENIED);
    for (uint32_t procedure = NFS3_GETATTR; procedure <= NFS3_COMMIT; procedure++)
        assert_int_equal(answer_to(WORDS(LAST(11), HEAD(NFS_PROGRAM, 3, procedure), NOBODY, ~0u)),
                         procedure == NFS3_MKNOD ? SUCCESS : GARBAGE_ARGS);
    assert_int_equal(answer_to(WORDS(LAST(10), HEAD(NFS_PROGRAM, 3, 0), 1, ~0u, 0, 0)), CLOSED);
    assert_int_equal(answer_to(WORDS(~0u)), CLOSED);
    assert_int_equal(answer_to(WORDS(LAST(0))), CLOSED);
    assert_holds(file, "pending");
    close(stalled);
}

static void a_client_that_does_not_read_holds_up_nobody(void **state) {
    (void)state;
    const nfs_fh3 file = make_file(top, "a", 0644);
    uint32_t h[4];
    OK(SETATTR, setattr, file, with_size(1 << 20));
    memcpy(h, file.data.data_val, sizeof h);
    const uint32_t read[] = {LAST(18),    HEAD(NFS_PROGRAM, 3, NFS3_READ),
                             NOBODY,      sizeof h,
                             ntohl(h[0]), ntohl(h[1]),
                             ntohl(h[2]), ntohl(h[3]),
                             0,           0,
                             1 << 20};
    uint32_t reads[64][COUNT_OF(read)];
    for (size_t i = 0; i < COUNT_OF(reads); i++)
        memcpy(reads[i], read, sizeof read);
    const int deaf = send_words((const uint32_t *)reads, sizeof reads / sizeof *read);
    for (size_t i = 0; i < 2 * COUNT_OF(reads); i++)
        assert_int_equal(attributes(file).size, 1 << 20);
    close(deaf);
}

int main(void) {
    const struct CMUnitTest tests[] = {NFS_TEST(what_was_promised_survives_a_kill_and_a_collection),
                                       NFS_TEST(small_overwrites_do_not_fill_the_store),
                                       NFS_TEST(a_reader_sees_each_commit_of_a_program),
                                       NFS_TEST(unstable_writes_outlast_a_rival_writer),
                                       NFS_TEST(an_outage_of_the_store_is_reported_and_passes),
                                       NFS_TEST(a_bad_request_costs_only_its_connection),
                                       NFS_TEST(a_client_that_does_not_read_holds_up_nobody)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
