/* A container joins its holder as it opens, so a commit can store all that has been read, and the
 * cache can then let it go. A small container's items wait until it closes, and go in at once. */
#include "tools/tsp/json_read.h"

#include "support/checksum.h"
#include "support/map.h"
#include "support/text.h"
#include "tools/tsp/json_scan.h"

#include <inttypes.h>
#include <string.h>

enum { MOST_WAITING = 64, MOST_SHARED_KEYS = 65536, LONGEST_SHARED_KEY = 256, MOST_WARNINGS = 10 };
enum {
    BYTES_OF_VALUE = 48,
    BYTES_BETWEEN_COMMITS = 16 << 20,
    PROGRESS_INTERVAL = 8192,
    KEY_SHOWN = 60
};

typedef struct {
    tsp_OID container;
    Position start;
    bool is_object, is_direct; /* the second: its keys are looked for in the store */
    size_t count;
    tsp_Tagged waiting[MOST_WAITING];
} Frame;

typedef struct {
    tsp_OID string;
    size_t start, size; /* in the text of all keys */
} SharedKey;

typedef struct {
    tsp_Store s;
    const JsonOptions *options;
    ARRAY_OF(Frame) frames;
    tsp_Tagged document;
    /* Records mostly have the same keys. */
    Map key_numbers;
    ARRAY_OF(SharedKey) keys;
    Buffer key_text;
    bool is_root, is_list, may_collect;
    uint64_t documents, values, bytes, repeats;
    Position last; /* of the token before */
    int token;
    Scanner scanner;
} Reader;

static bool starve(Reader *r) {
    return error_memory(&r->scanner.error);
}

static bool is_well(const Reader *r) {
    return !r->scanner.error.code && !tsp_lastError(r->s);
}

static int advance(Reader *r) {
    r->last = r->scanner.start;
    r->scanner.is_in_document = r->frames.count > 0;
    return r->token = scanner_next(&r->scanner);
}

static Frame *top(const Reader *r) {
    return r->frames.count > 0 ? &r->frames.items[r->frames.count - 1] : NULL;
}

static bool expected(Reader *r, const char *what) {
    const Frame *frame = top(r);
    if (r->token == TOKEN_END && frame)
        scanner_fail(&r->scanner, r->last,
                     "the text ends after this, inside the %s from line %" PRIu64
                     ", column %" PRIu64,
                     frame->is_object ? "object" : "array", frame->start.line, frame->start.column);
    else if (r->token < TOKEN_FAILED)
        scanner_fail(&r->scanner, r->scanner.start, "expected %s, not \"%c\"", what, r->token);
    else
        scanner_fail(&r->scanner, r->scanner.start, "expected %s", what);
    return false;
}

static void flush(const Reader *r, Frame *frame) {
    tsp_addItems(r->s, frame->container, frame->waiting, frame->count);
    frame->count = 0;
    frame->is_direct = true;
}

static tsp_OID new_atom(Reader *r, const char *kind) {
    Buffer *text = &r->scanner.text;
    const size_t length = strlen(kind);
    if (!buffer_extend(text, length))
        return starve(r);
    memmove(text->items + length, text->items, text->count - length);
    memcpy(text->items, kind, length);
    return tsp_newAtom(r->s, text->items, text->count);
}

static tsp_Tagged new_value(Reader *r) {
    const Scanner *scanner = &r->scanner;
    r->bytes += BYTES_OF_VALUE + scanner->text.count;
    switch (r->token) {
    case '[':
        return tsp_newList(r->s);
    case '{':
        return tsp_newMap(r->s);
    case TOKEN_STRING:
        return tsp_newString(r->s, scanner->text.items, scanner->text.count);
    case TOKEN_ODD_TEXT:
        return new_atom(r, "text:");
    case TOKEN_INTEGER:
        return tsp_newInteger(r->s, scanner->integer);
    case TOKEN_LONG_INTEGER:
        return new_atom(r, "integer:");
    case TOKEN_DOUBLE:
        return tsp_newDouble(r->s, scanner->number);
    default:
        return r->token == TOKEN_NULL ? tsp_null() : tsp_boolean(r->token == TOKEN_TRUE);
    }
}

