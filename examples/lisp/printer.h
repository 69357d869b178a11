/* Turns values into text. */
#ifndef LISP_PRINTER_H
#define LISP_PRINTER_H

#include "machine.h"

#include <stdio.h>

enum { PRINTER_LIMIT = 10000 };

/* Writes a value as the reader would take it. After `maxPairs` pairs it writes "..." for the rest,
 * so that a cycle ends too. */
void printer_write(Lisp *L, FILE *out, Value value, size_t maxPairs);

/* The same, up to PRINTER_LIMIT; but of a string it writes just the bytes. */
void printer_display(Lisp *L, FILE *out, Value value);

#endif
