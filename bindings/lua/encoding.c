#include "bindings/lua/encoding.h"

#include <tsp/acl.h>

tsp_Tagged datum_store(tsp_Store s, const Datum *datum) {
    switch (datum->kind) {
    case DATUM_INTEGER:
        return tsp_newInteger(s, datum->integer);
    case DATUM_FLOAT:
        return tsp_newDouble(s, datum->number);
    case DATUM_STRING:
        return tsp_newString(s, datum->bytes, datum->length);
    case DATUM_ATOM:
        return tsp_newAtom(s, datum->bytes, datum->length);
    default:
        return datum->word;
    }
}

void encoding_as_part_of(tsp_Store s, tsp_OID oid, void (*change)(tsp_Store s, void *context),
                         void *context) {
    if (tsp_hasLayer(s, "acl"))
        tsp_inheritAccess(s, oid, change, context);
    else
        change(s, context);
}

tsp_OID extras_of(tsp_Store s, tsp_OID oid) {
    const tsp_Tagged meta = tsp_getMeta(s, oid);
    return tsp_isOID(meta) && tsp_getFormat(s, meta) == FORMAT_EXTRAS ? meta : tsp_NIL;
}

tsp_Tagged extras_get(tsp_Store s, tsp_OID oid, Extra extra) {
    const tsp_OID extras = extras_of(s, oid);
    return extras ? tsp_getWord(s, extras, extra) : tsp_NIL;
}

typedef struct {
    tsp_OID oid;
    Extra extra;
    Datum value;
} ExtraChange;

static void replace_extras(tsp_Store s, void *context) {
    const ExtraChange *change = context;
    tsp_enter(s);
    const tsp_OID old = extras_of(s, change->oid);
    const tsp_OID extras = tsp_newArray(s, FORMAT_EXTRAS, EXTRA_SLOTS);
    if (old)
        tsp_moveWords(s, EXTRA_SLOTS, old, 0, extras, 0);
    else if (tsp_getMeta(s, change->oid) != tsp_NIL)
        tsp_fail(s, tsp_Failure_ERROR,
                 "another program uses this table's meta value, so it can "
                 "have no metatable or metamethod, and cannot be a key");
    tsp_setWord(s, extras, change->extra, datum_store(s, &change->value));
    tsp_setImmutable(s, extras);
    tsp_setMeta(s, change->oid, extras);
    tsp_leave(s);
}

void extras_set(tsp_Store s, tsp_OID oid, Extra extra, tsp_Tagged word) {
    encoding_as_part_of(s, oid, replace_extras,
                        &(ExtraChange){oid, extra, {DATUM_WORD, .word = word}});
}

void extras_set_metatable(tsp_Store s, tsp_OID oid, const Datum *metatable) {
    ExtraChange change = {oid, EXTRA_METATABLE, *metatable};
    if (metatable->kind == DATUM_ATOM)
        change.value.kind = DATUM_STRING;
    if (metatable->kind == DATUM_NIL)
        change.value.word = tsp_NIL;
    encoding_as_part_of(s, oid, replace_extras, &change);
}

typedef struct {
    tsp_OID cell;
    const Datum *value;
} CellChange;

static void fill_cell(tsp_Store s, void *context) {
    const CellChange *change = context;
    tsp_enter(s);
    tsp_resize(s, change->cell, change->value->kind != DATUM_NIL);
    if (change->value->kind != DATUM_NIL)
        tsp_setWord(s, change->cell, 0, datum_store(s, change->value));
    tsp_leave(s);
}

void cell_set(tsp_Store s, tsp_OID cell, const Datum *value) {
    encoding_as_part_of(s, cell, fill_cell, &(CellChange){cell, value});
}
