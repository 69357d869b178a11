#include "conformance/tally.h"

#include "support/checksum.h"

enum { AT_NUMBER, AT_NEWEST, AT_LARGE, FIRST_ACCOUNT, ACCOUNTS = 5 };

/* An account fills a page, and the large object takes more than 64 KiB. */
enum { ACCOUNT_SLOTS = 400, LARGE_SLOTS = 9000, MOST_NEWEST_SLOTS = 600 };

static tsp_OID new_root(tsp_Store s) {
    const tsp_OID root = tsp_newArray(s, TAGGED, FIRST_ACCOUNT + ACCOUNTS);
    for (tsp_Word i = AT_LARGE; i < FIRST_ACCOUNT + ACCOUNTS; i++)
        tsp_setWord(s, root, i, tsp_newArray(s, WORD, i == AT_LARGE ? LARGE_SLOTS : ACCOUNT_SLOTS));
    tsp_setRoot(s, root);
    return root;
}

bool tally_change(tsp_Store s, uint64_t number, uint64_t *random) {
    tsp_enter(s);
    const tsp_OID root = tsp_getRoot(s) != tsp_NIL ? tsp_getRoot(s) : new_root(s);
    tsp_setWord(s, root, AT_NUMBER, tsp_valueToImmediate(s, (tsp_Value)number));
    if (tsp_getWord(s, root, AT_NEWEST) == tsp_NIL || random_below(random, 2))
        tsp_setWord(s, root, AT_NEWEST,
                    tsp_newArrayInit(s, WORD, random_below(random, MOST_NEWEST_SLOTS), number));
    for (int i = 0; i < 2; i++) {
        const tsp_OID oid = tsp_getWord(s, root, AT_LARGE + random_below(random, ACCOUNTS + 1));
        tsp_setWord(s, oid, random_below(random, tsp_nSlots(s, oid)), number);
    }
    return tsp_leave(s);
}

bool tally_read(tsp_Store s, Tally *tally, void (*between)(void)) {
    static tsp_Word slots[LARGE_SLOTS];
    *tally = (Tally){0};
    tsp_enter(s);
    const tsp_Tagged root = tsp_getRoot(s);
    if (root != tsp_NIL)
        tally->number = (uint64_t)tsp_immediateToValue(s, tsp_getWord(s, root, AT_NUMBER));
    for (tsp_Word i = AT_NEWEST; root != tsp_NIL && i < FIRST_ACCOUNT + ACCOUNTS; i++) {
        const tsp_OID oid = tsp_getWord(s, root, i);
        const tsp_Word count = min64(tsp_nSlots(s, oid), LARGE_SLOTS);
        tsp_getWords(s, count, oid, 0, slots);
        tally->sum = checksum_of(slots, count * sizeof *slots, tally->sum);
        if (between && i % 3 == 0)
            between();
    }
    return tsp_leave(s);
}
