#include "txr/linker.h"

#include "txr/handlers.h"

/* The word of an object that has not arrived is even. Mostly one slot waits for it, and the word
 * holds that slot: its object's number and its index. Otherwise it holds the first of a list of
 * patches. */
enum { IS_ONE_SLOT = 2, TAG_BITS = 2, INDEX_BITS = 30 };

static uint32_t add_patch(Linker *linker, Patch patch) {
    if (!linker->first_unused) {
        if (linker->patches.count == UINT32_MAX || !array_push(&linker->patches, (Patch){0}))
            return txr_out_of_memory(linker->s);
        linker->first_unused = (uint32_t)linker->patches.count;
    }
    const uint32_t taken = linker->first_unused;
    linker->first_unused = linker->patches.items[taken - 1].next;
    linker->patches.items[taken - 1] = patch;
    return taken;
}

static Patch one_slot(const Linker *linker, uint64_t word) {
    const uint64_t number = word >> (TAG_BITS + INDEX_BITS);
    const tsp_OID holder = linker_oid(linker, number);
    return (Patch){holder ? holder : linker->current, (word >> TAG_BITS) % (1U << INDEX_BITS), 0};
}

void linker_await(Linker *linker, uint64_t number, tsp_OID holder, uint32_t index) {
    uint64_t *word = &linker->objects.items[number];
    if (*word == 0 && holder == linker->current && index != LINKER_META) {
        *word = ((uint64_t)linker->current_number << INDEX_BITS | index) << TAG_BITS | IS_ONE_SLOT;
        return;
    }
    const uint32_t next = *word & IS_ONE_SLOT ? add_patch(linker, one_slot(linker, *word))
                                              : (uint32_t)(*word >> TAG_BITS);
    *word = (uint64_t)add_patch(linker, (Patch){holder, index, next}) << TAG_BITS;
}

void linker_freeze(Linker *linker, tsp_OID oid, uint64_t waiting_slots) {
    if (!map_put(&linker->unfrozen, oid, waiting_slots))
        txr_out_of_memory(linker->s);
    else if (waiting_slots == 0)
        tsp_setImmutable(linker->s, oid);
}

static void apply(Linker *linker, Patch patch, tsp_OID oid) {
    const uint64_t waiting = map_get(&linker->unfrozen, patch.holder);
    if (patch.index == LINKER_META)
        tsp_setMeta(linker->s, patch.holder, oid);
    else
        tsp_setWord(linker->s, patch.holder, patch.index, oid);
    if (waiting > 0)
        linker_freeze(linker, patch.holder, waiting - 1);
}

void linker_arrive(Linker *linker, uint64_t number, tsp_OID oid) {
    const uint64_t word = linker->objects.items[number];
    linker->objects.items[number] = oid;
    linker->consecutive +=
        number == linker->consecutive && oid == linker->objects.items[0] + 2 * number;
    linker->current = tsp_NIL;
    if (word & IS_ONE_SLOT)
        apply(linker, one_slot(linker, word), oid);
    for (uint32_t next = word & IS_ONE_SLOT ? 0 : (uint32_t)(word >> TAG_BITS); next != 0;) {
        const Patch patch = linker->patches.items[next - 1];
        apply(linker, patch, oid);
        linker->patches.items[next - 1].next = linker->first_unused;
        linker->first_unused = next;
        next = patch.next;
    }
}

void linker_free(Linker *linker) {
    array_free(&linker->objects);
    array_free(&linker->patches);
    map_free(&linker->unfrozen);
}
