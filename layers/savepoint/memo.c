#include "layers/savepoint/memo.h"

#include "support/invariant.h"

enum { PAGE_NUMBER_BITS = 24, FACTS_TO_CHECK = 16 };

static void memo_check(const Memo *memo) {
    const size_t count = memo->facts.count, checked = min64(count, FACTS_TO_CHECK);
    size_t keys = 0;
    for (size_t i = count - checked; i < count; i++) {
        const Fact *fact = &memo->facts.items[i];
        INVARIANT(fact->state.head != tsp_NIL);
        INVARIANT(fact->key == 0 || map_get(&memo->keys, fact->key) == i + 1);
        keys += fact->key != 0;
    }
    INVARIANT(memo->keys.count >= keys && memo->keys.count <= keys + (count - checked));
}

static uint64_t key_of(const Memo *memo, tsp_OID oid, tsp_Word page) {
    return map_get(&memo->numbers, oid) << PAGE_NUMBER_BITS | page;
}

LogState memo_state(const Memo *memo) {
    return memo->facts.count > 0 ? memo->facts.items[memo->facts.count - 1].state
                                 : (LogState){tsp_NIL, 0};
}

bool memo_has(const Memo *memo, tsp_OID oid, tsp_Word page) {
    return map_get(&memo->keys, key_of(memo, oid, page)) != 0;
}

bool memo_add(Memo *memo, LogState state, tsp_OID oid, tsp_Word page) {
    if (!array_reserve(&memo->facts, 1) ||
        (!map_get(&memo->numbers, oid) && !map_put(&memo->numbers, oid, memo->numbers.count + 1)))
        return false;
    const uint64_t key = memo_has(memo, oid, page) ? 0 : key_of(memo, oid, page);
    if (key != 0 && !map_put(&memo->keys, key, memo->facts.count + 1))
        return false;
    memo->facts.items[memo->facts.count++] = (Fact){state, key};
    RUN_CHECK(memo_check(memo));
    return true;
}

bool memo_go_back_to(Memo *memo, LogState state) {
    while (memo->facts.count > 0 && memo_state(memo).head != state.head &&
           memo_state(memo).length >= state.length)
        map_put(&memo->keys, memo->facts.items[--memo->facts.count].key, 0);
    RUN_CHECK(memo_check(memo));
    return memo_state(memo).head == state.head;
}

void memo_free(Memo *memo) {
    if (memo) {
        map_free(&memo->numbers);
        map_free(&memo->keys);
        array_free(&memo->facts);
    }
    free(memo);
}
