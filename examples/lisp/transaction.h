/* Commits, rollbacks and savepoints in the middle of an expression. */
#ifndef LISP_TRANSACTION_H
#define LISP_TRANSACTION_H

#include "machine.h"

/* These three return whether the values on the stack are still fit to use. They are not if another
 * program has used a savepoint in a way that hides which objects have ended. */
bool transaction_commit(Lisp *L);
bool transaction_rollback(Lisp *L);
bool transaction_rollbackTo(Lisp *L, const char *savepoint);

void transaction_setSavepoint(Lisp *L, const char *name);

#endif
