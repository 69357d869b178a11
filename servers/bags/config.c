#include "servers/bags/config.h"

#include "backends/bags/wire.h"
#include "servers/bags/budget.h"
#include "support/text.h"
#include "support/text_input.h"

#include <string.h>

#define NAME "server.cfg"

enum { SMALLEST_SEGMENT = 4096, LARGEST_SEGMENT = 1 << 30 };

static char *trim(char *text) {
    text += strspn(text, " \t");
    for (size_t length = strlen(text); length > 0 && strchr(" \t", text[length - 1]);)
        text[--length] = '\0';
    return text;
}

static bool add_directory(Config *config, const char *path, tsp_Error *error) {
    if (config->directories.count == MOST_DIRECTORIES)
        return error_set(error, tsp_Failure_ERROR, "there can be %d directories at most",
                         MOST_DIRECTORIES);
    char *copy = strdup(path);
    if (copy && array_push(&config->directories, copy))
        return true;
    free(copy);
    return error_memory(error);
}

static bool apply_setting(Config *config, const char *name, const char *value, tsp_Error *error) {
    char *end;
    if (strcmp(name, "mode") == 0) {
        config->socket_mode = strtoul(value, &end, 8);
        return (*value && !*end && config->socket_mode <= 0777) ||
               error_set(error, tsp_Failure_ERROR, "mode is an octal number, such as 0660");
    }
    if (strcmp(name, "checkpoint") == 0)
        return (text_to_number(value, true, &config->segment_bytes) &&
                config->segment_bytes >= SMALLEST_SEGMENT &&
                config->segment_bytes <= LARGEST_SEGMENT) ||
               error_set(error, tsp_Failure_ERROR, "checkpoint is a size from 4K to 1G");
    if (strcmp(name, "memory") == 0)
        return (text_to_number(value, true, &config->memory_bytes) &&
                config->memory_bytes >= SMALLEST_BUDGET) ||
               error_set(error, tsp_Failure_ERROR, "memory is a size of at least 8M");
    if (strcmp(name, "writers") == 0)
        return rights_parse(&config->writers, value, error);
    return error_set(
        error, tsp_Failure_ERROR,
        "unknown setting \"%.40s\"; the settings are mode, writers, checkpoint and memory (put "
        "./ before a directory with \"=\")",
        name);
}

/* As in the report, the directories may come after their number. */
static bool parse(Config *config, char *text, tsp_Error *error) {
    uint64_t promised = 0, number = 0;
    for (char *line; (line = strsep(&text, "\n"));) {
        line = trim(line);
        number++;
        if (!*line || *line == '#' ||
            (!promised && !config->directories.count && text_to_number(line, false, &promised)))
            continue;
        char *value = line[strcspn(line, "/=")] == '=' ? line : NULL;
        strsep(&value, "=");
        if (value) /* a directory's name may have a "#" */
            value[strcspn(value, "#")] = '\0';
        if (!(value ? apply_setting(config, trim(line), trim(value), error)
                    : add_directory(config, line, error)))
            return error_prefix(error, "line %d", (int)number);
    }
    return !promised || promised == config->directories.count ||
           error_set(error, tsp_Failure_ERROR, "it promises %d directories, and lists %zu",
                     (int)min64(promised, INT32_MAX), config->directories.count);
}

static bool read_file(Config *config, const File *file, tsp_Error *error) {
    Buffer text = {0};
    const bool ok = text_input_read(file->fd, &text, error) &&
                    (text.count == 0 || !memchr(text.items, '\0', text.count) ||
                     error_set(error, tsp_Failure_ERROR, "it is not text")) &&
                    (array_push(&text, '\0') || error_memory(error)) &&
                    parse(config, (char *)text.items, error);
    array_free(&text);
    return ok || error_prefix(error, NAME);
}

bool config_read(Config *config, int home, tsp_Error *error) {
    File file;
    *config =
        (Config){.socket_mode = 0600, .segment_bytes = 16 << 20, .memory_bytes = UINT64_C(2) << 30};
    const bool ok = file_open(&file, home, NAME, O_RDONLY, error)
                        ? read_file(config, &file, error)
                        : error->code == tsp_Failure_NOT_FOUND;
    file_close(&file);
    config->is_implied = config->directories.count == 0;
    return ok && (!config->is_implied || add_directory(config, "bags", error));
}

void config_free(Config *config) {
    for (size_t i = 0; i < config->directories.count; i++)
        free(config->directories.items[i]);
    array_free(&config->directories);
    rights_free(&config->writers);
}
