/* A loop of two steps, with no recursion in C. EVALUATE takes the expression apart, and pushes
 * whatever must wait for a part's value. RETURN hands the value to the work on top of the stack.
 * An expression in tail position pushes nothing, so tail calls take no space.
 *
 * An environment is a chain of frames. It ends in tsp_NIL, which stands for the global values.
 */
#include "evaluator.h"

#include "primitives.h"
#include "value.h"

typedef enum { EVALUATE, RETURN } Step;
typedef enum { THEN_BRANCH, THEN_CONTINUE, THEN_DEFINE, THEN_ASSIGN, THEN_CALL } Work;

static Value second(Lisp *L, Value list) {
    return value_car(L, value_cdr(L, list));
}

static void checkSyntax(Lisp *L, bool isRight) {
    if (!isRight)
        machine_reject(L, "bad syntax", L->expression);
}

/* Of a list in the expression. */
static size_t length(Lisp *L, Value list) {
    size_t count = 0;
    for (; value_type(L, list) == PAIR; list = value_cdr(L, list))
        count++;
    checkSyntax(L, list == tsp_NIL);
    return count;
}

/* ---- Variables */

/* The slot of the name's value in this frame, or 0. */
static tsp_Word findInFrame(Lisp *L, Value frame, Value name) {
    for (tsp_Word i = FRAME_BINDINGS, size = tsp_nSlots(L->store, frame); i < size; i += 2)
        if (tsp_getWord(L->store, frame, i) == name)
            return i + 1;
    return 0;
}

/* The nearest frame that binds the name, or tsp_NIL. */
static Value findFrame(Lisp *L, Value name, tsp_Word *slot) {
    Value frame = L->environment;
    while (frame != tsp_NIL && (*slot = findInFrame(L, frame, name)) == 0)
        frame = tsp_getWord(L->store, frame, FRAME_PARENT);
    return frame;
}

static Value lookUp(Lisp *L, Value name) {
    tsp_Word slot = 0;
    Value frame = findFrame(L, name, &slot);
    Value value =
        frame == tsp_NIL ? tsp_getMeta(L->store, name) : tsp_getWord(L->store, frame, slot);
    if (value == value_constant(L, UNBOUND))
        machine_reject(L, "unbound name", name);
    return value;
}

static Step assign(Lisp *L, Value name) {
    tsp_Word slot = 0;
    Value frame = findFrame(L, name, &slot);
    lookUp(L, name); /* it must be bound */
    if (frame == tsp_NIL)
        value_setGlobal(L, name, L->value);
    else
        tsp_setWord(L->store, frame, slot, L->value);
    L->value = value_constant(L, NOTHING);
    return RETURN;
}

static Step define(Lisp *L, Value name) {
    Value frame = L->environment;
    if (frame == tsp_NIL) {
        value_setGlobal(L, name, L->value);
    } else if (findInFrame(L, frame, name) == 0) {
        tsp_Word size = tsp_nSlots(L->store, frame);
        tsp_resize(L->store, frame, size + 2);
        tsp_setWord(L->store, frame, size, name);
    }
    return assign(L, name);
}

/* ---- Sequences and calls */

/* Evaluates `part`, and then does `work` with `rest` in the present environment. */
static Step evaluateThen(Lisp *L, Value part, Work work, Value rest) {
    L->expression = part;
    machine_push(L, rest);
    machine_push(L, L->environment);
    machine_push(L, value_immediate(L, INTEGER, work));
    return EVALUATE;
}

static Step evaluateBody(Lisp *L, Value body) {
    if (value_cdr(L, body) != tsp_NIL)
        return evaluateThen(L, value_car(L, body), THEN_CONTINUE, value_cdr(L, body));
    L->expression = value_car(L, body);
    return EVALUATE;
}

static Step enterClosure(Lisp *L, size_t base) {
    tsp_Store s = L->store;
    Value closure = value_expect(L, CLOSURE, L->stack[base]);
    Value names = tsp_getWord(s, closure, CLOSURE_PARAMETERS);
    size_t count = L->top - base - 1;
    if (length(L, names) != count)
        machine_fail(L, "wrong number of arguments: the function takes %zu, not %zu",
                     length(L, names), count);
    Value frame = value_new(L, FRAME, FRAME_BINDINGS + 2 * count);
    tsp_setWord(s, frame, FRAME_PARENT, tsp_getWord(s, closure, CLOSURE_ENVIRONMENT));
    for (size_t i = 0; i < count; i++, names = value_cdr(L, names)) {
        Value binding[] = {value_car(L, names), L->stack[base + 1 + i]};
        tsp_setWords(s, 2, frame, FRAME_BINDINGS + 2 * i, binding);
    }
    L->environment = frame;
    machine_popTo(L, base);
    return evaluateBody(L, tsp_getWord(s, closure, CLOSURE_BODY));
}

/* The values of a call's parts gather on the stack from `base` up. `parts` are those to come. */
static Step continueCall(Lisp *L, size_t base, Value parts) {
    if (parts != tsp_NIL) {
        L->expression = parts; /* keeps them alive through the push */
        machine_push(L, value_immediate(L, INTEGER, (int64_t)base));
        return evaluateThen(L, value_car(L, parts), THEN_CALL, value_cdr(L, parts));
    }
    if (value_type(L, L->stack[base]) != PRIMITIVE)
        return enterClosure(L, base);
    L->value = primitives_call(L, base);
    machine_popTo(L, base);
    return RETURN;
}

/* ---- Special forms. Each gets the parts after its name. */

