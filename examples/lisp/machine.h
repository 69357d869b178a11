/* The interpreter's state: its registers, its stack, and the way out of a failure.
 *
 * Making an object or pushing may collect. A value that is needed afterwards must be in a register
 * or on the stack, or be reachable from one that is.
 */
#ifndef LISP_MACHINE_H
#define LISP_MACHINE_H

#include <setjmp.h>
#include <stdbool.h>
#include <stddef.h>
#include <tsp.h>

typedef tsp_Tagged Value;

typedef struct {
    tsp_Store store;
    bool readOnly;
    tsp_OID image;          /* the root */
    tsp_OID ownSymbols;     /* those that a read-only handle could not add to the image */
    tsp_Value committedEra; /* the image's era when this transaction began */

    Value expression, environment, value;

    tsp_OID stackObject;
    Value *stack; /* its slots, which move when it grows */
    size_t top, capacity;

    jmp_buf onFailure;
    tsp_Error error; /* with the code NONE if it is the Lisp program's own */
    Value culprit;   /* to show after the message, if there is one */
    bool hasCulprit;
} Lisp;

/* Takes over the store's callbacks, and makes the stack. `onFailure` must be set. */
void machine_start(Lisp *L);

/* Forgets the running expression. */
void machine_reset(Lisp *L);

/* Gives back the room of a stack that has grown. It must be empty. */
void machine_shrink(Lisp *L);

void machine_push(Lisp *L, Value value);
Value machine_pop(Lisp *L);
void machine_popTo(Lisp *L, size_t top);

/* Both jump to `onFailure`. */
_Noreturn void machine_fail(Lisp *L, const char *format, ...) TSP_PRINTF(2, 3);
_Noreturn void machine_reject(Lisp *L, const char *message, Value culprit);

#endif
