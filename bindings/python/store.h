/* An open store, and the lock that every call holds.
 *
 * Invariants:
 * 1. Python code can run at almost any step: a hash, a conversion, a finalizer, another thread. It
 *    may enter again to read and assign, but not to end the transaction.
 * 2. None runs inside a call of the library, unless `is_in_library` keeps it from entering.
 * 3. The library collects only while `may_collect` is set, so a word in a C variable is safe.
 * 4. The library's callbacks can run without the interpreter's lock, and touch no Python object.
 */
#ifndef PYTHON_STORE_H
#define PYTHON_STORE_H

#include "bindings/python/entries.h"

/* Strings that many objects share, by address and by word. It holds both. */
typedef struct {
    Map words, objects;
} Memo;

/* What the stale handler has said, beyond what it marks in the entries. */
typedef struct {
    bool has_any, has_all, has_unknown;
} News;

/* When to look for objects that the program has dropped. release.c has the rules. */
typedef struct {
    size_t bytes, allowed_bytes, largest_load, credit, cost, patience, waited;
    bool has_dropped;
    PyObject *watched; /* weak references to released objects */
} Surveys;

typedef struct Store {
    PyObject ob_base;
    tsp_Store s; /* NULL once it is closed */
    struct Store *next;

    PyThread_type_lock lock;
    unsigned long owner;
    unsigned depth, forks;
    unsigned idle_depth; /* of the outermost calls, those that only hold the lock */
    _Atomic unsigned waiters;
    PyThreadState *thread; /* while the interpreter's lock is released */
    bool is_in_library, may_collect;

    bool is_served, is_guarded, is_read_only; /* many writers; access lists; mode=ro */
    bool has_changes;                         /* in the library's transaction */
    bool has_new_objects;                     /* that a stream has brought */
    bool has_converted;                       /* ever */
    bool spares_changes; /* a load leaves a changed object alone, and sets the next */
    bool is_behind;      /* objects in hand may be out of date, so no change may be committed */
    uint32_t transaction, assignments;
    unsigned long commits, rollbacks;
    tsp_Word cache_limit;
    News news;
    tsp_Error warning;

    Entries entries;
    Trash trash;
    Memo names, texts; /* the second lasts for one call */
    Map large;         /* containers that are known to be too large to load */
    Map sprawling;     /* classes whose instances have led to too many others */
    Map building;      /* objects that cannot be made until their items are */
    EntryList filled;  /* by the loads that are under way */
    EntryList unfinished;
    unsigned loads;
    PyObject *drafts; /* shells first saved in this transaction, each with what it held */
    tsp_OID poison;   /* a transient object, once a value has been refused */
    Surveys surveys;
} Store;

bool store_prepare(void);

/* Takes over the handle. */
bool store_attach(Store *store, tsp_Store s);

/* Makes every object plain, and every ghost and shell dead. Does nothing to a closed store. */
bool store_close(Store *store);

/* The second also fails inside another call. On success, store_leave must follow. */
bool store_enter(Store *store);
bool store_enter_alone(Store *store);
void store_leave(Store *store);

/* Bracket library calls that may wait. */
void store_let_threads_run(Store *store);
void store_stop_threads(Store *store);

/* A progress handler that runs Python's signal handlers. */
tsp_Bool store_check_signals(tsp_Store s, const char *task, tsp_Word done);

/* Raises and clears the library's pending error, unless an exception is on its way already. */
bool store_is_well(Store *store);

/* Clears a pending DENIED, and returns whether there was one. */
bool store_is_denied(Store *store);

/* Runs a compound call, whose new objects get the access list of `oid`. */
bool store_change(Store *store, tsp_OID oid, void (*change)(tsp_Store s, void *context),
                  void *context);

Entry *store_track(Store *store, Entry model, bool is_listed);

/* Of the open stores, the one that has this object. */
Store *store_of_object(const PyObject *object);

void memo_add(Memo *memo, PyObject *object, tsp_OID oid);
void memo_clear(Memo *memo, Trash *trash);

static inline tsp_OID memo_word(const Memo *memo, const PyObject *object) {
    return map_get(&memo->words, (uintptr_t)object);
}

static inline PyObject *memo_object(const Memo *memo, tsp_OID oid) {
    return (PyObject *)(uintptr_t)map_get(&memo->objects, oid);
}

enum { MOST_NAMES = 4096, LONGEST_NAME = 64, SHORTEST_SHARED_TEXT = 256 };

#endif