/* Replaces the list of parameters on top of the stack with a closure. */
static void makeClosure(Lisp *L, Value body) {
    Value names = L->stack[L->top - 1];
    for (size_t count = length(L, names); count > 0; count--, names = value_cdr(L, names))
        checkSyntax(L, value_type(L, value_car(L, names)) == SYMBOL);
    machine_push(L, body);
    machine_push(L, L->environment);
    value_gather(L, CLOSURE, CLOSURE_SLOTS);
}

static Step quoteForm(Lisp *L, Value parts) {
    L->value = value_car(L, parts);
    return RETURN;
}

static Step ifForm(Lisp *L, Value parts) {
    return evaluateThen(L, value_car(L, parts), THEN_BRANCH, value_cdr(L, parts));
}

static Step branch(Lisp *L, Value branches) {
    if (L->value == value_constant(L, FALSE))
        branches = value_cdr(L, branches);
    L->expression = branches == tsp_NIL ? value_constant(L, NOTHING) : value_car(L, branches);
    return EVALUATE;
}

static Step lambdaForm(Lisp *L, Value parts) {
    machine_push(L, value_car(L, parts));
    makeClosure(L, value_cdr(L, parts));
    L->value = machine_pop(L);
    return RETURN;
}

static Step defineForm(Lisp *L, Value parts) {
    Value target = value_car(L, parts);
    if (value_type(L, target) != PAIR) {
        checkSyntax(L, value_type(L, target) == SYMBOL && length(L, parts) == 2);
        return evaluateThen(L, second(L, parts), THEN_DEFINE, target);
    }
    checkSyntax(L, value_type(L, value_car(L, target)) == SYMBOL);
    machine_push(L, value_cdr(L, target));
    makeClosure(L, value_cdr(L, parts));
    L->value = machine_pop(L);
    return define(L, value_car(L, target));
}

static Step setForm(Lisp *L, Value parts) {
    checkSyntax(L, value_type(L, value_car(L, parts)) == SYMBOL);
    return evaluateThen(L, second(L, parts), THEN_ASSIGN, value_car(L, parts));
}

/* Pushes a list of one part of each binding. */
static void pushColumn(Lisp *L, Value bindings, Value (*part)(Lisp *L, Value binding)) {
    size_t base = L->top;
    for (size_t count = length(L, bindings); count > 0; count--) {
        checkSyntax(L, length(L, value_car(L, bindings)) == 2);
        machine_push(L, part(L, value_car(L, bindings)));
        bindings = value_cdr(L, bindings);
    }
    machine_push(L, tsp_NIL);
    value_gatherList(L, base);
}

/* (let ((name value) ...) body) is ((lambda (name ...) body) value ...). */
static Step letForm(Lisp *L, Value parts) {
    size_t base = L->top;
    pushColumn(L, value_car(L, parts), value_car);
    makeClosure(L, value_cdr(L, parts));
    pushColumn(L, value_car(L, parts), second);
    return continueCall(L, base, machine_pop(L));
}

/* Images hold places in this table, so add only at its end. */
static const struct {
    const char *name;
    size_t leastParts, mostParts;
    Step (*start)(Lisp *L, Value parts);
} forms[] = {
    {"quote", 1, 1, quoteForm},
    {"if", 2, 3, ifForm},
    {"lambda", 2, SIZE_MAX, lambdaForm},
    {"define", 2, SIZE_MAX, defineForm},
    {"set!", 2, 2, setForm},
    {"begin", 1, SIZE_MAX, evaluateBody},
    {"let", 2, SIZE_MAX, letForm},
};

const char *evaluator_formName(size_t number) {
    return number < sizeof forms / sizeof *forms ? forms[number].name : NULL;
}

/* ---- The two steps */

static Step evaluateList(Lisp *L) {
    Value head = value_car(L, L->expression), parts = value_cdr(L, L->expression);
    size_t count = length(L, parts);
    if (value_type(L, head) != SYMBOL)
        return continueCall(L, L->top, L->expression);
    Value meaning = lookUp(L, head);
    if (value_type(L, meaning) != SYNTAX) {
        machine_push(L, meaning);
        return continueCall(L, L->top - 1, parts);
    }
    size_t form = (size_t)value_number(L, meaning);
    if (!evaluator_formName(form))
        machine_reject(L, "a special form from a later version of this Lisp", head);
    checkSyntax(L, count >= forms[form].leastParts && count <= forms[form].mostParts);
    return forms[form].start(L, parts);
}

static Step evaluate(Lisp *L) {
    Type type = value_type(L, L->expression);
    if (type == PAIR)
        return evaluateList(L);
    L->value = type == SYMBOL ? lookUp(L, L->expression) : L->expression;
    checkSyntax(L, value_type(L, L->value) != SYNTAX);
    return RETURN;
}

static Step resume(Lisp *L) {
    Work work = (Work)value_number(L, machine_pop(L));
    L->environment = machine_pop(L);
    Value rest = L->expression = machine_pop(L);
    switch (work) {
    case THEN_BRANCH:
        return branch(L, rest);
    case THEN_CONTINUE:
        return evaluateBody(L, rest);
    case THEN_DEFINE:
        return define(L, rest);
    case THEN_ASSIGN:
        return assign(L, rest);
    case THEN_CALL:
        break;
    }
    size_t base = (size_t)value_number(L, machine_pop(L));
    machine_push(L, L->value);
    return continueCall(L, base, rest);
}

void evaluator_run(Lisp *L) {
    L->environment = tsp_NIL;
    for (Step step = EVALUATE; step == EVALUATE || L->top > 0;)
        step = step == EVALUATE ? evaluate(L) : resume(L);
}
