/* The tails of the lists that are being printed wait on the Lisp stack. */
#include "printer.h"

#include "value.h"

static void writeBytes(Lisp *L, FILE *out, Value text, bool escape) {
    for (tsp_Word i = 0, length = tsp_nSlots(L->store, text); i < length; i++) {
        int c = tsp_getByte(L->store, text, i);
        if (escape && (c == '"' || c == '\\' || c == '\n'))
            fprintf(out, "\\%c", c == '\n' ? 'n' : c);
        else
            putc(c, out);
    }
}

static const char *constantName(int64_t constant) {
    switch (constant) {
    case EMPTY_LIST:
        return "()";
    case FALSE:
        return "#f";
    case TRUE:
        return "#t";
    default:
        return "#<nothing>";
    }
}

static void writeAtom(Lisp *L, FILE *out, Value value) {
    switch (value_type(L, value)) {
    case CONSTANT:
        fputs(constantName(value_number(L, value)), out);
        break;
    case INTEGER:
        fprintf(out, "%lld", (long long)value_number(L, value));
        break;
    case STRING:
        putc('"', out);
        writeBytes(L, out, value, true);
        putc('"', out);
        break;
    case SYMBOL:
        writeBytes(L, out, value, false);
        break;
    default:
        fputs("#<function>", out);
    }
}

/* Ends the lists that have no more elements. Returns the pair of the next element, or tsp_NIL. */
static Value closeLists(Lisp *L, FILE *out, size_t base) {
    while (L->top > base) {
        Value tail = machine_pop(L);
        if (value_type(L, tail) == PAIR)
            return tail;
        if (tail != tsp_NIL) {
            fputs(" . ", out);
            writeAtom(L, out, tail);
        }
        putc(')', out);
    }
    return tsp_NIL;
}

void printer_write(Lisp *L, FILE *out, Value value, size_t maxPairs) {
    machine_push(L, value); /* keeps all its parts alive */
    size_t base = L->top;
    for (size_t pairs = 0;; pairs++) {
        bool startsList = value_type(L, value) == PAIR;
        if (!startsList)
            writeAtom(L, out, value);
        Value pair = startsList ? value : closeLists(L, out, base);
        if (pair == tsp_NIL)
            break;
        putc(startsList ? '(' : ' ', out);
        if (pairs == maxPairs) {
            fputs("...", out);
            break;
        }
        machine_push(L, value_cdr(L, pair));
        value = value_car(L, pair);
    }
    machine_popTo(L, base - 1);
}

void printer_display(Lisp *L, FILE *out, Value value) {
    if (value_type(L, value) == STRING)
        writeBytes(L, out, value, false);
    else
        printer_write(L, out, value, PRINTER_LIMIT);
}
