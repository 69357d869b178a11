#include "values/probe.h"

#include "support/array.h"
#include "support/bytes.h"
#include "support/checksum.h"

enum { HASH_BITS = 40, BYTES_AT_A_TIME = 256 };

tsp_Key tsp_integerKey(int64_t integer) {
    return (tsp_Key){.word = (tsp_Word)integer, .kind = KEY_INTEGER};
}

tsp_Key tsp_stringKey(const char *string) {
    return string ? tsp_bytesKey(string, strlen(string)) : (tsp_Key){0};
}

tsp_Key tsp_bytesKey(const void *bytes, tsp_Word length) {
    return (tsp_Key){.bytes = length > 0 ? bytes : "", .word = length, .kind = KEY_BYTES};
}

tsp_Key tsp_atomKey(const void *bytes, tsp_Word length) {
    return (tsp_Key){.bytes = bytes, .word = length, .kind = KEY_ATOM};
}

tsp_Key tsp_valueKey(tsp_Tagged value) {
    return (tsp_Key){.word = value, .kind = KEY_VALUE};
}

tsp_Key tsp_doubleKey(double number) {
    tsp_Key key = {.kind = KEY_DOUBLE};
    memcpy(&key.word, &number, sizeof number);
    return key;
}

tsp_Key tsp_identityKey(tsp_OID object, tsp_Word label) {
    return (tsp_Key){.word = object, .label = label, .kind = KEY_IDENTITY};
}

static void take_word(Probe *probe, ProbeKind kind, tsp_Word word, tsp_Word label) {
    probe->kind = kind;
    probe->word = word;
    probe->label = label;
}

static void take_value(Probe *probe, tsp_Tagged value) {
    tsp_Store s = probe->s;
    const tsp_Type type = tsp_typeOf(s, value);
    if (type == tsp_Type_INTEGER) {
        probe->integer = tsp_toInteger(s, value);
    } else if (type == tsp_Type_STRING || type == tsp_Type_ATOM) {
        probe->kind = type == tsp_Type_ATOM ? PROBE_ATOM : PROBE_STRING;
        probe->length = tsp_nSlots(s, value);
        probe->bytes = tsp_openRead(s, value);
        probe->string = probe->bytes ? value : tsp_NIL;
    } else if (type == tsp_Type_DOUBLE) {
        const tsp_Word bits = tsp_getWord(s, value, 0);
        take_word(probe, PROBE_DOUBLE, bits, bits);
    } else if (tsp_isImmediate(value)) {
        take_word(probe, PROBE_WORD, value, value);
    } else {
        tsp_fail(s, tsp_Failure_ERROR, "a container or a raw object is a key only by its identity");
    }
}

static void take_identity(Probe *probe, tsp_Key key) {
    if (!encoding_has_identity(tsp_typeOf(probe->s, key.word)))
        tsp_fail(probe->s, tsp_Failure_ERROR, "only a container or a raw object has an identity");
    take_word(probe, PROBE_WORD, key.word, key.label);
}

bool probe_enter(Probe *probe, tsp_Store s, tsp_OID container, tsp_Type type, tsp_Key key) {
    *probe = (Probe){.s = s};
    tsp_enter(s);
    if (!encoding_expect(s, container, type))
        return false;
    if (key.kind == KEY_INTEGER)
        probe->integer = (int64_t)key.word;
    else if (encoding_key_has_bytes(key) && key.bytes)
        *probe = (Probe){.s = s,
                         .kind = key.kind == KEY_ATOM ? PROBE_ATOM : PROBE_STRING,
                         .bytes = key.bytes,
                         .length = key.word};
    else if (key.kind == KEY_VALUE)
        take_value(probe, key.word);
    else if (key.kind == KEY_DOUBLE)
        take_word(probe, PROBE_DOUBLE, key.word, key.word);
    else if (key.kind == KEY_IDENTITY)
        take_identity(probe, key);
    else
        tsp_fail(s, tsp_Failure_ERROR, "the key is NULL, or was not made by a key function");
    if (type == tsp_Type_TABLE && probe->kind > PROBE_STRING)
        tsp_fail(s, tsp_Failure_ERROR, "a table's key must be an integer or a string");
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
        return probe->kind == PROBE_STRING ? compare_strings(probe, key) : -1;
    if (probe->kind == PROBE_STRING)
        return 1;
    const int64_t integer = tsp_toInteger(probe->s, key);
    return (probe->integer > integer) - (probe->integer < integer);
}

bool probe_equals(const Probe *probe, tsp_Tagged key) {
    tsp_Store s = probe->s;
    switch (probe->kind) {
    case PROBE_STRING:
        return tsp_isOID(key) && tsp_nSlots(s, key) == probe->length && is_string(s, key) &&
               compare_strings(probe, key) == 0;
    case PROBE_ATOM:
        return tsp_typeOf(s, key) == tsp_Type_ATOM && compare_strings(probe, key) == 0;
    case PROBE_INTEGER:
        return tsp_typeOf(s, key) == tsp_Type_INTEGER && tsp_toInteger(s, key) == probe->integer;
    case PROBE_DOUBLE:
        return tsp_typeOf(s, key) == tsp_Type_DOUBLE && tsp_getWord(s, key, 0) == probe->word;
    default:
        return key == probe->word;
    }
}

int64_t probe_hash(const Probe *probe) {
    uint8_t bytes[sizeof probe->integer];
    const bool is_integer = probe->kind == PROBE_INTEGER;
    bytes_put64(bytes, is_integer ? (uint64_t)probe->integer : probe->label);
    const uint64_t hash =
        probe->kind == PROBE_STRING || probe->kind == PROBE_ATOM
            ? checksum_of(probe->bytes, probe->length, probe->kind == PROBE_ATOM ? 3 : 0)
            : checksum_of(bytes, sizeof bytes, is_integer ? 1 : 2);
    return (int64_t)(hash >> (64 - HASH_BITS));
}

tsp_Tagged probe_store(const Probe *probe) {
    double number;
    switch (probe->kind) {
    case PROBE_STRING:
        return probe->string ? probe->string : tsp_newString(probe->s, probe->bytes, probe->length);
    case PROBE_ATOM:
        return probe->string ? probe->string : tsp_newAtom(probe->s, probe->bytes, probe->length);
    case PROBE_INTEGER:
        return tsp_newInteger(probe->s, probe->integer);
    case PROBE_DOUBLE:
        memcpy(&number, &probe->word, sizeof number);
        return tsp_newDouble(probe->s, number);
    default:
        return probe->word;
    }
}
