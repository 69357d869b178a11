/* A primitive's arguments stay on the stack while it runs, which keeps them alive. */
#include "primitives.h"

#include "printer.h"
#include "transaction.h"
#include "value.h"

#include <stdlib.h>
#include <tsp/savepoint.h>

/* Where the arguments are on the stack. */
typedef struct {
    size_t first, count;
} Arguments;

static Value valueAt(Lisp *L, Arguments arguments, size_t index) {
    return L->stack[arguments.first + index];
}

static int64_t integerAt(Lisp *L, Arguments arguments, size_t index) {
    return value_number(L, value_expect(L, INTEGER, valueAt(L, arguments, index)));
}

static Value truth(Lisp *L, bool condition) {
    return value_constant(L, condition ? TRUE : FALSE);
}

/* ---- Integers. They have 61 bits, so a sum or a difference of two fits an int64_t. */

static Value add(Lisp *L, Arguments arguments) {
    Value sum = value_integer(L, 0);
    for (size_t i = 0; i < arguments.count; i++)
        sum = value_integer(L, value_number(L, sum) + integerAt(L, arguments, i));
    return sum;
}

static Value subtract(Lisp *L, Arguments arguments) {
    return value_integer(L, integerAt(L, arguments, 0) - integerAt(L, arguments, 1));
}

static Value multiply(Lisp *L, Arguments arguments) {
    Value product = value_integer(L, 1);
    for (size_t i = 0; i < arguments.count; i++) {
        int64_t left = value_number(L, product), right = integerAt(L, arguments, i);
        bool isHuge = right != 0 && llabs(left) > INT64_MAX / llabs(right);
        product = value_integer(L, isHuge ? INT64_MAX : left * right);
    }
    return product;
}

static lldiv_t divide(Lisp *L, Arguments arguments) {
    int64_t dividend = integerAt(L, arguments, 0), divisor = integerAt(L, arguments, 1);
    if (divisor == 0)
        machine_fail(L, "division by zero");
    return lldiv(dividend, divisor);
}

static Value quotientOf(Lisp *L, Arguments arguments) {
    return value_integer(L, divide(L, arguments).quot);
}

static Value remainderOf(Lisp *L, Arguments arguments) {
    return value_integer(L, divide(L, arguments).rem);
}

static Value isEqual(Lisp *L, Arguments arguments) {
    return truth(L, integerAt(L, arguments, 0) == integerAt(L, arguments, 1));
}

static Value isLess(Lisp *L, Arguments arguments) {
    return truth(L, integerAt(L, arguments, 0) < integerAt(L, arguments, 1));
}

/* ---- Pairs, strings and output */

static Value isSame(Lisp *L, Arguments arguments) {
    return truth(L, valueAt(L, arguments, 0) == valueAt(L, arguments, 1));
}

static Value isNull(Lisp *L, Arguments arguments) {
    return truth(L, valueAt(L, arguments, 0) == tsp_NIL);
}

static Value isPair(Lisp *L, Arguments arguments) {
    return truth(L, value_type(L, valueAt(L, arguments, 0)) == PAIR);
}

static Value cons(Lisp *L, Arguments arguments) {
    value_gatherList(L, arguments.first);
    return machine_pop(L);
}

static Value list(Lisp *L, Arguments arguments) {
    machine_push(L, tsp_NIL);
    return cons(L, arguments);
}

static Value car(Lisp *L, Arguments arguments) {
    return value_car(L, valueAt(L, arguments, 0));
}

static Value cdr(Lisp *L, Arguments arguments) {
    return value_cdr(L, valueAt(L, arguments, 0));
}

static Value setInPair(Lisp *L, Arguments arguments, tsp_Word slot) {
    Value pair = value_expect(L, PAIR, valueAt(L, arguments, 0));
    tsp_setWord(L->store, pair, slot, valueAt(L, arguments, 1));
    return value_constant(L, NOTHING);
}

static Value setCar(Lisp *L, Arguments arguments) {
    return setInPair(L, arguments, PAIR_CAR);
}

static Value setCdr(Lisp *L, Arguments arguments) {
    return setInPair(L, arguments, PAIR_CDR);
}

