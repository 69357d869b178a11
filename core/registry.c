#include "core/registry.h"

#include "core/outcome.h"
#include "support/array.h"
#include "support/error.h"
#include "support/lock.h"

#include <stdatomic.h>
#include <stdio.h>
#include <string.h>

enum { MOST_REGISTERED = 64 };

typedef enum { BACKEND, LAYER } Kind;

/* Entries are only ever appended, so readers need no lock. */
static _Atomic(const void *) registered[LAYER + 1][MOST_REGISTERED];

static const void *entry_at(Kind kind, tsp_Word index) {
    for (size_t i = 0; kind == BACKEND ? builtin_backends[i] != NULL : builtin_layers[i] != NULL;
         i++)
        if (index-- == 0)
            return kind == BACKEND ? (const void *)builtin_backends[i] : builtin_layers[i];
    return index < MOST_REGISTERED ? atomic_load(&registered[kind][index]) : NULL;
}

static const char *name_of(Kind kind, const void *entry) {
    return kind == BACKEND ? ((const tsp_Backend *)entry)->scheme
                           : ((const tsp_Layer *)entry)->name;
}

static const void *find(Kind kind, const char *name, tsp_Error *error) {
    const char *noun = kind == BACKEND ? "scheme" : "layer";
    char known[200] = "";
    const void *entry;
    for (tsp_Word i = 0; (entry = entry_at(kind, i)) != NULL; i++) {
        if (strcmp(name_of(kind, entry), name) == 0)
            return entry;
        snprintf(known + strlen(known), sizeof known - strlen(known), "%s%s", i > 0 ? ", " : "",
                 name_of(kind, entry));
    }
    error_set(error, tsp_Failure_ERROR, "unknown %s \"%.40s\"; the %ss are %s%s", noun, name, noun,
              known, kind == BACKEND ? " (put ./ before a path with a colon)" : "");
    return NULL;
}

tsp_Word registry_count(void) {
    tsp_Word count = 0;
    for (Kind kind = BACKEND; kind <= LAYER; kind++)
        for (tsp_Word i = 0; entry_at(kind, i); i++)
            count++;
    return count;
}

const tsp_Backend *registry_find(const char *scheme, tsp_Error *error) {
    return find(BACKEND, scheme, error);
}

const tsp_Layer *registry_find_layer(const char *name, tsp_Error *error) {
    return find(LAYER, name, error);
}

const tsp_Backend *registry_recognize(const char *path) {
    const tsp_Backend *backend;
    for (tsp_Word i = 0; (backend = entry_at(BACKEND, i)) != NULL; i++)
        if (backend->recognize && backend->recognize(path))
            break;
    return backend;
}

static bool add(Kind kind, const void *entry, tsp_Error *error) {
    const char *name = name_of(kind, entry);
    if (name[0] < 'a' || name[strspn(name, "abcdefghijklmnopqrstuvwxyz0123456789")] ||
        strlen(name) > LONGEST_LAYER_NAME)
        return error_set(error, tsp_Failure_ERROR,
                         "a name is a lower case letter, then such letters and digits, %d at most",
                         LONGEST_LAYER_NAME);
    if (strcmp(name, "tsp") == 0)
        return error_set(error, tsp_Failure_EXISTS, "the name \"tsp\" is the library's");
    const void *known = find(kind, name, error);
    if (known)
        return known == entry ||
               error_set(error, tsp_Failure_EXISTS, "the name \"%s\" is taken", name);
    for (size_t i = 0; i < MOST_REGISTERED; i++) {
        if (!atomic_load(&registered[kind][i])) {
            atomic_store(&registered[kind][i], entry);
            return true;
        }
    }
    return error_set(error, tsp_Failure_ERROR, "no more than %d can be registered",
                     MOST_REGISTERED);
}

static tsp_Bool enrol(Kind kind, const void *entry, uint32_t version, bool is_complete,
                      tsp_Error *error) {
    static const uint32_t versions[] = {TSP_BACKEND_VERSION, TSP_LAYER_VERSION};
    const uint32_t ours = versions[kind];
    tsp_Error cause;
    lock_process();
    const bool added =
        (version <= ours ||
         error_set(&cause, tsp_Failure_UNSUPPORTED,
                   "it needs interface version %u, and this library has %u", version, ours)) &&
        ((version > 0 && is_complete) ||
         error_set(&cause, tsp_Failure_ERROR, "its table lacks a required field")) &&
        add(kind, entry, &cause);
    unlock_process();
    return outcome_deliver(added || error_prefix(&cause, "cannot register the %s",
                                                 kind == BACKEND ? "backend" : "layer"),
                           &cause, error);
}

tsp_Bool tsp_registerBackend(const tsp_Backend *b, tsp_Error *error) {
    return enrol(BACKEND, b, b ? b->version : 0,
                 b && b->scheme && b->summary && b->nWordsPerPage > 0 && b->open && b->close &&
                     b->destroy && b->capabilities && b->refresh && b->reserve && b->load &&
                     b->commit && b->scan && b->sweep && !b->prepare == !b->abort &&
                     (b->version < 2 || (!b->tell == !b->recall && !b->list == !b->discard)),
                 error);
}

tsp_Bool tsp_registerLayer(const tsp_Layer *layer, tsp_Error *error) {
    return enrol(LAYER, layer, layer ? layer->version : 0, layer && layer->name && layer->call,
                 error);
}

const char *tsp_backendScheme(tsp_Word index) {
    const tsp_Backend *backend = entry_at(BACKEND, index);
    return backend ? backend->scheme : NULL;
}

const char *tsp_backendSummary(tsp_Word index) {
    const tsp_Backend *backend = entry_at(BACKEND, index);
    return backend ? backend->summary : NULL;
}
