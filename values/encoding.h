/* The formats of dynamic values. docs/values.md gives each one's slots. */
#ifndef VALUES_ENCODING_H
#define VALUES_ENCODING_H

#include "support/kinds.h"

#include <stdbool.h>
#include <tsp/value.h>

enum { VALUE_NUMBERS = 11 };

#define VALUE_FORMAT(number, base)                                                                 \
    ((FIRST_VALUE_BITS + (number)) << tsp_Format_CLIENT_SHIFT | (base))

enum {
    FORMAT_INTEGER = VALUE_FORMAT(0, tsp_Format_WORD),
    FORMAT_DOUBLE = VALUE_FORMAT(1, tsp_Format_WORD),
    FORMAT_STRING = VALUE_FORMAT(0, tsp_Format_BYTE),
    FORMAT_ATOM = VALUE_FORMAT(10, tsp_Format_BYTE),
    FORMAT_SHORT_LIST = VALUE_FORMAT(0, tsp_Format_TAGGED),
    FORMAT_LONG_LIST = VALUE_FORMAT(1, tsp_Format_TAGGED),
    FORMAT_SMALL_MAP = VALUE_FORMAT(2, tsp_Format_TAGGED),
    FORMAT_LARGE_MAP = VALUE_FORMAT(3, tsp_Format_TAGGED),
    FORMAT_MAP_ENTRY = VALUE_FORMAT(4, tsp_Format_TAGGED),
    FORMAT_TABLE = VALUE_FORMAT(5, tsp_Format_TAGGED),
    FORMAT_LEAF = VALUE_FORMAT(6, tsp_Format_TAGGED),
    FORMAT_BRANCH = VALUE_FORMAT(7, tsp_Format_TAGGED),
    FORMAT_LIST_NODE = VALUE_FORMAT(8, tsp_Format_TAGGED),
    FORMAT_MIXED_MAP = VALUE_FORMAT(9, tsp_Format_TAGGED)
};

/* The kinds of tsp_Key. */
enum { KEY_INTEGER = 1, KEY_BYTES, KEY_VALUE, KEY_DOUBLE, KEY_IDENTITY, KEY_ATOM };

static inline bool encoding_key_has_bytes(tsp_Key key) {
    return key.kind == KEY_BYTES || key.kind == KEY_ATOM;
}

static inline bool encoding_has_identity(tsp_Type type) {
    return type == tsp_Type_RAW || (type >= tsp_Type_LIST && type <= tsp_Type_TABLE);
}

enum { LONGEST_SHORT_LIST = 256, MOST_SMALL_PAIRS = 32 };
enum { LARGE_INDEX, LARGE_COUNT, LARGE_FIRST, LARGE_LAST, LARGE_SLOTS };
enum { MIXED_LIST, MIXED_REST, MIXED_HOLES, MIXED_LEADING_HOLES, MIXED_SLOTS };

/* Fails with ERROR, or for a later release's value UNSUPPORTED, unless it has this type. */
bool encoding_expect(tsp_Store s, tsp_Tagged value, tsp_Type type);

/* Fails with CORRUPT, for a structure that this code would never have built. Returns false. */
static inline bool encoding_is_broken(tsp_Store s) {
    tsp_fail(s, tsp_Failure_CORRUPT, "a table, list or map has been changed behind its back");
    return false;
}

#endif
