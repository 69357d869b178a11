#include "core/changes/remembered.h"

#include "support/invariant.h"

enum { CARD_SLOTS = 128, CARD_BYTES = CARD_SLOTS * sizeof(tsp_Word), KEPT_OBJECTS = 65536 };

void remembered_check(const Remembered *set) {
    const Object *last = set->objects.count
                             ? heap_find(set->heap, set->objects.items[set->objects.count - 1])
                             : NULL;
    INVARIANT(!last || (object_is(last, IS_REMEMBERED) && !object_is(last, IS_YOUNG)));
    INVARIANT(set->latest_oid == tsp_NIL || map_get(&set->cards, set->latest_oid) != 0);
}

static Bitset *cards_of(Remembered *set, tsp_OID oid) {
    Bitset *cards = (Bitset *)(uintptr_t)map_get(&set->cards, oid);
    if (!cards && (cards = calloc(1, sizeof *cards)) &&
        !map_put(&set->cards, oid, (uintptr_t)cards)) {
        free(cards);
        return NULL;
    }
    return cards;
}

static bool add_cards(Remembered *set, tsp_OID oid, uint64_t first, uint64_t last) {
    if (oid == set->latest_oid && first == last && last == set->latest_card)
        return true;
    Bitset *cards = cards_of(set, oid);
    for (uint64_t card = first; card <= last; card++)
        if (!cards || !bitset_add(cards, card))
            return false;
    set->latest_oid = oid;
    set->latest_card = last;
    return true;
}

void remembered_add_slowly(Remembered *set, Object *object, uint64_t offset, uint64_t size) {
    if (object_tagged_slots(object) > CARD_SLOTS && size < object_bytes(object))
        set->is_incomplete |= !add_cards(set, object->oid, offset / CARD_BYTES,
                                         (offset + max64(size, 1) - 1) / CARD_BYTES);
    else if (array_push(&set->objects, object->oid))
        object_set(object, IS_REMEMBERED);
    else
        set->is_incomplete = true;
}

typedef struct {
    void (*visit)(void *context, const tsp_Word *words, uint64_t count);
    void *context;
    const Object *object;
} CardWalk;

static void visit_card(void *context, uint64_t card) {
    const CardWalk *walk = context;
    const uint64_t first = card * CARD_SLOTS, count = object_tagged_slots(walk->object);
    if (first < count)
        walk->visit(walk->context, walk->object->slots + first, min64(CARD_SLOTS, count - first));
}

void remembered_for_each(const Remembered *set,
                         void (*visit)(void *context, const tsp_Word *words, uint64_t count),
                         void *context) {
    for (size_t i = 0; i < set->objects.count; i++) {
        const Object *object = heap_find(set->heap, set->objects.items[i]);
        if (object) {
            visit(context, &object->meta, 1);
            visit(context, object->slots, object_tagged_slots(object));
        }
    }
    for (size_t i = 0; i < set->cards.capacity; i++) {
        const MapEntry *entry = &set->cards.entries[i];
        CardWalk walk = {visit, context, entry->value ? heap_find(set->heap, entry->key) : NULL};
        if (walk.object) {
            visit(context, &walk.object->meta, 1);
            bitset_for_each((const Bitset *)(uintptr_t)entry->value, visit_card, &walk);
        }
    }
}

void remembered_clear(Remembered *set) {
    for (size_t i = 0; i < set->objects.count; i++) {
        Object *object = heap_find(set->heap, set->objects.items[i]);
        if (object)
            object_clear(object, IS_REMEMBERED | IS_WRITABLE);
    }
    for (size_t i = 0; i < set->cards.capacity; i++) {
        Bitset *cards = (Bitset *)(uintptr_t)set->cards.entries[i].value;
        if (cards)
            bitset_free(cards);
        free(cards);
    }
    map_free(&set->cards);
    set->objects.count = 0;
    if (set->objects.capacity > KEPT_OBJECTS)
        array_free(&set->objects);
    set->latest_oid = tsp_NIL;
    set->is_incomplete = false;
}

void remembered_free(Remembered *set) {
    remembered_clear(set);
    array_free(&set->objects);
}
