/* Lists. A short one holds its elements. A long one holds its length and a tree of full-sized
 * nodes, in which the digits of an index lead to its element. The tree is no deeper than the length
 * needs, and unused slots are tsp_NIL. */
#include "support/array.h"
#include "values/containers.h"
#include "values/encoding.h"

#include <inttypes.h>

enum { DIGIT_BITS = 8, NODE_SLOTS = 1 << DIGIT_BITS };
enum { LONG_LENGTH, LONG_TREE, LONG_SLOTS };

typedef struct {
    tsp_OID oid;
    tsp_Word length;
    bool is_long;
} List;

typedef struct {
    tsp_OID holder;
    tsp_Word index;
} Slot;

static List examine(tsp_Store s, tsp_OID oid) {
    if (!encoding_expect(s, oid, tsp_Type_LIST))
        return (List){0};
    if (tsp_getFormat(s, oid) != FORMAT_LONG_LIST)
        return (List){oid, tsp_nSlots(s, oid), false};
    const tsp_Value length = tsp_immediateToValue(s, tsp_getWord(s, oid, LONG_LENGTH));
    return length >= 0 || encoding_is_broken(s) ? (List){oid, (tsp_Word)length, true} : (List){0};
}

/* Of an index, for the digit that the top node uses. */
static unsigned top_shift(tsp_Word length) {
    unsigned shift = 0;
    while (length > 0 && (length - 1) >> shift >= NODE_SLOTS)
        shift += DIGIT_BITS;
    return shift;
}

static bool is_first_under(tsp_Word index, unsigned shift) {
    return index % ((tsp_Word)1 << shift) == 0;
}

typedef enum { TO_ELEMENT, MAKING_NODES, TO_WHAT_HOLDS_ONLY_IT } Descent;

static Slot descend(tsp_Store s, const List *list, tsp_Word index, Descent descent) {
    if (!list->is_long)
        return (Slot){list->oid, index};
    tsp_OID node = tsp_getWord(s, list->oid, LONG_TREE);
    for (unsigned shift = top_shift(list->length);; shift -= DIGIT_BITS) {
        const Slot slot = {node, (index >> shift) % NODE_SLOTS};
        if (shift == 0 || (descent == TO_WHAT_HOLDS_ONLY_IT && is_first_under(index, shift)))
            return slot;
        if (descent == MAKING_NODES && is_first_under(index, shift))
            tsp_setWord(s, node, slot.index, tsp_newArray(s, FORMAT_LIST_NODE, NODE_SLOTS));
        node = tsp_getWord(s, node, slot.index);
    }
}

static bool find(tsp_Store s, const List *list, tsp_Word index, Slot *slot) {
    if (index < list->length)
        *slot = descend(s, list, index, TO_ELEMENT);
    else
        tsp_fail(s, tsp_Failure_ERROR,
                 "index %" PRId64 " is out of range: the list has %" PRIu64 " elements",
                 (int64_t)index, list->length);
    return index < list->length;
}

static void set_length(tsp_Store s, List *list, tsp_Word length) {
    list->length = length;
    if (list->is_long)
        tsp_setWord(s, list->oid, LONG_LENGTH, tsp_valueToImmediate(s, (tsp_Value)length));
    else
        tsp_resize(s, list->oid, length);
}

tsp_OID tsp_newList(tsp_Store s) {
    return tsp_newArray(s, FORMAT_SHORT_LIST, 0);
}

tsp_Word list_length(tsp_Store s, tsp_OID list) {
    return examine(s, list).length;
}

tsp_Tagged list_get(tsp_Store s, tsp_OID list, tsp_Word index) {
    Slot slot;
    tsp_enter(s);
    const List self = examine(s, list);
    const tsp_Tagged value =
        find(s, &self, index, &slot) ? tsp_getWord(s, slot.holder, slot.index) : tsp_NIL;
    return tsp_leave(s) ? value : tsp_NIL;
}

tsp_Bool list_find(tsp_Store s, tsp_OID list, tsp_Word index, tsp_Tagged *value) {
    tsp_enter(s);
    const List self = examine(s, list);
    const Slot slot = index < self.length ? descend(s, &self, index, TO_ELEMENT) : (Slot){0};
    if (value)
        *value = slot.holder ? tsp_getWord(s, slot.holder, slot.index) : tsp_NIL;
    return tsp_leave(s) && index < self.length;
}

void list_set(tsp_Store s, tsp_OID list, tsp_Word index, tsp_Tagged value) {
    Slot slot;
    tsp_enter(s);
    const List self = examine(s, list);
    if (find(s, &self, index, &slot))
        tsp_setWord(s, slot.holder, slot.index, value);
    tsp_leave(s);
}

