/* The import command: JSON into a new store. */
#include "tools/tsp/commands.h"
#include "tools/tsp/json_input.h"

#include <string.h>
#include <strings.h>
#include <unistd.h>

static bool is_named_as_lines(const char *path) {
    static const char *const endings[] = {".jsonl", ".ndjson", ".jsonl.gz", ".ndjson.gz"};
    for (size_t i = 0; i < COUNT_OF(endings); i++)
        if (strlen(path) >= strlen(endings[i]) &&
            strcasecmp(path + strlen(path) - strlen(endings[i]), endings[i]) == 0)
            return true;
    return false;
}

static int run_import(const Invocation *call) {
    static JsonInput input;
    const char *path = call->operands[0];
    FileSource file = file_source(cli_open_input(path));
    tsp_Error error = {tsp_Failure_NONE, ""};
    if (file.fd < 0)
        return CLI_FAILURE;
    tsp_Store s = handle_draft(call, call->operands[1]);
    json_input_begin(&input, call, strcmp(path, "-") == 0 ? "standard input" : path, &file.source);
    if (s)
        json_read_root(s, &input.text.source, &input.options,
                       cli_option(call, "--lines") || is_named_as_lines(path), &error);
    close(file.fd);
    return handle_publish(s, json_input_end(&input, &error));
}

const Command import_command = {
    .name = "import",
    .operands = "FILE STORE",
    .fewest = 2,
    .most = 2,
    .run = run_import,
    .summary = "Read JSON or JSON Lines into a new store",
    .details =
        "Several documents in a row become a list, and so does a file named .jsonl or .ndjson.\n"
        "The text may be UTF-8, UTF-16 or UTF-32, and may be compressed with gzip.",
    .example = "tsp import languages.json cpoms:languages",
    .options = {{"--lines", NULL, "make a list, even of one document or none"},
                JSON_INPUT_OPTIONS,
                FORCE_OPTION}};
