/* Sending calls through the layers. All of them work on the one handle: a layer's own calls go only
 * to those beneath it because the handle's level is lowered while it runs. At level 0 nothing is
 * intercepted, so the public functions themselves carry a call out. */
#include "core/stack.h"

#include "core/edit.h"
#include "core/failure.h"
#include "core/fetch.h"

#include <string.h>

#define READING_OPS                                                                                \
    (tsp_OP_BIT(tsp_Op_READ) | tsp_OP_BIT(tsp_Op_GET_SIZE) | tsp_OP_BIT(tsp_Op_GET_FORMAT) |       \
     tsp_OP_BIT(tsp_Op_GET_IMMUTABLE))

void stack_check(tsp_Store s) {
    const Stack *stack = &s->stack;
    tsp_Word wanted = 0;
    INVARIANT(stack->count <= MOST_LAYERS && stack->level <= stack->count);
    INVARIANT(stack->is_inside || stack->level == stack->count);
    for (size_t i = 0; i < stack->level; i++) {
        wanted |= stack->layers[i].layer->ops;
        INVARIANT(stack->layers[i].state && stack->layers[i].wanted_from_here == wanted);
    }
    INVARIANT(stack->wanted == wanted);
    INVARIANT(s->clearance != 0);
}

void stack_revoke_clearance(tsp_Store s) {
    s->stack.epoch++;
    if (++s->clearance != 0)
        return;
    for (int standing = 0; standing < STANDINGS; standing++)
        for (size_t i = 0; i < s->heap.lists[standing].count; i++)
            s->heap.lists[standing].items[i]->clearance = 0;
    s->clearance = 1;
}

void stack_set_level(tsp_Store s, size_t level, bool is_inside) {
    s->stack.level = level;
    s->stack.is_inside = is_inside;
    s->stack.wanted = level > 0 ? s->stack.layers[level - 1].wanted_from_here : 0;
}

static void thaw(tsp_Store s, tsp_OID oid) {
    Object *object = fetch(s, oid);
    if (object && (!object->immutable || edit_note(s, object, 0, 0)))
        object->immutable = false;
    else
        failure_raise(s);
}

static tsp_OID make(tsp_Store s, const tsp_Call *call) {
    const tsp_OID oid =
        call->isBytes ? tsp_newByteArrayInit(s, call->format, call->count, (tsp_Byte)call->word)
                      : tsp_newArrayInit(s, call->format, call->count, call->word);
    if (oid != tsp_NIL)
        heap_find(&s->heap, oid)->is_private = call->isPrivate;
    return oid;
}

static void move_slots(tsp_Store s, const tsp_Call *c) {
    if (c->op == tsp_Op_MOVE)
        (c->isBytes ? tsp_moveBytes : tsp_moveWords)(s, c->count, c->from, c->fromIndex, c->oid,
                                                     c->index);
    else if (c->op == tsp_Op_READ && c->isBytes)
        tsp_getBytes(s, c->count, c->oid, c->index, c->buffer);
    else if (c->op == tsp_Op_READ)
        tsp_getWords(s, c->count, c->oid, c->index, c->buffer);
    else if (c->isBytes)
        tsp_setBytes(s, c->count, c->oid, c->index, c->data);
    else
        tsp_setWords(s, c->count, c->oid, c->index, c->data);
}

static void perform(tsp_Store s, tsp_Call *c) {
    /* clang-format off */
    switch (c->op) {
    case tsp_Op_GET_ROOT:      c->word = tsp_getRoot(s); break;
    case tsp_Op_SET_ROOT:      tsp_setRoot(s, c->word); break;
    case tsp_Op_NEW:           c->oid = make(s, c); break;
    case tsp_Op_READ:
    case tsp_Op_WRITE:
    case tsp_Op_MOVE:          move_slots(s, c); break;
    case tsp_Op_GET_SIZE:      c->word = tsp_nSlots(s, c->oid); break;
    case tsp_Op_RESIZE:        tsp_resize(s, c->oid, c->count); break;
    case tsp_Op_GET_FORMAT:    c->word = tsp_getFormat(s, c->oid); break;
    case tsp_Op_SET_FORMAT:    tsp_setFormat(s, c->oid, c->format); break;
    case tsp_Op_GET_IMMUTABLE: c->word = (tsp_Word)tsp_isImmutable(s, c->oid); break;
    case tsp_Op_SET_IMMUTABLE: (c->word ? tsp_setImmutable : thaw)(s, c->oid); break;
    case tsp_Op_GET_META:      c->word = tsp_getMeta(s, c->oid); break;
    case tsp_Op_SET_META:      tsp_setMeta(s, c->oid, c->word); break;
    case tsp_Op_OPEN_READ:     c->buffer = (void *)(uintptr_t)tsp_openRead(s, c->oid); break;
    case tsp_Op_OPEN_WRITE:    c->buffer = tsp_openReadWriteLock(s, c->oid); break;
    case tsp_Op_CLOSE:         tsp_close(s, c->oid); break;
    case tsp_Op_PREPARE:
    case tsp_Op_ROLLED_BACK:   break;
    default:
        if (c->op != tsp_Op_EXTENSION || !c->name)
            tsp_fail(s, tsp_Failure_ERROR, "a layer passed on a malformed call");
        else if (strncmp(c->name, "tsp.", 4) != 0)
            tsp_fail(s, tsp_Failure_UNSUPPORTED,
                     "the store has no %.*s layer; copy it to a new store with ?layers=%.*s",
                     (int)strcspn(c->name, "."), c->name, (int)strcspn(c->name, "."), c->name);
    }
    /* clang-format on */
}

