/* Lists and dicts have no weak references, and a change must be saved even if its object is
 * dropped. So the store holds every object, and a survey finds those that only it holds, the way
 * that Python's collector finds cycles:
 *
 * 1. From each object's reference count, take the references of the store and of unchanged objects.
 * 2. What has any left, or has changed, is in the program's hands, with all that it leads to.
 * 3. Forget the rest.
 *
 * A survey costs more than the search for changes. So it runs when an object that the program held
 * has lost a reference, less and less often while that finds nothing; or when enough new objects
 * and transactions have paid for it.
 */
#include "bindings/python/release.h"

#include "bindings/python/attributes.h"
#include "bindings/python/contents.h"

enum { CREDIT_FOR_TRANSACTION = 1000, ITEMS_FOR_ENTRY = 8, MOST_PATIENCE = 64 };
enum { BYTES_OF_ENTRY = 300, BYTES_OF_ITEM = 40, CACHES_OF_OBJECTS = 2 };

typedef enum { IN_TRANSACTION, BETWEEN_TRANSACTIONS, SHORT_OF_ROOM } Occasion;

typedef struct {
    const Entries *entries;
    ARRAY_OF(PyObject *) waiting;
} Inspection;

/* What has no hash can change. */
static int is_shared_part(PyObject *part, void *context) {
    Inspection *inspection = context;
    if (entries_of_object(inspection->entries, part))
        return false;
    return Py_REFCNT(part) > 1 ? Py_TYPE(part)->tp_hash == PyObject_HashNotImplemented
                               : PyObject_IS_GC(part) && !array_push(&inspection->waiting, part);
}

/* The program can change a stored object through a part that has no entry of its own. */
static bool has_part_in_hand(const Store *store, const Entry *entry) {
    enum { HOLDERS_OF_DEFAULT = 3 }; /* the instance, its snapshot, and the list */
    Inspection inspection = {.entries = &store->entries};
    bool found = entry->kind == KIND_INSTANCE && attributes_are_shared(entry->object);
    for (Py_ssize_t i = 0;
         entry->has_defaults && entry->unstored && i < PyList_GET_SIZE(entry->unstored); i++)
        found |= Py_REFCNT(PyList_GET_ITEM(entry->unstored, i)) > HOLDERS_OF_DEFAULT;
    PyObject *part =
        entry->kind == KIND_CONVERTED && PyObject_IS_GC(entry->object) ? entry->object : NULL;
    while (part && !(found = Py_TYPE(part)->tp_traverse(part, is_shared_part, &inspection)))
        part = inspection.waiting.count > 0 ? inspection.waiting.items[--inspection.waiting.count]
                                            : NULL;
    array_free(&inspection.waiting);
    return found;
}

/* This runs Python code, so it must come before any counting. */
static bool pin_converted(Store *store) {
    for (size_t i = 0; store->has_converted && i < store->entries.all.count; i++) {
        Entry *entry = store->entries.all.items[i];
        const int has_changed = entry->object && entry->kind == KIND_CONVERTED
                                    ? contents_have_changed(&store->entries, entry)
                                    : 0;
        if (has_changed < 0 && !PyErr_ExceptionMatches(PyExc_Exception))
            return false;
        PyErr_Clear(); /* the commit will report it */
        entry->is_pinned = has_changed;
    }
    return true;
}

static Entry *entry_of_item(const Store *store, PyObject *item) {
    return PyLong_CheckExact(item) || PyUnicode_CheckExact(item)
               ? NULL
               : entries_of_object(&store->entries, item);
}

/* Each count is zero between surveys. */
static void count_references(Store *store) {
    const EntryList *all = &store->entries.all;
    for (size_t i = 0; i < all->count; i++) {
        Entry *entry = all->items[i];
        contents_prefetch(&store->entries, i);
        if (!entry->object)
            continue;
        entry->references += Py_REFCNT(entry->object) - 1;
        entry->is_pinned = entry->is_pinned || contents_differ(&store->entries, entry);
        const int holders = entry->is_pinned || entry->kind == KIND_CONVERTED ? 1 : 2;
        const bool has_names = entry->kind == KIND_INSTANCE && !entry->names;
        for (size_t j = has_names; j < entry->snapshot.count; j += 1 + has_names) {
            Entry *held = entry_of_item(store, entry->snapshot.at[j]);
            if (held)
                held->references -= holders;
        }
        entry->is_pinned |=
            entry->class && entry->state == STATE_KNOWN && has_part_in_hand(store, entry);
    }
}

static bool is_in_hand(const Entry *entry, Occasion occasion) {
    if (!entry->object)
        return false;
    const bool is_unsaved = entry->state == STATE_NEW || entry->is_owed;
    return entry->references > 0 || entry->is_pinned ||
           (is_unsaved && occasion != BETWEEN_TRANSACTIONS);
}

static bool can_shed(const Entry *entry) {
    return entry->kind == KIND_INSTANCE && entry->state == STATE_KNOWN && !entry->is_adopted &&
           class_ghost(entry->class);
}

