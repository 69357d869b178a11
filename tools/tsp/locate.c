#include "tools/tsp/locate.h"

#include "support/tagged.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <tsp/value.h>

static void unescape(char *step) {
    char *out = step;
    for (const char *in = step; *in; in++) {
        const bool is_escape = in[0] == '~' && (in[1] == '0' || in[1] == '1');
        *out++ = (char)(is_escape && in[1] == '1' ? '/' : *in);
        in += is_escape;
    }
    *out = '\0';
}

static bool take_step(tsp_Store s, tsp_Tagged *value, const char *step) {
    const tsp_Tagged from = *value;
    const tsp_Type type = tsp_typeOf(s, from);
    char *end;
    errno = 0;
    const int64_t number = strtoll(step, &end, 10);
    const bool is_number = *step && !*end && errno == 0;
    if (type == tsp_Type_MAP || type == tsp_Type_TABLE) {
        tsp_Bool (*const get)(tsp_Store, tsp_OID, tsp_Key, tsp_Tagged *) =
            type == tsp_Type_MAP ? tsp_mapGet : tsp_tableGet;
        return get(s, from, tsp_stringKey(step), value) ||
               (is_number && get(s, from, tsp_integerKey(number), value));
    }
    const bool has_slots =
        type == tsp_Type_RAW && tsp_isOID(from) && format_is_tagged(tsp_getFormat(s, from));
    const tsp_Word length = type == tsp_Type_LIST ? tsp_listLength(s, from)
                            : has_slots           ? tsp_nSlots(s, from)
                                                  : 0;
    if (!is_number || (tsp_Word)number >= length)
        return false;
    *value = (has_slots ? tsp_getWord : tsp_listGet)(s, from, (tsp_Word)number);
    return true;
}

tsp_OID locate(tsp_Store s, const char *path) {
    char *steps = strdup(path);
    tsp_enter(s);
    tsp_Tagged value = tsp_getRoot(s);
    if (!steps)
        tsp_fail(s, tsp_Failure_OUT_OF_MEMORY, "out of memory");
    else if (path[0] != '/')
        tsp_fail(s, tsp_Failure_ERROR, "a path starts with a slash, and \"%s\" does not", path);
    for (char *rest = !tsp_lastError(s) && path[1] ? steps + 1 : NULL; rest && !tsp_lastError(s);) {
        char *step = strsep(&rest, "/");
        unescape(step);
        if (!take_step(s, &value, step))
            tsp_fail(s, tsp_Failure_NOT_FOUND, "%s: there is no \"%s\"", path, step);
    }
    if (tsp_isImmediate(value))
        tsp_fail(s, tsp_Failure_ERROR, "%s is no object, but a value inside one", path);
    free(steps);
    return tsp_leave(s) ? value : tsp_NIL;
}
