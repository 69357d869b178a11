/* Booting the bag server from what a crash, damage or an administrator has left. */
#include "tests/bags_testing.h"

#include "conformance/faults/intercept_memory.c" /* NOLINT(bugprone-suspicious-include) */

#include <fcntl.h>
#include <glob.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

/* The system call with this number fails, among those of the thread that sets it. */
static _Thread_local long calls_to_pass = -1;

#define UNLESS_IT_FAILS(call)                                                                      \
    (calls_to_pass >= 0 && calls_to_pass-- == 0 ? (errno = EIO, -1) : (call))

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name) */
int fsync(int fd) {
    return UNLESS_IT_FAILS(fd * 0);
}

int fdatasync(int fd) {
    return fsync(fd);
}

ssize_t pread(int fd, void *data, size_t size, off_t offset) {
    return UNLESS_IT_FAILS(syscall(SYS_pread64, fd, data, size, offset));
}

ssize_t pwrite(int fd, const void *data, size_t size, off_t offset) {
    return UNLESS_IT_FAILS(syscall(SYS_pwrite64, fd, data, size, offset));
}

int unlinkat(int directory, const char *name, int flags) {
    return (int)UNLESS_IT_FAILS(syscall(SYS_unlinkat, directory, name, flags));
}

int openat(int directory, const char *name, int flags, ...) {
    return (int)UNLESS_IT_FAILS(syscall(SYS_openat, directory, name, flags, 0600));
}
/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */

/* The server's files as a kill would leave them. */
typedef struct {
    glob_t names;
    Buffer contents[64];
} Image;

static void list_files(glob_t *names) {
    assert_int_equal(glob("{redo.*,server.state,*/0*}", GLOB_BRACE, NULL, names), 0);
}

static void take_image(Image *image) {
    list_files(&image->names);
    assert_true(image->names.gl_pathc <= COUNT_OF(image->contents));
    for (size_t i = 0; i < image->names.gl_pathc; i++)
        image->contents[i] = testing_size(image->names.gl_pathv[i]) > 0
                                 ? testing_read(image->names.gl_pathv[i])
                                 : (Buffer){0};
}

static void put_image(const Image *image) {
    glob_t names;
    list_files(&names);
    for (size_t i = 0; i < names.gl_pathc; i++)
        assert_int_equal(unlink(names.gl_pathv[i]), 0);
    globfree(&names);
    for (size_t i = 0; i < image->names.gl_pathc; i++)
        testing_write(image->names.gl_pathv[i],
                      image->contents[i].items ? (const void *)image->contents[i].items : "",
                      image->contents[i].count);
}

static void free_image(Image *image) {
    for (size_t i = 0; i < image->names.gl_pathc; i++)
        array_free(&image->contents[i]);
    globfree(&image->names);
}

/* A ping is answered as a worker begins its next turn. */
static void let_workers_finish(void) {
    for (int i = 0; i < 16; i++)
        assert_int_equal(tsp_bagNoop(a, i % 2), 0);
}

static void crash(void) {
    Image image;
    let_workers_finish();
    take_image(&image);
    assert_true(stop_server());
    put_image(&image);
    free_image(&image);
}

static void restart(void) {
    assert_true(stop_server());
    start_server();
}

static void make_bag(tsp_BagNo bag, int directory, const char *text) {
    assert_true(tsp_createBag(a, 0) == bag && tsp_moveBag(a, bag, directory) == 0 &&
                put_text(a, bag, 0, text) == 0);
}

static void assert_reported(const char *text) {
    Buffer events = testing_read("server.log");
    assert_non_null(memmem(events.items, events.count, text, strlen(text)));
    array_free(&events);
}

/* The log has two segments, an open transaction, and a bag that was deleted and made again. A move
 * has left its old files. */
