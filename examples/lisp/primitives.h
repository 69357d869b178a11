/* The functions that are written in C. */
#ifndef LISP_PRIMITIVES_H
#define LISP_PRIMITIVES_H

#include "machine.h"

/* The name of the primitive with this number, or NULL past the last. */
const char *primitives_name(size_t number);

/* Calls the primitive at `base` on the stack, with the values above it as its arguments. */
Value primitives_call(Lisp *L, size_t base);

#endif
