#include "core/api/header.h"

#include "core/registry.h"

#include <string.h>

static Object *fetch_header(tsp_Store s) {
    return reads_fetch_any(&s->reads, s->changes.root, &s->cause);
}

static bool bad_header(tsp_Store s) {
    return error_set(&s->cause, tsp_Failure_CORRUPT, "the store's list of layers is damaged");
}

static bool read_level(tsp_Store s, Layers *layers) {
    char name[LONGEST_LAYER_NAME + 1] = "";
    const Object *header = fetch_header(s);
    if (!header)
        return false;
    const tsp_Word *slots = header->slots + AT_FIRST_LAYER + layers->count * SLOTS_PER_LAYER;
    const tsp_Tagged root = slots[1];
    const Object *text = reads_fetch_any(&s->reads, slots[0], &s->cause);
    if (!text && s->cause.code != tsp_Failure_ERROR)
        return false;
    if (!text || !format_is_bytes(text->format) || object_slots(text) > LONGEST_LAYER_NAME)
        return bad_header(s);
    memcpy(name, text->slots, object_slots(text));
    const tsp_Layer *layer = registry_find_layer(name, &s->cause);
    if (!layer)
        return error_set(&s->cause, tsp_Failure_UNSUPPORTED,
                         "the store has the layer \"%s\", which this program has not registered",
                         name);
    if (layers_find(layers, layer))
        return bad_header(s);
    layers->levels[layers->count++] = (Level){layer, .root = root};
    return true;
}

static bool read_levels(tsp_Store s, Layers *layers) {
    const Object *resident = heap_find(&s->heap, s->changes.root);
    StoredObject stored = {.header = resident ? object_header(resident) : (tsp_Header){0}};
    if (!resident && !storage_read(&s->storage, s->changes.root, WANT_HEADER, &stored, &s->cause))
        return false;
    const tsp_Header *header = &stored.header;
    const size_t count = header->isPrivate ? header->nSlots / SLOTS_PER_LAYER : 0;
    if (header->isPrivate && header->format >> tsp_Format_CLIENT_SHIFT != 0)
        return error_set(&s->cause, tsp_Failure_UNSUPPORTED,
                         "the store's layers have a newer format; upgrade libtsp");
    if (header->isPrivate &&
        (header->format != tsp_Format_TAGGED || count == 0 || count > MOST_LAYERS ||
         header->nSlots != AT_FIRST_LAYER + count * SLOTS_PER_LAYER))
        return bad_header(s);
    while (layers->count < count)
        if (!read_level(s, layers))
            return false;
    return true;
}

/* Salvage goes on without the layers, and sees the store as it really is. */
bool header_read_layers(tsp_Store s) {
    Stack *stack = &s->stack;
    Layers layers = {0};
    stack_new_epoch(stack);
    const bool ok =
        s->changes.root == stack->examined_root ||
        (read_levels(s, &layers) && (stack_install(stack, &layers) || error_memory(&s->cause)));
    stack->is_suspended = !ok && s->address.public.salvage && s->cause.code == tsp_Failure_CORRUPT;
    if (ok)
        stack->examined_root = s->changes.root;
    stack_set_level(stack, stack->is_suspended ? 0 : stack->layers.count, stack->is_suspended);
    if (!ok && !stack->is_suspended) /* rather than go on unguarded */
        transaction_set_state(&s->transaction, STATE_BROKEN);
    return ok || stack->is_suspended;
}

static bool has_header(tsp_Store s) {
    return s->stack.layers.count > 0 && !s->stack.is_suspended;
}

bool header_get_root(tsp_Store s, tsp_Tagged *root) {
    const Object *header = has_header(s) ? fetch_header(s) : NULL;
    s->reads.set.root = true;
    *root = header ? header->slots[AT_CLIENT_ROOT] : s->changes.root;
    return header || !has_header(s);
}

bool header_set_root(tsp_Store s, tsp_Tagged root) {
    Object *header = NULL;
    s->reads.set.root =
        true; /* setting it to what it was is no change, and must not pass for one */
    if (!storage_is_writable(&s->storage, &s->cause) ||
        (tagged_is_oid(root) && !reads_fetch(&s->reads, root, &s->cause)) ||
        (has_header(s) && !((header = fetch_header(s)) &&
                            changes_note(&s->changes, header, 0, sizeof root, &s->cause))))
        return false;
    *(header ? &header->slots[AT_CLIENT_ROOT] : &s->changes.root) = root;
    return true;
}
