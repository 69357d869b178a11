/* The savepoint layer: named savepoints in a doubly linked list, each with the root that it saw and
 * an undo log. It does not look at reads. */
#include "layers/savepoint/capture.h"

#include <tsp/savepoint.h>

static void join(tsp_Store s, tsp_OID root, tsp_OID older, tsp_OID newer) {
    tsp_setWord(s, older ? older : root, older ? POINT_NEWER : ROOT_OLDEST, newer);
    tsp_setWord(s, newer ? newer : root, newer ? POINT_OLDER : ROOT_NEWEST, older);
}

static void push(tsp_Store s, Undo *undo, tsp_OID root, const char *name) {
    const tsp_OID savepoint = tsp_newArray(s, tsp_Format_TAGGED, POINT_SLOTS),
                  string = name_store(s, name);
    tsp_setWord(s, savepoint, POINT_NAME, string);
    tsp_setWord(s, savepoint, POINT_ROOT, tsp_getRoot(s));
    tsp_tablePut(s, tsp_getWord(s, root, ROOT_NAMES), tsp_valueKey(string), savepoint);
    join(s, root, tsp_getWord(s, root, ROOT_NEWEST), savepoint);
    join(s, root, savepoint, tsp_NIL);
    undo_memo(s, undo, savepoint);
}

static void unlink_savepoint(tsp_Store s, Undo *undo, tsp_OID root, tsp_OID savepoint) {
    if (!tsp_tableRemove(s, tsp_getWord(s, root, ROOT_NAMES),
                         tsp_valueKey(tsp_getWord(s, savepoint, POINT_NAME))))
        tsp_fail(s, tsp_Failure_CORRUPT, "the list of savepoints is damaged");
    join(s, root, tsp_getWord(s, savepoint, POINT_OLDER), tsp_getWord(s, savepoint, POINT_NEWER));
    undo_forget(undo, savepoint);
}

/* The savepoint is made anew, since a log never shrinks, and the objects made so far are older. */
static void roll_back_to(tsp_Store s, Undo *undo, tsp_OID root, tsp_OID target, const char *name) {
    Words entries = {0};
    for (tsp_OID newest = tsp_NIL; newest != target && !tsp_lastError(s);) {
        newest = tsp_getWord(s, root, ROOT_NEWEST);
        undo_list_entries(s, newest, &entries);
        unlink_savepoint(s, undo, root, newest);
    }
    undo_restore(s, &entries);
    array_free(&entries);
    tsp_setRoot(s, tsp_getWord(s, target, POINT_ROOT));
    push(s, undo, root, name);
}

static void release(tsp_Store s, Undo *undo, tsp_OID root, tsp_OID savepoint) {
    const tsp_OID older = tsp_getWord(s, savepoint, POINT_OLDER);
    if (older != tsp_NIL)
        undo_merge(s, undo, older, savepoint);
    unlink_savepoint(s, undo, root, savepoint);
}

typedef struct {
    tsp_SavepointVisitor visit;
    Name name;
} Listing;

static void report(tsp_Store s, void *context) {
    const Listing *listing = context;
    listing->visit(s, listing->name.text);
}

static void list(tsp_Store s, tsp_OID root, Listing *listing) {
    tsp_OID savepoint = tsp_getWord(s, root, ROOT_OLDEST);
    for (tsp_Word left = tsp_tableCount(s, tsp_getWord(s, root, ROOT_NAMES));
         left > 0 && !tsp_lastError(s); left--) {
        listing->name = name_read(s, tsp_getWord(s, savepoint, POINT_NAME));
        savepoint = tsp_getWord(s, savepoint, POINT_NEWER);
        if (!tsp_lastError(s))
            tsp_aboveLayers(s, report, listing);
    }
}

static void change_savepoints(tsp_Store s, Undo *undo, const char *action, const char *name) {
    const tsp_OID root = tsp_layerRoot(s);
    const bool is_setting = strcmp(action, "set") == 0;
    tsp_Tagged savepoint;
    if (!name_is_valid(s, name, "savepoint"))
        return;
    operation_forbid_merging(s);
    capture_settle(s, undo);
    tsp_tableGet(s, tsp_getWord(s, root, ROOT_NAMES), tsp_stringKey(name), &savepoint);
    if (tsp_statistic(s, tsp_Statistic_OPEN_OBJECTS) > 0)
        tsp_fail(s, tsp_Failure_ERROR,
                 "cannot change savepoints while objects are open; call tsp_close on each");
    else if (is_setting && savepoint)
        tsp_fail(s, tsp_Failure_EXISTS, "there is already a savepoint \"%s\"; release it first",
                 name);
    else if (is_setting)
        push(s, undo, root, name);
    else if (!savepoint && tsp_isReadOnly(s)) /* a view has none, not even its own */
        tsp_fail(s, tsp_Failure_READ_ONLY,
                 "the store is open read-only, so its savepoints cannot change");
    else if (!savepoint)
        tsp_fail(s, tsp_Failure_NOT_FOUND, "there is no savepoint \"%s\"", name);
    else if (strcmp(action, "rollback") == 0)
        roll_back_to(s, undo, root, savepoint, name);
    else
        release(s, undo, root, savepoint);
}

