/* Evaluates expressions. */
#ifndef LISP_EVALUATOR_H
#define LISP_EVALUATOR_H

#include "machine.h"

/* The name of the special form with this number, or NULL past the last. */
const char *evaluator_formName(size_t number);

/* Evaluates `L->expression` into `L->value`. The stack must be empty. */
void evaluator_run(Lisp *L);

#endif
