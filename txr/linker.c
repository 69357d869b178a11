#include "txr/linker.h"

#include "txr/handlers.h"

void linker_await(Linker *linker, uint64_t number, tsp_OID holder, uint32_t index) {
    if (!linker->first_unused) {
        if (linker->patches.count == UINT32_MAX || !array_push(&linker->patches, (Patch){0})) {
            txr_out_of_memory(linker->s);
            return;
        }
        linker->first_unused = (uint32_t)linker->patches.count;
    }
    const uint32_t taken = linker->first_unused;
    Patch *patch = &linker->patches.items[taken - 1];
    linker->first_unused = patch->next;
    *patch = (Patch){holder, index, (uint32_t)(linker->objects.items[number] >> 1)};
    linker->objects.items[number] = (uint64_t)taken << 1;
}

void linker_freeze(Linker *linker, tsp_OID oid, uint64_t waiting_slots) {
    if (!map_put(&linker->unfrozen, oid, waiting_slots))
        txr_out_of_memory(linker->s);
    else if (waiting_slots == 0)
        tsp_setImmutable(linker->s, oid);
}

void linker_arrive(Linker *linker, uint64_t number, tsp_OID oid) {
    for (uint32_t next = (uint32_t)(linker->objects.items[number] >> 1); next != 0;) {
        const Patch patch = linker->patches.items[next - 1];
        const uint64_t waiting = map_get(&linker->unfrozen, patch.holder);
        if (patch.index == LINKER_META)
            tsp_setMeta(linker->s, patch.holder, oid);
        else
            tsp_setWord(linker->s, patch.holder, patch.index, oid);
        if (waiting > 0)
            linker_freeze(linker, patch.holder, waiting - 1);
        linker->patches.items[next - 1].next = linker->first_unused;
        linker->first_unused = next;
        next = patch.next;
    }
    linker->objects.items[number] = oid;
}

void linker_free(Linker *linker) {
    array_free(&linker->objects);
    array_free(&linker->patches);
    map_free(&linker->unfrozen);
}
