/* A handle's layers, and the caller's place among them.
 *
 * Invariants:
 * 1. The client is above all layers, and cannot use private objects. Anyone lower is inside.
 * 2. `wanted` is what the layers beneath the caller's level want, and are not ignoring.
 */
#ifndef CORE_API_STACK_H
#define CORE_API_STACK_H

#include "core/cache/reads.h"
#include "core/registry.h"

#include <tsp/layer.h>

enum { MOST_LAYERS = 8 };

/* The calls that one grant covers. */
#define READING_OPS                                                                                \
    (tsp_OP_BIT(tsp_Op_READ) | tsp_OP_BIT(tsp_Op_GET_SIZE) | tsp_OP_BIT(tsp_Op_GET_FORMAT) |       \
     tsp_OP_BIT(tsp_Op_GET_IMMUTABLE))

typedef struct {
    const tsp_Layer *layer;
    void *state;
    tsp_Tagged root;
    tsp_Word ops; /* that it wants in this epoch */
} Level;

/* From the bottom up. */
typedef struct {
    size_t count;
    Level levels[MOST_LAYERS];
} Layers;

typedef struct {
    char text[MOST_LAYERS * (LONGEST_LAYER_NAME + 1)];
} LayerNames;

typedef struct {
    tsp_Word wanted;
    size_t level; /* the number of layers beneath the caller */
    Reads *reads;
    bool is_suspended;
    bool is_vetoed; /* some layer wants to see the present call again */
    tsp_Word epoch;
    tsp_Tagged examined_root; /* the real root that the layers were read from */
    Layers layers;
    LayerNames names;
} Stack;

void stack_check(const Stack *stack);
void stack_free(Stack *stack);

static inline bool stack_wants(const Stack *stack, tsp_Op op) {
    return stack->wanted & tsp_OP_BIT(op);
}

/* Whether the caller is a layer, or has suspended them. */
static inline bool stack_is_inside(const Stack *stack) {
    return stack->reads->sees_private;
}

/* The layer that is running, or NULL. */
Level *stack_running(Stack *stack);

static inline void stack_set_level(Stack *stack, size_t level, bool is_inside) {
    stack->level = level;
    stack->reads->sees_private = is_inside;
    stack->wanted = 0;
    for (size_t i = 0; i < level; i++)
        stack->wanted |= stack->layers.levels[i].ops;
}

/* Makes every layer see again all the kinds of call that it asked for. */
void stack_stop_ignoring(Stack *stack);

/* Does that too, and revokes the grants of a layer that watches reads. */
void stack_new_epoch(Stack *stack);

/* Takes these layers, keeping the state of those that stay. Fails for want of memory. */
bool stack_install(Stack *stack, Layers *layers);

/* NULL if it is not among them. */
Level *layers_find(Layers *layers, const tsp_Layer *layer);
LayerNames layers_names(const Layers *layers);

#endif
