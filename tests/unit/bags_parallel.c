/* A store's directories work at the same time. The server's calls on its data files come here. */
#include "tests/bags_testing.h"

#include <fcntl.h>
#include <stdatomic.h>
#include <sys/syscall.h>
#include <unistd.h>

#define STORE "bags:."

enum { ONE = 1, TWO = 2, BOTH = 3, WORDS = 1 << 18, LONGEST_WAIT_MS = 4000, ATTEMPTS = 5 };

static atomic_bool holds_writes, have_met;
static atomic_int writing, foreseen, reads, foreseen_reads;

static int directory_of(int fd) {
    char link[32], path[1024] = "";
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    if (readlink(link, path, sizeof path - 1) < 0 || !strstr(path, ".dat"))
        return 0;
    return strstr(path, "/one/0") ? ONE : TWO;
}

/* A write to one disk does not end until one to the other has begun. */
ssize_t pwrite(int fd, const void *buf, size_t n, off_t offset) {
    const int directory = holds_writes ? directory_of(fd) : 0;
    writing |= directory;
    for (int waited = 0; directory && holds_writes && waited < LONGEST_WAIT_MS; waited++) {
        have_met = have_met || writing == BOTH;
        if (have_met)
            break;
        usleep(1000);
    }
    if (directory)
        holds_writes = false;
    return syscall(SYS_pwrite64, fd, buf, n, offset);
}

int posix_fadvise(int fd, off_t offset, off_t len, int advise) {
    (void)offset, (void)len;
    foreseen |= advise == POSIX_FADV_WILLNEED ? directory_of(fd) : 0;
    return 0;
}

ssize_t pread(int fd, void *buf, size_t nbytes, off_t offset) {
    if (nbytes > 4096 && directory_of(fd)) {
        reads++;
        foreseen_reads += foreseen == BOTH;
    }
    return syscall(SYS_pread64, fd, buf, nbytes, offset);
}

static tsp_Word words[WORDS];

static void write_to_both(void) {
    tsp_Store s = testing_open(STORE);
    tsp_setRoot(s, tsp_newArray(s, tsp_Format_WORD, WORDS));
    tsp_setWords(s, WORDS, tsp_getRoot(s), 0, memset(words, 1, sizeof words));
    assert_true(tsp_bagNoop(a, 0) == 0 && tsp_bagNoop(a, 1) == 0);
    writing = 0;
    holds_writes = true;
    assert_true(tsp_prepareAndCommit(s));
    tsp_closeStore(s);
    assert_true(stop_server());
    holds_writes = false;
    start_server();
}

/* On a busy machine the held write can come before the other disk has been given its work. */
static void both_disks_are_at_work_together(void **state) {
    (void)state;
    assert_true(stop_server());
    shell("echo 'checkpoint = 16M' >>server.cfg");
    start_server();
    tsp_closeStore(tsp_createStore(STORE, tsp_NIL, NULL));
    for (int i = 0; i < ATTEMPTS && !have_met; i++)
        write_to_both();
    assert_true(have_met);

    reads = foreseen_reads = foreseen = 0;
    tsp_Store s = testing_open(STORE);
    tsp_getWords(s, WORDS, tsp_getRoot(s), 0, words);
    tsp_closeStore(s);
    assert_true(reads > 10 && foreseen_reads == reads);
}

int main(void) {
    const struct CMUnitTest tests[] = {SERVED_TEST(both_disks_are_at_work_together)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
