/* Carries what the stack holds across a rollback. */
#ifndef LISP_CARGO_H
#define LISP_CARGO_H

#include "machine.h"

/* Replaces all that the stack reaches with transient copies, and empties the registers. It stops at
 * symbols, so it does not copy their global values. Until cargo_unpack the stack is of no use. */
void cargo_pack(Lisp *L);

/* Goes back to each original that still exists and was made in `lastEra` or before. It makes the
 * others anew from their copies, and finds symbols by name. */
void cargo_unpack(Lisp *L, tsp_Value lastEra);

#endif
