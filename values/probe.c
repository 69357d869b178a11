#include "values/probe.h"

#include "support/array.h"
#include "support/bytes.h"
#include "support/checksum.h"

enum { KEY_INTEGER = 1, KEY_BYTES, KEY_VALUE };
enum { HASH_BITS = 40, BYTES_AT_A_TIME = 256 };

tsp_Key tsp_integerKey(int64_t integer) {
    return (tsp_Key){NULL, (tsp_Word)integer, KEY_INTEGER};
}

tsp_Key tsp_stringKey(const char *string) {
    return string ? tsp_bytesKey(string, strlen(string)) : (tsp_Key){0};
}

tsp_Key tsp_bytesKey(const void *bytes, tsp_Word length) {
    return (tsp_Key){length > 0 ? bytes : "", length, KEY_BYTES};
}

tsp_Key tsp_valueKey(tsp_Tagged value) {
    return (tsp_Key){NULL, value, KEY_VALUE};
}

static void take_value(Probe *probe, tsp_Tagged value) {
    tsp_Store s = probe->s;
    const tsp_Type type = tsp_typeOf(s, value);
    if (type == tsp_Type_INTEGER) {
        probe->integer = tsp_toInteger(s, value);
    } else if (type == tsp_Type_STRING) {
        probe->is_string = true;
        probe->length = tsp_nSlots(s, value);
        probe->bytes = tsp_openRead(s, value);
        probe->string = probe->bytes ? value : tsp_NIL;
    } else {
        tsp_fail(s, tsp_Failure_ERROR, "a key must be an integer or a string");
    }
}

bool probe_enter(Probe *probe, tsp_Store s, tsp_OID container, tsp_Type type, tsp_Key key) {
    *probe = (Probe){.s = s};
    tsp_enter(s);
    if (!encoding_expect(s, container, type))
        return false;
    if (key.kind == KEY_INTEGER)
        probe->integer = (int64_t)key.word;
    else if (key.kind == KEY_BYTES && key.bytes)
        *probe = (Probe){.s = s, .is_string = true, .bytes = key.bytes, .length = key.word};
    else if (key.kind == KEY_VALUE)
        take_value(probe, key.word);
    else
        tsp_fail(s, tsp_Failure_ERROR, "the key is NULL, or was not made by a key function");
    return !tsp_lastError(s);
}

bool probe_leave(Probe *probe) {
    if (probe->string != tsp_NIL)
        tsp_close(probe->s, probe->string);
    return tsp_leave(probe->s);
}

static bool is_string(tsp_Store s, tsp_Tagged key) {
    return tsp_isOID(key) && tsp_getFormat(s, key) == FORMAT_STRING;
}

static int compare_strings(const Probe *probe, tsp_OID string) {
    const tsp_Word length = tsp_nSlots(probe->s, string), common = min64(length, probe->length);
    for (tsp_Word done = 0; done < common; done += BYTES_AT_A_TIME) {
        tsp_Byte bytes[BYTES_AT_A_TIME];
        const tsp_Word part = min64(common - done, sizeof bytes);
        tsp_getBytes(probe->s, part, string, done, bytes);
        const int order = tsp_lastError(probe->s) ? 1 : memcmp(probe->bytes + done, bytes, part);
        if (order != 0)
            return order;
    }
    return (probe->length > length) - (probe->length < length);
}

int probe_compare(const Probe *probe, tsp_Tagged key) {
    if (is_string(probe->s, key))
        return probe->is_string ? compare_strings(probe, key) : -1;
    if (probe->is_string)
        return 1;
    const int64_t integer = tsp_toInteger(probe->s, key);
    return (probe->integer > integer) - (probe->integer < integer);
}

bool probe_equals(const Probe *probe, tsp_Tagged key) {
    if (probe->is_string && tsp_isOID(key) && tsp_nSlots(probe->s, key) != probe->length)
        return false;
    return probe_compare(probe, key) == 0;
}

int64_t probe_hash(const Probe *probe) {
    uint8_t bytes[sizeof probe->integer];
    bytes_put64(bytes, (uint64_t)probe->integer);
    const uint64_t hash = probe->is_string ? checksum_of(probe->bytes, probe->length, 0)
                                           : checksum_of(bytes, sizeof bytes, 1);
    return (int64_t)(hash >> (64 - HASH_BITS));
}

tsp_Tagged probe_store(const Probe *probe) {
    if (probe->string != tsp_NIL)
        return probe->string;
    return probe->is_string ? tsp_newString(probe->s, probe->bytes, probe->length)
                            : tsp_newInteger(probe->s, probe->integer);
}
