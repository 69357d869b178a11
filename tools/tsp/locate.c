#include "tools/tsp/locate.h"

#include "tools/tsp/describe.h"
#include "tools/tsp/steps.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

enum { KEYS_SHOWN = 8, LONGEST_SHOWN = 150 };

/* Only as a number is printed, so that 007 is a key of its own. */
static bool is_number(const char *text, size_t size) {
    const size_t sign = size > 0 && *text == '-';
    return size > sign && strspn(text + sign, "0123456789") >= size - sign &&
           (text[sign] != '0' || size == 1);
}

static bool to_number(const char *text, size_t size, int64_t *number) {
    errno = 0;
    *number = is_number(text, size) ? strtoll(text, NULL, 10) : 0;
    return is_number(text, size) && errno == 0;
}

static bool try_text(tsp_Store s, Spot *spot, const char *step, size_t size, bool is_basic) {
    char *text = (char *)buffer_reset(&spot->text, size + 1);
    if (!text) {
        tsp_fail(s, tsp_Failure_OUT_OF_MEMORY, "out of memory");
        return false;
    }
    memcpy(text, step, size);
    spot->key = tsp_bytesKey(text, step_unescape(text, size, is_basic));
    return members_get(s, spot->holder, spot->key, &spot->value);
}

static bool try_position(tsp_Store s, Spot *spot, int64_t position) {
    Members members = members_of(s, spot->holder);
    while (members.passed <= (tsp_Word)position)
        if (!members_next(&members))
            return false;
    spot->key = tsp_valueKey(members.cursor.key);
    spot->value = members.cursor.value;
    return true;
}

static bool try_integer(tsp_Store s, Spot *spot, const char *step, size_t size) {
    static const char kind[] = "integer:";
    int64_t number;
    spot->text.count = 0;
    if (to_number(step, size, &number))
        spot->key = tsp_integerKey(number);
    else if (is_number(step, size) && tsp_typeOf(s, spot->holder) == tsp_Type_MAP &&
             buffer_append(&spot->text, kind, strlen(kind)) &&
             buffer_append(&spot->text, step, size))
        spot->key = tsp_atomKey(spot->text.items, spot->text.count);
    else
        return false;
    return members_get(s, spot->holder, spot->key, &spot->value);
}

/* Lua's arrays may be maps with the keys 1 to n, and they grow by the next of those. */
static bool try_end(tsp_Store s, Spot *spot, const char *step, size_t size) {
    int64_t number = 0;
    const bool is_dash = size == 1 && *step == '-';
    if (tsp_typeOf(s, spot->holder) != tsp_Type_MAP ||
        !(is_dash || to_number(step, size, &number)) ||
        !tsp_mapGet(s, spot->holder, tsp_integerKey(1), NULL))
        return false;
    const int64_t count = (int64_t)tsp_mapCount(s, spot->holder);
    spot->key = tsp_integerKey(count + 1);
    return (is_dash || number == count + 1) &&
           tsp_mapGet(s, spot->holder, tsp_integerKey(count), NULL) &&
           !tsp_mapGet(s, spot->holder, spot->key, NULL);
}

/* A key that is spelled like one of the rarer escapes is found as it is, if that escape finds none.
 */
static bool find_key(tsp_Store s, Spot *spot, const char *step, size_t size, bool may_add) {
    int64_t number;
    spot->kind = SPOT_KEY;
    if (size > 2 && memcmp(step, "~n", 2) == 0 && to_number(step + 2, size - 2, &number))
        return try_position(s, spot, number);
    if (size > 2 && memcmp(step, "~k", 2) == 0 && to_number(step + 2, size - 2, &number)) {
        const bool is_there = try_position(s, spot, number);
        spot->kind = SPOT_META;
        spot->value = spot->key.word;
        return is_there;
    }
    if (size == 2 && memcmp(step, "~m", 2) == 0)
        return false;
    if (try_text(s, spot, step, size, false) || try_integer(s, spot, step, size))
        return true;
    if (!may_add)
        return memchr(step, '~', size) && try_text(s, spot, step, size, true);
    return try_end(s, spot, step, size) || !try_text(s, spot, step, size, false);
}

