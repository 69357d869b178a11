/* Tagged values, formats, slots, resizing, immutability and opened objects. */
#include "conformance/graphs.h"

static void immediates_hold_63_bits_and_are_never_cut(Trial *t) {
    tsp_Store s = t->s;
    const tsp_Value limit = INT64_C(1) << 62, values[] = {0, 1, -1, 42, limit - 1, -limit};
    CHECK_EQUAL(tsp_nValueBits(s), 63);
    CHECK_EQUAL(tsp_valueToImmediate(s, 0), tsp_NIL);
    for (size_t i = 0; i < COUNT_OF(values); i++) {
        const tsp_Immediate immediate = tsp_valueToImmediate(s, values[i]);
        CHECK(tsp_isImmediate(immediate) && !tsp_isOID(immediate));
        CHECK_EQUAL(TSP_IMMEDIATE(values[i]), immediate);
        commit_root(s, immediate);
        s = trial_reopen(t, "");
        CHECK_EQUAL(tsp_immediateToValue(s, tsp_getRoot(s)), values[i]);
    }
    CHECK_FAILS(s, ERROR, tsp_valueToImmediate(s, limit));
    CHECK_FAILS(s, ERROR, tsp_valueToImmediate(s, -limit - 1));
    const tsp_OID oid = cell_new(s, 1, tsp_NIL);
    CHECK(tsp_isOID(oid) && !tsp_isImmediate(oid));
    CHECK_FAILS(s, ERROR, tsp_immediateToValue(s, oid));
}

static void new_slots_hold_zero_or_the_given_value(Trial *t) {
    tsp_Store s = t->s;
    const tsp_OID plain = tsp_newArray(s, TAGGED, 5000), bytes = tsp_newByteArray(s, BYTE, 3);
    CHECK_EQUAL(tsp_getWord(s, plain, 4999), tsp_NIL);
    CHECK_EQUAL(tsp_getMeta(s, plain), tsp_NIL);
    CHECK_EQUAL(tsp_getByte(s, bytes, 2), 0);
    CHECK_EQUAL(tsp_getWord(s, tsp_newArrayInit(s, TAGGED, 3, plain), 2), plain);
    CHECK_EQUAL(tsp_getWord(s, tsp_newArrayInit(s, WORD, 3, UINT64_MAX), 2), UINT64_MAX);
    CHECK_EQUAL(tsp_getByte(s, tsp_newByteArrayInit(s, BYTE, 3, 0xab), 2), 0xab);
    CHECK(tsp_nWordsPerPage(s) >= 16);
}

static void formats_and_client_bits_persist(Trial *t) {
    tsp_Store s = t->s;
    const tsp_Format client = ((UINT64_C(1) << tsp_nFormatBits(s)) - 1) << tsp_Format_CLIENT_SHIFT;
    const tsp_OID root = tsp_newArray(s, TAGGED | client, 3);
    CHECK(tsp_nFormatBits(s) >= 14);
    tsp_setWord(s, root, 0, tsp_newArrayInit(s, WORD | client, 1, UINT64_MAX));
    tsp_setWord(s, root, 1, tsp_newByteArrayInit(s, BYTE | client, 5, 7));
    tsp_setWord(s, root, 2, tsp_newArray(s, TAGGED, 0));
    commit_root(s, root);
    s = trial_reopen(t, "");
    tsp_Word parts[3];
    tsp_getWords(s, 3, tsp_getRoot(s), 0, parts);
    CHECK_EQUAL(tsp_getFormat(s, tsp_getRoot(s)), TAGGED | client);
    CHECK_EQUAL(tsp_getFormat(s, parts[0]), WORD | client);
    CHECK_EQUAL(tsp_getWord(s, parts[0], 0), UINT64_MAX);
    CHECK_EQUAL(tsp_getFormat(s, parts[1]), BYTE | client);
    CHECK_EQUAL(tsp_nSlots(s, parts[1]), 5);
    CHECK_EQUAL(tsp_nSlots(s, parts[2]), 0);
}

