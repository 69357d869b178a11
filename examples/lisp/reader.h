/* Turns text into values. */
#ifndef LISP_READER_H
#define LISP_READER_H

#include "machine.h"
#include "source.h"

/* Set `source.file`, and leave the rest zero. */
typedef struct {
    Source source;
    long line;           /* where the latest expression starts, or where its text is at fault */
    size_t openLists;    /* parentheses not yet closed */
    const char *problem; /* with the latest token */
    char *text;          /* of the latest token */
    size_t length, capacity;
} Reader;

/* Reads an expression into `L->expression`, or returns false at the end of the input. After a
 * failure it goes on behind the expression that failed. */
bool reader_read(Lisp *L, Reader *reader);

void reader_free(Reader *reader);

#endif
