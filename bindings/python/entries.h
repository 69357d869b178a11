/* The Python objects that stand for stored ones, and what each held when it was last loaded or
 * saved. A change is found by comparing with that snapshot, so it does not matter how it was made.
 *
 * Invariants:
 * 1. An entry holds its object and the snapshot's items, so that no address is used again.
 * 2. A snapshot is what the store holds, but for defaults that an instance was given.
 * 3. An entry is freed only when no call is under way. Until then, one that is forgotten has no
 *    object.
 */
#ifndef PYTHON_ENTRIES_H
#define PYTHON_ENTRIES_H

#include "bindings/python/items.h"
#include "support/map.h"

/* Those up to FROZENSET are built into Python. */
typedef enum {
    KIND_LIST,
    KIND_DICT,
    KIND_TUPLE,
    KIND_SET,
    KIND_FROZENSET,
    KIND_LAZY_LIST,
    KIND_LAZY_DICT,
    KIND_TABLE,
    KIND_INSTANCE,
    KIND_CONVERTED,
    KIND_OPAQUE,
    KIND_REFUSED /* cannot be stored: its stored object makes a commit fail that reaches it */
} Kind;

typedef enum {
    STATE_NEW,   /* the stored object is empty, and waits to be saved */
    STATE_EMPTY, /* the Python object is, and waits to be loaded; an instance is then a ghost */
    STATE_KNOWN, /* there is a snapshot */
    STATE_SHELL  /* the Python object holds nothing, and asks the store */
} State;

/* What the search for changes reads comes first. */
typedef struct Entry {
    PyObject *object;
    Items snapshot;
    uint64_t version;   /* of a dict, when it last matched */
    PyObject *class;    /* of an instance, or of what is converted */
    uint32_t held_with; /* its reference count, if the last survey found that the program held it */
    uint8_t kind, state;
    bool has_defaults; /* which the store lacks */
    bool is_owed;      /* to the store, since a default would be another next time */
    /* A list: of the defaults that are empty containers; or of a state to compare with, for what is
     * converted, if that is not the snapshot's. */
    PyObject *unstored;
    PyObject *names; /* the atom of each key that has one, by address; or why it is refused */
    tsp_Tagged word;
    uint32_t met_in, saved_in; /* transactions */
    Py_ssize_t references;     /* during a survey */
    bool is_adopted;           /* the program made the object */
    bool is_flat;              /* the stored object has no inner nodes */
    bool is_listed, is_filling, is_stale, is_weighed, is_marked, is_pinned;
    struct Entry *next_by_address, *next_by_word;
} Entry;

typedef ARRAY_OF(Entry *) EntryList;

/* Two hash tables with chains, which keep neighbours together: objects are mostly met in the order
 * in which they were made. */
typedef struct {
    EntryList all;
    Entry **by_address, **by_word;
    size_t mask, forgotten;
} Entries;

static inline bool kind_is_lazy(Kind kind) {
    return kind == KIND_LAZY_LIST || kind == KIND_LAZY_DICT || kind == KIND_TABLE;
}

static inline bool kind_is_frozen(Kind kind) {
    return kind == KIND_TUPLE || kind == KIND_FROZENSET;
}

static inline bool kind_is_sequence(Kind kind) {
    return kind == KIND_LIST || kind == KIND_TUPLE || kind == KIND_LAZY_LIST;
}

static inline bool kind_is_set(Kind kind) {
    return kind == KIND_SET || kind == KIND_FROZENSET;
}

static inline size_t entries_hash(const Entries *entries, uint64_t number) {
    return (size_t)(number + (number >> 12) * UINT64_C(0x9e3779b1)) & entries->mask;
}

static inline Entry **entries_address_chain(const Entries *entries, const PyObject *object) {
    return &entries->by_address[entries_hash(entries, (uintptr_t)object >> 5)];
}

static inline Entry **entries_word_chain(const Entries *entries, tsp_Tagged word) {
    return &entries->by_word[entries_hash(entries, word >> 1)];
}

static inline Entry *entries_of_object(const Entries *entries, const PyObject *object) {
    Entry *entry = entries->mask ? *entries_address_chain(entries, object) : NULL;
    while (entry && entry->object != object)
        entry = entry->next_by_address;
    return entry;
}

static inline Entry *entries_of_word(const Entries *entries, tsp_Tagged word) {
    Entry *entry = entries->mask ? *entries_word_chain(entries, word) : NULL;
    while (entry && entry->word != word)
        entry = entry->next_by_word;
    return entry;
}

/* Copies `model`, whose object must have no entry. Unless `is_listed`, its word does not find it.
 */
Entry *entries_add(Entries *entries, const Entry *model, bool is_listed);

/* Lets another object stand for the same word. */
void entries_unlist(Entries *entries, Entry *entry);

void entries_drop_snapshot(Entry *entry, Trash *trash);
void entries_forget(Entries *entries, Entry *entry, Trash *trash);
void entries_sweep(Entries *entries);
int entries_traverse(const Entries *entries, visitproc visit, void *arg);

#endif
