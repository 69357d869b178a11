/* Filling in tsp_Error. Every function returns false, so that `return error_set(...)` fails. */
#ifndef SUPPORT_ERROR_H
#define SUPPORT_ERROR_H

#include <stdarg.h>
#include <stdbool.h>
#include <tsp.h>

void error_format(tsp_Error *error, tsp_Failure code, const char *format, ...) TSP_PRINTF(3, 4);
void error_vformat(tsp_Error *error, tsp_Failure code, const char *format, va_list arguments)
    TSP_PRINTF(3, 0);
void error_format_system(tsp_Error *error, int number, const char *format, ...) TSP_PRINTF(3, 4);
void error_format_prefix(tsp_Error *error, const char *format, ...) TSP_PRINTF(2, 3);

static inline bool error_failed(void) {
    return false;
}

/* These are macros so that compilers and analysers can see the result. */
#define error_set(...) (error_format(__VA_ARGS__), error_failed())
#define error_memory(error) error_set(error, tsp_Failure_OUT_OF_MEMORY, "out of memory")

/* Derives the code from an errno value, and appends the system's words for it. */
#define error_system(...) (error_format_system(__VA_ARGS__), error_failed())

/* Puts "context: " before the message. */
#define error_prefix(...) (error_format_prefix(__VA_ARGS__), error_failed())

/* The tail of a path, short enough to leave a message room for its cause. */
const char *error_short_path(const char *path);

#endif
