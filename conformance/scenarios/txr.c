/* TXR streams and their handlers. */
#include "conformance/graphs.h"

enum { SECRET = BYTE | 5 << tsp_Format_CLIENT_SHIFT, BOX = TAGGED | 6 << tsp_Format_CLIENT_SHIFT };
enum { SELF, SHARED, SHARED_AGAIN, WORDS, BYTES, LOWEST, SAMPLE_SLOTS };

static int calls;

/* Makes the same graph whatever `padding` is, but with other OIDs. */
static tsp_OID sample_new(tsp_Store s, tsp_Value padding) {
    const tsp_OID class = cell_new(s, 77, tsp_NIL), top = tsp_newArray(s, TAGGED | 4, SAMPLE_SLOTS);
    chain_new(s, padding);
    const tsp_OID shared = cell_new(s, -3, top), bytes = pattern_new(s, 33, 1);
    tsp_setWords(s, SAMPLE_SLOTS, top, 0,
                 (tsp_Word[]){top, shared, shared, tsp_newArrayInit(s, WORD | 8, 2, UINT64_MAX),
                              bytes, tsp_valueToImmediate(s, -(INT64_C(1) << 62))});
    tsp_setMeta(s, class, class);
    tsp_setMeta(s, shared, class);
    tsp_setMeta(s, top, bytes);
    tsp_setMeta(s, bytes, tsp_valueToImmediate(s, 9));
    tsp_setImmutable(s, top);
    tsp_setImmutable(s, class);
    return top;
}

static void sample_check(tsp_Store s, tsp_OID top) {
    tsp_Word slots[SAMPLE_SLOTS];
    tsp_getWords(s, SAMPLE_SLOTS, top, 0, slots);
    const tsp_OID class = tsp_getMeta(s, slots[SHARED]);
    CHECK(slots[SELF] == top && slots[SHARED] == slots[SHARED_AGAIN]);
    CHECK(tsp_getFormat(s, top) == (TAGGED | 4) && tsp_getMeta(s, top) == slots[BYTES]);
    CHECK(tsp_isImmutable(s, top) && tsp_isImmutable(s, class) &&
          !tsp_isImmutable(s, slots[SHARED]));
    CHECK(cell_number(s, slots[SHARED]) == -3 && tsp_getWord(s, slots[SHARED], LINK) == top);
    CHECK(cell_number(s, class) == 77 && tsp_getMeta(s, class) == class);
    CHECK(tsp_getFormat(s, slots[WORDS]) == (WORD | 8) &&
          tsp_getWord(s, slots[WORDS], 1) == UINT64_MAX);
    CHECK(pattern_matches(s, slots[BYTES], 33, 1));
    CHECK_EQUAL(tsp_immediateToValue(s, tsp_getMeta(s, slots[BYTES])), 9);
    CHECK_EQUAL(tsp_immediateToValue(s, slots[LOWEST]), -(INT64_C(1) << 62));
}

static void a_graph_survives_the_trip_to_another_store(Trial *t) {
    tsp_Store other = trial_create(t, trial_uri(t, "other", ""));
    Tape tape = tape_of(other, sample_new(other, 0));
    tsp_closeStore(other);
    commit_root(t->s, tape_intern(&tape, t->s));
    trial_reopen(t, "");
    sample_check(t->s, tsp_getRoot(t->s));
    tape_free(&tape);
    tape = tape_of(t->s, tsp_valueToImmediate(t->s, -12345));
    CHECK_EQUAL(tsp_immediateToValue(t->s, tape_intern(&tape, t->s)), -12345);
    tape_free(&tape);
}

static void the_same_graph_gives_the_same_bytes(Trial *t) {
    Tape first = tape_of(t->s, sample_new(t->s, 0));
    commit_root(t->s, sample_new(t->s, 1000));
    trial_reopen(t, "cache=0");
    Tape second = tape_of(t->s, tsp_getRoot(t->s));
    CHECK(tape_equals(&first, &second));
    tape_free(&first);
    tape_free(&second);
}

static void short_reads_and_writes_make_no_difference(Trial *t) {
    tsp_Store s = t->s;
    const tsp_OID chain = chain_new(s, 30000);
    tsp_setMeta(s, chain, pattern_new(s, 200000, 4));
    Tape whole = tape_of(s, chain), dribbled = {.step = 7};
    CHECK_EQUAL(tsp_extern(s, chain, &dribbled, tape_write), whole.bytes.count);
    CHECK(tape_equals(&whole, &dribbled));
    const tsp_OID copy = tape_intern(&dribbled, s);
    chain_check(s, copy, 30000);
    CHECK(pattern_matches(s, tsp_getMeta(s, copy), 200000, 4));
    tape_free(&whole);
    tape_free(&dribbled);
}

static void intern_never_reads_past_its_stream(Trial *t) {
    tsp_Store s = t->s;
    Tape tape = {0};
    tsp_Word ends[40];
    for (unsigned i = 0; i < COUNT_OF(ends); i++) { /* some of these fill a block exactly */
        tsp_extern(s, pattern_new(s, 65510 + i, i), &tape, tape_write);
        ends[i] = tape.bytes.count;
    }
    for (unsigned i = 0; i < COUNT_OF(ends); i++) {
        CHECK(pattern_matches(s, tsp_intern(s, &tape, tape_read), 65510 + i, i));
        CHECK_EQUAL(tape.taken, ends[i]);
    }
    tape_free(&tape);
}