/* Returns tsp_NIL for one that is not shared. */
static tsp_OID shared_key(Reader *r) {
    const Buffer *text = &r->scanner.text;
    if (!r->is_root || r->token != TOKEN_STRING || text->count > LONGEST_SHARED_KEY ||
        text->count == 0)
        return tsp_NIL;
    const uint64_t sum = checksum_of(text->items, text->count, 0),
                   number = map_get(&r->key_numbers, sum);
    if (number > 0) {
        const SharedKey *key = &r->keys.items[number - 1];
        return key->size == text->count &&
                       memcmp(r->key_text.items + key->start, text->items, key->size) == 0
                   ? key->string
                   : tsp_NIL;
    }
    if (r->keys.count == MOST_SHARED_KEYS)
        return tsp_NIL;
    const SharedKey key = {new_value(r), r->key_text.count, text->count};
    return array_push(&r->keys, key) && buffer_append(&r->key_text, text->items, text->count) &&
                   map_put(&r->key_numbers, sum, r->keys.count)
               ? key.string
               : starve(r);
}

static bool note_repeat(Reader *r) {
    const Scanner *scanner = &r->scanner;
    const size_t kind = r->token == TOKEN_ODD_TEXT ? strlen("text:") : 0;
    char raw[2 * KEY_SHOWN] = "", key[KEY_SHOWN];
    for (size_t i = 0; i < sizeof raw - 1 && kind + i < scanner->text.count; i++)
        raw[i] = (char)(scanner->text.items[kind + i] ? scanner->text.items[kind + i] : '?');
    text_excerpt(key, sizeof key, raw);
    tsp_Error warning;
    if (r->options->is_strict)
        return scanner_fail(&r->scanner, scanner->start, "duplicate key \"%s\"", key) !=
               TOKEN_FAILED;
    error_set(&warning, tsp_Failure_ERROR,
              "line %" PRIu64 ", column %" PRIu64
              ": duplicate key \"%s\"; the last value is kept, and --strict refuses this",
              scanner->start.line, scanner->start.column, key);
    if (++r->repeats <= MOST_WARNINGS && r->options->warn)
        r->options->warn(r->options->context, warning.message);
    return true;
}

static bool read_key(Reader *r, Frame *frame) {
    if (r->token != TOKEN_STRING && r->token != TOKEN_ODD_TEXT)
        return expected(r, "a key in double quotes");
    const tsp_OID shared = shared_key(r), key = shared ? shared : new_value(r);
    bool is_repeat = false;
    if (!shared || frame->is_direct)
        flush(r, frame);
    for (size_t i = 0; i < frame->count; i += 2)
        is_repeat |= frame->waiting[i] == key;
    if (frame->is_direct && is_well(r))
        is_repeat = tsp_mapGet(r->s, frame->container, tsp_valueKey(key), NULL);
    r->bytes += frame->is_direct ? 2 * BYTES_OF_VALUE : 0;
    frame->waiting[frame->count++] = key;
    return is_well(r) && (!is_repeat || note_repeat(r)) &&
           (advance(r) == ':' || expected(r, "a colon after the key")) && advance(r);
}

static void place_document(Reader *r, tsp_Tagged value) {
    tsp_Store s = r->s;
    if (r->is_root && r->documents == 1 && !r->is_list) {
        r->is_list = true;
        tsp_setRoot(s, tsp_newList(s));
        tsp_listAppend(s, tsp_getRoot(s), r->document);
    }
    if (r->is_list)
        tsp_listAppend(s, tsp_getRoot(s), value);
    else if (r->is_root)
        tsp_setRoot(s, value);
    r->document = value;
    r->documents++;
}

/* Garbage comes from a key's first value, and from a map that outgrows its first form. */
static void commit(Reader *r) {
    for (size_t i = 0; i < r->frames.count; i++)
        flush(r, &r->frames.items[i]);
    r->bytes = 0;
    r->may_collect = true;
    tsp_newList(r->s);
    if (is_well(r))
        tsp_prepareAndCommit(r->s);
    r->may_collect = false;
}

static bool read_value(Reader *r) {
    const bool opens = r->token == '[' || r->token == '{';
    Frame *holder = top(r);
    if (!opens && r->token <= TOKEN_END)
        return expected(r, holder || r->token != ','
                               ? "a value"
                               : "the next document with no comma, or brackets around them all");
    if (opens && r->frames.count == JSON_DEEPEST)
        return scanner_fail(&r->scanner, r->scanner.start,
                            "this is nested too deeply; the limit is %d levels",
                            JSON_DEEPEST) != TOKEN_FAILED;
    const tsp_Tagged value = new_value(r);
    if (!is_well(r))
        return false;
    if (!holder)
        place_document(r, value);
    else
        holder->waiting[holder->count++] = value;
    if (holder && holder->count == MOST_WAITING)
        flush(r, holder);
    if (opens && !array_reserve(&r->frames, 1))
        return starve(r);
    if (opens) {
        Frame *frame = &r->frames.items[r->frames.count++];
        frame->container = value;
        frame->start = r->scanner.start;
        frame->is_object = r->token == '{';
        frame->is_direct = false;
        frame->count = 0;
    }
    if (r->is_root && r->bytes >= BYTES_BETWEEN_COMMITS)
        commit(r);
    if (++r->values % PROGRESS_INTERVAL == 0)
        tsp_reportProgress(r->s, "importing values", r->values);
    return is_well(r);
}

