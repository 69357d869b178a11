#include "bindings/python/store.h"

#include <pthread.h>
#include <tsp/acl.h>

#if PY_VERSION_HEX < 0x030D0000
#define Py_IsFinalizing _Py_IsFinalizing
#endif

enum { LOCK_SLICE_US = 100000, BYTES_OF_ENTRY = 300, CREDIT_FOR_ENTRY = 4 };

static Store *open_stores;
static unsigned forks;

static void count_fork(void) {
    forks++;
}

bool store_prepare(void) {
    return pthread_atfork(NULL, NULL, count_fork) == 0 || hooks_raise_memory();
}

void memo_add(Memo *memo, PyObject *object, tsp_OID oid) {
    if (!oid || memo_object(memo, oid) || !map_put(&memo->objects, oid, (uintptr_t)object))
        return;
    Py_INCREF(object);
    map_put(&memo->words, (uintptr_t)object, oid);
}

void memo_clear(Memo *memo, Trash *trash) {
    for (size_t i = 0; i < memo->objects.capacity; i++)
        trash_add(trash, (PyObject *)(uintptr_t)memo->objects.entries[i].value);
    map_free(&memo->objects);
    map_free(&memo->words);
}

static void enumerate_memo(tsp_Store s, const Memo *memo, tsp_VisitFunction visit) {
    for (size_t i = 0; i < memo->objects.capacity; i++)
        if (memo->objects.entries[i].value)
            visit(s, memo->objects.entries[i].key);
}

static void enumerate(tsp_Store s, tsp_VisitFunction visit) {
    const Store *store = tsp_getClientData(s);
    for (size_t i = 0; i < store->entries.all.count; i++)
        if (store->entries.all.items[i]->object)
            visit(s, store->entries.all.items[i]->word);
    enumerate_memo(s, &store->names, visit);
    enumerate_memo(s, &store->texts, visit);
    visit(s, store->poison);
}

/* Only a server never uses a number again, so elsewhere a freed container's mark must go. */
static void on_gc(tsp_Store s) {
    Store *store = tsp_getClientData(s);
    if (store->may_collect && !store->is_served)
        map_free(&store->large);
    if (store->may_collect)
        tsp_garbageCollect(s);
}

static void on_stale(tsp_Store s, tsp_OID oid) {
    Store *store = tsp_getClientData(s);
    Entry *entry = entries_of_word(&store->entries, oid);
    store->news.has_any = true;
    store->news.has_all |= oid == tsp_NIL;
    store->news.has_unknown |= !entry;
    if (entry)
        entry->is_stale = true;
    if (!store->is_served && oid == tsp_NIL)
        map_free(&store->large);
    else if (!store->is_served)
        map_put(&store->large, oid, 0);
}

static void on_warning(tsp_Store s, const tsp_Error *warning) {
    ((Store *)tsp_getClientData(s))->warning = *warning;
}

bool store_attach(Store *store, tsp_Store s) {
    if (!(store->lock = PyThread_allocate_lock())) {
        tsp_closeStore(s);
        return hooks_raise_memory();
    }
    store->s = s;
    store->forks = forks;
    store->transaction = 1;
    store->is_served = tsp_capabilities(s) & tsp_Capability_MANY_WRITERS;
    store->is_guarded = tsp_hasLayer(s, "acl");
    store->is_read_only = tsp_isReadOnly(s);
    store->cache_limit = tsp_statistic(s, tsp_Statistic_CACHE_LIMIT);
    store->next = open_stores;
    open_stores = store;
    tsp_setClientData(s, store);
    tsp_setFailureHandler(s, NULL);
    tsp_setWarningHandler(s, on_warning);
    tsp_setGcHandler(s, on_gc);
    tsp_setEnumerator(s, enumerate);
    tsp_setStaleHandler(s, on_stale);
    return true;
}

Store *store_of_object(const PyObject *object) {
    Store *store = open_stores;
    while (store && !entries_of_object(&store->entries, object))
        store = store->next;
    return store;
}

Entry *store_track(Store *store, Entry model, bool is_listed) {
    model.met_in = store->transaction;
    store->has_converted |= model.kind == KIND_CONVERTED || model.kind == KIND_REFUSED;
    store->surveys.bytes += BYTES_OF_ENTRY;
    store->surveys.credit += CREDIT_FOR_ENTRY;
    return entries_add(&store->entries, &model, is_listed);
}

static bool wait_for_lock(Store *store) {
    PyLockStatus status = PY_LOCK_FAILURE;
    store->waiters++;
    while (status != PY_LOCK_ACQUIRED && !Py_IsFinalizing() && PyErr_CheckSignals() == 0) {
        PyThreadState *thread = PyEval_SaveThread();
        status = PyThread_acquire_lock_timed(store->lock, LOCK_SLICE_US, true);
        PyEval_RestoreThread(thread);
    }
    store->waiters--;
    return status == PY_LOCK_ACQUIRED ||
           (!PyErr_Occurred() && hooks_raise("CLOSED", "the store is held by a thread that ended"));
}

static bool lock(Store *store, bool is_alone) {
    const unsigned long self = PyThread_get_thread_ident();
    if (store->depth > 0 && store->owner == self) {
        if (is_alone || store->is_in_library)
            return hooks_raise("ERROR", "the store is in the middle of a call, so a finalizer, "
                                        "signal handler or callback cannot do this");
    } else if (!PyThread_acquire_lock(store->lock, NOWAIT_LOCK) && !wait_for_lock(store)) {
        return false;
    }
    store->owner = self;
    store->depth++;
    return true;
}

