/* The import command: JSON or JSON Lines into dynamic values. */
#include "support/text_input.h"
#include "tools/tsp/commands.h"

#include <jansson.h>
#include <string.h>
#include <strings.h>
#include <tsp/value.h>
#include <unistd.h>

/* A repeated key would silently lose a value. */
enum { JSON_FLAGS = JSON_DECODE_ANY | JSON_ALLOW_NUL | JSON_REJECT_DUPLICATES };
enum { MOST_SHARED_KEYS = 65536, PROGRESS_INTERVAL = 8192, VALUES_BETWEEN_COMMITS = 1 << 20 };

typedef struct {
    tsp_Store s;
    const char *path;
    const char *text;
    size_t size;
    json_t *keys; /* from a key to its string's OID: records mostly have the same keys */
    uint64_t values;
} Import;

static tsp_Key shared_key(Import *import, const char *key) {
    const json_t *known = json_object_get(import->keys, key);
    if (known)
        return tsp_valueKey((tsp_OID)json_integer_value(known));
    const tsp_OID string = tsp_newString(import->s, key, strlen(key));
    if (json_object_size(import->keys) < MOST_SHARED_KEYS &&
        json_object_set_new_nocheck(import->keys, key, json_integer((json_int_t)string)) != 0)
        tsp_fail(import->s, tsp_Failure_OUT_OF_MEMORY, "out of memory");
    return tsp_valueKey(string);
}

/* NOLINTNEXTLINE(misc-no-recursion): the parser has limited the depth to 2048 */
static tsp_Tagged convert(Import *import, json_t *json) {
    tsp_Store s = import->s;
    tsp_OID container;
    if (++import->values % PROGRESS_INTERVAL == 0)
        tsp_reportProgress(s, "importing values", import->values);
    switch (json_typeof(json)) {
    case JSON_OBJECT:
        container = tsp_newMap(s);
        for (void *at = json_object_iter(json); at && !tsp_lastError(s);
             at = json_object_iter_next(json, at)) {
            const tsp_Key key = shared_key(import, json_object_iter_key(at));
            tsp_mapPut(s, container, key, convert(import, json_object_iter_value(at)));
        }
        return container;
    case JSON_ARRAY:
        container = tsp_newList(s);
        for (size_t i = 0; i < json_array_size(json) && !tsp_lastError(s); i++)
            tsp_listAppend(s, container, convert(import, json_array_get(json, i)));
        return container;
    case JSON_STRING:
        return tsp_newString(s, json_string_value(json), json_string_length(json));
    case JSON_INTEGER:
        return tsp_newInteger(s, json_integer_value(json));
    case JSON_REAL:
        return tsp_newDouble(s, json_real_value(json));
    default:
        return json_is_null(json) ? tsp_null() : tsp_boolean(json_is_true(json));
    }
}

static int refuse(const Import *import, const json_error_t *error, size_t lines_before) {
    const char *advice = "";
    if (json_error_code(error) == json_error_invalid_utf8)
        advice = "; save the file as UTF-8 or UTF-16";
    else if (json_error_code(error) == json_error_numeric_overflow)
        advice = "; numbers must fit a 64-bit integer or a double";
    else if (json_error_code(error) == json_error_stack_overflow)
        advice = "; the limit is 2048 levels";
    else if (!error->text[0])
        return cli_fail("%s: out of memory", import->path);
    return cli_fail("%s: line %zu, column %d: %s%s", import->path,
                    lines_before + (size_t)error->line, error->column, error->text, advice);
}

static int import_value(Import *import, size_t start, size_t size, size_t lines_before,
                        tsp_Tagged *value) {
    json_error_t error;
    json_t *json = json_loadb(import->text + start, size, JSON_FLAGS, &error);
    if (!json)
        return refuse(import, &error, lines_before);
    tsp_enter(import->s); /* so that the first failure is the one reported */
    *value = convert(import, json);
    json_decref(json);
    return tsp_leave(import->s) ? CLI_SUCCESS : cli_fail("%s", tsp_lastError(import->s)->message);
}

