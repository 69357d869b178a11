/* The stack is a transient object, so no rollback touches it. It stays open, which keeps it and all
 * that it holds alive. The collector reads every slot, so those from `top` up are kept empty. */
#include "machine.h"

#include <stdarg.h>
#include <stdio.h>

enum { SMALL_STACK = 64, MAX_STACK = 1 << 20 };

static void enumerate(tsp_Store s, tsp_VisitFunction visit) {
    const Lisp *L = tsp_getClientData(s);
    visit(s, L->expression);
    visit(s, L->environment);
    visit(s, L->value);
    visit(s, L->culprit);
    visit(s, L->ownSymbols);
}

static void onStoreFailure(tsp_Store s, tsp_Failure failure) {
    Lisp *L = tsp_getClientData(s);
    (void)failure;
    L->error = *tsp_lastError(s);
    longjmp(L->onFailure, 1);
}

void machine_fail(Lisp *L, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(L->error.message, sizeof L->error.message, format, arguments);
    va_end(arguments);
    L->error.code = tsp_Failure_NONE;
    longjmp(L->onFailure, 1);
}

void machine_reject(Lisp *L, const char *message, Value culprit) {
    L->culprit = culprit;
    L->hasCulprit = true;
    machine_fail(L, "%s", message);
}

/* An open object cannot be resized. A new one leaves the old stack whole if memory runs out. */
static void replaceStack(Lisp *L, size_t capacity) {
    tsp_OID object = tsp_newTransient(L->store, tsp_Format_TAGGED, capacity);
    tsp_setWords(L->store, L->top, object, 0, L->stack);
    Value *slots = tsp_openReadWriteLock(L->store, object);
    if (L->stack)
        tsp_close(L->store, L->stackObject);
    L->stackObject = object;
    L->stack = slots;
    L->capacity = capacity;
}

void machine_start(Lisp *L) {
    tsp_setClientData(L->store, L);
    tsp_setFailureHandler(L->store, onStoreFailure);
    tsp_setEnumerator(L->store, enumerate);
    replaceStack(L, SMALL_STACK);
}

void machine_reset(Lisp *L) {
    L->expression = L->environment = L->value = L->culprit = tsp_NIL;
    machine_popTo(L, 0);
}

void machine_shrink(Lisp *L) {
    if (L->capacity > SMALL_STACK)
        replaceStack(L, SMALL_STACK);
}

/* Growing may collect, so it comes after the value is safe. */
void machine_push(Lisp *L, Value value) {
    if (L->top == L->capacity)
        machine_fail(L, "stack overflow: more than %zu words", L->capacity);
    L->stack[L->top++] = value;
    if (L->top == L->capacity && L->capacity < MAX_STACK)
        replaceStack(L, 2 * L->capacity);
}

Value machine_pop(Lisp *L) {
    Value value = L->stack[--L->top];
    L->stack[L->top] = tsp_NIL;
    return value;
}

void machine_popTo(Lisp *L, size_t top) {
    while (L->top > top)
        machine_pop(L);
}