static bool enter(Store *store, bool is_alone) {
    if (store->s && store->forks != forks)
        return hooks_raise("ERROR", "the store was opened before a fork; open it again here");
    if (store->s && !lock(store, is_alone))
        return false;
    if (store->s)
        return true;
    if (store->depth > 0 && store->owner == PyThread_get_thread_ident())
        store_leave(store);
    return hooks_raise("CLOSED", "the store is closed");
}

bool store_enter(Store *store) {
    return enter(store, false);
}

bool store_enter_alone(Store *store) {
    return enter(store, true);
}

/* An object in a cycle outlasts its release, and a weak reference could bring it back untracked. */
static void collect_watched(PyObject *watched) {
    bool is_alive = false;
    for (Py_ssize_t i = 0; !is_alive && i < PyList_GET_SIZE(watched); i++) {
        PyObject *object = PyObject_CallNoArgs(PyList_GET_ITEM(watched, i));
        is_alive = object != Py_None;
        Py_XDECREF(object);
    }
    if (is_alive) {
        const int was_enabled = PyGC_Enable();
        PyGC_Collect();
        if (!was_enabled)
            PyGC_Disable();
    }
}

static void tidy(Trash trash, PyObject *watched, const tsp_Error *warning) {
    PyObject *type, *value, *traceback;
    PyErr_Fetch(&type, &value, &traceback);
    for (size_t i = 0; i < trash.count; i++)
        Py_DECREF(trash.items[i]);
    array_free(&trash);
    if (watched)
        collect_watched(watched);
    Py_XDECREF(watched);
    if (warning->code)
        Py_XDECREF(PyObject_CallFunction(hooks.warn, "y", warning->message));
    if (PyErr_Occurred())
        PyErr_WriteUnraisable(NULL);
    PyErr_Restore(type, value, traceback);
}

void store_leave(Store *store) {
    if (--store->depth > 0)
        return;
    if (store->texts.objects.count > 0)
        memo_clear(&store->texts, &store->trash);
    entries_sweep(&store->entries);
    if (store->trash.capacity == 0 && !store->surveys.watched && !store->warning.code) {
        PyThread_release_lock(store->lock);
        return;
    }
    const Trash trash = store->trash;
    const tsp_Error warning = store->warning;
    PyObject *watched = store->surveys.watched;
    store->trash = (Trash){0};
    store->surveys.watched = NULL;
    store->warning.code = tsp_Failure_NONE;
    PyThread_release_lock(store->lock);
    tidy(trash, watched, &warning);
}

static void unlink_store(const Store *store) {
    Store **link = &open_stores;
    while (*link != store)
        link = &(*link)->next;
    *link = store->next;
}

/* A child cannot close a handle that a thread of its parent was using, and just abandons it. */
bool store_close(Store *store) {
    const bool is_inherited = store->forks != forks;
    if (store->s && is_inherited && store->depth > 0)
        return true;
    if (store->s && is_inherited) {
        PyThread_type_lock fresh = PyThread_allocate_lock();
        if (!fresh)
            return hooks_raise_memory();
        store->lock = fresh;
    }
    if (!store->s || !lock(store, true))
        return !store->s && !PyErr_Occurred();
    tsp_Store s = store->s;
    if (s) {
        unlink_store(store);
        store->s = NULL;
        store_let_threads_run(store);
        tsp_closeStore(s);
        store_stop_threads(store);
    }
    for (size_t i = 0; i < store->entries.all.count; i++)
        entries_forget(&store->entries, store->entries.all.items[i], &store->trash);
    memo_clear(&store->names, &store->trash);
    trash_add(&store->trash, store->drafts);
    store->drafts = NULL;
    map_free(&store->large);
    map_free(&store->sprawling);
    map_free(&store->building);
    array_free(&store->filled);
    array_free(&store->unfinished);
    store_leave(store);
    return true;
}

void store_let_threads_run(Store *store) {
    store->is_in_library = true;
    store->thread = PyEval_SaveThread();
}

void store_stop_threads(Store *store) {
    PyEval_RestoreThread(store->thread);
    store->thread = NULL;
    store->is_in_library = false;
}

tsp_Bool store_check_signals(tsp_Store s, const char *task, tsp_Word done) {
    Store *store = tsp_getClientData(s);
    (void)task, (void)done;
    if (store->thread)
        PyEval_RestoreThread(store->thread);
    const bool goes_on = !PyErr_Occurred() && PyErr_CheckSignals() == 0;
    if (store->thread)
        PyEval_SaveThread();
    return goes_on;
}

bool store_is_well(Store *store) {
    const tsp_Error *pending = tsp_lastError(store->s);
    if (!pending)
        return true;
    const tsp_Error error = *pending;
    tsp_clearError(store->s);
    return !PyErr_Occurred() && hooks_raise_error(&error);
}

bool store_is_denied(Store *store) {
    const tsp_Error *pending = store->is_guarded ? tsp_lastError(store->s) : NULL;
    if (!pending || pending->code != tsp_Failure_DENIED)
        return false;
    tsp_clearError(store->s);
    return true;
}

bool store_change(Store *store, tsp_OID oid, void (*change)(tsp_Store s, void *context),
                  void *context) {
    if (store->is_guarded && oid) {
        tsp_inheritAccess(store->s, oid, change, context);
    } else {
        tsp_enter(store->s);
        change(store->s, context);
        tsp_leave(store->s);
    }
    if (!tsp_lastError(store->s))
        return true;
    memo_clear(&store->names, &store->trash); /* some of which have just been undone */
    memo_clear(&store->texts, &store->trash);
    return store_is_well(store);
}
