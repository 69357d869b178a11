/* A directory with one store in it, and what users and their tools do to the files there. It knows
 * nothing of any backend: the store is the file or directory `store`, and whatever is beside it. */
#ifndef CONFORMANCE_FOLDER_H
#define CONFORMANCE_FOLDER_H

#include "conformance/ledger.h"

#include <limits.h>
#include <sys/stat.h>

typedef struct {
    char text[PATH_MAX];
} Path;

/* The path of `name`, which like all names here is relative to the scratch directory. */
Path folder_path(const Trial *t, const char *name);
Path folder_join(const char *directory, const char *name);

/* Makes the directory anew and empty. */
void folder_reset(const Trial *t, const char *name);

/* Closes t->s, and makes the directory "home" anew, with the store "home/store" at version 1 of the
 * ledger. Syncs are skipped from here on. */
void folder_begin(Trial *t);

typedef struct {
    char name[2 * NAME_MAX]; /* below the top, starting with a slash; empty for the top itself */
    bool is_directory;
    Buffer bytes;
} Item;

/* Directories come before what they hold. */
typedef ARRAY_OF(Item) Tree;

/* Reads a file, or all in a directory, as a backup would. */
Tree tree_read(const Trial *t, const char *name);
const Item *tree_find(const Tree *tree, const char *name);

/* Writes over the files that are there, as cp does. */
void tree_write(const Trial *t, const Tree *tree, const char *name);
void tree_free(Tree *tree);

/* Opens a store whose calls may fail; or gives NULL. The error may be anything but silent. */
tsp_Store folder_try_open(Trial *t, const char *name, const char *options);

/* Commits a version of the ledger, and returns whether that was acknowledged. `s` may be NULL. */
bool folder_try_commit(tsp_Store s, unsigned version);

/* The version that a reader finds there, or -1 if it gets an error. */
int folder_version(Trial *t, const char *name);

/* Runs `body` in a child process, which then ends without closing anything. */
void folder_in_child(Trial *t, void (*body)(Trial *t));

/* The same while nothing in a directory may be written. Root must also drop its capabilities. */
void folder_in_read_only_child(Trial *t, const char *name, void (*body)(Trial *t));

/* Gives this process mounts of its own, or skips the scenario. */
void folder_need_mounts(void);

/* After this, permissions bind root like anyone. */
void folder_drop_capabilities(void);

#endif
