#include "tools/tsp/json_scan.h"

#include "support/text.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <math.h>
#include <string.h>

#define LENIENT "; --lenient accepts "

enum { LONGEST_LOOK = 8, LONGEST_WORD = 24, RECORD_SEPARATOR = 0x1e, NONE = -1 };
enum { HIGH_SURROGATE = 0xd800, LOW_SURROGATE = 0xdc00, SURROGATES = 0x400 };

static Position here(const Scanner *s) {
    return (Position){s->line + 1, s->offset + s->at - s->line_start + 1};
}

int scanner_fail(Scanner *s, Position where, const char *format, ...) {
    tsp_Error cause;
    va_list arguments;
    va_start(arguments, format);
    error_vformat(&cause, tsp_Failure_ERROR, format, arguments);
    va_end(arguments);
    if (!s->error.code)
        error_set(&s->error, cause.code, "line %" PRIu64 ", column %" PRIu64 ": %s", where.line,
                  where.column, cause.message);
    s->has_ended = true;
    s->end = s->at;
    return TOKEN_FAILED;
}

static void fail_to_read(Scanner *s, const tsp_Error *error) {
    if (error->code == tsp_Failure_ERROR)
        scanner_fail(s, here(s), "%s", error->message);
    else if (!s->error.code)
        s->error = *error;
    s->has_ended = true;
    s->end = s->at;
}

static int starve(Scanner *s) {
    tsp_Error error;
    error_memory(&error);
    fail_to_read(s, &error);
    return TOKEN_FAILED;
}

/* Returns the number of bytes in the buffer, which is less than `wanted` only at the end. */
static size_t look(Scanner *s, size_t wanted) {
    while (s->end - s->at < wanted && !s->has_ended) {
        tsp_Error error;
        size_t got;
        memmove(s->buffer, s->buffer + s->at, s->end - s->at);
        s->offset += s->at;
        s->end -= s->at;
        s->at = 0;
        if (!s->source->read(s->source, s->buffer + s->end, sizeof s->buffer - s->end, &got,
                             &error)) {
            fail_to_read(s, &error);
            break;
        }
        s->end += got;
        s->has_ended = got == 0;
    }
    return s->end - s->at;
}

static inline int peek(Scanner *s) {
    return s->at < s->end || look(s, 1) > 0 ? s->buffer[s->at] : NONE;
}

static bool skip(Scanner *s, const char *text) {
    const size_t length = strlen(text);
    for (size_t i = 0; i < length; i++)
        if (look(s, i + 1) <= i || s->buffer[s->at + i] != (uint8_t)text[i])
            return false;
    s->at += length;
    return true;
}

static void skip_line_end(Scanner *s) {
    if (s->buffer[s->at++] == '\r' && peek(s) == '\n')
        s->at++;
    s->line++;
    s->line_start = s->offset + s->at;
}

static void skip_comment(Scanner *s, bool is_block) {
    for (int c; (c = peek(s)) != NONE;) {
        const bool is_line_end = c == '\n' || c == '\r';
        if (is_block ? skip(s, "*/") : is_line_end)
            return;
        if (is_line_end) {
            skip_line_end(s);
        } else if (s->at < s->end) {
            s->at++;
            s->line_start += (c & 0xc0) == 0x80;
        }
    }
    if (is_block)
        scanner_fail(s, s->start, "this comment has no end");
}

/* A byte-order mark may start any document's line, where files have been joined; and so may the
 * separator of RFC 7464. */
static int skip_blanks(Scanner *s) {
    for (;;) {
        const int c = peek(s);
        s->start = here(s);
        if (c == ' ' || c == '\t' || (c == RECORD_SEPARATOR && !s->is_in_document)) {
            s->at++;
        } else if (c == '\n' || c == '\r') {
            skip_line_end(s);
        } else if (c == 0xef && s->start.column == 1 && !s->is_in_document &&
                   skip(s, "\xef\xbb\xbf")) {
            s->line_start += 3;
        } else if (c != '/' && c != '#') {
            return peek(s);
        } else {
            const bool is_block = skip(s, "/*");
            if (!is_block && !skip(s, "//") && !skip(s, "#"))
                return peek(s);
            if (!s->is_lenient)
                scanner_fail(s, s->start, "JSON has no comments" LENIENT "them");
            skip_comment(s, is_block);
        }
    }
}

