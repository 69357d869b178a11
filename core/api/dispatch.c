/* All layers work on the one handle. A layer's own calls go only to those beneath it because the
 * handle's level is lowered while it runs. Beneath the last, `perform` hands the call to the parts.
 */
#include "core/api/dispatch.h"

#include "core/access/access.h"
#include "core/api/failure.h"
#include "core/api/header.h"
#include "core/api/state.h"
#include "support/invariant.h"

#include <inttypes.h>
#include <string.h>

static bool create(tsp_Store s, tsp_Call *call, size_t width) {
    const Shape shape = shape_of(call->format, call->count, NEW, call->isPrivate);
    call->oid = access_check_shape(call->format, width, call->count, &s->cause)
                    ? access_create(&s->changes, shape, call->word, &s->cause)
                    : tsp_NIL;
    return call->oid != tsp_NIL;
}

static bool read_header(tsp_Store s, tsp_Call *call) {
    const Object *object = dispatch_fetch_for(s, call->op, call->oid);
    call->word = object ? dispatch_header_field(object, call->op) : 0;
    return object != NULL;
}

static bool open_object(tsp_Store s, tsp_Call *call) {
    call->buffer = access_open(&s->changes, call->oid, call->op == tsp_Op_OPEN_WRITE,
                               !s->compound.is_only_opening, &s->cause);
    return call->buffer != NULL;
}

static bool refuse_extension(tsp_Store s, const tsp_Call *call) {
    if (call->op != tsp_Op_EXTENSION || !call->name)
        return error_set(&s->cause, tsp_Failure_ERROR, "a layer passed on a malformed call");
    const int length = (int)strcspn(call->name, ".");
    return strncmp(call->name, "tsp.", 4) == 0 ||
           error_set(&s->cause, tsp_Failure_UNSUPPORTED,
                     "the store has no %.*s layer; copy it to a new store with ?layers=%.*s",
                     length, call->name, length, call->name);
}

static bool perform(tsp_Store s, tsp_Call *c) {
    Changes *changes = &s->changes;
    tsp_Error *error = &s->cause;
    const Run run = {c->oid, c->isBytes ? BYTE : WORD, c->index, c->count},
              from = {c->from, run.width, c->fromIndex, c->count};
    /* clang-format off */
    switch (c->op) {
    case tsp_Op_GET_ROOT:      return header_get_root(s, &c->word);
    case tsp_Op_SET_ROOT:      return header_set_root(s, c->word);
    case tsp_Op_NEW:           return create(s, c, run.width);
    case tsp_Op_READ:          return access_read(changes, &run, c->buffer, error);
    case tsp_Op_WRITE:         return access_write(changes, &run, c->data, error);
    case tsp_Op_MOVE:          return access_move(changes, &from, &run, error);
    case tsp_Op_GET_SIZE:
    case tsp_Op_GET_FORMAT:
    case tsp_Op_GET_IMMUTABLE:
    case tsp_Op_GET_META:      return read_header(s, c);
    case tsp_Op_RESIZE:        return access_resize(changes, c->oid, c->count, error);
    case tsp_Op_SET_FORMAT:    return access_set_format(changes, c->oid, c->format, error);
    case tsp_Op_SET_IMMUTABLE: return access_set_immutable(changes, c->oid, c->word != 0, error);
    case tsp_Op_SET_META:      return access_set_meta(changes, c->oid, c->word, error);
    case tsp_Op_OPEN_READ:
    case tsp_Op_OPEN_WRITE:    return open_object(s, c);
    case tsp_Op_CLOSE:         return access_close(changes, c->oid, error);
    case tsp_Op_PREPARE:
    case tsp_Op_ROLLED_BACK:   return true;
    default:                   return refuse_extension(s, c);
    }
    /* clang-format on */
}

/* Gives the call to the next layer beneath `level` that wants it, or else to the store. */
static void pass_down(tsp_Store s, tsp_Call *call, size_t level) {
    Stack *stack = &s->stack;
    const size_t callers_level = stack->level;
    const bool was_inside = stack_is_inside(stack);
    const tsp_Bool may_repeat = call->mayRepeat;
    if (call->op == tsp_Op_EXTENSION)
        stack_stop_ignoring(stack);
    /* A grant covers every kind of read, so a layer that watches only other kinds must be asked. */
    while (level > 0 && !(stack->layers.levels[level - 1].ops & tsp_OP_BIT(call->op & 63)))
        stack->is_vetoed |= (stack->layers.levels[--level].ops & READING_OPS) != 0;
    stack_set_level(stack, level > 0 ? level - 1 : 0, true);
    call->mayRepeat = level == 0;
    if (level > 0)
        stack->layers.levels[level - 1].layer->call(s, stack->layers.levels[level - 1].state, call);
    else if (!state_is_open(s) || !perform(s, call))
        failure_raise(s);
    stack->is_vetoed |= !call->mayRepeat;
    call->mayRepeat = may_repeat;
    stack_set_level(stack, callers_level, was_inside);
}

