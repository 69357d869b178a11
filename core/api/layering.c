#include "core/api/layering.h"

#include "core/api/compound.h"
#include "core/api/failure.h"
#include "core/api/header.h"
#include "core/api/state.h"
#include "core/registry.h"

#include <stdio.h>
#include <string.h>

enum { CHANGES_BETWEEN_COMMITS = 100000 };

static bool parse(const char *list, Layers *layers, tsp_Error *error) {
    Level *levels = layers->levels;
    for (layers->count = 0; *list; list += *list == ',') {
        char name[LONGEST_LAYER_NAME + 2];
        snprintf(name, sizeof name, "%.*s", (int)strcspn(list, ","), list);
        list += strcspn(list, ",");
        const tsp_Layer *layer = registry_find_layer(name, error);
        if (!layer)
            return false;
        if (layers->count == MOST_LAYERS || layers_find(layers, layer))
            return error_set(error, tsp_Failure_ERROR, "a store has at most %d layers, each once",
                             MOST_LAYERS);
        size_t at = layers->count++;
        for (; at > 0 && levels[at - 1].layer->rank > layer->rank; at--)
            levels[at] = levels[at - 1];
        levels[at] = (Level){.layer = layer};
    }
    return true;
}

static tsp_OID new_name(tsp_Store s, const char *name) {
    const tsp_OID text = tsp_newByteArray(s, tsp_Format_BYTE, strlen(name));
    tsp_setBytes(s, strlen(name), text, 0, (const tsp_Byte *)name);
    return text;
}

/* Runs inside the layers, and in a compound call. */
static void write_header(tsp_Store s, const Layers *layers) {
    const size_t count = layers->count;
    tsp_Tagged root = tsp_getRoot(s);
    if (count > 0) {
        root = tsp_newArrayInit(s, tsp_Format_TAGGED, 1, root);
        tsp_resize(s, root, AT_FIRST_LAYER + count * SLOTS_PER_LAYER);
    }
    for (size_t i = 0; i < count; i++) {
        const tsp_Layer *layer = layers->levels[i].layer;
        const Level *old = layers_find(&s->stack.layers, layer);
        const tsp_Word slots[] = {new_name(s, layer->name), old             ? old->root
                                                            : layer->create ? layer->create(s)
                                                                            : tsp_NIL};
        tsp_setWords(s, SLOTS_PER_LAYER, root, AT_FIRST_LAYER + i * SLOTS_PER_LAYER, slots);
    }
    s->changes.root = root;
}

typedef struct {
    tsp_Store s;
    const tsp_Layer *layer;
    Frontier numbers;
    uint64_t visited;
} Unwrapping;

static void meet(Unwrapping *u, tsp_Tagged word) {
    if (tagged_is_oid(word) && !frontier_meet(&u->numbers, tagged_number(word)))
        tsp_fail(u->s, tsp_Failure_OUT_OF_MEMORY, "out of memory");
}

static void unwrap_object(Unwrapping *u, tsp_OID oid) {
    tsp_Store s = u->s;
    const tsp_Word count = format_is_tagged(tsp_getFormat(s, oid)) ? tsp_nSlots(s, oid) : 0;
    for (tsp_Word i = 0; i < count; i++)
        meet(u, tsp_getWord(s, oid, i));
    const tsp_Tagged meta = tsp_getMeta(s, oid);
    const tsp_Tagged bare = tsp_isPrivate(s, meta) ? u->layer->unwrap(s, meta) : meta;
    meet(u, bare);
    if (bare == meta)
        return;
    const bool is_immutable = tsp_isImmutable(s, oid);
    tsp_forward(s, &(tsp_Call){.op = tsp_Op_SET_IMMUTABLE, .oid = oid});
    tsp_setMeta(s, oid, bare);
    if (is_immutable)
        tsp_setImmutable(s, oid);
}

