/* Adds two backends of interface version 1, xlmdb and xbags, to the conformance program. They are
 * the built-in ones with nothing that came later, so the library must take its slower ways. */
#include <stddef.h>
#include <string.h>
#include <tsp/backend.h>

extern const tsp_Backend lmdb_backend, bags_backend;

typedef struct {
    tsp_View view;
    tsp_View *outer;
} VagueView;

static void forget_all(tsp_View *view, tsp_OID oid) {
    (void)oid;
    ((VagueView *)view)->outer->forget(((VagueView *)view)->outer, tsp_NIL);
}

static tsp_Bool refresh_lmdb(void *state, tsp_View *view, tsp_Error *error) {
    VagueView vague = {{.forget = forget_all}, view};
    const tsp_Bool ok = lmdb_backend.refresh(state, &vague.view, error);
    view->root = vague.view.root;
    return ok;
}

static tsp_Bool refresh_bags(void *state, tsp_View *view, tsp_Error *error) {
    view->made = NULL;
    return bags_backend.refresh(state, view, error);
}

/* What lies past the end of such a table is no pointer, so any use of it crashes. */
static tsp_Backend first_version_of(const tsp_Backend *backend, const char *scheme) {
    tsp_Backend old;
    memset(&old, 0xAB, sizeof old);
    memcpy(&old, backend, offsetof(tsp_Backend, refreshExclusively));
    old.version = 1;
    old.scheme = scheme;
    old.recognize = NULL;
    return old;
}

__attribute__((constructor)) static void register_old_backends(void) {
    static tsp_Backend lmdb, bags;
    lmdb = first_version_of(&lmdb_backend, "xlmdb");
    lmdb.refresh = refresh_lmdb;
    lmdb.rest = NULL;
    bags = first_version_of(&bags_backend, "xbags");
    bags.refresh = refresh_bags;
    tsp_registerBackend(&lmdb, NULL);
    tsp_registerBackend(&bags, NULL);
}
