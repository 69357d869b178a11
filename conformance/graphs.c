#include "conformance/graphs.h"

tsp_OID cell_new(tsp_Store s, tsp_Value number, tsp_Tagged link) {
    const tsp_OID cell = tsp_newArrayInit(s, TAGGED, 2, link);
    cell_set_number(s, cell, number);
    return cell;
}

tsp_Value cell_number(tsp_Store s, tsp_OID cell) {
    return tsp_immediateToValue(s, tsp_getWord(s, cell, NUMBER));
}

void cell_set_number(tsp_Store s, tsp_OID cell, tsp_Value number) {
    tsp_setWord(s, cell, NUMBER, tsp_valueToImmediate(s, number));
}

tsp_OID chain_new(tsp_Store s, tsp_Value length) {
    tsp_Tagged chain = tsp_NIL;
    while (length-- > 0)
        chain = cell_new(s, length, chain);
    return chain;
}

void chain_check(tsp_Store s, tsp_Tagged chain, tsp_Value length) {
    for (tsp_Value i = 0; i < length; i++, chain = tsp_getWord(s, chain, LINK))
        CHECK_EQUAL(cell_number(s, chain), i);
    CHECK_EQUAL(chain, tsp_NIL);
}

static tsp_Byte pattern_byte(tsp_Word index, unsigned seed) {
    return (tsp_Byte)(index * 7 + index / 251 + seed);
}

tsp_OID pattern_new(tsp_Store s, tsp_Word size, unsigned seed) {
    const tsp_OID object = tsp_newByteArray(s, BYTE, size);
    tsp_Byte *bytes = object ? tsp_openReadWriteLock(s, object) : NULL;
    for (tsp_Word i = 0; bytes && i < size; i++)
        bytes[i] = pattern_byte(i, seed);
    if (bytes)
        tsp_close(s, object);
    return object;
}

bool pattern_matches(tsp_Store s, tsp_OID object, tsp_Word size, unsigned seed) {
    const tsp_Byte *bytes = tsp_openRead(s, object);
    bool matches = bytes && tsp_nSlots(s, object) == size;
    for (tsp_Word i = 0; matches && i < size; i++)
        matches = bytes[i] == pattern_byte(i, seed);
    if (bytes)
        tsp_close(s, object);
    return matches;
}

tsp_Tagged commit_root(tsp_Store s, tsp_Tagged root) {
    tsp_setRoot(s, root);
    CHECK(tsp_prepareAndCommit(s));
    return root;
}

static void on_problem(tsp_Store s, const char *problem) {
    (void)s;
    FAIL("tsp_check says: %s", problem);
}

tsp_Word stored_objects(tsp_Store s) {
    CHECK_EQUAL(tsp_check(s, on_problem), 0);
    return tsp_statistic(s, tsp_Statistic_STORED_OBJECTS);
}

tsp_Word garbage_objects(tsp_Store s) {
    const tsp_Word stored = stored_objects(s);
    return stored - tsp_statistic(s, tsp_Statistic_REACHABLE_OBJECTS);
}

bool has_only_builtin_layers(tsp_Store s) {
    return strstr("savepoint,acl", tsp_layers(s)) != NULL;
}

void enumerate_nothing(tsp_Store s, tsp_VisitFunction visit) {
    (void)s, (void)visit;
}

tsp_Word tape_write(void *handle, tsp_Byte *bytes, tsp_Word size) {
    Tape *tape = handle;
    size = tape->step ? min64(size, tape->step) : size;
    size = tape->limit ? min64(size, tape->limit - tape->bytes.count) : size;
    return buffer_append(&tape->bytes, bytes, size) ? size : 0;
}

tsp_Word tape_read(void *handle, tsp_Byte *bytes, tsp_Word size) {
    Tape *tape = handle;
    size = min64(tape->step ? min64(size, tape->step) : size, tape->bytes.count - tape->taken);
    if (size > 0)
        memcpy(bytes, tape->bytes.items + tape->taken, size);
    tape->taken += size;
    return size;
}

Tape tape_of(tsp_Store s, tsp_Tagged graph) {
    Tape tape = {0};
    const tsp_Word size = tsp_extern(s, graph, &tape, tape_write);
    CHECK_EQUAL(size, tape.bytes.count);
    return tape;
}

tsp_Tagged tape_intern(Tape *tape, tsp_Store s) {
    tape->taken = 0;
    return tsp_intern(s, tape, tape_read);
}

bool tape_equals(const Tape *a, const Tape *b) {
    return a->bytes.count == b->bytes.count &&
           memcmp(a->bytes.items, b->bytes.items, a->bytes.count) == 0;
}

void tape_free(Tape *tape) {
    array_free(&tape->bytes);
}