/* A draft commits along the way, so that a store larger than memory can lose a layer. */
static bool unwrap_store(tsp_Store s, const tsp_Layer *layer) {
    Unwrapping u = {s, layer, .visited = 0};
    bool ok = true;
    for (tsp_OID oid = s->changes.root; ok && tagged_is_oid(oid);) {
        tsp_enter(s);
        unwrap_object(&u, oid);
        ok = compound_leave_quietly(s) &&
             (++u.visited % CHANGES_BETWEEN_COMMITS != 0 ||
              (s->client.proceed(&s->client, "removing a layer", u.visited, &s->cause) &&
               state_complete(s)));
        uint64_t number;
        if (!queue_pop(&u.numbers.waiting, &number))
            break;
        oid = tagged_oid(number);
    }
    frontier_free(&u.numbers);
    return ok;
}

static bool change(tsp_Store s, const char *list) {
    const Layers *old = &s->stack.layers;
    Layers layers;
    if (!parse(list, &layers, &s->cause))
        return false;
    const LayerNames names = layers_names(&layers);
    if (strcmp(names.text, s->stack.names.text) == 0)
        return true;
    operation_forbid_merging(s);
    stack_set_level(&s->stack, 0, true);
    tsp_enter(s);
    write_header(s, &layers);
    bool ok = compound_leave_quietly(s);
    for (size_t i = 0; ok && i < old->count; i++)
        if (old->levels[i].layer->unwrap && !layers_find(&layers, old->levels[i].layer))
            ok = unwrap_store(s, old->levels[i].layer);
    if (!ok)
        transaction_set_state(&s->transaction, STATE_BROKEN);
    return ok && header_read_layers(s) && state_complete(s);
}

bool layering_apply_option(tsp_Store s, bool is_new) {
    Layers layers;
    if (!s->address.layers || is_new)
        return !s->address.layers || change(s, s->address.layers);
    if (!parse(s->address.layers, &layers, &s->cause))
        return false;
    const LayerNames names = layers_names(&layers);
    /* A backend without drafts can be caught by a crash before its first commit. */
    if (s->changes.root == tsp_NIL && !s->storage.backend->publish)
        return s->storage.is_read_only || change(s, names.text);
    return s->stack.is_suspended || strcmp(names.text, s->stack.names.text) == 0 ||
           error_set(&s->cause, tsp_Failure_ERROR,
                     "the store's layers are \"%s\"; to change them, copy it to a new store with "
                     "?layers=%s",
                     s->stack.names.text, names.text);
}

const char *tsp_layers(tsp_Store s) {
    return s->stack.names.text;
}

tsp_Bool tsp_hasLayer(tsp_Store s, const char *name) {
    const Layers *layers = &s->stack.layers;
    for (size_t i = 0; name && i < layers->count; i++)
        if (strcmp(layers->levels[i].layer->name, name) == 0)
            return tsp_TRUE;
    return tsp_FALSE;
}

tsp_Bool tsp_setLayers(tsp_Store s, const char *list) {
    if (!state_is_between_calls(s) ||
        !(s->is_draft ||
          error_set(&s->cause, tsp_Failure_ERROR, "only a draft can change its layers")))
        return failure_raise(s);
    return tsp_callLayer(s, "tsp.suspend", &(tsp_Call){0}) && (change(s, list) || failure_raise(s));
}

tsp_Bool tsp_suspendLayers(tsp_Store s) {
    if (s->stack.is_suspended)
        return tsp_TRUE;
    if (!tsp_callLayer(s, "tsp.suspend", &(tsp_Call){0}))
        return tsp_FALSE;
    operation_forbid_merging(s);
    s->stack.is_suspended = true;
    stack_set_level(&s->stack, 0, true);
    return tsp_TRUE;
}

tsp_Bool tsp_resumeLayers(tsp_Store s) {
    return s->transaction.state == STATE_BROKEN || header_read_layers(s) || failure_raise(s);
}