static void a_cut_or_altered_stream_is_refused_and_changes_nothing(Trial *t) {
    tsp_Store s = t->s;
    Tape small = tape_of(s, sample_new(s, 0)), large = tape_of(s, chain_new(s, 25000));
    const tsp_Word objects = tsp_statistic(s, tsp_Statistic_UNSTORED_OBJECTS);
    for (Tape *tape = &small; tape; tape = tape == &small ? &large : NULL) {
        const size_t size = tape->bytes.count;
        for (size_t at = 0; at < size; at += tape == &small ? 1 : 9973) {
            tape->bytes.count = at;
            CHECK_FAILS_SAYING(s, CORRUPT, at ? "cut short" : "empty", tape_intern(tape, s));
            tape->bytes.count = size;
            tape->bytes.items[at] ^= (uint8_t)(1U << at % 8);
            CHECK_FAILS_SAYING(s, CORRUPT, "at offset", tape_intern(tape, s));
            tape->bytes.items[at] ^= (uint8_t)(1U << at % 8);
        }
    }
    memcpy(small.bytes.items + 8, "\x02\x00\xfd\xff", 4);
    CHECK_FAILS_SAYING(s, UNSUPPORTED, "version 2", tape_intern(&small, s));
    memcpy(small.bytes.items, "{\"a\":1}", 7);
    CHECK_FAILS_SAYING(s, CORRUPT, "not TXR", tape_intern(&small, s));
    CHECK_EQUAL(tsp_statistic(s, tsp_Statistic_UNSTORED_OBJECTS), objects);
    tape_free(&small);
    tape_free(&large);
}

static void extern_reports_a_failed_write_and_a_bad_oid(Trial *t) {
    tsp_Store s = t->s;
    Tape tape = {.limit = 30};
    CHECK_FAILS_SAYING(s, IO, "offset 30", tsp_extern(s, sample_new(s, 0), &tape, tape_write));
    CHECK_FAILS(s, ERROR, tsp_extern(s, 0x7654321, &tape, tape_write));
    CHECK_FAILS(s, ERROR, tsp_extern(s, tsp_NIL, NULL, NULL));
    CHECK_FAILS(s, ERROR, tsp_externTagged(s, NULL, tsp_NIL));
    tape_free(&tape);
}

/* A secret is written backwards, and a box as its contents and then a mark. */
static tsp_Word extern_specially(tsp_Store s, tsp_XDR xdr, tsp_OID oid, void *handle,
                                 tsp_WriteFunction wr) {
    calls++;
    if (tsp_getFormat(s, oid) == BOX) {
        const tsp_Word size = tsp_externTagged(s, xdr, tsp_getWord(s, oid, 0));
        return size + wr(handle, &(tsp_Byte){'!'}, 1);
    }
    if (tsp_getFormat(s, oid) != SECRET)
        return tsp_externObject(s, xdr, oid, handle, wr);
    for (tsp_Word i = tsp_nSlots(s, oid); i-- > 0;)
        wr(handle, &(tsp_Byte){tsp_getByte(s, oid, i)}, 1);
    return tsp_nSlots(s, oid);
}

static tsp_OID intern_specially(tsp_Store s, tsp_XDR xdr, tsp_Tagged meta, tsp_Format format,
                                tsp_Bool immutable, tsp_Word size, void *handle,
                                tsp_ReadFunction rd) {
    tsp_Byte byte = 0;
    calls++;
    if (format != SECRET && format != BOX)
        return tsp_internObject(s, xdr, meta, format, immutable, size, handle, rd);
    const tsp_OID oid = format == BOX ? tsp_newArray(s, BOX, 1) : tsp_newByteArray(s, SECRET, size);
    if (format == BOX) {
        CHECK(immutable && cell_number(s, meta) == 42);
        tsp_internTagged(s, xdr, oid, 0);
        CHECK(rd(handle, &byte, 1) == 1 && byte == '!');
    }
    while (format == SECRET && size-- > 0 && rd(handle, &byte, 1) == 1)
        tsp_setByte(s, oid, size, byte);
    return oid;
}

static void handlers_choose_the_form_of_some_objects(Trial *t) {
    tsp_Store s = t->s;
    const tsp_OID secret = pattern_new(s, 20, 6),
                  box = tsp_newArrayInit(s, BOX, 1, cell_new(s, 1, secret));
    tsp_setFormat(s, secret, SECRET);
    tsp_setMeta(s, box, cell_new(s, 42, tsp_NIL));
    tsp_setImmutable(s, box);
    CHECK(tsp_getExternHandler(s) == tsp_externObject &&
          tsp_getInternHandler(s) == tsp_internObject);
    tsp_setExternHandler(s, extern_specially);
    Tape tape = tape_of(s, box);
    CHECK_EQUAL(calls, 4);
    CHECK_FAILS_SAYING(s, UNSUPPORTED, "intern handler", tape_intern(&tape, s));
    tsp_setInternHandler(s, intern_specially);
    const tsp_OID copy = tape_intern(&tape, s);
    CHECK(calls == 8 && copy != box && tsp_isImmutable(s, copy));
    CHECK_EQUAL(cell_number(s, tsp_getMeta(s, copy)), 42);
    CHECK(pattern_matches(s, tsp_getWord(s, tsp_getWord(s, copy, 0), LINK), 20, 6));
    tape_free(&tape);
}

