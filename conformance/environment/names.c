/* Files that are renamed, linked, removed, merely opened, restored or mounted while in use. */
#include "conformance/environment/folder.h"
#include "conformance/environment/scenarios.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/mount.h>
#include <unistd.h>

#define STORE "home/store"
#define OTHER "other/store"

enum { RENAME, RENAME_FOLDER, LINK_FILES, OPEN_FILES, REMOVE_ALL, REMOVE_ONE /* and up */ };

/* What befalls the store, and in which of two ways a scenario is being played. */
typedef struct {
    unsigned mishap;
    bool variant;
} Case;

static void link_files(const Trial *t) {
    Tree tree = tree_read(t, STORE);
    for (const Item *item = tree.items; item < tree.items + tree.count; item++) {
        const Path from = folder_join(folder_path(t, STORE).text, item->name),
                   to = folder_join(folder_path(t, OTHER).text, item->name);
        CHECK((item->is_directory ? mkdir(to.text, 0777) : link(from.text, to.text)) == 0);
    }
    tree_free(&tree);
}

/* Returns the name under which to look for the store afterwards. */
static const char *name_after(unsigned mishap) {
    return mishap <= LINK_FILES ? OTHER : STORE;
}

static void befall(Trial *t, unsigned mishap) {
    Tree tree = mishap >= OPEN_FILES ? tree_read(t, "home") : (Tree){0};
    if (mishap == RENAME)
        CHECK(rename(folder_path(t, STORE).text, folder_path(t, OTHER).text) == 0);
    else if (mishap == RENAME_FOLDER)
        CHECK(rename(folder_path(t, "home").text, folder_path(t, "other").text) == 0);
    else if (mishap == LINK_FILES)
        link_files(t);
    else if (mishap == REMOVE_ALL)
        scratch_remove_tree(folder_path(t, STORE).text);
    else if (mishap >= REMOVE_ONE && mishap - REMOVE_ONE < tree.count)
        unlink(folder_join(folder_path(t, "home").text, tree.items[mishap - REMOVE_ONE].name).text);
    tree_free(&tree);
}

static void for_each_case(Trial *t, void (*play)(Trial *t)) {
    static const char *const names[] = {"a rename",    "a rename of its folder",
                                        "a hard link", "opening its files",
                                        "removing it", "removing file"};
    folder_begin(t);
    tsp_Store s = trial_open(t, trial_uri(t, STORE, ""));
    CHECK(folder_try_commit(s, 2));
    Tree tree = tree_read(t, "home");
    tsp_closeStore(s);
    for (unsigned i = 0; i < 2 * (REMOVE_ONE + tree.count); i++) {
        Case now = {i / 2, i % 2};
        const Item *removed =
            now.mishap >= REMOVE_ONE ? &tree.items[now.mishap - REMOVE_ONE] : NULL;
        if (removed && removed->is_directory)
            continue;
        folder_begin(t);
        folder_reset(t, "other");
        trial_set_context(t, "after %s%s%s, variant %d", names[min64(now.mishap, REMOVE_ONE)],
                          removed ? " " : "", removed ? removed->name : "", now.variant);
        t->data = &now;
        play(t);
    }
    t->data = NULL;
    tree_free(&tree);
}

enum { ROWS = 40, ROW_SLOTS = 400, CHURNS = 32 };

/* Gives all rows one value, in place, so that a reader of the wrong commit meets no error. */
static bool fill_rows(tsp_Store s, tsp_Word value) {
    for (tsp_Word i = 0; i < ROWS; i++)
        tsp_setWord(s, tsp_getWord(s, tsp_getRoot(s), i), 0, value);
    return tsp_prepareAndCommit(s);
}

static void make_rows(Trial *t) {
    tsp_Store s = trial_open(t, trial_uri(t, STORE, ""));
    const tsp_OID rows = tsp_newArray(s, TAGGED, ROWS);
    for (tsp_Word i = 0; i < ROWS; i++)
        tsp_setWord(s, rows, i, tsp_newArrayInit(s, WORD, ROW_SLOTS, 1));
    commit_root(s, rows);
    tsp_closeStore(s);
}

/* Writes enough to fill any log, and to use freed pages again. */
static void churn(tsp_Store s) {
    for (tsp_Word value = 3; s && value < CHURNS && fill_rows(s, value); value++)
        continue;
}

static void churn_by_new_name(Trial *t) {
    tsp_Store s = folder_try_open(t, name_after(((const Case *)t->data)->mishap), "");
    churn(s);
    tsp_closeStore(s);
}

/* In the variant, the writer is there first and the reader comes by the new name. */
static void play_reader(Trial *t) {
    const Case *now = t->data;
    make_rows(t);
    tsp_Store first = folder_try_open(t, STORE, now->variant ? "" : "mode=ro&cache=0"),
              reader = first;
    CHECK(first && (!now->variant || fill_rows(first, 2)));
    befall(t, now->mishap);
    if (now->variant) {
        reader = folder_try_open(t, name_after(now->mishap), "mode=ro&cache=0");
        churn(first);
        tsp_closeStore(first);
    } else {
        folder_in_child(t, churn_by_new_name);
    }
    for (tsp_Word i = 0; reader && i < ROWS; i++) {
        tsp_clearError(reader);
        const tsp_Word value = tsp_getWord(reader, tsp_getWord(reader, tsp_getRoot(reader), i), 0);
        if (!tsp_lastError(reader) && value != 1U + now->variant)
            FAIL("the reader opened commit %d, but reads a row of commit %d", 1 + now->variant,
                 (int)value);
    }
    tsp_closeStore(reader);
}

