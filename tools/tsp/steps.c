#include "tools/tsp/steps.h"

#include "support/text.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdlib.h>

/* A path finds a string before the integer that it spells. */
Step step_to(const Members *m) {
    char digits[24];
    if (!type_has_keys(m->type))
        return (Step){STEP_INDEX, m->passed - 1};
    const tsp_Type type = tsp_typeOf(m->s, m->cursor.key);
    if (type == tsp_Type_INTEGER)
        snprintf(digits, sizeof digits, "%" PRId64, tsp_toInteger(m->s, m->cursor.key));
    if (type == tsp_Type_STRING ||
        (type == tsp_Type_INTEGER && !members_get(m->s, m->holder, tsp_stringKey(digits), NULL)))
        return (Step){STEP_KEY, m->cursor.key};
    return (Step){STEP_POSITION, m->passed - 1};
}

void step_print_text(FILE *out, const void *text, size_t size) {
    const uint8_t *bytes = text;
    if (size == 0)
        fputs("~e", out);
    for (size_t at = 0; at < size;) {
        const size_t length = text_character_length(bytes + at, size - at);
        const bool is_escaped = length == 0 || text_control_length(bytes + at, length) > 0;
        if (is_escaped)
            fprintf(out, "~x%02x", bytes[at]);
        else if (bytes[at] == '~' || bytes[at] == '/')
            fputs(bytes[at] == '~' ? "~0" : "~1", out);
        else
            fwrite(bytes + at, 1, length, out);
        at += is_escaped ? 1 : length;
    }
}

void step_print(FILE *out, tsp_Store s, Step step) {
    if (step.kind == STEP_META || step.kind == STEP_ANY) {
        fputs(step.kind == STEP_META ? "~m" : "*", out);
    } else if (step.kind != STEP_KEY) {
        fprintf(out, "%s%" PRIu64,
                step.kind == STEP_POSITION     ? "~n"
                : step.kind == STEP_KEY_ITSELF ? "~k"
                                               : "",
                step.word);
    } else if (tsp_typeOf(s, step.word) == tsp_Type_INTEGER) {
        fprintf(out, "%" PRId64, tsp_toInteger(s, step.word));
    } else {
        const void *text = tsp_openRead(s, step.word);
        if (!text)
            return;
        step_print_text(out, text, tsp_nSlots(s, step.word));
        tsp_close(s, step.word);
    }
}

size_t step_unescape(char *text, size_t size, bool is_basic) {
    size_t kept = 0;
    if (!is_basic && size == 2 && text[0] == '~' && text[1] == 'e')
        return 0;
    for (size_t at = 0; at < size; at++) {
        const char next = (char)(text[at] == '~' && at + 1 < size ? text[at + 1] : '\0');
        if (next == '0' || next == '1') {
            text[kept++] = next == '0' ? '~' : '/';
            at++;
        } else if (next == 'x' && !is_basic && at + 3 < size && isxdigit((uint8_t)text[at + 2]) &&
                   isxdigit((uint8_t)text[at + 3])) {
            const char digits[] = {text[at + 2], text[at + 3], '\0'};
            text[kept++] = (char)strtol(digits, NULL, 16);
            at += 3;
        } else {
            text[kept++] = text[at];
        }
    }
    return kept;
}