static void crash_in_the_midst_of_things(void) {
    static const char large[270000];
    make_bag(1, 0, "one");
    make_bag(2, 0, "two");
    make_bag(3, 1, "three");
    restart();
    assert_true(tsp_beginBags(b) == 0 && put_text(b, 3, 0, "never committed") == 0);
    assert_true(put_text(a, 2, 1, "doomed") == 0 && tsp_deleteBag(a, 2) == 0);
    let_workers_finish();
    make_bag(2, 1, "two again");
    assert_true(tsp_createBag(a, 0) == 4 && tsp_putItem(a, 4, 0, large, sizeof large) == 0 &&
                tsp_deleteBag(a, 4) == 0);
    shell("mkdir .old && cp one/000001.* .old");
    assert_true(tsp_moveBag(a, 1, 1) == 0 && put_text(a, 1, 1, "newest") == 0);
    crash();
    shell("cp .old/* one");
}

static void assert_all_is_there(void) {
    assert_holds(a, 1, 0, "one");
    assert_holds(a, 1, 1, "newest");
    assert_holds(a, 2, 0, "two again");
    assert_fails(tsp_retrieveItem(a, 2, 1, NULL, 0), ITEM_DNE);
    assert_holds(a, 3, 0, "three");
    assert_fails(tsp_nextItem(a, 4, 0), BAG_DNE);
    assert_false(testing_exists("one/000001.dat"));
}

static void boot_through_failures(bool of_memory) {
    Image image;
    crash_in_the_midst_of_things();
    take_image(&image);
    bool has_met_failure = true;
    for (long number = 0; has_met_failure; number++) {
        if (of_memory)
            intercept_memory((uint64_t)number, false);
        else
            calls_to_pass = number;
        server = server_start(&(ServerOptions){".", .is_quiet = true}, &(tsp_Error){0});
        has_met_failure = of_memory ? intercept_memory_end() : calls_to_pass < 0;
        calls_to_pass = -1;
        assert_true(server ? server_stop(server) : has_met_failure);
        start_server();
        assert_all_is_there();
        assert_true(stop_server());
        put_image(&image);
    }
    free_image(&image);
    start_server();
}

static void a_boot_loses_nothing_whichever_call_fails(void **state) {
    (void)state;
    boot_through_failures(false);
}

static void a_boot_loses_nothing_whichever_allocation_fails(void **state) {
    (void)state;
    boot_through_failures(true);
}

static void of_two_copies_of_a_bag_the_later_is_kept(void **state) {
    (void)state;
    for (int later = 0; later < 2; later++) {
        make_bag(1, !later, "earlier");
        restart();
        shell("mkdir .old && cp */000001.* .old");
        assert_int_equal(tsp_deleteBag(a, 1), 0);
        restart();
        make_bag(1, later, "later");
        assert_true(stop_server());
        shell(later ? "cp two/000001.* one" : "cp one/000001.* two");
        assert_boot_fails(".", "remove one copy");
        shell(later ? "mv .old/* one && rmdir .old" : "mv .old/* two && rmdir .old");
        start_server();
        assert_holds(a, 1, 0, "later");
        assert_int_equal(tsp_deleteBag(a, 1), 0);
        restart();
    }
}

static void a_record_that_is_cut_short_ends_the_log(void **state) {
    (void)state;
    make_bag(1, 0, "first");
    restart();
    assert_int_equal(put_text(a, 1, 0, "in flight, and longer than a page"), 0);
    crash();
    shell("truncate -s 72 redo.*");
    start_server();
    assert_holds(a, 1, 0, "first");
}

static void a_missing_log_is_noticed(void **state) {
    (void)state;
    make_bag(1, 0, "first");
    assert_true(stop_server());
    shell("mkdir .old && mv redo.* .old");
    assert_boot_fails(".", "is missing, or older");
    shell("cp .old/* . && touch redo.0000000099");
    assert_boot_fails(".", "lacks a segment");
    shell("rm redo.0000000099");
    start_server();
}