static size_t skip_blanks(const Import *import, size_t at) {
    while (at < import->size && import->text[at] && strchr(" \t\n", import->text[at]))
        at++;
    return at;
}

static size_t end_of_line(const Import *import, size_t at) {
    const char *end = memchr(import->text + at, '\n', import->size - at);
    return end ? (size_t)(end - import->text) : import->size;
}

static int import_lines(Import *import) {
    tsp_Store s = import->s;
    const tsp_OID list = tsp_newList(s);
    uint64_t next_commit = VALUES_BETWEEN_COMMITS;
    tsp_setRoot(s, list);
    for (size_t at = 0, line = 0, filled = skip_blanks(import, 0);
         filled < import->size && !tsp_lastError(s); line++) {
        const size_t end = end_of_line(import, at);
        tsp_Tagged value = tsp_NIL;
        if (filled < end) {
            if (import_value(import, at, end - at, line, &value) != CLI_SUCCESS)
                return CLI_FAILURE;
            tsp_listAppend(s, list, value);
            filled = skip_blanks(import, end);
        }
        if (import->values >= next_commit && tsp_prepareAndCommit(s))
            next_commit = import->values + VALUES_BETWEEN_COMMITS;
        at = end + 1;
    }
    return CLI_SUCCESS;
}

/* By its name; or because its first line is a whole value, and there is more. */
static bool is_json_lines(const Import *import) {
    const char *extension = strrchr(import->path, '.');
    const size_t start = skip_blanks(import, 0), end = end_of_line(import, start);
    if (extension &&
        (strcasecmp(extension, ".jsonl") == 0 || strcasecmp(extension, ".ndjson") == 0))
        return true;
    if (skip_blanks(import, end) == import->size)
        return false;
    json_t *first = json_loadb(import->text + start, end - start, JSON_FLAGS, NULL);
    json_decref(first);
    return first != NULL;
}

static int import_text(Import *import, bool as_lines) {
    tsp_Tagged root = tsp_NIL;
    if (!as_lines && skip_blanks(import, 0) == import->size)
        return cli_fail("%s: line 1, column 1: the file is empty", import->path);
    if (as_lines || is_json_lines(import))
        return import_lines(import);
    const int status = import_value(import, 0, import->size, 0, &root);
    tsp_setRoot(import->s, root);
    return status;
}

static int run_import(const Invocation *call) {
    const int fd = cli_open_input(call->operands[0]);
    if (fd < 0)
        return CLI_FAILURE;
    Import import = {.s = handle_draft(call, call->operands[1]),
                     .path =
                         strcmp(call->operands[0], "-") == 0 ? "standard input" : call->operands[0],
                     .keys = json_object()};
    Buffer text = {0};
    int status = CLI_FAILURE;
    tsp_Error error;
    if (import.s &&
        (text_input_read(fd, import.path, &text, &error) || !cli_fail("%s", error.message))) {
        import.text = (const char *)text.items;
        import.size = text.count;
        status = import_text(&import, cli_option(call, "--lines"));
    }
    close(fd);
    array_free(&text);
    json_decref(import.keys);
    return handle_publish(import.s, status);
}

const Command import_command = {
    .name = "import",
    .operands = "FILE STORE",
    .fewest = 2,
    .most = 2,
    .run = run_import,
    .summary = "Read JSON or JSON Lines into a new store",
    .details =
        "JSON Lines becomes a list. It is recognised by its contents, or by the name .jsonl\n"
        "or .ndjson. The text may be UTF-8, UTF-16 or UTF-32.",
    .example = "tsp import languages.json cpoms:languages",
    .options = {{"--lines", NULL, "read JSON Lines, even if there is one line or none"},
                FORCE_OPTION}};
