/* The scanner never fails, so it always stops between tokens. The parser keeps unfinished lists on
 * the Lisp stack, among marks for the tokens that opened them. */
#include "reader.h"

#include "value.h"

#include <stdlib.h>
#include <string.h>

typedef enum { END, OPEN, CLOSE, QUOTE, DOT, ATOM, TEXT } Token;

enum { NO_BREAK_SPACE = 0xa0, BYTE_ORDER_MARK = 0xfeff };

static bool isSpace(int c) {
    return c == ' ' || (c >= '\t' && c <= '\r') || c == NO_BREAK_SPACE || c == BYTE_ORDER_MARK;
}

static bool endsAtom(int c) {
    return c == SOURCE_END || isSpace(c) || (c > 0 && c < 0x80 && strchr("()'\";", c));
}

static void appendByte(Reader *reader, int byte) {
    if (reader->length == reader->capacity) {
        size_t capacity = 2 * reader->capacity + 64;
        char *text = realloc(reader->text, capacity);
        if (!text) {
            reader->problem = "out of memory";
            return;
        }
        reader->text = text;
        reader->capacity = capacity;
    }
    reader->text[reader->length++] = (char)byte;
}

static void appendAsUtf8(Reader *reader, int c) {
    static const int leads[] = {0, 0xc0, 0xe0, 0xf0};
    if (c == SOURCE_NOT_TEXT) {
        reader->problem = "this is not UTF-8 or UTF-16 text; save it as UTF-8";
        return;
    }
    int more = (c >= 0x80) + (c >= 0x800) + (c >= 0x10000);
    appendByte(reader, leads[more] | c >> 6 * more);
    while (more--)
        appendByte(reader, 0x80 | (c >> 6 * more & 0x3f));
}

static void skipSpace(Source *source) {
    bool inComment = false;
    for (int c; (c = source_peek(source)) != SOURCE_END; source_take(source)) {
        inComment = c == ';' || (inComment && c != '\n');
        if (!inComment && !isSpace(c))
            return;
    }
}

static Token scanString(Reader *reader) {
    bool escaped = false;
    for (int c; (c = source_take(&reader->source)) != SOURCE_END;) {
        if (c == '"' && !escaped)
            return TEXT;
        if (escaped && c != 'n' && c != '"' && c != '\\')
            reader->problem = "only n, \" or \\ may follow a \\ in a string";
        if (escaped || c != '\\')
            appendAsUtf8(reader, escaped && c == 'n' ? '\n' : c);
        escaped = !escaped && c == '\\';
    }
    reader->problem = "the input ends inside a string";
    return END;
}

static Token scanAtom(Reader *reader, int first) {
    appendAsUtf8(reader, first);
    while (!endsAtom(source_peek(&reader->source)))
        appendAsUtf8(reader, source_take(&reader->source));
    if (reader->length > MAX_NAME && !reader->problem)
        reader->problem = "a name or a number has more than 255 bytes";
    bool isDot = first == '.' && reader->length == 1;
    appendByte(reader, '\0');
    return isDot ? DOT : ATOM;
}

static Token scan(Reader *reader) {
    reader->problem = NULL;
    reader->length = 0;
    skipSpace(&reader->source);
    int c = source_take(&reader->source);
    switch (c) {
    case SOURCE_END:
        return END;
    case '(':
        reader->openLists++;
        return OPEN;
    case ')':
        if (reader->openLists == 0)
            reader->problem = "unexpected )";
        else
            reader->openLists--;
        return CLOSE;
    case '\'':
        return QUOTE;
    case '"':
        return scanString(reader);
    default:
        return scanAtom(reader, c);
    }
}

static Value parseAtom(Lisp *L, const char *text) {
    char *end;
    long long integer = strtoll(text, &end, 10); /* out of its range is out of ours too */
    if (*end == '\0')
        return value_integer(L, integer);
    if (strcmp(text, "#t") == 0 || strcmp(text, "#f") == 0)
        return value_constant(L, text[1] == 't' ? TRUE : FALSE);
    return value_intern(L, text);
}

/* No text reads as SYNTAX, so that type can serve for the marks. */
static Value mark(Lisp *L, Token token) {
    return value_immediate(L, SYNTAX, token);
}

static bool isMark(Lisp *L, size_t index) {
    return value_type(L, L->stack[index]) == SYNTAX;
}

/* Replaces the mark below the top value with that value. */
static void dropMark(Lisp *L) {
    Value value = machine_pop(L);
    L->stack[L->top - 1] = value;
}

static void closeList(Lisp *L) {
    if (L->top > 2 && !isMark(L, L->top - 1) && L->stack[L->top - 2] == mark(L, DOT) &&
        !isMark(L, L->top - 3))
        dropMark(L);
    else
        machine_push(L, tsp_NIL);
    size_t base = L->top;
    while (!isMark(L, base - 1))
        base--;
    if (L->stack[base - 1] != mark(L, OPEN))
        machine_fail(L, "misplaced %s", L->stack[base - 1] == mark(L, DOT) ? "." : "'");
    value_gatherList(L, base);
    dropMark(L);
}

static void closeQuotes(Lisp *L) {
    while (L->top > 1 && L->stack[L->top - 2] == mark(L, QUOTE)) {
        Value quote = value_intern(L, "quote");
        L->stack[L->top - 2] = quote;
        machine_push(L, tsp_NIL);
        value_gatherList(L, L->top - 3);
    }
}

static void parse(Lisp *L, Reader *reader, Token token) {
    if (reader->problem) {
        if (token != END)
            reader->line = reader->source.linesEnded + 1;
        machine_fail(L, "%s", reader->problem);
    }
    if (token == END)
        machine_fail(L, "the input ends %s", reader->openLists ? "before a )" : "after a '");
    if (token == DOT && reader->openLists == 0)
        machine_fail(L, "misplaced .");
    if (token == OPEN || token == QUOTE || token == DOT) {
        machine_push(L, mark(L, token));
        return;
    }
    if (token == CLOSE)
        closeList(L);
    else if (token == TEXT)
        machine_push(L, value_string(L, reader->text, reader->length));
    else
        machine_push(L, parseAtom(L, reader->text));
    closeQuotes(L);
}

bool reader_read(Lisp *L, Reader *reader) {
    while (reader->openLists > 0 && scan(reader) != END)
        continue;
    skipSpace(&reader->source);
    if (source_peek(&reader->source) == SOURCE_END)
        return false;
    reader->line = reader->source.linesEnded + 1;
    do
        parse(L, reader, scan(reader));
    while (isMark(L, 0));
    L->expression = machine_pop(L);
    return true;
}

void reader_free(Reader *reader) {
    free(reader->text);
}
