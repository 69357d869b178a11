/* Which layers a store has: reading its header, and changing it. */
#include "core/failure.h"
#include "core/fetch.h"
#include "core/journal.h"
#include "core/registry.h"
#include "core/stack.h"
#include "core/transaction.h"

#include <stdio.h>
#include <string.h>

enum { CHANGES_BETWEEN_COMMITS = 100000 };

static Level *find_level(Level *levels, size_t count, const tsp_Layer *layer) {
    for (size_t i = 0; i < count; i++)
        if (levels[i].layer == layer)
            return &levels[i];
    return NULL;
}

static void release(Level *level) {
    if (level->state && level->layer->release)
        level->layer->release(level->state);
    free(level->state);
    level->state = NULL;
}

void layering_free(tsp_Store s) {
    for (size_t i = 0; i < s->stack.count; i++)
        release(&s->stack.layers[i]);
}

static void join_names(const Level *levels, size_t count, char *names) {
    names[0] = '\0';
    for (size_t i = 0; i < count; i++)
        names += sprintf(names, "%s%s", i > 0 ? "," : "", levels[i].layer->name);
}

static bool install(tsp_Store s, Level *levels, size_t count) {
    Stack *stack = &s->stack;
    for (size_t i = 0; i < count; i++) {
        if (find_level(stack->layers, stack->count, levels[i].layer) ||
            (levels[i].state = calloc(1, levels[i].layer->stateBytes + 1)))
            continue;
        while (i-- > 0)
            free(levels[i].state);
        return error_memory(&s->cause);
    }
    for (size_t i = 0; i < count; i++) {
        Level *old =
            levels[i].state ? NULL : find_level(stack->layers, stack->count, levels[i].layer);
        if (old) {
            levels[i].state = old->state;
            old->state = NULL;
        }
        levels[i].wanted_from_here =
            levels[i].layer->ops | (i > 0 ? levels[i - 1].wanted_from_here : 0);
    }
    layering_free(s);
    memcpy(stack->layers, levels, count * sizeof *levels);
    stack->count = count;
    join_names(levels, count, stack->names);
    return true;
}

static bool bad_header(tsp_Store s) {
    return error_set(&s->cause, tsp_Failure_CORRUPT, "the store's list of layers is damaged");
}

static bool read_level(tsp_Store s, size_t index, Level *levels) {
    char name[LONGEST_LAYER_NAME + 1] = "";
    const Object *header = fetch(s, s->root);
    if (!header)
        return false;
    const tsp_Word *slots = header->slots + AT_FIRST_LAYER + index * SLOTS_PER_LAYER;
    levels[index] = (Level){.root = slots[1]};
    const Object *text = tagged_is_oid(slots[0]) ? fetch(s, slots[0]) : NULL;
    if (!text && s->cause.code != tsp_Failure_ERROR && tagged_is_oid(slots[0]))
        return false;
    if (!text || !format_is_bytes(text->format) || text->nSlots > LONGEST_LAYER_NAME)
        return bad_header(s);
    memcpy(name, text->slots, text->nSlots);
    levels[index].layer = registry_find_layer(name, &s->cause);
    if (!levels[index].layer)
        return error_set(&s->cause, tsp_Failure_UNSUPPORTED,
                         "the store has the layer \"%s\", which this program has not registered",
                         name);
    return !find_level(levels, index, levels[index].layer) || bad_header(s);
}

static bool read_levels(tsp_Store s, Level *levels, size_t *count) {
    const Object *resident = heap_find(&s->heap, s->root);
    Glimpse glimpse = {.header = resident ? object_header(resident) : (tsp_Header){0}};
    if (!resident && !fetch_glimpse(s, s->root, WANT_HEADER, &glimpse))
        return false;
    const tsp_Header *header = &glimpse.header;
    *count = header->isPrivate ? header->nSlots / SLOTS_PER_LAYER : 0;
    if (header->isPrivate && header->format >> tsp_Format_CLIENT_SHIFT != 0)
        return error_set(&s->cause, tsp_Failure_UNSUPPORTED,
                         "the store's layers have a newer format; upgrade libtsp");
    if (header->isPrivate &&
        (header->format != tsp_Format_TAGGED || *count == 0 || *count > MOST_LAYERS ||
         header->nSlots != AT_FIRST_LAYER + *count * SLOTS_PER_LAYER))
        return bad_header(s);
    for (size_t i = 0; i < *count; i++)
        if (!read_level(s, i, levels))
            return false;
    return true;
}

/* Salvage goes on without the layers, and sees the store as it really is. */
bool layering_read(tsp_Store s) {
    Stack *stack = &s->stack;
    Level levels[MOST_LAYERS];
    size_t count = 0;
    stack_revoke_clearance(s);
    stack_set_level(s, 0, true);
    const bool is_known = s->root == stack->examined_root;
    bool ok = is_known || (read_levels(s, levels, &count) && install(s, levels, count));
    stack->is_suspended = !ok && s->address.public.salvage && s->cause.code == tsp_Failure_CORRUPT;
    if (ok)
        stack->examined_root = s->root;
    stack_set_level(s, stack->is_suspended ? 0 : stack->count, stack->is_suspended);
    if (!ok && !stack->is_suspended)
        s->state = STATE_BROKEN; /* rather than go on unguarded */
    return ok || stack->is_suspended;
}

