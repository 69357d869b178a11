#include "conformance/ledger.h"

enum { VERSION, ACCOUNTS, CHAIN, BLOB, STRETCHY, WIDE, ROOT_SLOTS };
enum { ACCOUNT_COUNT = 120, ACCOUNT_SLOTS = 8, WIDE_SLOTS = 300, BULK_BYTES = 300000 };

static tsp_Word blob_size(unsigned version) {
    return version >= FIRST_BULKY_VERSION && version <= LAST_BULKY_VERSION
               ? BULK_BYTES
               : 700 + version % 8 * 901;
}

static tsp_Word stretchy_size(unsigned version) {
    return 1 + version * 7 % 23;
}

static tsp_Value chain_length(unsigned version) {
    return 10 + version % 5 * 9;
}

static tsp_OID new_root(tsp_Store s) {
    const tsp_OID root = tsp_newArray(s, TAGGED, ROOT_SLOTS),
                  accounts = tsp_newArray(s, TAGGED, ACCOUNT_COUNT);
    for (tsp_Word i = 0; i < ACCOUNT_COUNT; i++)
        tsp_setWord(s, accounts, i, tsp_newArrayInit(s, WORD, ACCOUNT_SLOTS, i));
    tsp_setWord(s, root, ACCOUNTS, accounts);
    tsp_setWord(s, root, STRETCHY, tsp_newArray(s, WORD, 0));
    tsp_setWord(s, root, WIDE, tsp_newArray(s, WORD, WIDE_SLOTS));
    return root;
}

bool ledger_write(tsp_Store s, unsigned version) {
    tsp_enter(s);
    const tsp_OID old = tsp_getRoot(s),
                  root = old != tsp_NIL && version % 2 == 0 ? old : new_root(s);
    if (old != tsp_NIL && root != old)
        tsp_moveWords(s, ROOT_SLOTS, old, 0, root, 0);
    for (tsp_Word i = 0; i < ACCOUNT_COUNT; i += 7)
        tsp_setWord(s, tsp_getWord(s, tsp_getWord(s, root, ACCOUNTS), i), 0, i + version);
    const tsp_OID stretchy = tsp_resize(s, tsp_getWord(s, root, STRETCHY), 0);
    tsp_setWord(s, tsp_resize(s, stretchy, stretchy_size(version)), 0, version);
    tsp_setWord(s, tsp_getWord(s, root, WIDE), WIDE_SLOTS / 2, version);
    tsp_setWord(s, root, CHAIN, chain_new(s, chain_length(version)));
    tsp_setWord(s, root, BLOB, pattern_new(s, blob_size(version), version));
    tsp_setWord(s, root, VERSION, tsp_valueToImmediate(s, version));
    tsp_setRoot(s, root);
    return tsp_leave(s);
}

static bool matches(tsp_Store s, tsp_OID root, unsigned version) {
    const tsp_OID stretchy = tsp_getWord(s, root, STRETCHY), wide = tsp_getWord(s, root, WIDE);
    tsp_Tagged cell = tsp_getWord(s, root, CHAIN);
    bool same = tsp_nSlots(s, stretchy) == stretchy_size(version) &&
                tsp_getWord(s, stretchy, 0) == version &&
                pattern_matches(s, tsp_getWord(s, root, BLOB), blob_size(version), version);
    for (tsp_Word i = 0; i < WIDE_SLOTS; i++)
        same &= tsp_getWord(s, wide, i) == (i == WIDE_SLOTS / 2 ? version : 0);
    for (tsp_Value i = 0; i < chain_length(version); i++, cell = tsp_getWord(s, cell, LINK))
        same &= cell_number(s, cell) == i;
    for (tsp_Word i = 0; i < ACCOUNT_COUNT && !tsp_lastError(s); i++)
        for (tsp_Word slot = 0; slot < ACCOUNT_SLOTS; slot++)
            same &= tsp_getWord(s, tsp_getWord(s, tsp_getWord(s, root, ACCOUNTS), i), slot) ==
                    i + (slot == 0 && i % 7 == 0 ? version : 0);
    return same && cell == tsp_NIL;
}

int ledger_read(tsp_Store s) {
    tsp_enter(s);
    const tsp_Tagged root = tsp_getRoot(s);
    const tsp_Value version =
        root == tsp_NIL ? 0 : tsp_immediateToValue(s, tsp_getWord(s, root, VERSION));
    const bool same = root == tsp_NIL || matches(s, root, (unsigned)version);
    if (!tsp_leave(s))
        return -1;
    if (!same)
        FAIL("wrong values: the graph says that it is version %d, but is not", (int)version);
    return (int)version;
}
