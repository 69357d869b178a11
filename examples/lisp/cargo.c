/* Copies breadth first, as a copying collector does, with the list of copies as its queue. Copies
 * refer only to copies, so they keep sharing and cycles, and a rollback cannot harm them. */
#include "cargo.h"

#include "value.h"

#include <tsp/table.h>

/* The list is a transient array of these entries. While it is packed it lies on top of the stack.
 */
enum { COPY, ORIGINAL, ERA, ENTRY_SLOTS };

typedef struct {
    tsp_OID list;
    tsp_Word used;
    tsp_OID places; /* a table from each original to its entry; needed only before the rollback */
} Packer;

static bool isTagged(tsp_Store s, tsp_OID object) {
    return (tsp_getFormat(s, object) & tsp_Format_MASK) == tsp_Format_TAGGED;
}

static void copySlots(tsp_Store s, tsp_OID from, tsp_OID to) {
    if (isTagged(s, from))
        tsp_moveWords(s, tsp_nSlots(s, from), from, 0, to, 0);
    else
        tsp_moveBytes(s, tsp_nSlots(s, from), from, 0, to, 0);
}

static Value copyOf(tsp_Store s, Packer *packer, Value value) {
    if (tsp_isImmediate(value))
        return value;
    tsp_Key key = tsp_integerKey((int64_t)value);
    tsp_Tagged place;
    if (tsp_tableGet(s, packer->places, key, &place))
        return tsp_getWord(s, packer->list, (tsp_Word)tsp_immediateToValue(s, place) + COPY);

    tsp_OID copy = tsp_newTransient(s, tsp_getFormat(s, value), tsp_nSlots(s, value));
    copySlots(s, value, copy);
    if (packer->used == tsp_nSlots(s, packer->list))
        tsp_resize(s, packer->list, 2 * packer->used + ENTRY_SLOTS);
    Value entry[ENTRY_SLOTS] = {[COPY] = copy, [ORIGINAL] = value, [ERA] = tsp_getMeta(s, value)};
    tsp_setWords(s, ENTRY_SLOTS, packer->list, packer->used, entry);
    tsp_tablePut(s, packer->places, key, tsp_valueToImmediate(s, (tsp_Value)packer->used));
    packer->used += ENTRY_SLOTS;
    return copy;
}

void cargo_pack(Lisp *L) {
    tsp_Store s = L->store;
    size_t held = L->top;
    Packer packer = {0};
    L->expression = L->environment = L->value = tsp_NIL;
    machine_push(L, packer.list = tsp_newTransient(s, tsp_Format_TAGGED, 0));
    machine_push(L, packer.places = tsp_newTable(s));
    for (size_t i = 0; i < held; i++)
        L->stack[i] = copyOf(s, &packer, L->stack[i]);
    for (tsp_Word entry = 0; entry < packer.used; entry += ENTRY_SLOTS) {
        tsp_OID copy = tsp_getWord(s, packer.list, entry + COPY);
        for (tsp_Word i = 0; isTagged(s, copy) && i < tsp_nSlots(s, copy); i++)
            tsp_setWord(s, copy, i, copyOf(s, &packer, tsp_getWord(s, copy, i)));
    }
    tsp_resize(s, packer.list, packer.used);
    machine_pop(L);
}

static Value findHeir(Lisp *L, const Value entry[ENTRY_SLOTS], tsp_Value lastEra) {
    tsp_Store s = L->store;
    Type type = value_type(L, entry[COPY]);
    if (type == SYMBOL) {
        char name[MAX_NAME + 1];
        value_getName(L, entry[COPY], name);
        return value_intern(L, name);
    }
    if (tsp_immediateToValue(s, entry[ERA]) <= lastEra && tsp_exists(s, entry[ORIGINAL]))
        return entry[ORIGINAL];
    Value heir = value_new(L, type, tsp_nSlots(s, entry[COPY]));
    if (type == STRING)
        copySlots(s, entry[COPY], heir);
    return heir;
}

/* A copy's heir, the object that takes its place, is kept as its meta value. */
static Value heirOf(tsp_Store s, Value value) {
    return tsp_isOID(value) ? tsp_getMeta(s, value) : value;
}

static void fillHeir(tsp_Store s, const Value entry[ENTRY_SLOTS]) {
    tsp_OID copy = entry[COPY], heir = heirOf(s, copy);
    if (heir != entry[ORIGINAL] && isTagged(s, copy))
        for (tsp_Word i = 0; i < tsp_nSlots(s, copy); i++)
            tsp_setWord(s, heir, i, heirOf(s, tsp_getWord(s, copy, i)));
}

void cargo_unpack(Lisp *L, tsp_Value lastEra) {
    tsp_Store s = L->store;
    tsp_OID list = L->stack[L->top - 1];
    Value entry[ENTRY_SLOTS];
    for (tsp_Word at = 0; at < tsp_nSlots(s, list); at += ENTRY_SLOTS) {
        tsp_getWords(s, ENTRY_SLOTS, list, at, entry);
        tsp_setMeta(s, entry[COPY], findHeir(L, entry, lastEra));
    }
    for (tsp_Word at = 0; at < tsp_nSlots(s, list); at += ENTRY_SLOTS) {
        tsp_getWords(s, ENTRY_SLOTS, list, at, entry);
        fillHeir(s, entry);
    }
    machine_pop(L);
    for (size_t i = 0; i < L->top; i++)
        L->stack[i] = heirOf(s, L->stack[i]);
}