static void a_directory_that_the_log_needs_is_missed(void **state) {
    (void)state;
    assert_true(stop_server()); /* "two" is empty, so the state forgets it */
    shell("cp server.state .state");
    start_server();
    assert_int_equal(tsp_createBag(a, 0), 1);
    assert_int_equal(tsp_createBag(a, 0), 2);
    crash();
    shell("cp .state server.state && cp server.cfg .cfg && echo one >server.cfg");
    assert_boot_fails(".", "a directory that server.cfg lacks");
    shell("cp .cfg server.cfg");
    start_server();
}

static void a_bag_with_commits_in_the_log_is_mended_or_given_up(void **state) {
    (void)state;
    make_bag(1, 0, "one");
    make_bag(2, 1, "two");
    restart();
    assert_true(put_text(a, 1, 0, "new") == 0 && put_text(a, 2, 0, "new") == 0);
    crash();
    shell("rm one/000001.tbl");
    assert_boot_fails(".", "the log has commits for bag 1");
    shell("rm one/000001.*");
    start_server();
    assert_reported("commits to it are dropped");
    assert_reported("do not match the log");
    assert_holds(a, 2, 0, "new");
}

static void a_bag_may_go_and_come_back_after_a_clean_stop(void **state) {
    (void)state;
    make_bag(1, 0, "one");
    assert_true(stop_server());
    shell("mv one/000001.hol .away");
    start_server();
    assert_fails(tsp_nextItem(a, 1, 0), BAG_HEADER);
    assert_true(stop_server());
    shell("mv .away one/000001.hol");
    start_server();
    assert_holds(a, 1, 0, "one");
}

static void bags_that_do_not_match_are_served_only_when_accepted(void **state) {
    (void)state;
    make_bag(1, 0, "old");
    make_bag(2, 1, "two");
    restart();
    shell("mkdir .old && cp one/000001.* .old");
    assert_int_equal(put_text(a, 1, 0, "new"), 0);
    restart();
    assert_int_equal(put_text(a, 2, 0, "new"), 0);
    crash();
    shell("cp .old/* one");
    for (int i = 0; i < 2; i++)
        assert_boot_fails(".", "server.accept");
    testing_write("server.accept", "", 0);
    start_server();
    assert_holds(a, 1, 0, "old");
    assert_false(testing_exists("server.accept"));
    restart();
}

static void a_boot_needs_few_descriptors(void **state) {
    enum { BAGS = 60, DESCRIPTORS = 128 };
    struct rlimit usual;
    (void)state;
    for (tsp_BagNo bag = 1; bag <= BAGS; bag++)
        assert_true(tsp_createBag(a, 0) == bag && put_text(a, bag, 0, "text") == 0);
    shell("mkdir .old && cp redo.* .old");
    assert_true(stop_server());
    shell("rm redo.* && mv .old/* .");
    assert_true(getrlimit(RLIMIT_NOFILE, &usual) == 0 &&
                setrlimit(RLIMIT_NOFILE, &(struct rlimit){DESCRIPTORS, usual.rlim_max}) == 0);
    start_server();
    assert_holds(a, BAGS, 0, "text");
    assert_int_equal(setrlimit(RLIMIT_NOFILE, &usual), 0);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        SERVED_TEST(a_boot_loses_nothing_whichever_call_fails),
        SERVED_TEST(a_boot_loses_nothing_whichever_allocation_fails),
        SERVED_TEST(of_two_copies_of_a_bag_the_later_is_kept),
        SERVED_TEST(a_record_that_is_cut_short_ends_the_log),
        SERVED_TEST(a_missing_log_is_noticed),
        SERVED_TEST(a_directory_that_the_log_needs_is_missed),
        SERVED_TEST(a_bag_with_commits_in_the_log_is_mended_or_given_up),
        SERVED_TEST(a_bag_may_go_and_come_back_after_a_clean_stop),
        SERVED_TEST(bags_that_do_not_match_are_served_only_when_accepted),
        SERVED_TEST(a_boot_needs_few_descriptors)};
    if (access("/dev/shm", W_OK) == 0) /* it boots a thousand times */
        setenv("TMPDIR", "/dev/shm", 0);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