static void wrong_formats_and_sizes_are_refused(Trial *t) {
    tsp_Store s = t->s;
    CHECK_FAILS(s, ERROR, tsp_newArray(s, BYTE, 1));
    CHECK_FAILS(s, ERROR, tsp_newByteArray(s, WORD, 1));
    CHECK_FAILS(s, ERROR, tsp_newArray(s, tsp_Format_MASK, 1));
    CHECK_FAILS(s, ERROR, tsp_newArray(s, UINT64_C(1) << (tsp_nFormatBits(s) + 2), 1));
    CHECK_FAILS_SAYING(s, ERROR, "at most", tsp_newArray(s, WORD, UINT64_C(1) << 61));
    CHECK_FAILS(s, ERROR, tsp_newByteArray(s, BYTE, tsp_MAX_OBJECT_BYTES + UINT64_C(1)));
    CHECK_FAILS(s, ERROR, tsp_resize(s, cell_new(s, 0, tsp_NIL), UINT64_MAX));
}

static void a_format_can_change_within_its_width(Trial *t) {
    tsp_Store s = t->s;
    const tsp_OID target = cell_new(s, 5, tsp_NIL),
                  words = commit_root(s, tsp_newArray(s, WORD, 400));
    tsp_setWord(s, words, 399, target);
    CHECK(tsp_prepareAndCommit(s));
    tsp_setFormat(s, words, TAGGED | 8);
    CHECK_FAILS_SAYING(s, ERROR, "OID", tsp_setFormat(s, words, WORD));
    CHECK_FAILS(s, ERROR, tsp_setFormat(s, words, BYTE));
    CHECK_FAILS(s, ERROR, tsp_setFormat(s, tsp_newByteArray(s, BYTE, 8), WORD));
    CHECK(tsp_prepareAndCommit(s));
    s = trial_reopen(t, "");
    CHECK_EQUAL(tsp_getFormat(s, tsp_getRoot(s)), TAGGED | 8);
    CHECK_EQUAL(cell_number(s, tsp_getWord(s, tsp_getRoot(s), 399)), 5);
}

static void access_out_of_range_or_of_the_wrong_kind_fails(Trial *t) {
    tsp_Store s = t->s;
    const tsp_OID words = tsp_newArrayInit(s, WORD, 4, 9), bytes = tsp_newByteArray(s, BYTE, 32);
    tsp_Word buffer[8] = {0};
    CHECK_FAILS_SAYING(s, ERROR, "out of range", tsp_getWord(s, words, 4));
    CHECK_FAILS(s, ERROR, tsp_setWord(s, words, UINT64_MAX, 0));
    CHECK_FAILS(s, ERROR, tsp_setByte(s, bytes, 32, 0));
    CHECK_FAILS(s, ERROR, tsp_getWord(s, bytes, 0));
    CHECK_FAILS(s, ERROR, tsp_getByte(s, words, 0));
    CHECK_FAILS(s, ERROR, tsp_setWords(s, 3, words, 2, buffer));
    CHECK_FAILS(s, ERROR, tsp_getWords(s, UINT64_MAX, words, 2, buffer));
    CHECK_FAILS(s, ERROR, tsp_getWords(s, 1, words, 0, NULL));
    CHECK_FAILS(s, ERROR, tsp_moveWords(s, 2, words, 3, words, 0));
    CHECK_FAILS(s, ERROR, tsp_moveBytes(s, 1, bytes, 0, words, 0));
    CHECK_FAILS_SAYING(s, ERROR, "OID", tsp_moveWords(s, 2, cell_new(s, 0, bytes), 0, words, 0));
    tsp_getWords(s, 0, words, 4, NULL);
    tsp_getWords(s, 4, words, 0, buffer);
    CHECK(buffer[0] == 9 && buffer[1] == 9 && buffer[2] == 9 && buffer[3] == 9);
}