static bool keep(Scanner *s, const void *bytes, size_t size) {
    if (s->text.count + size > tsp_MAX_OBJECT_BYTES - LONGEST_LOOK)
        scanner_fail(s, s->start, "this is longer than the %d bytes that a value can have",
                     tsp_MAX_OBJECT_BYTES);
    else if (!buffer_append(&s->text, bytes, size))
        starve(s);
    return !s->error.code;
}

static bool keep_code_point(Scanner *s, uint32_t code) {
    static const uint8_t leads[] = {0, 0xc0, 0xe0, 0xf0};
    const size_t more = code < 0x80 ? 0 : code < 0x800 ? 1 : code < 0x10000 ? 2 : 3;
    uint8_t bytes[4] = {(uint8_t)(leads[more] | code >> 6 * more)};
    for (size_t i = 1; i <= more; i++)
        bytes[i] = (uint8_t)(0x80 | (code >> 6 * (more - i) & 0x3f));
    return keep(s, bytes, more + 1);
}

/* The value of the \uXXXX that comes next, or NONE. */
static int peek_unit(Scanner *s) {
    char digits[5] = "";
    if (look(s, 6) < 6 || memcmp(s->buffer + s->at, "\\u", 2) != 0)
        return NONE;
    memcpy(digits, s->buffer + s->at + 2, 4);
    return strspn(digits, "0123456789abcdefABCDEF") == 4 ? (int)strtol(digits, NULL, 16) : NONE;
}

static bool scan_escape(Scanner *s, bool *is_odd) {
    static const char letters[] = "\"\\/bfnrt", meanings[] = "\"\\/\b\f\n\r\t";
    const char *letter =
        look(s, 2) >= 2 ? memchr(letters, s->buffer[s->at + 1], sizeof letters - 1) : NULL;
    int code = letter ? meanings[letter - letters] : peek_unit(s);
    if (code == NONE) {
        scanner_fail(s, here(s), "this is no escape of JSON's; a backslash itself is written \\\\");
        return false;
    }
    s->at += letter ? 2 : 6;
    const int low = code >= HIGH_SURROGATE && code < LOW_SURROGATE ? peek_unit(s) : NONE;
    if (low >= LOW_SURROGATE && low < LOW_SURROGATE + SURROGATES) {
        code = 0x10000 + (code - HIGH_SURROGATE) * SURROGATES + low - LOW_SURROGATE;
        s->at += 6;
    }
    *is_odd |= code >= HIGH_SURROGATE && code < LOW_SURROGATE + SURROGATES;
    return keep_code_point(s, (uint32_t)code);
}

/* The length of the character that comes next; or 0, after failing. */
static size_t check_character(Scanner *s) {
    const uint8_t lead = s->buffer[s->at];
    const size_t left = look(s, lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4);
    const size_t length = left > 0 ? text_character_length(s->buffer + s->at, left) : 0;
    if (length == 0)
        scanner_fail(s, here(s),
                     "the byte 0x%02x is not UTF-8; for a legacy code page, give its name, as in "
                     "--encoding windows-1252",
                     lead);
    return length;
}

static bool scan_control(Scanner *s, int c) {
    const bool is_line_end = c == '\n' || c == '\r';
    if (!s->is_lenient) {
        scanner_fail(s, here(s), "%s must be escaped in a string%s" LENIENT "it",
                     is_line_end ? "a line end"
                     : c == '\t' ? "a tab"
                                 : "a control character",
                     is_line_end ? ", so a quote may be missing" : "");
        return false;
    }
    if (is_line_end)
        skip_line_end(s);
    else
        s->at++;
    return keep(s, &(uint8_t){is_line_end ? '\n' : (uint8_t)c}, 1); /* the same for any line end */
}

