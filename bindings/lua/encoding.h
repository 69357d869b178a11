/* Lua's data in the store: dynamic values, and a few objects of its own. docs/lua.md gives their
 * slots. Nothing here calls Lua. */
#ifndef LUA_ENCODING_H
#define LUA_ENCODING_H

#include <stdbool.h>
#include <stddef.h>
#include <tsp/value.h>

#define LUA_FORMAT(number) ((0x3fe0 + (number)) << tsp_Format_CLIENT_SHIFT | tsp_Format_TAGGED)

enum {
    FORMAT_EXTRAS = LUA_FORMAT(0),
    FORMAT_FUNCTION = LUA_FORMAT(1),
    FORMAT_CELL = LUA_FORMAT(2),
    FORMAT_GLOBALS = LUA_FORMAT(3)
};

typedef enum { EXTRA_METATABLE, EXTRA_LABEL, EXTRA_HAS_EVENTS, EXTRA_SLOTS } Extra;

/* A key or a value on its way in. A word is null, a boolean, or a stored string or atom. */
typedef struct {
    enum {
        DATUM_NIL,
        DATUM_WORD,
        DATUM_INTEGER,
        DATUM_FLOAT,
        DATUM_STRING,
        DATUM_ATOM,
        DATUM_OBJECT
    } kind;
    tsp_Tagged word;
    tsp_Word label; /* of an object that is a key */
    int64_t integer;
    double number;
    const char *bytes;
    size_t length;
} Datum;

/* May collect. */
tsp_Tagged datum_store(tsp_Store s, const Datum *datum);

/* Runs a change so that what it makes has the access list of `oid`, where there are lists. */
void encoding_as_part_of(tsp_Store s, tsp_OID oid, void (*change)(tsp_Store s, void *context),
                         void *context);

/* An object with no extras has tsp_NIL for each. Setting one always changes the object itself, so
 * the stale handler hears of it. */
tsp_OID extras_of(tsp_Store s, tsp_OID oid);
tsp_Tagged extras_get(tsp_Store s, tsp_OID oid, Extra extra);
void extras_set(tsp_Store s, tsp_OID oid, Extra extra, tsp_Tagged word);

/* A permanent's name goes in as a string. Release 1.0.0 refuses that, and would ignore an atom. */
void extras_set_metatable(tsp_Store s, tsp_OID oid, const Datum *metatable);

void cell_set(tsp_Store s, tsp_OID cell, const Datum *value);

#endif