static void block_moves_behave_as_memmove(Trial *t) {
    enum { SIZE = 40 };
    tsp_Store s = t->s;
    tsp_Word words[2][SIZE], read_words[SIZE];
    tsp_Byte bytes[2][SIZE], read_bytes[SIZE];
    const tsp_OID word_objects[] = {tsp_newArray(s, WORD, SIZE), tsp_newArray(s, WORD, SIZE)};
    const tsp_OID byte_objects[] = {tsp_newByteArray(s, BYTE, SIZE),
                                    tsp_newByteArray(s, BYTE, SIZE)};
    for (int round = 0; round < 300; round++) {
        for (size_t i = 0; i < 2 * (size_t)SIZE; i++)
            bytes[i % 2][i / 2] = (tsp_Byte)(words[i % 2][i / 2] = random_next(&t->random));
        for (int i = 0; i < 2; i++) {
            tsp_setWords(s, SIZE, word_objects[i], 0, words[i]);
            tsp_setBytes(s, SIZE, byte_objects[i], 0, bytes[i]);
        }
        const size_t target = random_below(&t->random, 2),
                     count = random_below(&t->random, SIZE + 1);
        const size_t from = random_below(&t->random, SIZE - count + 1);
        const size_t to = random_below(&t->random, SIZE - count + 1);
        tsp_moveWords(s, count, word_objects[0], from, word_objects[target], to);
        tsp_moveBytes(s, count, byte_objects[0], from, byte_objects[target], to);
        memmove(words[target] + to, words[0] + from, count * sizeof(tsp_Word));
        memmove(bytes[target] + to, bytes[0] + from, count);
        tsp_getWords(s, SIZE, word_objects[target], 0, read_words);
        tsp_getBytes(s, SIZE, byte_objects[target], 0, read_bytes);
        CHECK(memcmp(read_words, words[target], sizeof read_words) == 0);
        CHECK(memcmp(read_bytes, bytes[target], sizeof read_bytes) == 0);
    }
}

static void resize_keeps_the_oid_and_zeroes_new_slots(Trial *t) {
    static const tsp_Word sizes[] = {3, 600, 1, 20000, 20001, 30000, 16368, 9000, 2, 0, 5};
    tsp_Store s = t->s;
    commit_root(s, cell_new(s, 0, tsp_newArray(s, WORD, 0)));
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        tsp_OID array = tsp_getWord(s, tsp_getRoot(s), LINK);
        const tsp_Word before = tsp_nSlots(s, array);
        for (tsp_Word slot = 0; slot < before; slot++)
            tsp_setWord(s, array, slot, slot + 1);
        CHECK_EQUAL(tsp_resize(s, array, sizes[i]), array);
        CHECK(tsp_prepareAndCommit(s));
        s = trial_reopen(t, "");
        array = tsp_getWord(s, tsp_getRoot(s), LINK);
        CHECK_EQUAL(tsp_nSlots(s, array), sizes[i]);
        for (tsp_Word slot = 0; slot < sizes[i]; slot++)
            CHECK_EQUAL(tsp_getWord(s, array, slot), slot < before ? slot + 1 : 0);
    }
    CHECK_EQUAL(garbage_objects(s), 0);
}

static void an_immutable_object_refuses_every_change(Trial *t) {
    tsp_Store s = t->s;
    CHECK(!tsp_isImmutable(s, commit_root(s, cell_new(s, 1, pattern_new(s, 4, 0)))));
    tsp_setImmutable(s, tsp_getRoot(s));
    tsp_setImmutable(s, tsp_getWord(s, tsp_getRoot(s), LINK));
    CHECK(tsp_prepareAndCommit(s));
    s = trial_reopen(t, "");
    const tsp_OID cell = tsp_getRoot(s), other = cell_new(s, 2, tsp_NIL);
    CHECK(tsp_isImmutable(s, cell));
    tsp_setImmutable(s, cell);
    CHECK_FAILS_SAYING(s, ERROR, "immutable", tsp_setWord(s, cell, NUMBER, 0));
    CHECK_FAILS(s, ERROR, tsp_setWords(s, 1, cell, 0, &other));
    CHECK_FAILS(s, ERROR, tsp_moveWords(s, 1, other, 0, cell, 0));
    CHECK_FAILS(s, ERROR, tsp_setByte(s, tsp_getWord(s, cell, LINK), 0, 1));
    CHECK_FAILS(s, ERROR, tsp_resize(s, cell, 9));
    CHECK_FAILS(s, ERROR, tsp_setFormat(s, cell, TAGGED | 4));
    CHECK_FAILS(s, ERROR, tsp_setMeta(s, cell, other));
    CHECK_FAILS(s, ERROR, tsp_openReadWriteLock(s, cell));
    tsp_moveWords(s, 1, cell, NUMBER, other, NUMBER);
    CHECK_EQUAL(cell_number(s, other), 1);
}

static void a_meta_value_is_stored_and_traced(Trial *t) {
    tsp_Store s = t->s;
    const tsp_OID bytes = commit_root(s, pattern_new(s, 2001, 3));
    tsp_setMeta(s, bytes, chain_new(s, 3));
    CHECK(tsp_prepareAndCommit(s));
    tsp_gc(s);
    s = trial_reopen(t, "");
    chain_check(s, tsp_getMeta(s, tsp_getRoot(s)), 3);
    tsp_setMeta(s, tsp_getRoot(s), tsp_NIL);
    CHECK(tsp_prepareAndCommit(s));
    s = trial_reopen(t, "");
    CHECK_EQUAL(tsp_getMeta(s, tsp_getRoot(s)), tsp_NIL);
    CHECK(pattern_matches(s, tsp_getRoot(s), 2001, 3));
}