static bool parse(tsp_Store s, const char *list, Level *levels, size_t *count) {
    for (*count = 0; *list; list += *list == ',') {
        char name[LONGEST_LAYER_NAME + 2];
        snprintf(name, sizeof name, "%.*s", (int)strcspn(list, ","), list);
        list += strcspn(list, ",");
        const tsp_Layer *layer = registry_find_layer(name, &s->cause);
        if (!layer)
            return false;
        if (*count == MOST_LAYERS || find_level(levels, *count, layer))
            return error_set(&s->cause, tsp_Failure_ERROR,
                             "a store has at most %d layers, each once", MOST_LAYERS);
        size_t at = (*count)++;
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
static void write_header(tsp_Store s, const Level *levels, size_t count) {
    tsp_Tagged root = tsp_getRoot(s);
    if (count > 0) {
        root = tsp_newArrayInit(s, tsp_Format_TAGGED, 1, root);
        tsp_resize(s, root, AT_FIRST_LAYER + count * SLOTS_PER_LAYER);
    }
    for (size_t i = 0; i < count; i++) {
        const tsp_Layer *layer = levels[i].layer;
        const Level *old = find_level(s->stack.layers, s->stack.count, layer);
        const tsp_Word slots[] = {new_name(s, layer->name), old             ? old->root
                                                            : layer->create ? layer->create(s)
                                                                            : tsp_NIL};
        tsp_setWords(s, SLOTS_PER_LAYER, root, AT_FIRST_LAYER + i * SLOTS_PER_LAYER, slots);
    }
    s->root = root;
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
    for (tsp_OID oid = s->root; ok && tagged_is_oid(oid);) {
        tsp_enter(s);
        unwrap_object(&u, oid);
        ok = journal_leave_quietly(s) &&
             (++u.visited % CHANGES_BETWEEN_COMMITS != 0 ||
              (store_proceed(s, "removing a layer", u.visited, &s->cause) &&
               transaction_complete(s)));
        uint64_t number;
        if (!queue_pop(&u.numbers.waiting, &number))
            break;
        oid = tagged_oid(number);
    }
    frontier_free(&u.numbers);
    return ok;
}

static bool change(tsp_Store s, const char *list) {
    Stack *stack = &s->stack;
    Level levels[MOST_LAYERS];
    size_t count;
    char names[sizeof stack->names];
    if (!parse(s, list, levels, &count))
        return false;
    join_names(levels, count, names);
    if (strcmp(names, stack->names) == 0)
        return true;
    stack_set_level(s, 0, true);
    tsp_enter(s);
    write_header(s, levels, count);
    bool ok = journal_leave_quietly(s);
    for (size_t i = 0, before = stack->count; ok && i < before; i++)
        if (stack->layers[i].layer->unwrap && !find_level(levels, count, stack->layers[i].layer))
            ok = unwrap_store(s, stack->layers[i].layer);
    if (!ok)
        s->state = STATE_BROKEN;
    return ok && layering_read(s) && transaction_complete(s);
}

bool layering_apply_option(tsp_Store s, bool is_new) {
    Level levels[MOST_LAYERS];
    size_t count;
    char names[sizeof s->stack.names];
    if (!s->address.layers || is_new)
        return !s->address.layers || change(s, s->address.layers);
    if (!parse(s, s->address.layers, levels, &count))
        return false;
    join_names(levels, count, names);
    /* A backend without drafts can be caught by a crash before its first commit. */
    if (s->root == tsp_NIL && !s->backend->publish)
        return s->address.public.readOnly || change(s, names);
    return s->stack.is_suspended || strcmp(names, s->stack.names) == 0 ||
           error_set(&s->cause, tsp_Failure_ERROR,
                     "the store's layers are \"%s\"; to change them, copy it to a new store with "
                     "?layers=%s",
                     s->stack.names, names);
}

const char *tsp_layers(tsp_Store s) {
    return s->stack.names;
}

tsp_Bool tsp_hasLayer(tsp_Store s, const char *name) {
    for (size_t i = 0; name && i < s->stack.count; i++)
        if (strcmp(s->stack.layers[i].layer->name, name) == 0)
            return tsp_TRUE;
    return tsp_FALSE;
}

tsp_Bool tsp_setLayers(tsp_Store s, const char *list) {
    if (!store_is_idle(s) || !(s->is_draft || error_set(&s->cause, tsp_Failure_ERROR,
                                                        "only a draft can change its layers")))
        return failure_raise(s);
    return tsp_callLayer(s, "tsp.suspend", &(tsp_Call){0}) && (change(s, list) || failure_raise(s));
}

tsp_Bool tsp_suspendLayers(tsp_Store s) {
    if (s->stack.is_suspended)
        return tsp_TRUE;
    if (!tsp_callLayer(s, "tsp.suspend", &(tsp_Call){0}))
        return tsp_FALSE;
    s->stack.is_suspended = true;
    stack_set_level(s, 0, true);
    return tsp_TRUE;
}

tsp_Bool tsp_resumeLayers(tsp_Store s) {
    return s->state == STATE_BROKEN || layering_read(s) || failure_raise(s);
}
