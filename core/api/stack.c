#include "core/api/stack.h"

#include "support/invariant.h"

#include <stdio.h>

void stack_check(const Stack *stack) {
    const Layers *layers = &stack->layers;
    tsp_Word wanted = 0;
    INVARIANT(layers->count <= MOST_LAYERS && stack->level <= layers->count);
    INVARIANT(stack_is_inside(stack) || stack->level == layers->count);
    for (size_t i = 0; i < stack->level; i++) {
        const Level *level = &layers->levels[i];
        wanted |= level->ops;
        INVARIANT(level->state && (level->ops & ~level->layer->ops) == 0);
    }
    INVARIANT(stack->wanted == wanted && (stack->reads->is_watched || !(wanted & READING_OPS)));
}

void stack_free(Stack *stack) {
    for (size_t i = 0; i < stack->layers.count; i++) {
        Level *level = &stack->layers.levels[i];
        if (level->state && level->layer->release)
            level->layer->release(level->state);
        free(level->state);
        level->state = NULL;
    }
}

Level *stack_running(Stack *stack) {
    return stack_is_inside(stack) && !stack->is_suspended && stack->level < stack->layers.count
               ? &stack->layers.levels[stack->level]
               : NULL;
}

void stack_stop_ignoring(Stack *stack) {
    for (size_t i = 0; i < stack->layers.count; i++)
        stack->layers.levels[i].ops = stack->layers.levels[i].layer->ops;
    stack_set_level(stack, stack->level, stack_is_inside(stack));
}

void stack_new_epoch(Stack *stack) {
    stack->epoch++;
    stack_stop_ignoring(stack);
    if (stack->reads->is_watched)
        reads_revoke(stack->reads);
}

static bool add_states(Layers *layers, Layers *old) {
    for (size_t i = 0; i < layers->count; i++) {
        Level *level = &layers->levels[i];
        if (layers_find(old, level->layer) ||
            (level->state = calloc(1, level->layer->stateBytes + 1)))
            continue;
        while (i-- > 0)
            free(layers->levels[i].state);
        return false;
    }
    return true;
}

bool stack_install(Stack *stack, Layers *layers) {
    tsp_Word ops = 0;
    if (!add_states(layers, &stack->layers))
        return false;
    for (size_t i = 0; i < layers->count; i++) {
        Level *level = &layers->levels[i], *old = layers_find(&stack->layers, level->layer);
        if (old) {
            level->state = old->state;
            old->state = NULL;
        }
        level->ops = level->layer->ops;
        ops |= level->ops;
    }
    stack_free(stack);
    stack->layers = *layers;
    stack->names = layers_names(layers);
    reads_set_watched(stack->reads, ops & READING_OPS);
    stack->reads->cache->heap->table.window.metaFlags =
        ops & tsp_OP_BIT(tsp_Op_GET_META) ? 0 : IS_READABLE;
    return true;
}

Level *layers_find(Layers *layers, const tsp_Layer *layer) {
    for (size_t i = 0; i < layers->count; i++)
        if (layers->levels[i].layer == layer)
            return &layers->levels[i];
    return NULL;
}

LayerNames layers_names(const Layers *layers) {
    LayerNames names = {""};
    char *end = names.text;
    for (size_t i = 0; i < layers->count; i++)
        end += sprintf(end, "%s%s", i > 0 ? "," : "", layers->levels[i].layer->name);
    return names;
}
