/* What a store must bear of its process: descriptors, exec, fork and process ids. */
#include "conformance/environment/folder.h"
#include "conformance/environment/scenarios.h"
#include "conformance/faults/intercept.h"

#include <fcntl.h>
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

enum { DESCRIPTORS = 256, CHILD_SECONDS = 20 };

/* Calls `inspect` at each stage of a store's life. */
static void live_a_life(Trial *t, void (*inspect)(const Trial *t)) {
    const char *uri = trial_uri(t, "life", "");
    tsp_Store s = trial_create(t, uri);
    inspect(t);
    CHECK(ledger_write(s, 1) && tsp_prepareCommit(s));
    inspect(t);
    CHECK(tsp_commit(s) && tsp_compact(s));
    inspect(t);
    for (int is_reader = 0; is_reader < 2; is_reader++) {
        tsp_closeStore(s);
        s = trial_open(t, is_reader ? trial_uri(t, "life", "mode=ro") : uri);
        inspect(t);
        CHECK(ledger_read(s) == 1 && stored_objects(s) > 0);
        inspect(t);
    }
    tsp_closeStore(s);
}

static void inspect_standard_descriptors(const Trial *t) {
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++) {
        char link[32], target[PATH_MAX] = "";
        snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
        if (readlink(link, target, sizeof target - 1) > 0 &&
            (strstr(target, t->scratch.directory) || strstr(target, "socket:")))
            FAIL("descriptor %d is %s", fd, target);
    }
}

static void live_without_standard_descriptors(Trial *t) {
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
        close(fd);
    live_a_life(t, inspect_standard_descriptors);
}

void no_file_takes_a_standard_descriptor(Trial *t) {
    tsp_Error error;
    if (access("/proc/self/fd", R_OK) != 0)
        trial_skip("needs /proc");
    trial_close(t);
    folder_in_child(t, live_without_standard_descriptors);
    CHECK(tsp_deleteStore(trial_uri(t, "life", ""), &error));
}

static bool was_inheritable[DESCRIPTORS];

static void inspect_exec_flags(const Trial *t) {
    (void)t;
    for (int fd = 0; fd < DESCRIPTORS; fd++)
        if (fcntl(fd, F_GETFD) == 0 && !was_inheritable[fd])
            FAIL("descriptor %d would survive an exec", fd);
}

void no_descriptor_survives_an_exec(Trial *t) {
    trial_close(t);
    for (int fd = 0; fd < DESCRIPTORS; fd++)
        was_inheritable[fd] = fcntl(fd, F_GETFD) == 0;
    live_a_life(t, inspect_exec_flags);
}

static atomic_bool has_forked_enough;

static void *commit_without_pause(void *s) {
    for (unsigned version = 2; !has_forked_enough; version++)
        CHECK(ledger_write(s, 2 + version % 30) && tsp_prepareAndCommit(s) &&
              (version % 64 != 0 || (tsp_gc(s), true)));
    return NULL;
}

static void open_after_fork(Trial *t) {
    const int version = folder_version(t, "store");
    CHECK(version > 0 || !trial_has(t, SNAPSHOTS));
}

void a_child_may_open_beside_a_committing_thread(Trial *t) {
#ifdef __SANITIZE_ADDRESS__
    trial_skip("AddressSanitizer's own locks do not survive a fork beside a thread");
#endif
    const int forks = t->setting->full ? 1000 : trial_has(t, FILES) ? 100 : 5;
    pthread_t thread;
    intercept_skip_syncs();
    CHECK(ledger_write(t->s, 1) && tsp_prepareAndCommit(t->s));
    CHECK(pthread_create(&thread, NULL, commit_without_pause, t->s) == 0);
    for (int i = 0; i < forks; i++)
        trial_join(trial_spawn(t, open_after_fork, CHILD_SECONDS));
    has_forked_enough = true;
    CHECK(pthread_join(thread, NULL) == 0 && stored_objects(t->s) > 0);
}

static void (*contained)(Trial *t);
static int ready[2], resume[2];

static void check_id_and_run(Trial *t) {
    CHECK_EQUAL(getpid(), 1);
    contained(t);
}

static void enter_container(Trial *t) {
    if (unshare(CLONE_NEWPID) != 0)
        trial_skip("needs root, to make namespaces of process ids");
    folder_in_child(t, check_id_and_run);
}

static pid_t spawn_as_process_1(Trial *t, void (*body)(Trial *t)) {
    contained = body;
    return trial_spawn(t, enter_container, 4 * CHILD_SECONDS);
}

static void read_and_leave(Trial *t) {
    CHECK_EQUAL(folder_version(t, "home/store"), 1);
}

static void hold_a_snapshot(Trial *t) {
    char byte;
    tsp_Store s = trial_open(t, trial_uri(t, "home/store", "mode=ro&cache=0"));
    CHECK(write(ready[1], "", 1) == 1 && read(resume[0], &byte, 1) == 1);
    CHECK_EQUAL(ledger_read(s), 1);
}

static void write_beside_reader(Trial *t) {
    tsp_Store s = folder_try_open(t, "home/store", "");
    CHECK_EQUAL(s != NULL, trial_has(t, SNAPSHOTS));
    for (unsigned version = 2; s && version < 12; version++)
        CHECK(folder_try_commit(s, version));
}

void processes_with_one_id_can_share(Trial *t) {
    char byte;
    folder_begin(t);
    trial_join(spawn_as_process_1(t, read_and_leave));
    if (t->verdict->outcome == SKIPPED)
        return;
    CHECK(pipe(ready) == 0 && pipe(resume) == 0);
    const pid_t holder = spawn_as_process_1(t, hold_a_snapshot);
    close(ready[1]);
    CHECK(read(ready[0], &byte, 1) == 1);
    trial_join(spawn_as_process_1(t, read_and_leave));
    for (int i = 0; i < 2; i++) /* the second follows one that died with the same id */
        trial_join(spawn_as_process_1(t, write_beside_reader));
    CHECK(write(resume[1], "", 1) == 1);
    trial_join(holder);
}
