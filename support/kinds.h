/* What an object is a part of, by its format alone. This is for statistics, also below the code
 * that gives these formats their meaning: docs/values.md and docs/lua.md list them. */
#ifndef SUPPORT_KINDS_H
#define SUPPORT_KINDS_H

#include <tsp.h>

/* The CPOMS's statistics files have them in this order. */
typedef enum {
    PART_OF_STRING,
    PART_OF_NUMBER,
    PART_OF_ATOM,
    PART_OF_LIST,
    PART_OF_MAP,
    PART_OF_TABLE,
    PART_OF_FUNCTION,
    PART_OF_OTHER,
    PART_KINDS
} PartKind;

enum { FIRST_LUA_BITS = 0x3fe0, FIRST_VALUE_BITS = 0x3ff0 };

static inline PartKind part_kind(tsp_Format format) {
    static const PartKind of_values[] = {PART_OF_LIST, PART_OF_LIST,  PART_OF_MAP,   PART_OF_MAP,
                                         PART_OF_MAP,  PART_OF_TABLE, PART_OF_TABLE, PART_OF_TABLE,
                                         PART_OF_LIST, PART_OF_MAP};
    const tsp_Format bits = format >> tsp_Format_CLIENT_SHIFT, number = bits - FIRST_VALUE_BITS;
    if ((format & tsp_Format_MASK) == tsp_Format_BYTE)
        return number == 0 ? PART_OF_STRING : number == 10 ? PART_OF_ATOM : PART_OF_OTHER;
    if ((format & tsp_Format_MASK) == tsp_Format_WORD)
        return number <= 1 ? PART_OF_NUMBER : PART_OF_OTHER;
    if (bits == FIRST_LUA_BITS + 1 || bits == FIRST_LUA_BITS + 2)
        return PART_OF_FUNCTION;
    return number < sizeof of_values / sizeof *of_values ? of_values[number] : PART_OF_OTHER;
}

static inline const char *part_kind_name(PartKind kind) {
    static const char *const names[] = {"string", "number", "atom",     "list",
                                        "map",    "table",  "function", "other"};
    return names[kind];
}

#endif
