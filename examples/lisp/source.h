/* A file as a sequence of characters, whether it is UTF-8 or UTF-16, and however its lines end. */
#ifndef LISP_SOURCE_H
#define LISP_SOURCE_H

#include <stdbool.h>
#include <stdio.h>

enum { SOURCE_END = -1, SOURCE_NOT_TEXT = -2 };

/* Set `file`, and leave the rest zero. */
typedef struct {
    FILE *file;
    long linesEnded;
    enum { UNKNOWN, UTF8, UTF16_LITTLE, UTF16_BIG } encoding;
    int firstBytes[2], firstBytesUsed;
    int next;
    bool hasNext, afterReturn;
} Source;

/* Each returns a code point, with '\n' for the end of a line, or one of the two values above. */
int source_peek(Source *source);
int source_take(Source *source);

#endif
