/* Creating, opening, replacing and deleting stores. */
#include "conformance/graphs.h"

#include <dirent.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

static const char precious[] = "Not a store, but somebody's only copy of something else.\n";

static void a_store_is_created_once_and_deleted_once(Trial *t) {
    const char *uri = trial_uri(t, "other", "");
    tsp_Error error;
    CHECK_ERROR(error, NOT_FOUND, tsp_openStore(uri, &error));
    CHECK_ERROR(error, ERROR, tsp_createStore(uri, chain_new(t->s, 1), &error));
    CHECK_ERROR(error, READ_ONLY,
                tsp_createStore(trial_uri(t, "other", "mode=ro"), tsp_NIL, &error));
    tsp_closeStore(tsp_createStore(uri, tsp_valueToImmediate(t->s, -7), &error));
    CHECK_ERROR(error, EXISTS, tsp_createStore(uri, tsp_NIL, &error));
    tsp_Store s = trial_open(t, uri);
    CHECK_EQUAL(tsp_immediateToValue(s, tsp_getRoot(s)), -7);
    CHECK_ERROR(error, LOCKED, tsp_deleteStore(uri, &error));
    tsp_closeStore(s);
    CHECK(tsp_deleteStore(uri, &error));
    CHECK_ERROR(error, NOT_FOUND, tsp_openStore(uri, &error));
    CHECK_ERROR(error, NOT_FOUND, tsp_deleteStore(uri, &error));
    CHECK_ERROR(error, NOT_FOUND, tsp_compactStore(uri, &error));
    CHECK_ERROR(error, NOT_FOUND, tsp_upgradeStore(uri, &error));
    s = trial_create(t, uri);
    CHECK_EQUAL(tsp_getRoot(s), tsp_NIL);
    tsp_closeStore(s);
}

static void bad_options_are_refused_with_the_good_ones(Trial *t) {
    static const char *const options[] = {"cache=lots", "cache=", "mode=x",
                                          "timeout=-1", "sync=0", "cache=99999999999999999999G"};
    tsp_Error error;
    for (size_t i = 0; i < COUNT_OF(options); i++)
        CHECK_ERROR(error, ERROR,
                    tsp_createStore(trial_uri(t, "other", options[i]), tsp_NIL, &error));
    CHECK_ERROR(error, ERROR,
                tsp_createStore(trial_uri(t, "other", "colour=red"), tsp_NIL, &error));
    CHECK(strstr(error.message, "colour") && strstr(error.message, "timeout"));
}

static void a_read_only_handle_changes_nothing_stored(Trial *t) {
    commit_root(t->s, chain_new(t->s, 3));
    tsp_Store s = trial_reopen(t, "mode=ro");
    const tsp_OID root = tsp_getRoot(s), own = cell_new(s, 5, root);
    CHECK_FAILS(s, READ_ONLY, cell_set_number(s, root, 1));
    CHECK_FAILS(s, READ_ONLY, tsp_openReadWriteLock(s, root));
    CHECK_FAILS(s, READ_ONLY, tsp_setRoot(s, own));
    CHECK_FAILS(s, READ_ONLY, tsp_compact(s));
    CHECK(tsp_prepareAndCommit(s));
    chain_check(s, tsp_getWord(s, own, LINK), 3);
    tsp_gc(s);
    CHECK_FAILS(s, ERROR, tsp_nSlots(s, own));
    CHECK_EQUAL(garbage_objects(s), 0);
}

static tsp_Store draft(Trial *t, const char *uri, tsp_Bool replace, tsp_Value length) {
    tsp_Error error;
    tsp_Store s = tsp_draftStore(uri, replace, &error);
    if (!s)
        FAIL("cannot draft: %s", error.message);
    commit_root(trial_adopt(t, s), chain_new(s, length));
    return s;
}

static void a_draft_is_invisible_until_it_is_published(Trial *t) {
    const char *uri = trial_uri(t, "other", "");
    tsp_Error error;
    tsp_closeStore(draft(t, uri, tsp_FALSE, 5));
    tsp_Store s = draft(t, uri, tsp_FALSE, 6);
    CHECK_ERROR(error, NOT_FOUND, tsp_openStore(uri, &error));
    tsp_gc(s);
    CHECK(tsp_publishStore(s));
    CHECK_FAILS(s, ERROR, tsp_publishStore(s));
    commit_root(s, cell_new(s, 0, tsp_getRoot(s)));
    tsp_closeStore(s);
    s = trial_open(t, uri);
    chain_check(s, tsp_getWord(s, tsp_getRoot(s), LINK), 6);
    tsp_closeStore(s);
}

