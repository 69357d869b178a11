/* What daemons do. A forked child neither keeps its parent's locks alive nor mistakes them for its
 * own, and a process may give up its view of the files after it has opened a store. */
#include "tests/testing.h"

#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

static const char *uri;
static int lifeline[2];

static void open_and_leave_a_child(void) {
    int started[2];
    char byte;
    testing_open(uri);
    assert_int_equal(pipe(started), 0);
    if (fork() == 0) {
        close(lifeline[1]);
        _exit(write(started[1], "", 1) != 1 || read(lifeline[0], &byte, 1) != 0);
    }
    assert_int_equal(read(started[0], &byte, 1), 1);
}

static void a_child_does_not_keep_its_dead_parent_s_lock(void **state) {
    static const char *const uris[] = {"cpoms:a", "lmdb:b", "sqlite:c", "mem:d"};
    (void)state;
    assert_int_equal(prctl(PR_SET_CHILD_SUBREAPER, 1), 0);
    for (size_t i = 0; i < COUNT_OF(uris); i++) {
        int status;
        uri = uris[i];
        tsp_closeStore(testing_create(uri));
        assert_int_equal(pipe(lifeline), 0);
        testing_die_after(open_and_leave_a_child);
        tsp_closeStore(testing_open(uri));
        close(lifeline[0]);
        close(lifeline[1]);
        assert_true(wait(&status) > 0 && status == 0);
    }
}

static bool changes_root;

static void commit_in_confinement(void) {
    tsp_Store s = testing_open(uri);
    assert_int_equal(changes_root ? chroot("jail") : chmod(".", 0700) + setuid(61234), 0);
    tsp_setRoot(s, tsp_valueToImmediate(s, 1 + changes_root));
    assert_true(tsp_prepareAndCommit(s));
    tsp_closeStore(s);
}

static void a_process_that_has_confined_itself_can_still_commit(void **state) {
    static const char *const uris[] = {"lmdb:a", "sqlite:b", "mem:c"};
    (void)state;
    if (geteuid() != 0)
        skip();
    assert_int_equal(mkdir("jail", 0777), 0);
    for (size_t i = 0; i < 2 * COUNT_OF(uris); i++) {
        uri = uris[i / 2];
        changes_root = i % 2;
        if (!changes_root)
            tsp_closeStore(testing_create(uri));
        testing_die_after(commit_in_confinement);
        tsp_Store s = testing_open(uri);
        assert_int_equal(tsp_immediateToValue(s, tsp_getRoot(s)), 1 + changes_root);
        tsp_closeStore(s);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        SCRATCH_TEST(a_child_does_not_keep_its_dead_parent_s_lock),
        SCRATCH_TEST(a_process_that_has_confined_itself_can_still_commit)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