static int scan_string(Scanner *s) {
    bool is_odd = false, ok = true;
    for (s->at++; ok;) {
        size_t end = s->at;
        while (end < s->end && s->buffer[end] >= ' ' && s->buffer[end] < 0x80 &&
               s->buffer[end] != '"' && s->buffer[end] != '\\')
            end++;
        if (end > s->at && !keep(s, s->buffer + s->at, end - s->at))
            break;
        s->at = end;
        const int c = peek(s);
        if (c == NONE)
            return scanner_fail(s, s->start, "the text ends inside this string");
        if (c == '"') {
            s->at++;
            return is_odd ? TOKEN_ODD_TEXT : TOKEN_STRING;
        }
        const size_t length = c >= 0x80 ? check_character(s) : 0;
        ok = c == '\\' ? scan_escape(s, &is_odd)
             : c < ' ' ? scan_control(s, c)
                       : c < 0x80 || (length > 0 && keep(s, s->buffer + s->at, length));
        s->at += ok ? length : 0;
        s->line_start += length > 0 ? length - 1 : 0;
    }
    return TOKEN_FAILED;
}

static bool is_in_word(int c) {
    return c != NONE && c < 0x80 && (isalnum(c) || c == '-' || c == '+' || c == '.' || c == '_');
}

static const char *skip_digits(const char *at) {
    const size_t count = strspn(at, "0123456789");
    return count > 0 ? at + count : NULL;
}

static int scan_number(Scanner *s, const char *word) {
    const char *first = word + (*word == '-'), *whole = skip_digits(first), *at = whole;
    if (at && *at == '.')
        at = skip_digits(at + 1);
    if (at && (*at == 'e' || *at == 'E'))
        at = skip_digits(at + 1 + (at[1] == '+' || at[1] == '-'));
    if (!at || *at || (*first == '0' && whole > first + 1))
        return scanner_fail(s, s->start, "%.*s is not a number as JSON writes them", LONGEST_WORD,
                            word);
    errno = 0;
    if (at == whole) {
        s->integer = strtoll(word, NULL, 10);
        return errno == ERANGE ? TOKEN_LONG_INTEGER : TOKEN_INTEGER;
    }
    s->number = strtod(word, NULL);
    return isfinite(s->number) || s->is_lenient
               ? TOKEN_DOUBLE
               : scanner_fail(s, s->start,
                              "this number is too large for a double" LENIENT "it as an infinity");
}

static int scan_word(Scanner *s) {
    static const char *const words[] = {"null", "false", "true", "NaN", "Infinity", "-Infinity"};
    const double numbers[] = {0, 0, 0, NAN, INFINITY, -INFINITY};
    while (is_in_word(peek(s))) {
        size_t end = s->at;
        while (end < s->end && is_in_word(s->buffer[end]))
            end++;
        if (!keep(s, s->buffer + s->at, end - s->at))
            return TOKEN_FAILED;
        s->at = end;
    }
    if (!keep(s, "", 1))
        return TOKEN_FAILED;
    const char *word = (const char *)s->text.items;
    s->text.count--;
    if (!isalpha((uint8_t)word[*word == '-']))
        return scan_number(s, word);
    for (size_t i = 0; i < COUNT_OF(words); i++) {
        s->number = numbers[i];
        if (strcmp(word, words[i]) == 0)
            return i <= TOKEN_TRUE - TOKEN_NULL ? TOKEN_NULL + (int)i
                   : s->is_lenient              ? TOKEN_DOUBLE
                                   : scanner_fail(s, s->start, "JSON has no %s" LENIENT "it", word);
    }
    return scanner_fail(
        s, s->start,
        "%.*s is no value: text needs double quotes, and the words are true, false and null",
        LONGEST_WORD, word);
}

int scanner_next(Scanner *s) {
    const int c = skip_blanks(s);
    s->text.count = 0;
    if (c == NONE)
        return s->error.code ? TOKEN_FAILED : TOKEN_END;
    if (c == '"')
        return scan_string(s);
    if (c == ',' || c == ':' || c == '[' || c == ']' || c == '{' || c == '}')
        return s->buffer[s->at++];
    if (is_in_word(c))
        return scan_word(s);
    if (c == '\'')
        return scanner_fail(s, s->start, "text needs double quotes, not single ones");
    const size_t length = c >= 0x80 ? check_character(s) : 1;
    return c < ' ' || c == 0x7f || length == 0
               ? scanner_fail(s, s->start, "the control character 0x%02x has no place here", c)
               : scanner_fail(s, s->start, "the character \"%.*s\" has no place here", (int)length,
                              s->buffer + s->at);
}
