#include "core/registry.h"

#include "core/failure.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>

enum { MOST_REGISTERED = 64 };

/* Entries are only ever appended, so readers need no lock. */
static _Atomic(const tsp_Backend *) registered[MOST_REGISTERED + 1];
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;

static const tsp_Backend *backend_at(tsp_Word index) {
    for (const tsp_Backend *const *builtin = builtin_backends; *builtin; builtin++)
        if (index-- == 0)
            return *builtin;
    return index < MOST_REGISTERED ? atomic_load(&registered[index]) : NULL;
}

tsp_Word registry_count(void) {
    tsp_Word count = 0;
    while (backend_at(count))
        count++;
    return count;
}

const tsp_Backend *registry_find(const char *scheme, tsp_Error *error) {
    char known[200] = "";
    const tsp_Backend *backend;
    for (tsp_Word i = 0; (backend = backend_at(i)) != NULL; i++) {
        if (strcmp(backend->scheme, scheme) == 0)
            return backend;
        snprintf(known + strlen(known), sizeof known - strlen(known), "%s%s", i > 0 ? ", " : "",
                 backend->scheme);
    }
    error_set(error, tsp_Failure_ERROR,
              "unknown scheme \"%.40s\"; the schemes are %s (put ./ before a path with a colon)",
              scheme, known);
    return NULL;
}

const tsp_Backend *registry_recognize(const char *path) {
    const tsp_Backend *backend;
    for (tsp_Word i = 0; (backend = backend_at(i)) != NULL; i++)
        if (backend->recognize && backend->recognize(path))
            break;
    return backend;
}

static bool validate(const tsp_Backend *b, tsp_Error *error) {
    if (b && b->version > TSP_BACKEND_VERSION)
        return error_set(error, tsp_Failure_UNSUPPORTED,
                         "the backend needs interface version %u, and this library has %d",
                         b->version, TSP_BACKEND_VERSION);
    if (!b || b->version == 0 || !b->scheme || !b->summary || b->nWordsPerPage == 0 || !b->open ||
        !b->close || !b->destroy || !b->capabilities || !b->refresh || !b->reserve || !b->load ||
        !b->commit || !b->scan || !b->sweep || !b->prepare != !b->abort)
        return error_set(error, tsp_Failure_ERROR, "the backend's table lacks a required field");
    if (b->scheme[0] < 'a' || b->scheme[strspn(b->scheme, "abcdefghijklmnopqrstuvwxyz0123456789")])
        return error_set(error, tsp_Failure_ERROR,
                         "a scheme is a lower case letter, then such letters and digits");
    return true;
}

static bool add(const tsp_Backend *backend, tsp_Error *error) {
    const tsp_Backend *known = registry_find(backend->scheme, error);
    if (known)
        return known == backend ||
               error_set(error, tsp_Failure_EXISTS, "the scheme \"%s\" is taken", backend->scheme);
    for (size_t i = 0; i < MOST_REGISTERED; i++) {
        if (!atomic_load(&registered[i])) {
            atomic_store(&registered[i], backend);
            return true;
        }
    }
    return error_set(error, tsp_Failure_ERROR, "no more than %d backends can be registered",
                     MOST_REGISTERED);
}

tsp_Bool tsp_registerBackend(const tsp_Backend *backend, tsp_Error *error) {
    tsp_Error cause;
    pthread_mutex_lock(&mutex);
    const bool added = validate(backend, &cause) && add(backend, &cause);
    pthread_mutex_unlock(&mutex);
    return failure_deliver(added, &cause, error);
}

const char *tsp_backendScheme(tsp_Word index) {
    const tsp_Backend *backend = backend_at(index);
    return backend ? backend->scheme : NULL;
}

const char *tsp_backendSummary(tsp_Word index) {
    const tsp_Backend *backend = backend_at(index);
    return backend ? backend->summary : NULL;
}