static bool find_index(tsp_Store s, Spot *spot, const char *step, size_t size, bool may_add) {
    const bool is_list = tsp_typeOf(s, spot->holder) == tsp_Type_LIST;
    int64_t number;
    spot->kind = is_list && size == 1 && *step == '-' ? SPOT_END : SPOT_INDEX;
    if (spot->kind == SPOT_END || !to_number(step, size, &number))
        return spot->kind == SPOT_END && may_add;
    spot->index = (tsp_Word)number;
    if (is_list)
        return tsp_listFind(s, spot->holder, spot->index, &spot->value);
    if (spot->index >= tsp_nSlots(s, spot->holder))
        return false;
    spot->value = tsp_getWord(s, spot->holder, spot->index);
    return true;
}

static bool take_step(tsp_Store s, Spot *spot, const char *step, size_t size, bool may_add) {
    spot->holder = spot->value;
    if (members_exist(s, spot->holder) &&
        (type_has_keys(tsp_typeOf(s, spot->holder)) ? find_key : find_index)(s, spot, step, size,
                                                                             may_add))
        return true;
    if (size != 2 || memcmp(step, "~m", 2) != 0 || tsp_isImmediate(spot->holder))
        return false;
    spot->kind = SPOT_META;
    spot->value = tsp_getMeta(s, spot->holder);
    return true;
}

static void say_what_is_there(FILE *out, tsp_Store s, tsp_Tagged value, bool may_add) {
    if (!members_exist(s, value)) {
        describe_value(out, s, value);
        fputs(", which has no parts", out);
        return;
    }
    Members members = members_of(s, value);
    describe_value(out, s, value);
    if (!type_has_keys(members.type) && members_count(s, value) > 0)
        fprintf(out, ", numbered from 0 to %" PRIu64, members_count(s, value) - 1);
    if (members.type == tsp_Type_LIST && may_add)
        fputs("; a last step of - appends", out);
    while (type_has_keys(members.type) && members_next(&members)) {
        fputs(members.passed == 1 ? ": " : ", ", out);
        if (members.passed > KEYS_SHOWN) {
            fputs("...", out);
            break;
        }
        step_print(out, s, step_to(&members));
    }
}

static void refuse(tsp_Store s, const char *path, const char *step, size_t size, tsp_Tagged holder,
                   bool may_add) {
    char there[2 * LONGEST_SHOWN] = "";
    FILE *out = fmemopen(there, sizeof there - 1, "w");
    const size_t before = (size_t)(step - path) - (step > path + 1),
                 cut = before - (size_t)min64(before, LONGEST_SHOWN);
    if (out) {
        say_what_is_there(out, s, holder, may_add);
        fclose(out);
    }
    tsp_fail(s, tsp_Failure_NOT_FOUND, "there is no \"%.*s\" in %s%.*s, which is %s",
             (int)min64(size, LONGEST_SHOWN), step, cut > 0 ? "..." : "", (int)(before - cut),
             path + cut, there);
}

bool locate_spot(tsp_Store s, const char *path, bool may_add, Spot *spot) {
    tsp_enter(s); /* so that the first failure is the one reported */
    *spot = (Spot){SPOT_ROOT, .value = tsp_getRoot(s)};
    if (path[0] != '/')
        tsp_fail(s, tsp_Failure_ERROR, "a path starts with a slash, and \"%s\" does not", path);
    for (const char *step = path[0] && path[1] ? path + 1 : NULL; step && !tsp_lastError(s);) {
        const size_t size = strcspn(step, "/");
        const bool adds = may_add && !step[size];
        if (!take_step(s, spot, step, size, adds) && !tsp_lastError(s))
            refuse(s, path, step, size, spot->holder, adds);
        step = step[size] ? step + size + 1 : NULL;
    }
    return tsp_leave(s);
}

tsp_Tagged locate_value(tsp_Store s, const char *path) {
    Spot spot;
    const bool is_found = locate_spot(s, path ? path : "/", false, &spot);
    array_free(&spot.text);
    return is_found ? spot.value : tsp_NIL;
}

tsp_OID locate(tsp_Store s, const char *path) {
    const tsp_Tagged value = locate_value(s, path);
    if (tsp_isImmediate(value) && !tsp_lastError(s))
        tsp_fail(s, tsp_Failure_ERROR, "%s is no object, but a value inside one", path);
    return tsp_isOID(value) ? value : tsp_NIL;
}
