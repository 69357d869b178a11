#include "tools/tsp/describe.h"

#include "support/array.h"
#include "tools/common/print.h"

#include <inttypes.h>
#include <tsp/value.h>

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