/* Once inside the layers a call could reach private objects, so a client's is checked before. */
static bool names_only_public(tsp_Store s, const tsp_Call *call) {
    Reads *reads = &s->reads;
    const tsp_Op op = call->op;
    const bool has_oid =
        (op > tsp_Op_NEW && op <= tsp_Op_CLOSE) || (op == tsp_Op_EXTENSION && call->oid != tsp_NIL);
    const bool has_word =
        (op == tsp_Op_SET_ROOT || op == tsp_Op_SET_META) && tagged_is_oid(call->word);
    if (op == tsp_Op_EXTENSION && dispatch_is_transient(s, call->oid))
        return error_set(&s->cause, tsp_Failure_ERROR,
                         "object %#" PRIx64 " is transient, and no layer deals with those",
                         call->oid);
    return stack_is_inside(&s->stack) ||
           ((op != tsp_Op_MOVE || reads_find(reads, call->from, &s->cause)) &&
            (!has_word || reads_find(reads, call->word, &s->cause)) &&
            (!has_oid || reads_find(reads, call->oid, &s->cause)));
}

static void grant_if_agreed(tsp_Store s, const tsp_Call *call) {
    Object *object = tsp_OP_BIT(call->op) & READING_OPS ? heap_find(&s->heap, call->oid) : NULL;
    if (object && !s->stack.is_vetoed && !stack_is_inside(&s->stack) && !s->compound.failed)
        reads_grant(&s->reads, object);
}

bool dispatch(tsp_Store s, tsp_Call *call) {
    Stack *stack = &s->stack;
    /* After a failure nothing can last but a close, and layers should not have to think about it.
     */
    const bool is_hopeless = s->compound.depth > 0 && s->compound.failed;
    if (is_hopeless && call->op != tsp_Op_CLOSE)
        return false;
    if (!state_is_open(s) || !names_only_public(s, call))
        return failure_raise(s);
    const bool was_vetoed = stack->is_vetoed;
    stack->is_vetoed = false;
    tsp_enter(s);
    s->compound.is_only_opening = s->compound.depth == 1 && call->op == tsp_Op_OPEN_WRITE;
    pass_down(s, call, is_hopeless ? 0 : stack->level);
    s->compound.is_only_opening = false;
    if (call->op == tsp_Op_EXTENSION)
        stack_new_epoch(stack);
    grant_if_agreed(s, call);
    stack->is_vetoed |= was_vetoed;
    RUN_CHECK(stack_check(stack));
    return tsp_leave(s);
}

void tsp_forward(tsp_Store s, tsp_Call *call) {
    if (!stack_is_inside(&s->stack))
        tsp_fail(s, tsp_Failure_ERROR, "only a layer may forward a call");
    else if (s->compound.depth == 0)
        dispatch(s, call);
    else if (!s->compound.failed)
        pass_down(s, call, s->stack.level);
}

tsp_Bool tsp_callLayer(tsp_Store s, const char *name, tsp_Call *call) {
    call->op = tsp_Op_EXTENSION;
    call->name = name;
    return dispatch(s, call);
}

tsp_Tagged tsp_layerRoot(tsp_Store s) {
    const Level *level = stack_running(&s->stack);
    if (!level)
        tsp_fail(s, tsp_Failure_ERROR, "only a layer has a layer root");
    return level ? level->root : tsp_NIL;
}

void tsp_layerIgnore(tsp_Store s, tsp_Word ops) {
    Level *level = stack_running(&s->stack);
    if (level)
        level->ops &= ~(ops & (tsp_OP_BIT(tsp_Op_PREPARE) - 1));
    else
        tsp_fail(s, tsp_Failure_ERROR, "only a layer can ignore calls");
}

tsp_Word tsp_layerEpoch(tsp_Store s) {
    return s->stack.epoch;
}

tsp_Word tsp_birthOrder(tsp_Store s, tsp_OID oid) {
    return oid == tsp_NIL       ? oids_count(&s->oids)
           : tagged_is_oid(oid) ? oids_order(&s->oids, oid)
                                : 0;
}

void tsp_aboveLayers(tsp_Store s, void (*function)(tsp_Store s, void *context), void *context) {
    Stack *stack = &s->stack;
    const size_t level = stack->level;
    const bool is_inside = stack_is_inside(stack);
    stack_set_level(stack, stack->layers.count, false);
    function(s, context);
    stack_set_level(stack, level, is_inside);
}

tsp_Bool tsp_isPrivate(tsp_Store s, tsp_Tagged word) {
    if (!stack_is_inside(&s->stack) || !tagged_is_oid(word))
        return tsp_FALSE;
    const Object *object = state_is_open(s) ? reads_find(&s->reads, word, &s->cause) : NULL;
    return object ? object_is(object, IS_PRIVATE) : failure_raise(s);
}
