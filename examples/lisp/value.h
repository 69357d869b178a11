/* How Lisp values are laid out as the store's words and objects. Every number here is stored, so
 * none may change. */
#ifndef LISP_VALUE_H
#define LISP_VALUE_H

#include "machine.h"

typedef enum {
    /* Immediates. The type is in the low two bits, and a number in the other 61. */
    CONSTANT,
    INTEGER,
    PRIMITIVE,
    SYNTAX,
    /* Objects. The type is in the format's client bits. */
    STRING,
    SYMBOL, /* its bytes are its name, and its meta value is its global value */
    PAIR,
    CLOSURE,
    FRAME,
    IMAGE
} Type;

enum { EMPTY_LIST, FALSE, TRUE, NOTHING, UNBOUND }; /* the constants; the first is tsp_NIL */

enum { PAIR_CAR, PAIR_CDR, PAIR_SLOTS };
enum { CLOSURE_PARAMETERS, CLOSURE_BODY, CLOSURE_ENVIRONMENT, CLOSURE_SLOTS };
enum { FRAME_PARENT, FRAME_BINDINGS }; /* a name and a value for each variable */
enum { IMAGE_MAGIC, IMAGE_SYMBOLS, IMAGE_ERA, IMAGE_SLOTS };

enum { IMMEDIATE_TYPES = 4, MAX_NAME = 255 };
#define MAX_INTEGER ((INT64_C(1) << 60) - 1)
#define MIN_INTEGER (-MAX_INTEGER - 1)

static inline Value value_immediate(Lisp *L, Type type, int64_t number) {
    return tsp_valueToImmediate(L->store, number * IMMEDIATE_TYPES + type);
}

static inline Type value_type(Lisp *L, Value value) {
    if (tsp_isOID(value))
        return (Type)(tsp_getFormat(L->store, value) >> tsp_Format_CLIENT_SHIFT);
    return (Type)(tsp_immediateToValue(L->store, value) & (IMMEDIATE_TYPES - 1));
}

/* The number in an immediate of any type. */
static inline int64_t value_number(Lisp *L, Value value) {
    return (tsp_immediateToValue(L->store, value) - value_type(L, value)) / IMMEDIATE_TYPES;
}

static inline Value value_constant(Lisp *L, int constant) {
    return value_immediate(L, CONSTANT, constant);
}

/* Returns the value if it has this type, and fails otherwise. */
Value value_expect(Lisp *L, Type type, Value value);

Value value_integer(Lisp *L, int64_t integer);
Value value_car(Lisp *L, Value pair);
Value value_cdr(Lisp *L, Value pair);

tsp_Format value_format(Type type);

/* The era, which new objects get as their meta value. It is explained in transaction.c. */
tsp_Value value_era(Lisp *L);
void value_setEra(Lisp *L, tsp_Value era);

/* An object whose slots are empty. */
Value value_new(Lisp *L, Type type, size_t size);

/* Replaces the top `size` values of the stack with an object that holds them. */
void value_gather(Lisp *L, Type type, size_t size);

/* Replaces the values from `base` up with a list of them, whose tail is the last. */
void value_gatherList(Lisp *L, size_t base);

Value value_string(Lisp *L, const char *bytes, size_t length);

/* The one symbol with this name, which is made if need be. */
Value value_intern(Lisp *L, const char *name);
void value_getName(Lisp *L, Value symbol, char name[MAX_NAME + 1]);
void value_setGlobal(Lisp *L, Value symbol, Value value);

#endif