static void pass_down(tsp_Store s, tsp_Call *call) {
    Stack *stack = &s->stack;
    const size_t level = stack->level;
    const bool was_inside = stack->is_inside;
    const tsp_Bool may_repeat = call->mayRepeat;
    size_t below = level;
    while (below > 0 && !(stack->layers[below - 1].layer->ops & tsp_OP_BIT(call->op & 63)))
        below--;
    stack_set_level(s, below > 0 ? below - 1 : 0, true);
    call->mayRepeat = below == 0;
    if (below > 0)
        stack->layers[below - 1].layer->call(s, stack->layers[below - 1].state, call);
    else
        perform(s, call);
    stack->is_vetoed |= !call->mayRepeat;
    call->mayRepeat = may_repeat;
    stack_set_level(s, level, was_inside);
}

/* Once inside the layers a call could reach private objects, so a client's is checked before. */
static bool names_only_public(tsp_Store s, const tsp_Call *call) {
    const tsp_Op op = call->op;
    const bool has_oid = op > tsp_Op_NEW && op <= tsp_Op_CLOSE;
    const bool has_word =
        (op == tsp_Op_SET_ROOT || op == tsp_Op_SET_META) && tagged_is_oid(call->word);
    return store_is_open(s) &&
           (s->stack.is_inside ||
            ((op != tsp_Op_MOVE || fetch(s, call->from)) && (!has_word || fetch(s, call->word)) &&
             (!(has_oid || (op == tsp_Op_EXTENSION && call->oid != tsp_NIL)) ||
              fetch(s, call->oid))));
}

bool stack_call(tsp_Store s, tsp_Call *call) {
    /* After a failure nothing can last but a close, and layers should not have to think about it.
     */
    const bool is_hopeless = s->journal.depth > 0 && s->journal.failed;
    if (is_hopeless && call->op != tsp_Op_CLOSE)
        return false;
    if (!names_only_public(s, call))
        return failure_raise(s);
    const size_t level = s->stack.level;
    const bool is_inside = s->stack.is_inside, was_vetoed = s->stack.is_vetoed;
    s->stack.is_vetoed = false;
    tsp_enter(s);
    if (is_hopeless)
        stack_set_level(s, 0, true);
    /* Nobody can have written through the pointer before this call ends. */
    s->journal.ignores_opening = s->journal.depth == 1 && call->op == tsp_Op_OPEN_WRITE;
    pass_down(s, call);
    s->journal.ignores_opening = false;
    stack_set_level(s, level, is_inside);
    if (call->op == tsp_Op_EXTENSION)
        stack_revoke_clearance(s);
    Object *object = (tsp_OP_BIT(call->op) & READING_OPS) ? heap_find(&s->heap, call->oid) : NULL;
    if (object && !s->stack.is_vetoed && !is_inside && !s->journal.failed)
        object->clearance = s->clearance;
    s->stack.is_vetoed |= was_vetoed;
    RUN_CHECK(stack_check(s));
    return tsp_leave(s);
}

void tsp_forward(tsp_Store s, tsp_Call *call) {
    if (!s->stack.is_inside) {
        tsp_fail(s, tsp_Failure_ERROR, "only a layer may forward a call");
    } else if (s->journal.depth == 0) {
        stack_call(s, call);
    } else if (!s->journal.failed) {
        pass_down(s, call);
    }
}

tsp_Bool tsp_callLayer(tsp_Store s, const char *name, tsp_Call *call) {
    call->op = tsp_Op_EXTENSION;
    call->name = name;
    return stack_call(s, call);
}

tsp_Tagged tsp_layerRoot(tsp_Store s) {
    if (s->stack.is_inside && !s->stack.is_suspended && s->stack.level < s->stack.count)
        return s->stack.layers[s->stack.level].root;
    tsp_fail(s, tsp_Failure_ERROR, "only a layer has a layer root");
    return tsp_NIL;
}

tsp_Word tsp_layerEpoch(tsp_Store s) {
    return s->stack.epoch;
}

void tsp_aboveLayers(tsp_Store s, void (*function)(tsp_Store s, void *context), void *context) {
    const size_t level = s->stack.level;
    const bool is_inside = s->stack.is_inside;
    stack_set_level(s, s->stack.count, false);
    function(s, context);
    stack_set_level(s, level, is_inside);
}

tsp_Bool tsp_isPrivate(tsp_Store s, tsp_Tagged word) {
    if (!s->stack.is_inside || !tagged_is_oid(word))
        return tsp_FALSE;
    const Object *object = fetch(s, word);
    return object ? object->is_private : failure_raise(s);
}