/* Short of room, it stops at loaded instances that the program reaches only through others. */
static bool mark(Store *store, Occasion occasion, EntryList *waiting, EntryList *shed) {
    bool ok = true;
    for (size_t i = 0; i < store->entries.all.count; i++) {
        Entry *entry = store->entries.all.items[i];
        entry->is_marked = is_in_hand(entry, occasion);
        entry->held_with = entry->references > 0
                               ? (uint32_t)min64((uint64_t)Py_REFCNT(entry->object), UINT32_MAX)
                               : 0;
        entry->references = 0;
        entry->is_pinned = false;
        ok = ok && (!entry->is_marked || array_push(waiting, entry));
    }
    while (ok && waiting->count > 0) {
        const Items *items = &waiting->items[--waiting->count]->snapshot;
        for (size_t i = 0; ok && i < items->count; i++) {
            Entry *entry = entry_of_item(store, items->at[i]);
            if (entry && !entry->is_marked) {
                entry->is_marked = true;
                ok = occasion == SHORT_OF_ROOM && can_shed(entry) ? array_push(shed, entry)
                                                                  : array_push(waiting, entry);
            }
        }
    }
    return ok || hooks_raise_memory();
}

static bool has_weak_references(PyObject *object) {
    const Py_ssize_t offset = Py_TYPE(object)->tp_weaklistoffset;
    return offset != 0 && *(PyObject **)((char *)object + offset) != NULL;
}

static bool watch(Surveys *surveys, PyObject *object) {
    PyObject *reference = PyWeakref_NewRef(object, NULL);
    const bool ok = reference && (surveys->watched || (surveys->watched = PyList_New(0))) &&
                    PyList_Append(surveys->watched, reference) == 0;
    Py_XDECREF(reference);
    return ok;
}

/* It cannot stop half way, as what is kept must not lead to what is forgotten. */
static void forget_unmarked(Store *store, const EntryList *shed) {
    Surveys *surveys = &store->surveys;
    size_t kept = 0, items = 0;
    for (size_t i = 0; i < shed->count; i++) {
        Entry *entry = shed->items[i];
        if (!attributes_shed(entry->object, entry->class, &store->trash))
            store->is_behind = entry->is_stale = true;
        else
            entry->state = STATE_EMPTY;
        if (entry->state == STATE_EMPTY)
            entries_drop_snapshot(entry, &store->trash);
    }
    for (size_t i = 0; i < store->entries.all.count; i++) {
        Entry *entry = store->entries.all.items[i];
        if (entry->object && !entry->is_marked && has_weak_references(entry->object))
            watch(surveys, entry->object);
        if (!entry->is_marked)
            entries_forget(&store->entries, entry, &store->trash);
        kept += entry->is_marked;
        items += entry->snapshot.count;
    }
    surveys->cost = kept + items / ITEMS_FOR_ENTRY;
    surveys->bytes = kept * BYTES_OF_ENTRY + items * BYTES_OF_ITEM;
    surveys->allowed_bytes = 2 * max64(surveys->bytes, surveys->largest_load);
    surveys->largest_load = 0;
    surveys->credit = surveys->waited = 0;
    surveys->has_dropped = false;
}

/* Between the counting and the forgetting no Python code may run, and so no collection. */
static bool survey(Store *store, Occasion occasion) {
    EntryList waiting = {0}, shed = {0};
    if (!pin_converted(store))
        return false;
    const int was_enabled = PyGC_Disable();
    count_references(store);
    if (mark(store, occasion, &waiting, &shed))
        forget_unmarked(store, &shed);
    if (was_enabled)
        PyGC_Enable();
    array_free(&waiting);
    array_free(&shed);
    return !PyErr_Occurred();
}

bool release_now(Store *store) {
    return survey(store, IN_TRANSACTION);
}

/* On a server, whatever is kept counts as read by the next transaction. */
bool release_in_passing(Store *store) {
    Surveys *surveys = &store->surveys;
    const size_t before = surveys->cost;
    surveys->credit += CREDIT_FOR_TRANSACTION;
    const bool is_paid = surveys->credit >= surveys->cost || store->is_served;
    if (!is_paid && !(surveys->has_dropped && surveys->waited++ >= surveys->patience))
        return true;
    const bool ok = survey(store, BETWEEN_TRANSACTIONS);
    if (surveys->cost < before - before / 8)
        surveys->patience = 0;
    else if (!is_paid)
        surveys->patience = min64(2 * surveys->patience + 1, MOST_PATIENCE);
    return ok;
}

bool release_if_crowded(Store *store) {
    const Surveys *surveys = &store->surveys;
    return store->depth > 1 + store->idle_depth || surveys->bytes <= surveys->allowed_bytes ||
           surveys->bytes / CACHES_OF_OBJECTS <= store->cache_limit || survey(store, SHORT_OF_ROOM);
}
