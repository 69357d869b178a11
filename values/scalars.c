/* Types, and the values that are not containers. */
#include "values/encoding.h"

#include <string.h>

/* The three lowest immediates. */
#define NULL_WORD (UINT64_C(1) << 63)
#define FALSE_WORD (NULL_WORD + 2)
#define TRUE_WORD (NULL_WORD + 4)

#define LOWEST_IMMEDIATE_INTEGER (-(INT64_C(1) << 62) + 3)
#define HIGHEST_IMMEDIATE_INTEGER ((INT64_C(1) << 62) - 1)

tsp_Type tsp_typeOf(tsp_Store s, tsp_Tagged value) {
    if (tsp_isImmediate(value))
        return value == NULL_WORD                          ? tsp_Type_NULL
               : value == FALSE_WORD || value == TRUE_WORD ? tsp_Type_BOOLEAN
                                                           : tsp_Type_INTEGER;
    switch (tsp_getFormat(s, value)) {
    case FORMAT_INTEGER:
        return tsp_Type_INTEGER;
    case FORMAT_DOUBLE:
        return tsp_Type_DOUBLE;
    case FORMAT_STRING:
        return tsp_Type_STRING;
    case FORMAT_ATOM:
        return tsp_Type_ATOM;
    case FORMAT_SHORT_LIST:
    case FORMAT_LONG_LIST:
        return tsp_Type_LIST;
    case FORMAT_SMALL_MAP:
    case FORMAT_LARGE_MAP:
    case FORMAT_MIXED_MAP:
        return tsp_Type_MAP;
    case FORMAT_TABLE:
        return tsp_Type_TABLE;
    default:
        return tsp_Type_RAW;
    }
}

bool encoding_expect(tsp_Store s, tsp_Tagged value, tsp_Type type) {
    static const char *const names[] = {"a raw object", "null",     "a boolean", "an integer",
                                        "a double",     "a string", "a list",    "a map",
                                        "a table",      "an atom"};
    tsp_enter(s); /* so that a failure to load the value is the one reported */
    const tsp_Type actual = tsp_typeOf(s, value);
    if (actual == tsp_Type_RAW && tsp_getFormat(s, value) >= VALUE_FORMAT(VALUE_NUMBERS, 0))
        tsp_fail(s, tsp_Failure_UNSUPPORTED, "the value has a newer format; upgrade libtsp");
    else if (actual != type)
        tsp_fail(s, tsp_Failure_ERROR, "expected %s, but the value is %s", names[type],
                 names[actual]);
    return tsp_leave(s);
}

tsp_Tagged tsp_null(void) {
    return NULL_WORD;
}

tsp_Tagged tsp_boolean(tsp_Bool boolean) {
    return boolean ? TRUE_WORD : FALSE_WORD;
}

/* Freezing a new object cannot fail, so these need no compound call, and may collect. */
static tsp_OID new_box(tsp_Store s, tsp_Format format, tsp_Word bits) {
    const tsp_OID box = tsp_newArrayInit(s, format, 1, bits);
    if (box != tsp_NIL)
        tsp_setImmutable(s, box);
    return box;
}

tsp_Tagged tsp_newInteger(tsp_Store s, int64_t integer) {
    return integer >= LOWEST_IMMEDIATE_INTEGER && integer <= HIGHEST_IMMEDIATE_INTEGER
               ? tsp_valueToImmediate(s, integer)
               : new_box(s, FORMAT_INTEGER, (tsp_Word)integer);
}

tsp_Tagged tsp_newDouble(tsp_Store s, double number) {
    tsp_Word bits;
    memcpy(&bits, &number, sizeof bits);
    return new_box(s, FORMAT_DOUBLE, bits);
}

static tsp_OID new_bytes(tsp_Store s, tsp_Format format, const void *bytes, tsp_Word length,
                         tsp_Tagged meta) {
    const tsp_OID oid = tsp_newByteArray(s, format, length);
    if (oid != tsp_NIL) {
        tsp_setBytes(s, length, oid, 0, bytes);
        if (meta != tsp_NIL)
            tsp_setMeta(s, oid, meta);
        tsp_setImmutable(s, oid);
    }
    return oid;
}

tsp_OID tsp_newString(tsp_Store s, const void *bytes, tsp_Word length) {
    if (bytes || length == 0)
        return new_bytes(s, FORMAT_STRING, bytes, length, tsp_NIL);
    tsp_fail(s, tsp_Failure_ERROR, "the string is NULL");
    return tsp_NIL;
}

static tsp_OID new_atom(tsp_Store s, const void *bytes, tsp_Word length, tsp_Tagged meta) {
    const void *colon = bytes ? memchr(bytes, ':', length) : NULL;
    if (colon && colon != bytes)
        return new_bytes(s, FORMAT_ATOM, bytes, length, meta);
    tsp_fail(s, tsp_Failure_ERROR, "an atom must start with the name of its kind, and a colon");
    return tsp_NIL;
}

tsp_OID tsp_newAtom(tsp_Store s, const void *bytes, tsp_Word length) {
    return new_atom(s, bytes, length, tsp_NIL);
}

tsp_OID tsp_newStandIn(tsp_Store s, const void *bytes, tsp_Word length, tsp_Tagged original) {
    tsp_enter(s); /* so that the original is not collected */
    const tsp_OID atom = new_atom(s, bytes, length, original);
    return tsp_leave(s) ? atom : tsp_NIL;
}

tsp_Tagged tsp_originalOf(tsp_Store s, tsp_Tagged value) {
    const tsp_Tagged meta = tsp_typeOf(s, value) == tsp_Type_ATOM ? tsp_getMeta(s, value) : tsp_NIL;
    return meta != tsp_NIL ? meta : value;
}

tsp_Bool tsp_toBoolean(tsp_Store s, tsp_Tagged value) {
    return encoding_expect(s, value, tsp_Type_BOOLEAN) && value == TRUE_WORD;
}

int64_t tsp_toInteger(tsp_Store s, tsp_Tagged value) {
    if (tsp_isImmediate(value) && value - NULL_WORD > TRUE_WORD - NULL_WORD)
        return tsp_immediateToValue(s, value);
    return encoding_expect(s, value, tsp_Type_INTEGER) ? (int64_t)tsp_getWord(s, value, 0) : 0;
}

double tsp_toDouble(tsp_Store s, tsp_Tagged value) {
    double number = 0;
    tsp_enter(s);
    if (tsp_typeOf(s, value) == tsp_Type_INTEGER) {
        number = (double)tsp_toInteger(s, value);
    } else if (encoding_expect(s, value, tsp_Type_DOUBLE)) {
        const tsp_Word bits = tsp_getWord(s, value, 0);
        memcpy(&number, &bits, sizeof number);
    }
    return tsp_leave(s) ? number : 0;
}
