#include "tools/tsp/atoms.h"

#include "support/array.h"
#include "tools/common/print.h"

#include <string.h>

static bool skip(AtomText *text, const char *prefix) {
    const size_t length = strlen(prefix);
    if (!text->bytes || text->size < length || memcmp(text->bytes, prefix, length) != 0)
        return false;
    text->bytes += length;
    text->size -= length;
    return true;
}

static bool is_integer(AtomText text) {
    skip(&text, "-");
    for (size_t i = 0; i < text.size; i++)
        if (text.bytes[i] < (i == 0 ? '1' : '0') || text.bytes[i] > '9')
            return false;
    return text.size > 0;
}

static bool find_text(AtomText *text) {
    static const char *const kinds[] = {
        "decimal:", "uuid:", "date:", "time:", "datetime:", "duration:", "zone:", "text:"};
    if (skip(text, "integer:"))
        return text->is_number = is_integer(*text);
    for (size_t i = 0; i < COUNT_OF(kinds); i++)
        if (skip(text, kinds[i]))
            return true;
    const char *colon = skip(text, "enum:") ? memchr(text->bytes, ':', text->size) : NULL;
    if (colon)
        *text = (AtomText){colon + 1, .size = text->size - (size_t)(colon + 1 - text->bytes)};
    return colon;
}

enum { SURROGATE_BYTES = 3 };

/* The number of bytes before the first lone surrogate, or of all. */
static size_t before_surrogate(AtomText text) {
    const uint8_t *b = (const uint8_t *)text.bytes;
    for (size_t at = 0; at + SURROGATE_BYTES <= text.size; at++)
        if (b[at] == 0xed && (b[at + 1] & 0xe0) == 0xa0 && (b[at + 2] & 0xc0) == 0x80)
            return at;
    return text.size;
}

static AtomText after_surrogate(AtomText text, size_t before) {
    return (AtomText){text.bytes + before + SURROGATE_BYTES,
                      .size = text.size - before - SURROGATE_BYTES};
}

static bool is_text(AtomText text) {
    size_t run;
    for (; (run = before_surrogate(text)) < text.size && print_is_utf8(text.bytes, run);
         text = after_surrogate(text, run))
        continue;
    return print_is_utf8(text.bytes, text.size);
}

void atom_print_string(FILE *out, AtomText text) {
    fputc('"', out);
    for (size_t run; (run = before_surrogate(text)) < text.size;
         text = after_surrogate(text, run)) {
        print_json_characters(out, text.bytes, run);
        fprintf(out, "\\u%04x",
                0xd000 | (text.bytes[run + 1] & 0x3f) << 6 | (text.bytes[run + 2] & 0x3f));
    }
    print_json_characters(out, text.bytes, text.size);
    fputc('"', out);
}

AtomText atom_open(tsp_Store s, tsp_OID atom) {
    AtomText text = {tsp_openRead(s, atom), .size = (size_t)tsp_nSlots(s, atom)};
    if (find_text(&text) && is_text(text))
        return text;
    atom_close(s, atom, text);
    return (AtomText){0};
}

void atom_close(tsp_Store s, tsp_OID atom, AtomText text) {
    if (text.bytes)
        tsp_close(s, atom);
}

bool atom_marks_set(tsp_Store s, tsp_OID map) {
    const tsp_Tagged tag = tsp_getMeta(s, map);
    if (tsp_isImmediate(tag) || tsp_typeOf(s, tag) != tsp_Type_ATOM)
        return false;
    AtomText text = {tsp_openRead(s, tag), .size = (size_t)tsp_nSlots(s, tag)};
    const bool is_set = skip(&text, "set:") || skip(&text, "frozenset:");
    atom_close(s, tag, text);
    return is_set;
}