static void a_draft_replaces_a_store_only_when_published(Trial *t) {
    const char *uri = trial_uri(t, "store", "");
    tsp_Error error;
    commit_root(t->s, chain_new(t->s, 3));
    CHECK_ERROR(error, LOCKED, tsp_draftStore(uri, tsp_TRUE, &error));
    trial_close(t);
    CHECK_ERROR(error, EXISTS, tsp_draftStore(uri, tsp_FALSE, &error));
    tsp_closeStore(draft(t, uri, tsp_TRUE, 4));
    trial_reopen(t, "");
    chain_check(t->s, tsp_getRoot(t->s), 3);
    trial_close(t);
    t->s = draft(t, uri, tsp_TRUE, 5);
    CHECK(tsp_publishStore(t->s));
    trial_reopen(t, "");
    chain_check(t->s, tsp_getRoot(t->s), 5);
}

static int files_here(void) {
    DIR *directory = opendir(".");
    int count = -2;
    CHECK(directory);
    while (readdir(directory))
        count++;
    closedir(directory);
    return count;
}

static void write_precious(const char *path) {
    FILE *file = fopen(path, "w");
    CHECK(file && fputs(precious, file) >= 0 && fclose(file) == 0);
}

static void check_precious(const char *path) {
    char text[sizeof precious + 1] = "";
    FILE *file = fopen(path, "r");
    CHECK(file && fread(text, 1, sizeof precious, file) > 0 && fclose(file) == 0);
    CHECK(strcmp(text, precious) == 0);
}

static void what_is_not_a_store_is_never_touched(Trial *t) {
    const char *uri = trial_uri(t, "letter", "");
    tsp_Error error;
    CHECK(chdir(t->scratch.directory) == 0);
    write_precious("letter");
    const int files = files_here();
    CHECK_ERROR(error, EXISTS, tsp_createStore(uri, tsp_NIL, &error));
    CHECK_ERROR(error, EXISTS, tsp_draftStore(uri, tsp_TRUE, &error));
    CHECK_ERROR(error, CORRUPT, tsp_openStore(uri, &error));
    CHECK_ERROR(error, CORRUPT, tsp_deleteStore(uri, &error));
    CHECK_ERROR(error, CORRUPT, tsp_compactStore(uri, &error));
    check_precious("letter");
    CHECK_EQUAL(files_here(), files);
}

static void deleting_removes_the_store_and_nothing_else(Trial *t) {
    tsp_Error error;
    struct stat status;
    CHECK(chdir(t->scratch.directory) == 0 && stat("store", &status) == 0);
    commit_root(t->s, chain_new(t->s, 3));
    trial_close(t);
    CHECK(tsp_deleteStore(trial_uri(t, "store", ""), &error));
    CHECK_EQUAL(files_here(), 0);
    tsp_closeStore(tsp_draftStore(trial_uri(t, "store", ""), tsp_FALSE, &error));
    CHECK_EQUAL(files_here(), 0);
    tsp_closeStore(trial_create(t, trial_uri(t, "store", "")));
    const char *neighbour = S_ISDIR(status.st_mode) ? "store/notes" : "store.notes";
    write_precious(neighbour);
    CHECK(tsp_deleteStore(trial_uri(t, "store", ""), &error));
    check_precious(neighbour);
}

static void paths_work_as_typed(Trial *t) {
    static const char name[] = "caf\xc3\xa9 100%25 'a;b\"#&=?x";
    tsp_Store s = trial_create(t, trial_uri(t, name, ""));
    commit_root(s, chain_new(s, 3));
    tsp_closeStore(s);
    CHECK(chdir(t->scratch.directory) == 0 && access(name, F_OK) == 0 &&
          symlink(name, "alias") == 0);
    char uri[512];
    snprintf(uri, sizeof uri, "%salias?%s", t->scratch.scheme, t->scratch.options);
    s = trial_open(t, uri);
    CHECK(chdir("/") == 0);
    commit_root(s, cell_new(s, 0, tsp_getRoot(s)));
    CHECK(tsp_compact(s));
    tsp_closeStore(s);
    s = trial_open(t, trial_uri(t, name, "mode=ro"));
    chain_check(s, tsp_getWord(s, tsp_getRoot(s), LINK), 3);
    tsp_closeStore(s);
}

const Scenario store_scenarios[] = {
    SCENARIO(a_store_is_created_once_and_deleted_once, DURABLE),
    SCENARIO(bad_options_are_refused_with_the_good_ones, ANY),
    SCENARIO(a_read_only_handle_changes_nothing_stored, DURABLE),
    SCENARIO(a_draft_is_invisible_until_it_is_published, DURABLE | DRAFTS),
    SCENARIO(a_draft_replaces_a_store_only_when_published, DURABLE | DRAFTS),
    SCENARIO(what_is_not_a_store_is_never_touched, FILES),
    SCENARIO(deleting_removes_the_store_and_nothing_else, FILES),
    SCENARIO(paths_work_as_typed, FILES),
    END_OF_SCENARIOS};
