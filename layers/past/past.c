/* The lens that shows a store as it was at a savepoint. It only ever reads.
 *
 * Invariants:
 * 1. The client's objects and root are as they were, and so are the objects of other layers.
 * 2. Owners, lists and groups are those of the commit that the backend shows.
 * 3. The view has no savepoints. A log of the real store would not fit it: an older one knows
 *    nothing of the rights that have changed since, and a newer one is the future.
 * 4. While the index only grows, an object looks different only if the backend says that it has
 *    changed. Whenever the index is built anew, every object is forgotten.
 */
#include "core/past.h"

#include "layers/known.h"
#include "layers/past/rewind.h"
#include "layers/past/rights.h"

typedef struct {
    Lens lens;
    Storage *storage;
    const char *name;
    tsp_OID header;
    tsp_Word root_slot;
    tsp_Tagged savepoint_root, savepoint_names, acl_root; /* the last may be tsp_NIL */
    /* Without other layers above the savepoints, a private object in a log is the access layer's.
     */
    bool has_other_layers;
    Bitset acl_objects; /* only with them */
    Logs logs;
    bool is_index_stale;
    bool is_lost; /* the savepoint has gone */
} Past;

static bool is_blank(const Past *past, tsp_OID oid) {
    return oid == past->savepoint_root || oid == past->savepoint_names;
}

static bool may_differ(const Past *past, tsp_OID oid) {
    return oid == past->header || is_blank(past, oid) || logs_have_object(&past->logs, oid) ||
           logs_have_entry(&past->logs, oid);
}

typedef struct {
    tsp_Loader loader;
    const Past *past;
    tsp_Loader *outer;
} Sieve;

static void *sift(tsp_Loader *loader, const tsp_Header *header) {
    const Sieve *self = (Sieve *)loader;
    return may_differ(self->past, header->oid) ? NULL : self->outer->offer(self->outer, header);
}

static bool load_unchanged(const Past *past, tsp_OID oid, tsp_Loader *loader, tsp_Error *error) {
    Sieve sieve = {{.offer = sift, .wantsNeighbours = loader->wantsNeighbours}, past, loader};
    return storage_load_directly(past->storage, oid, &sieve.loader, error);
}

/* The header has the old root. A table of zeros is empty, and so is a layer's root that has only
 * that. */
static bool load_part(const Past *past, tsp_OID oid, tsp_Loader *loader, tsp_Error *error) {
    Part part;
    if (!part_read_record(past->storage, oid, 1, &part, error))
        return false;
    if (is_blank(past, oid))
        memset(part.slots, 0, sizeof part.slots);
    if (oid == past->savepoint_root)
        part.slots[ROOT_NAMES] = past->savepoint_names;
    if (oid == past->header)
        part.slots[past->root_slot] = past->logs.points.items[0].root;
    void *slots = loader->offer(loader, &part.header);
    if (slots)
        memcpy(slots, part.slots, tsp_slotBytes(&part.header));
    return true;
}

static bool is_of_acl(const Past *past, const tsp_Header *header) {
    return header->isPrivate &&
           (!past->has_other_layers || bitset_has(&past->acl_objects, tagged_number(header->oid)));
}

static bool load_changed(const Past *past, tsp_OID oid, tsp_Loader *loader, tsp_Error *error) {
    static const Logs none;
    Storage *storage = past->storage;
    tsp_Header now, then;
    if (!storage_peek(storage, oid, &now, NULL, 0, error))
        return false;
    if (now.oid == tsp_NIL)
        return true;
    const Logs *logs = is_of_acl(past, &now) ? &none : &past->logs;
    if (!rewind_header(logs, storage, &now, &then, error) ||
        (past->acl_root != tsp_NIL && !rights_keep(logs, storage, &now, &then, error)))
        return false;
    void *slots = loader->offer(loader, &then);
    return !slots || rewind_slots(logs, storage, &now, &then, slots, error);
}

static bool load(Lens *lens, tsp_OID oid, tsp_Loader *loader, tsp_Error *error) {
    const Past *past = (Past *)lens;
    if (oid == past->header || is_blank(past, oid))
        return load_part(past, oid, loader, error);
    if (logs_have_entry(&past->logs, oid))
        return rights_offer_guard(&past->logs, past->storage, oid, loader, error);
    return (logs_have_object(&past->logs, oid) ? load_changed : load_unchanged)(past, oid, loader,
                                                                                error);
}

