/* Objects whose slots are pairs of a key and a value: B-tree nodes and small maps. */
#ifndef VALUES_PAIRS_H
#define VALUES_PAIRS_H

#include <tsp.h>

static inline tsp_Word pairs_count(tsp_Store s, tsp_OID node) {
    return tsp_nSlots(s, node) / 2;
}

static inline tsp_Tagged pairs_key(tsp_Store s, tsp_OID node, tsp_Word index) {
    return tsp_getWord(s, node, 2 * index);
}

static inline tsp_Tagged pairs_value(tsp_Store s, tsp_OID node, tsp_Word index) {
    return tsp_getWord(s, node, 2 * index + 1);
}

static inline void pairs_set_value(tsp_Store s, tsp_OID node, tsp_Word index, tsp_Tagged value) {
    tsp_setWord(s, node, 2 * index + 1, value);
}

static inline void pairs_insert(tsp_Store s, tsp_OID node, tsp_Word index, tsp_Tagged key,
                                tsp_Tagged value) {
    const tsp_Word slots = tsp_nSlots(s, node), pair[] = {key, value};
    tsp_resize(s, node, slots + 2);
    tsp_moveWords(s, slots - 2 * index, node, 2 * index, node, 2 * index + 2);
    tsp_setWords(s, 2, node, 2 * index, pair);
}

static inline void pairs_remove(tsp_Store s, tsp_OID node, tsp_Word index) {
    const tsp_Word slots = tsp_nSlots(s, node);
    tsp_moveWords(s, slots - 2 * index - 2, node, 2 * index + 2, node, 2 * index);
    tsp_resize(s, node, slots - 2);
}

/* Moves the pairs from `index` on to the end of another object. */
static inline void pairs_hand_over(tsp_Store s, tsp_OID from, tsp_Word index, tsp_OID to) {
    const tsp_Word moved = tsp_nSlots(s, from) - 2 * index, before = tsp_nSlots(s, to);
    tsp_resize(s, to, before + moved);
    tsp_moveWords(s, moved, from, 2 * index, to, before);
    tsp_resize(s, from, 2 * index);
}

#endif