static void opens_nest_and_give_one_address(Trial *t) {
    tsp_Store s = t->s;
    const tsp_OID array = commit_root(s, tsp_newArrayInit(s, WORD, 3, 8));
    const tsp_Word *read = tsp_openRead(s, array);
    CHECK(tsp_openReadLock(s, array) == read);
    tsp_Word *written = tsp_openReadWriteLock(s, array);
    CHECK(written == read && (uintptr_t)read % sizeof *read == 0 && read[2] == 8);
    written[1] = 77;
    CHECK_EQUAL(tsp_getWord(s, array, 1), 77);
    for (int i = 0; i < 3; i++) {
        CHECK_FAILS_SAYING(s, ERROR, "open", tsp_setWord(s, array, 0, 1));
        CHECK_FAILS(s, ERROR, tsp_resize(s, array, 1));
        CHECK_FAILS_SAYING(s, ERROR, "open", tsp_prepareCommit(s));
        tsp_close(s, array);
    }
    CHECK_FAILS_SAYING(s, ERROR, "not open", tsp_close(s, array));
    CHECK(tsp_prepareAndCommit(s));
    s = trial_reopen(t, "");
    CHECK_EQUAL(tsp_getWord(s, tsp_getRoot(s), 1), 77);
}

static void an_open_object_stays_put_under_cache_pressure(Trial *t) {
    tsp_Store s = trial_recreate(t, "cache=4K");
    const tsp_OID bytes = pattern_new(s, 100, 1);
    const tsp_OID root = commit_root(s, cell_new(s, 0, chain_new(s, 3000)));
    tsp_setMeta(s, root, bytes);
    CHECK(tsp_prepareAndCommit(s));
    const tsp_Byte *address = tsp_openRead(s, bytes);
    chain_check(s, tsp_getWord(s, root, LINK), 3000);
    tsp_gc(s);
    CHECK(tsp_openRead(s, bytes) == address && pattern_matches(s, bytes, 100, 1));
}

static void a_word_that_names_no_object_fails(Trial *t) {
    tsp_Store s = t->s;
    const tsp_OID real = commit_root(s, cell_new(s, 1, tsp_NIL));
    const tsp_Word words[] = {tsp_NIL, 2, 1, real - 1, real + 200000, UINT64_MAX, UINT64_MAX >> 1};
    for (size_t i = 0; i < COUNT_OF(words); i++) {
        CHECK_FAILS_SAYING(s, ERROR, "names no object", tsp_getWord(s, words[i], 0));
        CHECK_FAILS(s, ERROR, tsp_nSlots(s, words[i]));
        CHECK_FAILS(s, ERROR, tsp_openRead(s, words[i]));
        CHECK_FAILS(s, ERROR, tsp_setMeta(s, words[i], tsp_NIL));
        if (tsp_isOID(words[i]))
            CHECK_FAILS(s, ERROR, tsp_setRoot(s, words[i]));
    }
}

const Scenario object_scenarios[] = {SCENARIO(immediates_hold_63_bits_and_are_never_cut, ANY),
                                     SCENARIO(new_slots_hold_zero_or_the_given_value, ANY),
                                     SCENARIO(formats_and_client_bits_persist, ANY),
                                     SCENARIO(wrong_formats_and_sizes_are_refused, ANY),
                                     SCENARIO(a_format_can_change_within_its_width, ANY),
                                     SCENARIO(access_out_of_range_or_of_the_wrong_kind_fails, ANY),
                                     SCENARIO(block_moves_behave_as_memmove, ANY),
                                     SCENARIO(resize_keeps_the_oid_and_zeroes_new_slots, ANY),
                                     SCENARIO(an_immutable_object_refuses_every_change, ANY),
                                     SCENARIO(a_meta_value_is_stored_and_traced, ANY),
                                     SCENARIO(opens_nest_and_give_one_address, ANY),
                                     SCENARIO(an_open_object_stays_put_under_cache_pressure, ANY),
                                     SCENARIO(a_word_that_names_no_object_fails, ANY),
                                     END_OF_SCENARIOS};
