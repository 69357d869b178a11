/* Makes and checks values, and keeps the table of symbols. */
#include "value.h"

#include <string.h>
#include <tsp/table.h>

Value value_expect(Lisp *L, Type type, Value value) {
    static const char *const complaints[] = {
        [INTEGER] = "not an integer", [STRING] = "not a string",    [SYMBOL] = "not a symbol",
        [PAIR] = "not a pair",        [CLOSURE] = "not a function",
    };
    if (value_type(L, value) != type)
        machine_reject(L, complaints[type], value);
    return value;
}

Value value_integer(Lisp *L, int64_t integer) {
    if (integer < MIN_INTEGER || integer > MAX_INTEGER)
        machine_fail(L, "integer overflow");
    return value_immediate(L, INTEGER, integer);
}

Value value_car(Lisp *L, Value pair) {
    return tsp_getWord(L->store, value_expect(L, PAIR, pair), PAIR_CAR);
}

Value value_cdr(Lisp *L, Value pair) {
    return tsp_getWord(L->store, value_expect(L, PAIR, pair), PAIR_CDR);
}

static bool holdsBytes(Type type) {
    return type == STRING || type == SYMBOL;
}

tsp_Format value_format(Type type) {
    tsp_Format builtIn = holdsBytes(type) ? tsp_Format_BYTE : tsp_Format_TAGGED;
    return builtIn | (tsp_Format)type << tsp_Format_CLIENT_SHIFT;
}

tsp_Value value_era(Lisp *L) {
    return tsp_immediateToValue(L->store, tsp_getWord(L->store, L->image, IMAGE_ERA));
}

void value_setEra(Lisp *L, tsp_Value era) {
    tsp_setWord(L->store, L->image, IMAGE_ERA, tsp_valueToImmediate(L->store, era));
}

static tsp_Value eraForNewObject(Lisp *L) {
    tsp_Value era = value_era(L);
    if (era % 2 == 1 && !L->readOnly)
        value_setEra(L, ++era);
    return era;
}

Value value_new(Lisp *L, Type type, size_t size) {
    tsp_Store s = L->store;
    tsp_OID object = holdsBytes(type) ? tsp_newByteArray(s, value_format(type), size)
                                      : tsp_newArray(s, value_format(type), size);
    tsp_setMeta(s, object, tsp_valueToImmediate(s, eraForNewObject(L)));
    return object;
}

void value_gather(Lisp *L, Type type, size_t size) {
    Value object = value_new(L, type, size);
    tsp_setWords(L->store, size, object, 0, &L->stack[L->top - size]);
    machine_popTo(L, L->top - size);
    machine_push(L, object);
}

void value_gatherList(Lisp *L, size_t base) {
    while (L->top > base + 1)
        value_gather(L, PAIR, PAIR_SLOTS);
}

static Value newText(Lisp *L, Type type, const char *bytes, size_t length) {
    Value text = value_new(L, type, length);
    tsp_setBytes(L->store, length, text, 0, (const tsp_Byte *)bytes);
    return text;
}

Value value_string(Lisp *L, const char *bytes, size_t length) {
    return newText(L, STRING, bytes, length);
}

/* A read-only handle keeps new symbols in a table of its own, which each rollback deletes. */
static tsp_OID ownSymbols(Lisp *L) {
    if (!tsp_exists(L->store, L->ownSymbols))
        L->ownSymbols = tsp_newTable(L->store);
    return L->ownSymbols;
}

Value value_intern(Lisp *L, const char *name) {
    tsp_Store s = L->store;
    tsp_Key key = tsp_stringKey(name);
    tsp_OID symbols = tsp_getWord(s, L->image, IMAGE_SYMBOLS);
    Value symbol;
    if (L->readOnly && !tsp_tableGet(s, symbols, key, NULL))
        symbols = ownSymbols(L);
    if (!tsp_tableGet(s, symbols, key, &symbol)) {
        symbol = newText(L, SYMBOL, name, strlen(name));
        tsp_setMeta(s, symbol, value_constant(L, UNBOUND));
        tsp_tablePut(s, symbols, key, symbol);
    }
    return symbol;
}

void value_getName(Lisp *L, Value symbol, char name[MAX_NAME + 1]) {
    tsp_Word length = tsp_nSlots(L->store, value_expect(L, SYMBOL, symbol));
    if (length > MAX_NAME)
        tsp_fail(L->store, tsp_Failure_CORRUPT, "a symbol's name is too long");
    tsp_getBytes(L->store, length, symbol, 0, (tsp_Byte *)name);
    name[length] = '\0';
}

void value_setGlobal(Lisp *L, Value symbol, Value value) {
    if (L->readOnly) /* the store would allow it for one of the handle's own symbols */
        tsp_fail(L->store, tsp_Failure_READ_ONLY, "cannot change a definition under mode=ro");
    tsp_setMeta(L->store, symbol, value);
}