/* From the token that starts it to its last. */
static bool read_document(Reader *r) {
    bool ok = read_value(r), is_first = r->token == '[' || r->token == '{';
    for (Frame *frame; ok && (frame = top(r));) {
        const int closer = frame->is_object ? '}' : ']';
        if (advance(r) != closer && !is_first) {
            if (r->token != ',')
                return expected(r, frame->is_object ? "a comma or \"}\"" : "a comma or \"]\"");
            if (advance(r) == closer && !r->options->is_lenient)
                return scanner_fail(&r->scanner, r->last,
                                    "JSON allows no trailing comma; --lenient accepts it") !=
                       TOKEN_FAILED;
        }
        if (r->token == closer) {
            flush(r, frame);
            r->frames.count--;
        } else {
            ok = (!frame->is_object || read_key(r, frame)) && read_value(r);
        }
        is_first = r->token == '[' || r->token == '{';
        ok = ok && is_well(r);
    }
    return ok;
}

static Reader *reader_of(tsp_Store s) {
    return tsp_getClientData(s);
}

static void enumerate(tsp_Store s, tsp_VisitFunction visit) {
    const Reader *r = reader_of(s);
    for (size_t i = 0; i < r->keys.count; i++)
        visit(s, r->keys.items[i].string);
    for (size_t i = 0; i < r->frames.count; i++)
        visit(s, r->frames.items[i].container);
}

static void collect(tsp_Store s) {
    if (reader_of(s)->may_collect)
        tsp_garbageCollect(s);
}

static Reader *begin(tsp_Store s, ByteSource *text, const JsonOptions *options, tsp_Error *error) {
    Reader *r = calloc(1, sizeof *r);
    *error = (tsp_Error){tsp_Failure_NONE, ""};
    if (!r)
        return (void)error_memory(error), NULL;
    r->s = s;
    r->options = options;
    r->scanner.source = text;
    r->scanner.is_lenient = options->is_lenient;
    return r;
}

static bool end(Reader *r, tsp_Error *error) {
    tsp_Error warning;
    if (r->documents == 0 && !r->is_list && !tsp_lastError(r->s))
        scanner_fail(&r->scanner, (Position){1, 1}, "the text is empty");
    const bool ok = is_well(r);
    error_set(&warning, tsp_Failure_ERROR, "%" PRIu64 " duplicate keys in all", r->repeats);
    if (ok && r->repeats > MOST_WARNINGS && r->options->warn)
        r->options->warn(r->options->context, warning.message);
    *error = r->scanner.error;
    array_free(&r->frames);
    array_free(&r->keys);
    array_free(&r->key_text);
    array_free(&r->scanner.text);
    map_free(&r->key_numbers);
    free(r);
    return ok;
}

bool json_read_value(tsp_Store s, ByteSource *text, const JsonOptions *options, tsp_Tagged *value,
                     tsp_Error *error) {
    Reader *r = begin(s, text, options, error);
    if (!r)
        return false;
    if (advance(r) != TOKEN_END && read_document(r) && advance(r) != TOKEN_END)
        expected(r, "the end, after one value");
    *value = r->document;
    return end(r, error);
}

bool json_read_root(tsp_Store s, ByteSource *text, const JsonOptions *options, bool is_list,
                    tsp_Error *error) {
    Reader *r = begin(s, text, options, error);
    if (!r)
        return false;
    r->is_root = true;
    r->is_list = is_list;
    tsp_setClientData(s, r);
    tsp_setGcHandler(s, collect);
    tsp_setEnumerator(s, enumerate);
    if (is_list)
        tsp_setRoot(s, tsp_newList(s));
    while (is_well(r) && advance(r) != TOKEN_END && read_document(r))
        continue;
    tsp_setEnumerator(s, NULL);
    tsp_setGcHandler(s, NULL);
    tsp_setClientData(s, NULL);
    return end(r, error);
}