void a_reader_sees_one_commit_whatever_befalls_the_names(Trial *t) {
    for_each_case(t, play_reader);
}

/* In the variant, the writer dies. The exit status is the last version that was acknowledged. */
static void commit_around_mishap(Trial *t) {
    const Case *now = t->data;
    tsp_Store s = folder_try_open(t, STORE, "");
    CHECK(folder_try_commit(s, 2));
    befall(t, now->mishap);
    const int acknowledged = folder_try_commit(s, 3) ? 3 : 2;
    if (!now->variant)
        tsp_closeStore(s);
    trial_exit(acknowledged);
}

static int acknowledged_by(Trial *t, void (*writer)(Trial *t)) {
    const Ending ending = trial_wait(trial_spawn(t, writer, 120));
    if (ending.signal != 0 || t->verdict->outcome == FAILED)
        FAIL("%s", ending.description);
    return ending.status;
}

static void play_writer(Trial *t) {
    const Case *now = t->data;
    const int acknowledged = acknowledged_by(t, commit_around_mishap);
    const bool is_gone = access(folder_path(t, name_after(now->mishap)).text, F_OK) != 0;
    if (is_gone && acknowledged == 3)
        FAIL("a commit to a store that was deleted succeeded");
    /* What is lost with a file, or left behind by a writer that died, need only be missed. */
    const bool may_fail =
        is_gone || now->mishap >= REMOVE_ONE || (now->variant && acknowledged == 2);
    const int found = folder_version(t, name_after(now->mishap));
    if (found != acknowledged && !(found == -1 && may_fail))
        FAIL("version %d was acknowledged, but a reader finds %d", acknowledged, found);
}

void a_commit_that_succeeds_is_found_again(Trial *t) {
    for_each_case(t, play_writer);
}

/* In the variant, the first writer has committed before. */
static void play_two_writers(Trial *t) {
    const Case *now = t->data;
    tsp_Store first = folder_try_open(t, STORE, "");
    CHECK(first && (!now->variant || folder_try_commit(first, 2)));
    befall(t, now->mishap);
    tsp_Store second = folder_try_open(t, name_after(now->mishap), "");
    if (folder_try_commit(second, 4) && folder_try_commit(first, 6))
        FAIL("two writers have both committed");
    tsp_closeStore(second);
    tsp_closeStore(first);
}

void two_writers_never_get_in_by_other_names(Trial *t) {
    for_each_case(t, play_two_writers);
}

typedef struct {
    Tree backup;
    bool overwrites;
    enum { DIED_BEFORE, DIES_AFTER, CLOSES, WRITERS_ENDS } end;
} Restoration;

static void restore(Trial *t, const Restoration *how) {
    if (!how->overwrites)
        CHECK(rename(folder_path(t, STORE).text, folder_path(t, OTHER).text) == 0);
    tree_write(t, &how->backup, STORE);
}

static void write_around_restoration(Trial *t) {
    const Restoration *how = t->data;
    tsp_Store s = folder_try_open(t, STORE, "");
    CHECK(folder_try_commit(s, 2) && folder_try_commit(s, 4));
    if (how->end == DIED_BEFORE)
        trial_exit(4);
    restore(t, how);
    const int acknowledged = folder_try_commit(s, 6) ? 6 : 4;
    tsp_compact(s);
    if (how->end == CLOSES)
        tsp_closeStore(s);
    trial_exit(acknowledged);
}

void a_restored_backup_holds_what_it_held(Trial *t) {
    for (unsigned i = 0; i < 2 * WRITERS_ENDS; i++) {
        folder_begin(t);
        folder_reset(t, "other");
        Restoration how = {tree_read(t, STORE), i % 2, i / 2};
        trial_set_context(t, "restored by %s, case %u", how.overwrites ? "cp" : "mv", i / 2);
        t->data = &how;
        const int acknowledged = acknowledged_by(t, write_around_restoration);
        if (how.end == DIED_BEFORE)
            restore(t, &how);
        const int found = folder_version(t, STORE);
        if (acknowledged == 6 && folder_version(t, OTHER) != 6)
            FAIL("a commit after the restoration succeeded, but not in the old files");
        if (found != 1 && (found != -1 || (how.end == CLOSES && !how.overwrites)))
            FAIL("the backup held version 1, but a reader finds %d", found);
        tree_free(&how.backup);
    }
    t->data = NULL;
}

static void write_through_mount(Trial *t) {
    Tree tree = tree_read(t, STORE);
    int acknowledged = 1;
    tree_write(t, &(Tree){tree.items, 1, 1}, OTHER);
    CHECK(mount(folder_path(t, STORE).text, folder_path(t, OTHER).text, "none", MS_BIND, NULL) ==
          0);
    CHECK_EQUAL(folder_version(t, OTHER), 1);
    tsp_Store s = folder_try_open(t, OTHER, "");
    for (int version = FIRST_BULKY_VERSION; s && version <= LAST_BULKY_VERSION; version++) {
        acknowledged = folder_try_commit(s, (unsigned)version) ? version : acknowledged;
        if (!tsp_compact(s))
            tsp_rollback(s);
    }
    trial_exit(folder_try_commit(s, 2) ? 2 : acknowledged);
}

/* As a container is given one file. What it makes beside that is gone when it ends. */
void a_store_that_is_mounted_alone_loses_nothing(Trial *t) {
    folder_begin(t);
    folder_reset(t, "other");
    folder_need_mounts();
    const int acknowledged = acknowledged_by(t, write_through_mount);
    CHECK(umount(folder_path(t, OTHER).text) == 0);
    CHECK_EQUAL(folder_version(t, STORE), acknowledged);
}
