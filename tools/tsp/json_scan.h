/* JSON's tokens, from a stream of UTF-8. */
#ifndef TOOLS_TSP_JSON_SCAN_H
#define TOOLS_TSP_JSON_SCAN_H

#include "support/text_input.h"

/* Punctuation stands for itself. */
enum {
    TOKEN_FAILED = 256,
    TOKEN_END,
    TOKEN_STRING,   /* in `text` */
    TOKEN_ODD_TEXT, /* the same, with a lone surrogate */
    TOKEN_INTEGER,
    TOKEN_LONG_INTEGER, /* its digits are in `text` */
    TOKEN_DOUBLE,
    TOKEN_NULL,
    TOKEN_FALSE,
    TOKEN_TRUE
};

/* Both count from 1, and a column is a character. */
typedef struct {
    uint64_t line, column;
} Position;

typedef struct {
    ByteSource *source;
    bool is_lenient; /* takes comments, NaN, infinities, and control characters in strings */
    bool is_in_document;
    tsp_Error error;

    Position start; /* of the token */
    Buffer text;
    int64_t integer;
    double number;

    uint64_t line, offset; /* the second is that of the buffer in the stream */
    uint64_t line_start;   /* an offset, moved on by each byte that is no character's first */
    size_t at, end;
    bool has_ended;
    uint8_t buffer[1 << 16];
} Scanner;

int scanner_next(Scanner *scanner);

/* Keeps the first failure. Returns TOKEN_FAILED. */
int scanner_fail(Scanner *scanner, Position where, const char *format, ...) TSP_PRINTF(3, 4);

#endif