static void lengthen(tsp_Store s, List *list) {
    const tsp_OID node = tsp_newArray(s, FORMAT_LIST_NODE, NODE_SLOTS);
    tsp_moveWords(s, list->length, list->oid, 0, node, 0);
    tsp_resize(s, list->oid, LONG_SLOTS);
    tsp_setWord(s, list->oid, LONG_TREE, node);
    tsp_setFormat(s, list->oid, FORMAT_LONG_LIST);
    list->is_long = true;
}

void list_append(tsp_Store s, tsp_OID list, tsp_Tagged value) {
    tsp_enter(s);
    List self = examine(s, list);
    const tsp_Word index = self.length;
    if (!self.is_long && index >= LONGEST_SHORT_LIST)
        lengthen(s, &self);
    if (self.is_long && top_shift(index + 1) > top_shift(index)) {
        const tsp_OID top = tsp_newArray(s, FORMAT_LIST_NODE, NODE_SLOTS);
        tsp_setWord(s, top, 0, tsp_getWord(s, list, LONG_TREE));
        tsp_setWord(s, list, LONG_TREE, top);
    }
    set_length(s, &self, index + 1);
    const Slot slot = descend(s, &self, index, MAKING_NODES);
    tsp_setWord(s, slot.holder, slot.index, value);
    tsp_leave(s);
}

tsp_Tagged list_pop(tsp_Store s, tsp_OID list) {
    Slot slot;
    tsp_enter(s);
    List self = examine(s, list);
    const tsp_Word last = self.length - 1;
    tsp_Tagged value = tsp_NIL;
    if (find(s, &self, last, &slot)) {
        value = tsp_getWord(s, slot.holder, slot.index);
        slot = descend(s, &self, last, TO_WHAT_HOLDS_ONLY_IT);
        tsp_setWord(s, slot.holder, slot.index, tsp_NIL);
        if (self.is_long && top_shift(last) < top_shift(self.length))
            tsp_setWord(s, list, LONG_TREE, tsp_getWord(s, slot.holder, 0));
        set_length(s, &self, last);
    }
    return tsp_leave(s) ? value : tsp_NIL;
}

/* The number of elements from this one on that are in the same node. */
static tsp_Word run_from(const List *list, tsp_Word index) {
    const tsp_Word rest = list->length - index;
    return list->is_long ? min64(rest, NODE_SLOTS - index % NODE_SLOTS) : rest;
}

void list_copy(tsp_Store s, tsp_OID list, tsp_Tagged *elements) {
    const List self = examine(s, list);
    for (tsp_Word index = 0, run; index < self.length && !tsp_lastError(s); index += run) {
        run = run_from(&self, index);
        const Slot slot = descend(s, &self, index, TO_ELEMENT);
        tsp_getWords(s, run, slot.holder, slot.index, elements + index);
    }
}

void list_insert(tsp_Store s, tsp_OID list, tsp_Word index, tsp_Tagged value) {
    Slot slot;
    tsp_enter(s);
    const List self = examine(s, list);
    if (index > self.length)
        find(s, &self, index, &slot);
    for (tsp_Word run; index < self.length && !tsp_lastError(s); index += run) {
        run = run_from(&self, index);
        slot = descend(s, &self, index, TO_ELEMENT);
        const tsp_Tagged pushed_out = tsp_getWord(s, slot.holder, slot.index + run - 1);
        tsp_moveWords(s, run - 1, slot.holder, slot.index, slot.holder, slot.index + 1);
        tsp_setWord(s, slot.holder, slot.index, value);
        value = pushed_out;
    }
    list_append(s, list, value);
    tsp_leave(s);
}

void list_remove(tsp_Store s, tsp_OID list, tsp_Word index) {
    Slot slot = {0}, gap = {0};
    tsp_enter(s);
    const List self = examine(s, list);
    find(s, &self, index, &slot);
    for (tsp_Word run; index < self.length && !tsp_lastError(s); index += run) {
        run = run_from(&self, index);
        slot = descend(s, &self, index, TO_ELEMENT);
        if (gap.holder)
            tsp_moveWords(s, 1, slot.holder, slot.index, gap.holder, gap.index);
        tsp_moveWords(s, run - 1, slot.holder, slot.index + 1, slot.holder, slot.index);
        gap = (Slot){slot.holder, slot.index + run - 1};
    }
    list_pop(s, list);
    tsp_leave(s);
}
