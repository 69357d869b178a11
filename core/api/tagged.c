/* Immediates, and the limits of values and formats. */
#include "support/tagged.h"

#include <inttypes.h>

enum { VALUE_BITS = 63 };

tsp_Bool tsp_isOID(tsp_Tagged t) {
    return tagged_is_oid(t);
}

tsp_Bool tsp_isImmediate(tsp_Tagged t) {
    return !tagged_is_oid(t);
}

tsp_Immediate tsp_valueToImmediate(tsp_Store s, tsp_Value val) {
    const tsp_Value limit = INT64_C(1) << (VALUE_BITS - 1);
    if (val >= -limit && val < limit)
        return (tsp_Word)val << 1;
    tsp_fail(s, tsp_Failure_ERROR, "the value %" PRId64 " does not fit in %d bits", val,
             VALUE_BITS);
    return tsp_NIL;
}

tsp_Value tsp_immediateToValue(tsp_Store s, tsp_Immediate imm) {
    if (!tagged_is_oid(imm))
        return (tsp_Value)imm / 2;
    tsp_fail(s, tsp_Failure_ERROR, "the word %#" PRIx64 " is an OID, not an immediate", imm);
    return 0;
}

tsp_Word tsp_nValueBits(tsp_Store s) {
    (void)s;
    return VALUE_BITS;
}

tsp_Word tsp_nFormatBits(tsp_Store s) {
    (void)s;
    return FORMAT_BITS - tsp_Format_CLIENT_SHIFT;
}
