/* TXR's bytes, against streams assembled by hand from docs/txr.md. */
#include "support/bytes.h"
#include "support/checksum.h"
#include "tests/testing.h"

#include <sys/resource.h>

#define PAYLOAD(text) (const uint8_t *)(text), sizeof(text) - 1

static Buffer frame(const uint8_t *payload, size_t size) {
    Buffer stream = {0};
    uint8_t *at = buffer_extend(&stream, 12 + 8 + size + 8);
    const uint32_t word = (uint32_t)size | UINT32_C(1) << 31;
    memcpy(at, "\x89TXR\r\n\x1a\n\x01\x00\xfe\xff", 13);
    bytes_put32(at + 12, word);
    bytes_put32(at + 16, ~word);
    memcpy(at + 20, payload, size);
    bytes_put64(at + 20 + size, checksum_of(payload, size, word));
    return stream;
}

static tsp_Word write_file(void *file, tsp_Byte *bytes, tsp_Word size) {
    return fwrite(bytes, 1, size, file);
}

static tsp_Word read_file(void *file, tsp_Byte *bytes, tsp_Word size) {
    return fread(bytes, 1, size, file);
}

static void the_manual_s_example_is_what_extern_writes(void **state) {
    tsp_Store s = testing_create("mem:");
    const tsp_OID top = tsp_newArray(s, tsp_Format_TAGGED, 4),
                  word = tsp_newArrayInit(s, tsp_Format_WORD, 1, 258);
    const tsp_OID text = tsp_newByteArrayInit(s, tsp_Format_BYTE, 2, 'a');
    (void)state;
    tsp_setWords(s, 4, top, 0,
                 (tsp_Word[]){tsp_valueToImmediate(s, -2), text, top, tsp_valueToImmediate(s, 40)});
    tsp_setMeta(s, text, word);
    tsp_setImmutable(s, text);
    FILE *file = fopen("stream", "wb");
    tsp_extern(s, top, file, write_file);
    fclose(file);
    Buffer actual = testing_read("stream");
    Buffer expected = frame(PAYLOAD("\x01"
                                    "\x00\x04\x06\x01\x05\xa0\x01"
                                    "\x28\x01\x01\x02\x01\0\0\0\0\0\0"
                                    "\x43\x02\x03\x61\x61"));
    assert_int_equal(actual.count, expected.count);
    assert_memory_equal(actual.items, expected.items, expected.count);
    array_free(&actual);
    array_free(&expected);
    tsp_closeStore(s);
}

static void check_refused(const uint8_t *payload, size_t size, const char *cause) {
    tsp_Store s = testing_create("mem:");
    Buffer stream = frame(payload, size);
    FILE *file = fmemopen(stream.items, stream.count, "rb");
    tsp_setFailureHandler(s, NULL);
    assert_int_equal(tsp_intern(s, file, read_file), tsp_NIL);
    assert_contains(tsp_lastError(s)->message, cause);
    assert_int_equal(tsp_lastError(s)->code, tsp_Failure_CORRUPT);
    assert_int_equal(tsp_statistic(s, tsp_Statistic_UNSTORED_OBJECTS), 0);
    fclose(file);
    array_free(&stream);
    tsp_closeStore(s);
}

static void nonsense_under_a_good_checksum_is_refused(void **state) {
    (void)state;
    check_refused(PAYLOAD("\x03"), "names no object");
    check_refused(PAYLOAD("\x01\x00\x01\x05"), "offset 24: a reference names no object");
    check_refused(PAYLOAD("\x01\x00\x01\x01"), "ends before the graph");
    check_refused(PAYLOAD("\x01\x60\x00"), "impossible");
    check_refused(PAYLOAD("\x01\x00\xff\xff\xff\xff\x0f"), "impossible");
    check_refused(PAYLOAD("\x01\x00\x01\x01\x08\x05\x00"), "twice");
    check_refused(PAYLOAD("\x80\x00"), "malformed");
    check_refused(PAYLOAD("\x00\x00"), "follows the end");
}

static void a_claim_of_a_huge_object_takes_no_memory(void **state) {
    struct rusage before, after;
    (void)state;
    getrusage(RUSAGE_SELF, &before);
    check_refused(PAYLOAD("\x01\x40\x80\xa8\xd6\xb9\x07two billion bytes"),
                  "ends before the graph");
    check_refused(PAYLOAD("\x01\x00\x80\xe5\x9a\x77\x02\x04\x06"), "ends before the graph");
    getrusage(RUSAGE_SELF, &after);
    assert_in_range(after.ru_maxrss - before.ru_maxrss, 0, 8 * 1024);
}

int main(void) {
    const struct CMUnitTest tests[] = {SCRATCH_TEST(the_manual_s_example_is_what_extern_writes),
                                       SCRATCH_TEST(nonsense_under_a_good_checksum_is_refused),
                                       SCRATCH_TEST(a_claim_of_a_huge_object_takes_no_memory)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
