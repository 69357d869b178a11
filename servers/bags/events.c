/* Trouble with this file never stops the server. */
#include "servers/bags/events.h"

#include "servers/bags/common.h"

#include <time.h>

#define NAME "server.log"

enum { LONGEST_FILE = 16 << 20 };

void events_open(Events *events, int directory) {
    File file;
    events->directory = directory;
    events->file =
        open_or_make(&file, directory, NAME, O_WRONLY | O_APPEND, STATE_NAME, &(tsp_Error){0})
            ? fdopen(file.fd, "a")
            : NULL;
    if (!events->file)
        file_close(&file);
}

void events_close(Events *events) {
    if (events->file)
        fclose(events->file);
    events->file = NULL;
}

static void TSP_PRINTF(3, 0) add(Events *events, bool is_error, const char *format, va_list list) {
    tsp_Error printable;
    char stamp[32];
    struct tm now;
    error_vformat(&printable, tsp_Failure_NONE, format, list);
    strftime(stamp, sizeof stamp, "%FT%TZ", gmtime_r(&(time_t){time(NULL)}, &now));
    pthread_mutex_lock(&events->mutex);
    if (events->file)
        fprintf(events->file, "%s %s%s\n", stamp, is_error ? "ERROR " : "", printable.message);
    pthread_mutex_unlock(&events->mutex);
    if (is_error && !events->is_quiet)
        fprintf(stderr, "tsp-bagd: %s\n", printable.message);
}

void events_note(Events *events, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    if (events->logs_operations)
        add(events, false, format, arguments);
    va_end(arguments);
}

void events_error(Events *events, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    add(events, true, format, arguments);
    va_end(arguments);
    events_flush(events);
}

void events_flush(Events *events) {
    pthread_mutex_lock(&events->mutex);
    if (events->file && fflush(events->file) == 0 && ftell(events->file) > LONGEST_FILE &&
        renameat(events->directory, NAME, events->directory, NAME ".old") == 0) {
        events_close(events);
        events_open(events, events->directory);
    }
    pthread_mutex_unlock(&events->mutex);
}
