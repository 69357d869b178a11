#include "conformance/environment/folder.h"

#include "conformance/faults/intercept.h"
#include "support/file.h"

#include <ftw.h>
#include <linux/capability.h>
#include <sched.h>
#include <stdio.h>
#include <sys/mount.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { CHILD_SECONDS = 120 };

Path folder_join(const char *directory, const char *name) {
    Path path;
    CHECK(snprintf(path.text, sizeof path.text, "%s%s%s", directory,
                   *name && *name != '/' ? "/" : "", name) < (int)sizeof path.text);
    return path;
}

Path folder_path(const Trial *t, const char *name) {
    return folder_join(t->scratch.directory, name);
}

void folder_reset(const Trial *t, const char *name) {
    const Path path = folder_path(t, name);
    scratch_remove_tree(path.text);
    CHECK(mkdir(path.text, 0777) == 0);
}

void folder_begin(Trial *t) {
    trial_close(t);
    intercept_skip_syncs();
    folder_reset(t, "home");
    tsp_Store s = trial_create(t, trial_uri(t, "home/store", ""));
    CHECK(ledger_write(s, 1) && tsp_prepareAndCommit(s));
    tsp_closeStore(s);
}

static struct {
    Tree tree;
    size_t top_length;
} walk; /* nftw passes no context */

static int read_item(const char *path, const struct stat *status, int type, struct FTW *where) {
    Item item = {.is_directory = type == FTW_D};
    File file;
    tsp_Error error;
    (void)where;
    snprintf(item.name, sizeof item.name, "%s", path + walk.top_length);
    if (type == FTW_F) {
        CHECK(file_open(&file, AT_FDCWD, path, O_RDONLY, &error) &&
              buffer_reset(&item.bytes, (size_t)status->st_size) &&
              file_read(&file, item.bytes.items, item.bytes.count, 0, &error));
        file_close(&file);
    }
    CHECK(array_push(&walk.tree, item));
    return 0;
}

static int compare_items(const void *left, const void *right) {
    return strcmp(((const Item *)left)->name, ((const Item *)right)->name);
}

Tree tree_read(const Trial *t, const char *name) {
    const Path top = folder_path(t, name);
    walk.tree = (Tree){0};
    walk.top_length = strlen(top.text);
    CHECK(nftw(top.text, read_item, 16, FTW_PHYS) == 0 && walk.tree.items);
    qsort(walk.tree.items, walk.tree.count, sizeof(Item), compare_items);
    return walk.tree;
}

const Item *tree_find(const Tree *tree, const char *name) {
    for (size_t i = 0; i < tree->count; i++)
        if (strcmp(tree->items[i].name, name) == 0)
            return &tree->items[i];
    return NULL;
}

void tree_write(const Trial *t, const Tree *tree, const char *name) {
    for (const Item *item = tree->items; item < tree->items + tree->count; item++) {
        const Path path = folder_join(folder_path(t, name).text, item->name);
        File file = FILE_CLOSED;
        tsp_Error error;
        if (item->is_directory)
            mkdir(path.text, 0777);
        else
            CHECK(file_open(&file, AT_FDCWD, path.text, O_WRONLY | O_CREAT | O_TRUNC, &error) &&
                  file_write(&file, item->bytes.items, item->bytes.count, 0, &error));
        file_close(&file);
    }
}

void tree_free(Tree *tree) {
    for (size_t i = 0; i < tree->count; i++)
        array_free(&tree->items[i].bytes);
    array_free(tree);
}

tsp_Store folder_try_open(Trial *t, const char *name, const char *options) {
    tsp_Error error;
    tsp_Store s = tsp_openStore(trial_uri(t, name, options), &error);
    CHECK(s || (error.code != tsp_Failure_NONE && error.message[0]));
    if (s)
        tsp_setFailureHandler(trial_adopt(t, s), NULL);
    return s;
}

bool folder_try_commit(tsp_Store s, unsigned version) {
    const bool committed = s && ledger_write(s, version) && tsp_prepareAndCommit(s);
    if (s && !committed)
        tsp_rollback(s);
    return committed;
}

int folder_version(Trial *t, const char *name) {
    tsp_Store s = folder_try_open(t, name, "mode=ro");
    const int version = s ? ledger_read(s) : -1;
    tsp_closeStore(s);
    return version;
}

void folder_in_child(Trial *t, void (*body)(Trial *t)) {
    trial_join(trial_spawn(t, body, CHILD_SECONDS));
}

static mode_t write_bits;

static int set_write_bits(const char *path, const struct stat *status, int type,
                          struct FTW *where) {
    (void)type, (void)where;
    return chmod(path, (status->st_mode & 0555) | write_bits);
}

void folder_in_read_only_child(Trial *t, const char *name, void (*body)(Trial *t)) {
    write_bits = 0;
    CHECK(nftw(folder_path(t, name).text, set_write_bits, 16, FTW_PHYS) == 0);
    const Ending ending = trial_wait(trial_spawn(t, body, CHILD_SECONDS));
    write_bits = S_IWUSR;
    CHECK(nftw(folder_path(t, name).text, set_write_bits, 16, FTW_PHYS) == 0);
    CHECK(ending.signal == 0 && ending.status == 0);
}

void folder_need_mounts(void) {
    if (unshare(CLONE_NEWNS) != 0 || mount("none", "/", "none", MS_REC | MS_PRIVATE, NULL) != 0)
        trial_skip("needs root, to mount in a namespace of its own");
}

void folder_drop_capabilities(void) {
    struct __user_cap_data_struct none[2] = {{0}};
    CHECK(syscall(SYS_capset, &(struct __user_cap_header_struct){_LINUX_CAPABILITY_VERSION_3, 0},
                  none) == 0);
}
