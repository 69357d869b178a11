/* Commit, rollback, collection and waiting. */
#include "bindings/python/methods.h"
#include "bindings/python/paths.h"
#include "bindings/python/refresh.h"
#include "bindings/python/release.h"
#include "bindings/python/save.h"

static bool is_conflict(tsp_Failure failure) {
    return failure == tsp_Failure_CONFLICT || failure == tsp_Failure_DEADLOCK;
}

/* If the library's own fails, the objects in hand still go back to their snapshots. */
static bool roll_back(Store *store, bool retries) {
    store_let_threads_run(store);
    if (retries)
        tsp_fail(store->s, tsp_Failure_CONFLICT, "the transaction has conflicted");
    if (retries)
        tsp_retry(store->s);
    else
        tsp_rollback(store->s);
    store_stop_threads(store);
    const tsp_Error error = tsp_lastError(store->s) ? *tsp_lastError(store->s) : (tsp_Error){0};
    tsp_clearError(store->s);
    const bool is_refreshed = refresh_after_rollback(store);
    if (!error.code)
        return is_refreshed;
    PyErr_Clear();
    store->is_behind = true;
    return hooks_raise_error(&error);
}

static PyObject *handle_rollback(PyObject *self, PyObject *retries) {
    Store *store = (Store *)self;
    return store_enter_alone(store) ? method_end(store, roll_back(store, retries == Py_True))
                                    : NULL;
}

static bool explain(Store *store, bool is_prepared) {
    const tsp_Error error = *tsp_lastError(store->s);
    tsp_clearError(store->s);
    if (error.code == tsp_Failure_COMMIT || is_conflict(error.code))
        refresh_after_rollback(store);
    else if (!is_prepared && error.code == tsp_Failure_ERROR &&
             !paths_check(store, tsp_getRoot(store->s), true))
        return false;
    PyErr_Clear();
    return hooks_raise_error(&error);
}

static bool commit(Store *store) {
    if (!save_all(store))
        return false;
    if (store->is_behind && store->has_changes)
        return roll_back(store, false) &&
               hooks_raise("CONFLICT", "the objects in hand were out of date; rolled back");
    if (store->is_behind)
        return roll_back(store, false);
    store->may_collect = true;
    store_let_threads_run(store);
    const bool is_prepared = tsp_prepareCommit(store->s);
    const bool is_committed = is_prepared && tsp_commit(store->s);
    store_stop_threads(store);
    store->may_collect = false;
    if (!is_committed)
        return explain(store, is_prepared);
    refresh_after_commit(store);
    return true;
}

static PyObject *handle_commit(PyObject *self, PyObject *nothing) {
    Store *store = (Store *)self;
    (void)nothing;
    return store_enter_alone(store) ? method_end(store, commit(store)) : NULL;
}

static PyObject *handle_has_changes(PyObject *self, PyObject *nothing) {
    Store *store = (Store *)self;
    (void)nothing;
    if (!store_enter(store))
        return NULL;
    const int is_needed = save_is_needed(store);
    store_leave(store);
    return is_needed < 0 ? NULL : PyBool_FromLong(is_needed);
}

static PyObject *handle_release(PyObject *self, PyObject *nothing) {
    Store *store = (Store *)self;
    (void)nothing;
    return store_enter_alone(store) ? method_end(store, save_all(store) && release_now(store))
                                    : NULL;
}

static PyObject *handle_collect(PyObject *self, PyObject *nothing) {
    Store *store = (Store *)self;
    (void)nothing;
    if (!store_enter_alone(store))
        return NULL;
    memo_clear(&store->names, &store->trash);
    tsp_setProgressHandler(store->s, store_check_signals);
    store->may_collect = true;
    store_let_threads_run(store);
    tsp_gc(store->s);
    store_stop_threads(store);
    store->may_collect = false;
    tsp_setProgressHandler(store->s, NULL);
    return method_end(store, store_is_well(store) && !PyErr_Occurred());
}

static tsp_Bool stop_waiting(tsp_Store s, const char *task, tsp_Word done) {
    (void)s, (void)task, (void)done;
    return tsp_FALSE;
}

/* Returns None after a signal or a second, so that the caller can run signal handlers; and Ellipsis
 * if other threads want the store. */
static PyObject *handle_wait(PyObject *self, PyObject *milliseconds) {
    Store *store = (Store *)self;
    const tsp_Word timeout =
        milliseconds == Py_None ? tsp_FOREVER : PyLong_AsUnsignedLongLong(milliseconds);
    if (PyErr_Occurred() || !store_enter_alone(store))
        return NULL;
    tsp_setProgressHandler(store->s, stop_waiting);
    store_let_threads_run(store);
    const bool has_come = tsp_waitForCommit(store->s, timeout);
    store_stop_threads(store);
    tsp_setProgressHandler(store->s, NULL);
    const bool is_cut =
        tsp_lastError(store->s) && tsp_lastError(store->s)->code == tsp_Failure_CANCELLED;
    if (is_cut)
        tsp_clearError(store->s);
    PyObject *answer = !store_is_well(store) ? NULL
                       : !is_cut             ? PyBool_FromLong(has_come)
                                 : Py_NewRef(store->waiters > 0 ? Py_Ellipsis : Py_None);
    store_leave(store);
    return answer;
}

PyMethodDef transaction_methods[] = {{"_commit", handle_commit, METH_NOARGS, NULL},
                                     {"_rollback", handle_rollback, METH_O, NULL},
                                     {"_has_changes", handle_has_changes, METH_NOARGS, NULL},
                                     {"_release", handle_release, METH_NOARGS, NULL},
                                     {"_collect", handle_collect, METH_NOARGS, NULL},
                                     {"_wait", handle_wait, METH_O, NULL},
                                     {0}};
