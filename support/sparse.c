/* Sparse arrays, and the sets and maps that are made of them. */
#include "support/map.h"

#include <string.h>

enum { FEWEST_TO_FLATTEN = 64, MOST_WORDS_FOR_A_KEY = 3, OUTSIDE_SHARE = 8 };

typedef void Visitor(void *context, uint64_t key, uint64_t value);

static void sparse_for_each(const SparseArray *array, Visitor *visit, void *context) {
    for (size_t i = 0; i < array->span; i++)
        if (array->flat[i] != 0)
            visit(context, array->first + i, array->flat[i]);
    for (size_t i = 0; i < array->outside.capacity; i++)
        if (array->outside.entries[i].value != 0)
            visit(context, array->outside.entries[i].key, array->outside.entries[i].value);
}

typedef struct {
    uint64_t lowest, highest;
} KeyRange;

static void widen(void *context, uint64_t key, uint64_t value) {
    KeyRange *range = context;
    (void)value;
    *range = (KeyRange){min64(range->lowest, key), max64(range->highest, key)};
}

static void copy_into(void *context, uint64_t key, uint64_t value) {
    SparseArray *array = context;
    array->flat[key - array->first] = value;
}

/* Each try waits for enough new keys to pay for it. Without memory it changes nothing. */
static void try_to_flatten(SparseArray *array) {
    KeyRange range = {UINT64_MAX, 0};
    array->next_try = 2 * array->outside.count;
    sparse_for_each(array, widen, &range);
    const uint64_t width = range.highest - range.lowest;
    if (width / MOST_WORDS_FOR_A_KEY >= array->count)
        return;
    SparseArray flat = {.count = array->count,
                        .first = range.lowest,
                        .span = width + 1 + min64(width / 2, UINT64_MAX - range.highest),
                        .next_try = array->count / OUTSIDE_SHARE};
    if (!(flat.flat = calloc(flat.span, sizeof *flat.flat)))
        return;
    sparse_for_each(array, copy_into, &flat);
    sparse_free(array);
    *array = flat;
}

bool sparse_put(SparseArray *array, uint64_t key, uint64_t value) {
    if (key - array->first < array->span) {
        uint64_t *word = &array->flat[key - array->first];
        array->count = array->count - (*word != 0) + (value != 0);
        *word = value;
        return true;
    }
    const size_t before = array->outside.count;
    if (!map_put(&array->outside, key, value))
        return false;
    array->count = array->count - before + array->outside.count;
    if (array->outside.count > max64(before, max64(array->next_try, FEWEST_TO_FLATTEN)))
        try_to_flatten(array);
    return true;
}

void sparse_free(SparseArray *array) {
    free(array->flat);
    map_free(&array->outside);
    *array = (SparseArray){0};
}

bool bitset_add_slowly(Bitset *set, uint64_t member) {
    const uint64_t block = member / BITSET_BLOCK, old = sparse_get(&set->blocks, block);
    return (old & bitset_bit(member)) || sparse_put(&set->blocks, block, old | bitset_bit(member));
}

void bitset_remove(Bitset *set, uint64_t member) {
    const uint64_t block = member / BITSET_BLOCK;
    sparse_put(&set->blocks, block, sparse_get(&set->blocks, block) & ~bitset_bit(member));
}

/* In place, because filling one hash table in the order of another takes quadratic time. Removing
 * an entry can move a later one to its place. */
void bitset_intersect(Bitset *set, const Bitset *other) {
    SparseArray *blocks = &set->blocks;
    for (size_t i = 0; i < blocks->span; i++)
        if (blocks->flat[i] != 0)
            sparse_put(blocks, blocks->first + i,
                       blocks->flat[i] & sparse_get(&other->blocks, blocks->first + i));
    for (size_t i = 0; i < blocks->outside.capacity;) {
        const MapEntry entry = blocks->outside.entries[i];
        const uint64_t kept = entry.value ? entry.value & sparse_get(&other->blocks, entry.key) : 0;
        if (kept != entry.value)
            sparse_put(blocks, entry.key, kept);
        else
            i++;
    }
}

typedef struct {
    void (*visit)(void *context, uint64_t member);
    void *context;
} MemberVisitor;

static void visit_block(void *context, uint64_t block, uint64_t bits) {
    const MemberVisitor *visitor = context;
    for (; bits != 0; bits &= bits - 1)
        visitor->visit(visitor->context, block * BITSET_BLOCK + (unsigned)__builtin_ctzll(bits));
}

static void list_block(void *numbers, uint64_t block, uint64_t bits) {
    (void)bits;
    ((Words *)numbers)->items[((Words *)numbers)->count++] = block;
}

bool bitset_list_blocks(const Bitset *set, Words *numbers) {
    if (!array_reserve(numbers, set->blocks.count))
        return false;
    sparse_for_each(&set->blocks, list_block, numbers);
    words_sort(numbers);
    return true;
}

void bitset_for_each(const Bitset *set, void (*visit)(void *context, uint64_t member),
                     void *context) {
    sparse_for_each(&set->blocks, visit_block, &(MemberVisitor){visit, context});
}

void bitset_free(Bitset *set) {
    sparse_free(&set->blocks);
}

bool frontier_meet(Frontier *frontier, uint64_t key) {
    return bitset_has(&frontier->seen, key) ||
           (bitset_add(&frontier->seen, key) && queue_push(&frontier->waiting, key));
}

void frontier_free(Frontier *frontier) {
    bitset_free(&frontier->seen);
    queue_free(&frontier->waiting);
}

static uint32_t add_run(DenseMap *map, uint64_t key) {
    if (!map->first_unused) {
        if (map->runs.count == UINT32_MAX || !array_push(&map->runs, (DenseRun){{0}}))
            return 0;
        map->first_unused = (uint32_t)map->runs.count;
    }
    const uint32_t number = map->first_unused;
    if (!sparse_put(&map->run_numbers, key / DENSE_RUN, number))
        return 0;
    map->first_unused = map->runs.items[number - 1].values[0];
    map->runs.items[number - 1].values[0] = 0;
    return number;
}

bool dense_put(DenseMap *map, uint64_t key, uint32_t value) {
    static const DenseRun empty;
    const uint64_t entry = sparse_get(&map->run_numbers, key / DENSE_RUN);
    const bool has_other_lone_key = entry > UINT32_MAX;
    if (entry == 0 || entry == dense_lone_entry(key, (uint32_t)entry))
        return sparse_put(&map->run_numbers, key / DENSE_RUN,
                          value ? dense_lone_entry(key, value) : 0);
    if (has_other_lone_key && value == 0)
        return true;
    const uint32_t number = has_other_lone_key ? add_run(map, key) : (uint32_t)entry;
    if (!number)
        return false;
    DenseRun *run = &map->runs.items[number - 1];
    if (has_other_lone_key)
        run->values[(entry >> 32) - 1] = (uint32_t)entry;
    run->values[key % DENSE_RUN] = value;
    if (value == 0 && memcmp(run, &empty, sizeof empty) == 0) {
        sparse_put(&map->run_numbers, key / DENSE_RUN, 0);
        run->values[0] = map->first_unused;
        map->first_unused = number;
    }
    return true;
}

void dense_free(DenseMap *map) {
    sparse_free(&map->run_numbers);
    array_free(&map->runs);
    map->first_unused = 0;
}
