/* Printing users' text so that it stays text, and numbers so that people can read them. */
#ifndef TOOLS_PRINT_H
#define TOOLS_PRINT_H

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

bool print_is_utf8(const void *text, size_t size);

/* A quoted JSON string, which is also safe on a terminal. Bytes that are not UTF-8 become U+FFFD.
 */
void print_json_string(FILE *out, const void *text, size_t size);
void print_json_text(FILE *out, const char *text);

/* What a function prints: as a string to be freed, or NULL; and as a JSON string. */
char *print_to_text(void (*print)(FILE *out, const void *context), const void *context);
void print_json_printed(FILE *out, void (*print)(FILE *out, const void *context),
                        const void *context);

/* A part of a JSON string, without the quotes. */
void print_json_characters(FILE *out, const void *text, size_t size);

/* As it is if it is one word of printable ASCII, and otherwise as a JSON string. */
void print_name(FILE *out, const char *name);

/* The shortest form that reads back as the same finite double, and never as an integer. */
void print_double(FILE *out, double number);

typedef struct {
    char text[32];
} Figure;

/* Such as "1.5 MiB", and "1,234,567". */
Figure figure_of_bytes(uint64_t bytes);
Figure figure_of_count(uint64_t count);

#endif
