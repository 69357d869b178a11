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

/* Making it anew for each request would cost more than most requests do. */
static const char *time_stamp(void) {
    static _Thread_local time_t made_at;
    static _Thread_local char stamp[32];
    const time_t now = time(NULL);
    if (now != made_at)
        strftime(stamp, sizeof stamp, "%FT%TZ", gmtime_r(&now, &(struct tm){0}));
    made_at = now;
    return stamp;
}

static void TSP_PRINTF(3, 0) add(Events *events, bool is_error, const char *format, va_list list) {
    tsp_Error printable;
    const char *stamp = time_stamp();
    error_vformat(&printable, tsp_Failure_NONE, format, list);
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
