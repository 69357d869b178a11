#include "tools/tsp/describe.h"

#include "support/array.h"
#include "support/kinds.h"
#include "tools/common/print.h"
#include "tools/tsp/members.h"

#include <inttypes.h>
#include <string.h>

enum { DATA_SHOWN = 48 };

const char *describe_base_format(tsp_Format format) {
    static const char *const names[] = {"TAGGED", "WORD", "BYTE", ""};
    return names[format & tsp_Format_MASK];
}

void describe_header(FILE *out, tsp_Store s, tsp_OID oid) {
    static const char *const types[] = {
        [tsp_Type_INTEGER] = "integer", [tsp_Type_DOUBLE] = "double", [tsp_Type_STRING] = "string",
        [tsp_Type_LIST] = "list",       [tsp_Type_MAP] = "map",       [tsp_Type_TABLE] = "table",
        [tsp_Type_ATOM] = "atom"};
    const tsp_Format format = tsp_getFormat(s, oid), client = format >> tsp_Format_CLIENT_SHIFT;
    const size_t type = tsp_typeOf(s, oid);
    const tsp_Word count = tsp_nSlots(s, oid);
    if (type < COUNT_OF(types) && types[type])
        fprintf(out, "%s, ", types[type]);
    fputs(describe_base_format(format), out);
    if (client != 0)
        fprintf(out, "+%" PRIu64, client);
    fprintf(out, ", %" PRIu64 " slot%s%s", count, count == 1 ? "" : "s",
            tsp_isImmutable(s, oid) ? ", immutable" : "");
}

void describe_immediate(FILE *out, tsp_Store s, tsp_Immediate immediate) {
    if (immediate == tsp_null())
        fputs("null", out);
    else if (tsp_typeOf(s, immediate) == tsp_Type_BOOLEAN)
        fputs(tsp_toBoolean(s, immediate) ? "true" : "false", out);
    else
        fprintf(out, "%" PRId64, tsp_immediateToValue(s, immediate));
}

static void describe_bytes(FILE *out, const tsp_Byte *bytes, tsp_Word count, tsp_Word shown) {
    tsp_Word whole = shown; /* not cutting a character in two */
    while (whole < count && whole < shown + 3 && (bytes[whole] & 0xc0) == 0x80)
        whole++;
    if (print_is_utf8(bytes, whole))
        print_json_string(out, bytes, whole);
    else
        for (tsp_Word i = 0; i < shown; i++)
            fprintf(out, "%s%02x", i > 0 ? " " : "", bytes[i]);
}

void describe_data(FILE *out, tsp_Store s, tsp_OID oid, tsp_Word most) {
    const tsp_Word count = tsp_nSlots(s, oid), shown = min64(count, most);
    const tsp_Type type = count == 1 ? tsp_typeOf(s, oid) : tsp_Type_RAW;
    const void *slots = tsp_openRead(s, oid);
    if (!slots)
        return;
    if (type == tsp_Type_INTEGER)
        fprintf(out, "%" PRId64, tsp_toInteger(s, oid));
    else if (type == tsp_Type_DOUBLE)
        print_double(out, tsp_toDouble(s, oid));
    else if ((tsp_getFormat(s, oid) & tsp_Format_MASK) == tsp_Format_BYTE)
        describe_bytes(out, slots, count, shown);
    else
        for (tsp_Word i = 0; i < shown; i++)
            fprintf(out, "%s0x%" PRIx64, i > 0 ? " " : "", ((const tsp_Word *)slots)[i]);
    if (shown < count)
        fputs(" ...", out);
    tsp_close(s, oid);
}

/* The start of the atom or string that says what a container stands for; or nothing. */
static void read_tag(tsp_Store s, tsp_Tagged value, char tag[CLASS_NAME_BYTES]) {
    tsp_Tagged meta = tsp_isOID(value) ? tsp_getMeta(s, value) : tsp_NIL;
    memset(tag, 0, CLASS_NAME_BYTES);
    if (tsp_isImmediate(meta) || !type_is_container(tsp_typeOf(s, value)))
        return;
    const bool is_luas = tsp_getFormat(s, meta) == FIRST_LUA_BITS << tsp_Format_CLIENT_SHIFT &&
                         tsp_nSlots(s, meta) > 0;
    meta = is_luas ? tsp_getWord(s, meta, 0) : meta;
    if (tsp_typeOf(s, meta) == (is_luas ? tsp_Type_STRING : tsp_Type_ATOM))
        tsp_getBytes(s, min64(tsp_nSlots(s, meta), CLASS_NAME_BYTES - 1), meta, 0, (tsp_Byte *)tag);
}

bool describe_class(tsp_Store s, tsp_Tagged value, char name[CLASS_NAME_BYTES]) {
    static const char *const kinds[] = {"class:", "converted:", "lua:"};
    read_tag(s, value, name);
    for (size_t i = 0; *name && i < COUNT_OF(kinds); i++) {
        const size_t length = strlen(kinds[i]);
        if (strncmp(name, kinds[i], length) == 0) {
            memmove(name, name + length, CLASS_NAME_BYTES - length);
            return *name;
        }
    }
    *name = '\0';
    return false;
}

const char *describe_type(tsp_Store s, tsp_Tagged value) {
    static const char *const types[] = {"raw",    "null", "boolean", "integer", "double",
                                        "string", "list", "map",     "table",   "atom"};
    char tag[CLASS_NAME_BYTES];
    const size_t type = tsp_typeOf(s, value);
    if (type == tsp_Type_RAW)
        return part_kind(tsp_getFormat(s, value)) == PART_OF_FUNCTION ? "function" : "raw";
    read_tag(s, value, tag);
    if (type == tsp_Type_MAP && (strcmp(tag, "set:") == 0 || strcmp(tag, "frozenset:") == 0))
        return "set";
    return type == tsp_Type_LIST && strcmp(tag, "tuple:") == 0 ? "tuple"
           : type < COUNT_OF(types)                            ? types[type]
                                                               : "raw";
}

void describe_value(FILE *out, tsp_Store s, tsp_Tagged value) {
    const tsp_Type type = tsp_typeOf(s, value);
    if (tsp_isImmediate(value)) {
        describe_immediate(out, s, value);
    } else if (type_is_container(type)) {
        const tsp_Word count = members_count(s, value);
        fprintf(out, "a %s of %s %s%s", describe_type(s, value), figure_of_count(count).text,
                type == tsp_Type_LIST ? "element" : "key", count == 1 ? "" : "s");
    } else if (members_exist(s, value)) {
        describe_header(out, s, value);
    } else {
        if (type == tsp_Type_RAW)
            describe_header(out, s, value);
        fputs(type == tsp_Type_RAW ? ": " : type == tsp_Type_ATOM ? "the atom " : "", out);
        describe_data(out, s, value, DATA_SHOWN);
    }
}
