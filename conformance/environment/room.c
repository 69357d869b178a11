/* Full disks, and files that grow because upkeep cannot be done. */
#include "conformance/environment/folder.h"
#include "conformance/environment/scenarios.h"
#include "conformance/faults/actor.h"
#include "support/file.h"

#include <sys/mount.h>
#include <sys/statvfs.h>
#include <unistd.h>

#define STORE "disk/home/store"

enum { KIB = 1024, LITTLE_ROOM = 256 * KIB, ITEM_BYTES = 2000, ITEMS_IN_A_COMMIT = 40 };

static void mount_small_disk(Trial *t) {
    trial_close(t);
    folder_need_mounts();
    folder_reset(t, "disk");
    if (mount("none", folder_path(t, "disk").text, "tmpfs", 0, "size=8m") != 0)
        trial_skip("needs to mount a tmpfs");
    folder_reset(t, "disk/home");
}

static uint64_t room_left(const Trial *t) {
    struct statvfs disk;
    CHECK(statvfs(folder_path(t, "disk").text, &disk) == 0);
    return (uint64_t)disk.f_bavail * disk.f_frsize;
}

/* Gives another file a size, and the room for it. */
static void set_ballast(const Trial *t, uint64_t size) {
    const Path path = folder_path(t, "disk/ballast");
    File file;
    tsp_Error error;
    CHECK(file_open(&file, AT_FDCWD, path.text, O_WRONLY | O_CREAT | O_TRUNC, &error) &&
          (size == 0 || file_reserve(&file, 0, size, &error)));
    file_close(&file);
}

static void leave_room(const Trial *t, uint64_t room) {
    set_ballast(t, 0);
    set_ballast(t, room_left(t) - min64(room, room_left(t)));
}

static tsp_Store fill_the_disk(Trial *t) {
    set_ballast(t, LITTLE_ROOM);
    tsp_Store s = trial_create(t, trial_uri(t, STORE, ""));
    tsp_setFailureHandler(s, NULL);
    do {
        const tsp_OID items = tsp_newArrayInit(s, TAGGED, ITEMS_IN_A_COMMIT + 1, tsp_getRoot(s));
        for (tsp_Word i = 0; i < ITEMS_IN_A_COMMIT; i++)
            tsp_setWord(s, items, i, tsp_newByteArrayInit(s, BYTE, ITEM_BYTES, 1));
        tsp_setRoot(s, items);
    } while (tsp_prepareAndCommit(s));
    CHECK_EQUAL(tsp_lastCause(s), tsp_Failure_STORE_FULL);
    tsp_rollback(trial_adopt(t, s));
    return s;
}

void deleting_and_collecting_need_little_room(Trial *t) {
    tsp_Error error;
    mount_small_disk(t);
    tsp_Store s = fill_the_disk(t);
    leave_room(t, LITTLE_ROOM);
    commit_root(s, tsp_valueToImmediate(s, 7));
    tsp_closeStore(s);
    leave_room(t, LITTLE_ROOM);
    if (!tsp_compactStore(trial_uri(t, STORE, ""), &error))
        FAIL("cannot collect: %s", error.message);
    CHECK(room_left(t) > 8 * LITTLE_ROOM);
    leave_room(t, 0);
    s = trial_open(t, trial_uri(t, STORE, "mode=ro"));
    CHECK(tsp_getRoot(s) == tsp_valueToImmediate(s, 7) && garbage_objects(s) == 0);
    tsp_closeStore(s);
    if (!tsp_deleteStore(trial_uri(t, STORE, ""), &error))
        FAIL("cannot delete: %s", error.message);
    actor_check_no_files(folder_path(t, "disk/home").text);
}

void a_create_that_fails_leaves_no_file(Trial *t) {
    tsp_Error error;
    tsp_Store s = NULL;
    mount_small_disk(t);
    const char *uri = trial_uri(t, STORE, "");
    for (uint64_t room = 0; !s; room += 4 * KIB) {
        trial_set_context(t, "with %d KiB free", (int)(room / KIB));
        CHECK(room < 16 * LITTLE_ROOM);
        leave_room(t, room);
        s = tsp_createStore(uri, tsp_NIL, &error);
        if (!s && error.code != tsp_Failure_STORE_FULL && !strstr(error.message, "full") &&
            !strstr(error.message, "space"))
            FAIL("the error does not name the cause: %s", error.message);
        CHECK(s || rmdir(folder_path(t, "disk/home").text) == 0);
        mkdir(folder_path(t, "disk/home").text, 0777);
    }
    tsp_closeStore(s);
}

static bool was_warned;

static void note_warning(tsp_Store s, const tsp_Error *warning) {
    (void)s;
    was_warned = warning->message[0] != '\0';
}

/* Rewrites 1 MB a hundred times. */
static void write_until_told(tsp_Store s) {
    enum { SIZE = 1 << 20, ROUNDS = 100, MOST_IN_SILENCE = 48 << 20 };
    tsp_setFailureHandler(s, NULL);
    tsp_setWarningHandler(s, note_warning);
    tsp_setRoot(s, tsp_newByteArray(s, BYTE, SIZE));
    for (int round = 0; round < ROUNDS; round++) {
        memset(tsp_openReadWriteLock(s, tsp_getRoot(s)), round, SIZE);
        tsp_close(s, tsp_getRoot(s));
        if (!tsp_prepareAndCommit(s) || was_warned)
            return;
        if (tsp_statistic(s, tsp_Statistic_DISK_BYTES) > MOST_IN_SILENCE)
            FAIL("the files have grown past 48 MB for 1 MB of data, and nothing has said why");
    }
}

static void write_in_closed_directory(Trial *t) {
    tsp_Store s = trial_open(t, trial_uri(t, "home/store", ""));
    folder_drop_capabilities();
    CHECK(chmod(folder_path(t, "home").text, 0555) == 0);
    write_until_told(s);
}

static void write_beside_idle_reader(Trial *t) {
    trial_open(t, trial_uri(t, "home/store", "mode=ro"));
    write_until_told(trial_open(t, trial_uri(t, "home/store", "")));
}

void no_store_grows_in_silence(Trial *t) {
    folder_begin(t);
    const Ending ending = trial_wait(trial_spawn(t, write_in_closed_directory, 120));
    CHECK(chmod(folder_path(t, "home").text, 0755) == 0 && !ending.signal && !ending.status);
    folder_begin(t);
    if (trial_has(t, SNAPSHOTS))
        folder_in_child(t, write_beside_idle_reader);
}