static void forget(Lens *lens, tsp_View *view, tsp_OID oid) {
    Past *past = (Past *)lens;
    const tsp_OID guard = logs_find(&past->logs, oid, HEADER_PAGE);
    past->is_index_stale |= oid == tsp_NIL || logs_have_entry(&past->logs, oid);
    view->forget(view, oid);
    if (guard != tsp_NIL && past->acl_root != tsp_NIL)
        view->forget(view, guard);
}

static bool lose(Past *past, tsp_Error *error) {
    past->is_lost = true;
    return error_set(error, tsp_Failure_NOT_FOUND,
                     "the savepoint is gone: it has been released, rolled back past, or replaced "
                     "with the whole store; close this view");
}

/* Once the view is open it may be in a guest's hands, so only at first are the names listed. */
static bool focus(Past *past, bool is_first, bool *is_rebuilt, tsp_Error *error) {
    Storage *storage = past->storage;
    Points points = {0};
    Part root;
    if (!part_read_record(storage, past->savepoint_root, ROOT_SLOTS, &root, error))
        return false;
    const tsp_Tagged newest = root.slots[ROOT_NEWEST];
    past->savepoint_names = root.slots[ROOT_NAMES];
    const bool ok =
        points_find(storage, newest, past->name, &points, error) &&
        (points.count > 0 ||
         (is_first ? points_refuse(storage, newest, past->name, error) : lose(past, error))) &&
        logs_follow(&past->logs, storage, &points, is_rebuilt, error) &&
        (!past->has_other_layers || past->acl_root == tsp_NIL ||
         rights_list_objects(storage, past->acl_root, &past->acl_objects, error));
    array_free(&points);
    return ok;
}

/* A savepoint that has been set anew under the name, as a rollback to it does too, is taken as a
 * new view would take it. */
static bool follow(Lens *lens, tsp_View *view, tsp_Error *error) {
    Past *past = (Past *)lens;
    bool is_rebuilt = false;
    if (past->is_index_stale)
        logs_free(&past->logs);
    const bool ok = past->is_lost || view->root != past->header
                        ? lose(past, error)
                        : focus(past, false, &is_rebuilt, error);
    past->is_index_stale = !ok;
    if (!ok || is_rebuilt)
        view->forget(view, tsp_NIL);
    return ok;
}

static void release(Lens *lens) {
    Past *past = (Past *)lens;
    logs_free(&past->logs);
    bitset_free(&past->acl_objects);
    free(past);
}

/* The logs and guards are read beneath all layers, so none may hide the meta values in them. */
static bool take_layers(Past *past, const PastRequest *request, tsp_Error *error) {
    const tsp_Layer *wrapper = NULL, *obstacle = NULL;
    bool has_savepoints = false;
    for (size_t i = 0; i < request->layer_count; i++) {
        const RootedLayer *level = &request->layers[i];
        if (level->layer == &savepoint_layer || level->layer == &acl_layer) {
            *(level->layer == &acl_layer ? &past->acl_root : &past->savepoint_root) = level->root;
            has_savepoints |= level->layer == &savepoint_layer;
            obstacle = wrapper;
        } else {
            past->has_other_layers |= has_savepoints;
            wrapper = level->layer->unwrap ? level->layer : wrapper;
        }
    }
    if (!has_savepoints)
        return error_set(error, tsp_Failure_UNSUPPORTED,
                         "the store has no savepoint layer, and so no savepoints; copy it to a new "
                         "store with ?layers=savepoint");
    return !obstacle ||
           error_set(error, tsp_Failure_UNSUPPORTED,
                     "the layer \"%s\" wraps meta values beneath a built-in layer, so the past "
                     "cannot be shown; roll a copy back instead",
                     obstacle->name);
}

Lens *builtin_past(const PastRequest *request, tsp_Error *error) {
    Past *past = malloc(sizeof *past);
    bool is_rebuilt;
    if (!past) {
        error_memory(error);
        return NULL;
    }
    *past = (Past){{load, forget, follow, release},
                   request->storage,
                   request->name,
                   request->header,
                   .root_slot = request->root_slot};
    if (take_layers(past, request, error) && focus(past, true, &is_rebuilt, error))
        return &past->lens;
    release(&past->lens);
    return NULL;
}