static void handlers_that_only_watch_leave_the_stream_alone(Trial *t) {
    tsp_Store s = t->s;
    const tsp_OID sample = sample_new(s, 0);
    Tape plain = tape_of(s, sample);
    tsp_setExternHandler(s, extern_specially);
    tsp_setInternHandler(s, intern_specially);
    Tape watched = tape_of(s, sample);
    CHECK(tape_equals(&plain, &watched));
    sample_check(s, tape_intern(&plain, s));
    CHECK_EQUAL(calls, 10);
    tape_free(&plain);
    tape_free(&watched);
}

typedef struct {
    void *handle;
    tsp_ReadFunction transfer;
} Wrapper;

static tsp_Word write_inverted(void *handle, tsp_Byte *bytes, tsp_Word size) {
    const Wrapper *wrapper = handle;
    return size ? wrapper->transfer(wrapper->handle, &(tsp_Byte){(tsp_Byte) ~*bytes}, 1) : 0;
}

static tsp_Word read_inverted(void *handle, tsp_Byte *bytes, tsp_Word size) {
    const Wrapper *wrapper = handle;
    size = wrapper->transfer(wrapper->handle, bytes, size);
    for (tsp_Word i = 0; i < size; i++)
        bytes[i] = (tsp_Byte)~bytes[i];
    return size;
}

static tsp_Word extern_inverted(tsp_Store s, tsp_XDR xdr, tsp_OID oid, void *handle,
                                tsp_WriteFunction wr) {
    return tsp_externObject(s, xdr, oid, &(Wrapper){handle, wr}, write_inverted);
}

static tsp_OID intern_inverted(tsp_Store s, tsp_XDR xdr, tsp_Tagged meta, tsp_Format format,
                               tsp_Bool immutable, tsp_Word size, void *handle,
                               tsp_ReadFunction rd) {
    return tsp_internObject(s, xdr, meta, format, immutable, size, &(Wrapper){handle, rd},
                            read_inverted);
}

static tsp_OID intern_carelessly(tsp_Store s, tsp_XDR xdr, tsp_Tagged meta, tsp_Format format,
                                 tsp_Bool immutable, tsp_Word size, void *handle,
                                 tsp_ReadFunction rd) {
    (void)xdr, (void)meta, (void)format, (void)immutable, (void)size, (void)handle, (void)rd;
    return tsp_newArray(s, TAGGED, 0);
}

static void handlers_may_wrap_the_stream_functions(Trial *t) {
    tsp_Store s = t->s;
    tsp_setExternHandler(s, extern_inverted);
    tsp_setInternHandler(s, intern_inverted);
    Tape tape = tape_of(s, sample_new(s, 0));
    sample_check(s, tape_intern(&tape, s));
    tsp_setInternHandler(s, intern_carelessly);
    CHECK_FAILS_SAYING(s, CORRUPT, "did not read all", tape_intern(&tape, s));
    tape_free(&tape);
}

static void visit(tsp_Store s, tsp_OID oid) {
    if (calls++ == 0)
        sample_check(s, oid);
    if (calls == 7)
        tsp_fail(s, tsp_Failure_DENIED, "not this one");
}

static void the_intern_visit_sees_whole_objects_and_may_refuse(Trial *t) {
    tsp_Store s = t->s;
    Tape tape = tape_of(s, sample_new(s, 0));
    CHECK(!tsp_getInternVisit(s));
    tsp_setInternVisit(s, visit);
    tape_intern(&tape, s);
    CHECK_EQUAL(calls, 5);
    CHECK_FAILS_SAYING(s, DENIED, "not this one", tape_intern(&tape, s));
    tape_free(&tape);
}

const Scenario txr_scenarios[] = {
    SCENARIO(a_graph_survives_the_trip_to_another_store, ANY),
    SCENARIO(the_same_graph_gives_the_same_bytes, ANY),
    SCENARIO(short_reads_and_writes_make_no_difference, ANY),
    SCENARIO(intern_never_reads_past_its_stream, ANY),
    SCENARIO(a_cut_or_altered_stream_is_refused_and_changes_nothing, ANY),
    SCENARIO(extern_reports_a_failed_write_and_a_bad_oid, ANY),
    SCENARIO(handlers_choose_the_form_of_some_objects, ANY),
    SCENARIO(handlers_that_only_watch_leave_the_stream_alone, ANY),
    SCENARIO(handlers_may_wrap_the_stream_functions, ANY),
    SCENARIO(the_intern_visit_sees_whole_objects_and_may_refuse, ANY),
    END_OF_SCENARIOS};
