#include "support/error.h"

#include "support/text.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

enum { LONGEST_PATH_SHOWN = 160 };

void error_vformat(tsp_Error *error, tsp_Failure code, const char *format, va_list arguments) {
    char text[sizeof error->message]; /* an argument may be the old message */
    /* NOLINTNEXTLINE(clang-analyzer-valist.Uninitialized): every caller has started it */
    vsnprintf(text, sizeof text, format, arguments);
    text_mask_controls(text, strlen(text)); /* messages quote users' text, on terminals */
    error->code = code;
    memcpy(error->message, text, strlen(text) + 1);
}

void error_format(tsp_Error *error, tsp_Failure code, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    error_vformat(error, code, format, arguments);
    va_end(arguments);
}

static tsp_Failure code_of(int number) {
    switch (number) {
    case ENOSPC:
    case EDQUOT:
    case EFBIG:
        return tsp_Failure_STORE_FULL;
    case ENOMEM:
        return tsp_Failure_OUT_OF_MEMORY;
    case ENOENT:
    case ENOTDIR:
        return tsp_Failure_NOT_FOUND;
    case EEXIST:
        return tsp_Failure_EXISTS;
    case EROFS:
        return tsp_Failure_READ_ONLY;
    case EACCES:
    case EPERM:
        return tsp_Failure_DENIED;
    default:
        return tsp_Failure_IO;
    }
}

void error_format_system(tsp_Error *error, int number, const char *format, ...) {
    char reason[128];
    va_list arguments;
    va_start(arguments, format);
    error_vformat(error, code_of(number), format, arguments);
    va_end(arguments);
    error_format(error, error->code, "%s: %s%s", error->message,
                 strerror_r(number, reason, sizeof reason),
                 number == ENOSPC ? " (the disk is full; free some space and try again)" : "");
}

void error_format_prefix(tsp_Error *error, const char *format, ...) {
    tsp_Error context;
    va_list arguments;
    va_start(arguments, format);
    error_vformat(&context, error->code, format, arguments);
    va_end(arguments);
    error_format(error, error->code, "%s: %s", context.message, error->message);
}

const char *error_short_path(const char *path) {
    const size_t length = strlen(path);
    const char *tail = length > LONGEST_PATH_SHOWN ? path + length - LONGEST_PATH_SHOWN : path;
    while (tail != path && ((unsigned char)*tail & 0xc0) == 0x80)
        tail++;
    return tail;
}