/* While objects are open the prepare will be refused, and they must go on being watched. */
static void end_transaction(tsp_Store s, Undo *undo, bool is_rolled_back) {
    if (!is_rolled_back && tsp_statistic(s, tsp_Statistic_OPEN_OBJECTS) == 0)
        capture_settle(s, undo);
    for (size_t i = 0; is_rolled_back && i < undo->recent.count; i++)
        if (!tsp_exists(s, undo->recent.items[i]))
            undo_forget(undo, undo->recent.items[i]);
    undo->recent.count = 0;
}

/* A savepoint that has its memo can tell which objects come after it, so one NEW is enough. */
static void watch(tsp_Store s, Undo *undo, const tsp_Call *call) {
    const tsp_OID newest = tsp_getWord(s, tsp_layerRoot(s), ROOT_NEWEST);
    if (tsp_lastError(s))
        return;
    operation_begin_private(s);
    if (newest == tsp_NIL)
        tsp_layerIgnore(s, ~(tsp_Word)0);
    else if (call->op != tsp_Op_NEW)
        capture_call(s, undo, newest, call);
    else if (undo_memo(s, undo, newest))
        tsp_layerIgnore(s, tsp_OP_BIT(tsp_Op_NEW));
    operation_end_private(s);
}

static void on_call(tsp_Store s, void *state, tsp_Call *call) {
    static const char prefix[] = "savepoint.";
    Undo *undo = state;
    if (call->op == tsp_Op_EXTENSION && strncmp(call->name, prefix, strlen(prefix)) == 0) {
        if (call->buffer)
            list(s, tsp_layerRoot(s), call->buffer);
        else
            change_savepoints(s, undo, call->name + strlen(prefix), call->data);
        return;
    }
    if (call->op == tsp_Op_PREPARE || call->op == tsp_Op_ROLLED_BACK)
        end_transaction(s, undo, call->op == tsp_Op_ROLLED_BACK);
    else if (call->op != tsp_Op_EXTENSION)
        watch(s, undo, call);
    tsp_forward(s, call);
}

static void on_release(void *state) {
    undo_free(state);
}

static tsp_Tagged on_create(tsp_Store s) {
    const tsp_OID root = tsp_newArray(s, tsp_Format_TAGGED, ROOT_SLOTS);
    tsp_setWord(s, root, ROOT_NAMES, tsp_newTable(s));
    return root;
}

const tsp_Layer savepoint_layer = {
    .version = TSP_LAYER_VERSION,
    .name = "savepoint",
    .rank = 100,
    .ops = tsp_OP_BIT(tsp_Op_NEW) | tsp_OP_BIT(tsp_Op_WRITE) | tsp_OP_BIT(tsp_Op_MOVE) |
           tsp_OP_BIT(tsp_Op_RESIZE) | tsp_OP_BIT(tsp_Op_SET_FORMAT) |
           tsp_OP_BIT(tsp_Op_SET_IMMUTABLE) | tsp_OP_BIT(tsp_Op_SET_META) |
           tsp_OP_BIT(tsp_Op_OPEN_WRITE) | tsp_OP_BIT(tsp_Op_CLOSE) | tsp_OP_BIT(tsp_Op_PREPARE) |
           tsp_OP_BIT(tsp_Op_ROLLED_BACK) | tsp_OP_BIT(tsp_Op_EXTENSION),
    .stateBytes = sizeof(Undo),
    .call = on_call,
    .release = on_release,
    .create = on_create};

void tsp_setSavepoint(tsp_Store s, const char *name) {
    tsp_callLayer(s, "savepoint.set", &(tsp_Call){.data = name});
}

void tsp_rollbackToSavepoint(tsp_Store s, const char *name) {
    tsp_callLayer(s, "savepoint.rollback", &(tsp_Call){.data = name});
}

void tsp_releaseSavepoint(tsp_Store s, const char *name) {
    tsp_callLayer(s, "savepoint.release", &(tsp_Call){.data = name});
}

void tsp_listSavepoints(tsp_Store s, tsp_SavepointVisitor visit) {
    tsp_callLayer(s, "savepoint.list", &(tsp_Call){.buffer = &(Listing){.visit = visit}});
}