static Value appendStrings(Lisp *L, Arguments arguments) {
    tsp_Store s = L->store;
    Value left = value_expect(L, STRING, valueAt(L, arguments, 0));
    Value right = value_expect(L, STRING, valueAt(L, arguments, 1));
    Value both = value_new(L, STRING, tsp_nSlots(s, left) + tsp_nSlots(s, right));
    tsp_moveBytes(s, tsp_nSlots(s, left), left, 0, both, 0);
    tsp_moveBytes(s, tsp_nSlots(s, right), right, 0, both, tsp_nSlots(s, left));
    return both;
}

static Value print(Lisp *L, Arguments arguments) {
    for (size_t i = 0; i < arguments.count; i++) {
        if (i > 0)
            putchar(' ');
        printer_display(L, stdout, valueAt(L, arguments, i));
    }
    putchar('\n');
    return value_constant(L, NOTHING);
}

/* ---- The store */

/* Whatever lies below the primitive on the stack is work that waits for it. */
static Value goOnIf(Lisp *L, Arguments arguments, bool stackIsFit) {
    if (!stackIsFit && arguments.first > 1)
        machine_fail(L, "done, but the expression stops here: another program used a savepoint");
    return value_constant(L, NOTHING);
}

static Value commit(Lisp *L, Arguments arguments) {
    return goOnIf(L, arguments, transaction_commit(L));
}

static Value rollback(Lisp *L, Arguments arguments) {
    return goOnIf(L, arguments, transaction_rollback(L));
}

static Value setSavepoint(Lisp *L, Arguments arguments) {
    char name[MAX_NAME + 1];
    value_getName(L, valueAt(L, arguments, 0), name);
    transaction_setSavepoint(L, name);
    return value_constant(L, NOTHING);
}

static Value rollbackTo(Lisp *L, Arguments arguments) {
    char name[MAX_NAME + 1];
    value_getName(L, valueAt(L, arguments, 0), name);
    return goOnIf(L, arguments, transaction_rollbackTo(L, name));
}

static Value release(Lisp *L, Arguments arguments) {
    char name[MAX_NAME + 1];
    value_getName(L, valueAt(L, arguments, 0), name);
    tsp_releaseSavepoint(L->store, name);
    return value_constant(L, NOTHING);
}

static Value collect(Lisp *L, Arguments arguments) {
    (void)arguments;
    tsp_gc(L->store);
    return value_constant(L, NOTHING);
}

#define ANY SIZE_MAX

/* Images hold places in this table, so add only at its end. */
static const struct {
    const char *name;
    size_t arity;
    Value (*function)(Lisp *L, Arguments arguments);
} primitives[] = {
    {"+", ANY, add},
    {"-", 2, subtract},
    {"*", ANY, multiply},
    {"quotient", 2, quotientOf},
    {"remainder", 2, remainderOf},
    {"=", 2, isEqual},
    {"<", 2, isLess},
    {"eq?", 2, isSame},
    {"null?", 1, isNull},
    {"pair?", 1, isPair},
    {"cons", 2, cons},
    {"list", ANY, list},
    {"car", 1, car},
    {"cdr", 1, cdr},
    {"set-car!", 2, setCar},
    {"set-cdr!", 2, setCdr},
    {"string-append", 2, appendStrings},
    {"print", ANY, print},
    {"commit", 0, commit},
    {"rollback", 0, rollback},
    {"savepoint", 1, setSavepoint},
    {"rollback-to", 1, rollbackTo},
    {"release", 1, release},
    {"gc", 0, collect},
};

const char *primitives_name(size_t number) {
    return number < sizeof primitives / sizeof *primitives ? primitives[number].name : NULL;
}

Value primitives_call(Lisp *L, size_t base) {
    size_t number = (size_t)value_number(L, L->stack[base]);
    Arguments arguments = {.first = base + 1, .count = L->top - base - 1};
    if (!primitives_name(number))
        machine_fail(L, "primitive %zu is from a later version of this Lisp", number);
    size_t arity = primitives[number].arity;
    if (arity != ANY && arity != arguments.count)
        machine_fail(L, "wrong number of arguments: %s takes %zu, not %zu", primitives_name(number),
                     arity, arguments.count);
    return primitives[number].function(L, arguments);
}
