#include "bindings/python/entries.h"

#include "bindings/python/shell.h"

enum { FEWEST_CHAINS = 256 };

static void link_entry(const Entries *entries, Entry *entry) {
    Entry **chain = entries_address_chain(entries, entry->object);
    entry->next_by_address = *chain;
    *chain = entry;
    if (!entry->is_listed)
        return;
    chain = entries_word_chain(entries, entry->word);
    entry->next_by_word = *chain;
    *chain = entry;
}

static bool rehash(Entries *entries, size_t chains) {
    Entry **both = calloc(2 * chains, sizeof *both);
    if (!both)
        return false;
    free(entries->by_address);
    entries->by_address = both;
    entries->by_word = both + chains;
    entries->mask = chains - 1;
    for (size_t i = 0; i < entries->all.count; i++)
        if (entries->all.items[i]->object)
            link_entry(entries, entries->all.items[i]);
    return true;
}

Entry *entries_add(Entries *entries, const Entry *model, bool is_listed) {
    const bool has_room = entries->all.count < entries->mask ||
                          rehash(entries, max64(FEWEST_CHAINS, 4 * (entries->mask + 1)));
    Entry *entry = has_room && array_reserve(&entries->all, 1) ? PyMem_Malloc(sizeof *entry) : NULL;
    if (!entry)
        return (void)PyErr_NoMemory(), NULL;
    Entry *rival = is_listed ? entries_of_word(entries, model->word) : NULL;
    if (rival)
        entries_unlist(entries, rival);
    *entry = *model;
    entry->is_listed = is_listed;
    Py_INCREF(entry->object);
    link_entry(entries, entry);
    return entries->all.items[entries->all.count++] = entry;
}

void entries_unlist(Entries *entries, Entry *entry) {
    if (!entry->is_listed)
        return;
    Entry **link = entries_word_chain(entries, entry->word);
    while (*link != entry)
        link = &(*link)->next_by_word;
    *link = entry->next_by_word;
    entry->is_listed = false;
}

void entries_drop_snapshot(Entry *entry, Trash *trash) {
    items_discard(&entry->snapshot, trash);
    trash_add(trash, entry->unstored);
    trash_add(trash, entry->names);
    entry->unstored = entry->names = NULL;
    entry->has_defaults = entry->is_owed = false;
    entry->version = 0;
}

void entries_forget(Entries *entries, Entry *entry, Trash *trash) {
    PyObject *object = entry->object;
    if (!object)
        return;
    if (entry->state == STATE_SHELL)
        ((Shell *)object)->has_ended = true;
    entries_unlist(entries, entry);
    Entry **link = entries_address_chain(entries, object);
    while (*link != entry)
        link = &(*link)->next_by_address;
    *link = entry->next_by_address;
    entries_drop_snapshot(entry, trash);
    entry->object = NULL;
    entries->forgotten++;
    trash_add(trash, object);
}

void entries_sweep(Entries *entries) {
    size_t kept = 0;
    if (entries->forgotten == 0)
        return;
    for (size_t i = 0; i < entries->all.count; i++) {
        Entry *entry = entries->all.items[i];
        if (entry->object)
            entries->all.items[kept++] = entry;
        else
            PyMem_Free(entry);
    }
    entries->all.count = kept;
    entries->forgotten = 0;
    if (kept == 0) {
        array_free(&entries->all);
        free(entries->by_address);
        *entries = (Entries){0};
    }
}

int entries_traverse(const Entries *entries, visitproc visit, void *arg) {
    for (size_t i = 0; i < entries->all.count; i++) {
        const Entry *entry = entries->all.items[i];
        Py_VISIT(entry->object);
        Py_VISIT(entry->unstored);
        Py_VISIT(entry->names);
        for (size_t j = 0; j < entry->snapshot.count; j++)
            Py_VISIT(entry->snapshot.at[j]);
    }
    return 0;
}
