/* Several users of one store, and users who may only read it. */
#include "conformance/environment/folder.h"
#include "conformance/environment/scenarios.h"

#include <errno.h>
#include <ftw.h>
#include <grp.h>
#include <sys/xattr.h>
#include <unistd.h>

#define STORE "home/store"

/* The owner is not in the group, as when a service's files are given to its operators. */
enum { OWNER = 61234, MEMBER = 61235, GROUP = 62000, ROOT = 0 };

typedef enum { READ, COMMIT, COMPACT, REPLACE, WRITE_MUCH, DEEDS } Deed;

typedef struct {
    uid_t user;
    Deed deed;
    bool dies;
} Visit;

static void become(const Trial *t, uid_t user) {
    const gid_t group = user == MEMBER ? GROUP : user;
    if (setgroups(1, &group) != 0 || setgid(user) != 0 || setuid(user) != 0)
        trial_skip("needs root, to act as other users");
    if (access(folder_path(t, "home").text, W_OK) != 0)
        trial_skip("needs a place that other users can reach");
    umask(077);
}

static int share(const char *path, const struct stat *status, int type, struct FTW *walk) {
    (void)status, (void)walk;
    return chown(path, OWNER, GROUP) || chmod(path, type == FTW_D ? 0770 : 0660);
}

/* A deed may be refused; it may only not harm the others. */
static void visit(Trial *t) {
    const Visit *how = t->data;
    tsp_Error error;
    become(t, how->user);
    tsp_Store s = how->deed == REPLACE && trial_has(t, DRAFTS)
                      ? tsp_draftStore(trial_uri(t, STORE, ""), tsp_TRUE, &error)
                      : folder_try_open(t, STORE, how->deed == READ ? "mode=ro" : "");
    if (!s)
        return;
    tsp_setFailureHandler(trial_adopt(t, s), NULL);
    for (unsigned i = 0; how->deed == WRITE_MUCH && i < 8; i++) {
        folder_try_commit(s, FIRST_BULKY_VERSION + i);
        tsp_gc(s);
    }
    if (how->deed != READ)
        folder_try_commit(s, 2);
    if (how->deed == COMPACT)
        tsp_compact(s);
    if (how->deed == REPLACE)
        tsp_publishStore(s);
    if (!how->dies)
        tsp_closeStore(s);
}

static void use_as(Trial *t) {
    become(t, *(const uid_t *)t->data);
    CHECK(folder_version(t, STORE) > 0);
    tsp_Store s = trial_open(t, trial_uri(t, STORE, ""));
    tsp_setFailureHandler(s, NULL);
    if (!(ledger_write(s, 3) && tsp_prepareAndCommit(s) && tsp_compact(s)) &&
        tsp_lastCause(s) != tsp_Failure_DENIED)
        FAIL("%s", tsp_lastError(s)->message);
    tsp_closeStore(s);
}

static void check_access_of(Trial *t, uid_t user) {
    t->data = &user;
    folder_in_child(t, use_as);
    t->data = NULL;
}

void nobody_takes_access_from_another_user(Trial *t) {
    static const uid_t visitors[] = {MEMBER, OWNER, ROOT};
    if (getxattr(t->scratch.directory, "system.posix_acl_access", NULL, 0) < 0 &&
        errno == EOPNOTSUPP)
        trial_skip("needs a file system with access lists");
    CHECK(chmod(t->scratch.directory, 0755) == 0);
    for (unsigned i = 0; i < COUNT_OF(visitors) * DEEDS * 2 && t->verdict->outcome != SKIPPED;
         i++) {
        Visit how = {visitors[i / 2 / DEEDS], i / 2 % DEEDS, i % 2};
        if (!t->setting->full && how.user != MEMBER && how.dies != (how.deed <= COMMIT))
            continue;
        folder_begin(t);
        if (nftw(folder_path(t, "home").text, share, 16, FTW_PHYS) != 0)
            trial_skip("needs root, to act as other users");
        trial_set_context(t, "after deed %d of user %d, who %s", how.deed, (int)how.user,
                          how.dies ? "died" : "closed the store");
        t->data = &how;
        folder_in_child(t, visit);
        check_access_of(t, how.user == OWNER ? MEMBER : OWNER);
        check_access_of(t, how.user == OWNER ? OWNER : MEMBER);
    }
}

static bool ends_with(const char *text, const char *end) {
    return strlen(text) >= strlen(end) && strcasecmp(text + strlen(text) - strlen(end), end) == 0;
}

static void read_the_copy(Trial *t) {
    folder_drop_capabilities();
    tsp_Store s = trial_open(t, trial_uri(t, "copy/store", "mode=ro"));
    CHECK(ledger_read(s) == 1 && stored_objects(s) > 0);
    tsp_closeStore(s);
}

/* A lock file is one that is empty, or whose name says so. */
void a_copy_without_its_lock_file_can_be_read(Trial *t) {
    folder_begin(t);
    Tree tree = tree_read(t, "home");
    for (int is_read_only = 0; is_read_only < 2; is_read_only++) {
        folder_reset(t, "copy");
        for (Item *item = tree.items; item < tree.items + tree.count; item++)
            if (item->is_directory || (item->bytes.count > 0 && !ends_with(item->name, "lock")))
                tree_write(t, &(Tree){item, 1, 1}, "copy");
        if (is_read_only)
            folder_in_read_only_child(t, "copy", read_the_copy);
        else
            folder_in_child(t, read_the_copy);
    }
    tree_free(&tree);
}
