/* Turning plain tables into shells, and back. ADOPTED lists what a rollback must turn back. */
#ifndef LUA_SHELLS_H
#define LUA_SHELLS_H

#include "bindings/lua/use.h"

/* The object already has the table's contents. */
void shells_convert(const Use *u, int table, tsp_OID oid);

/* Registers a function, and those of its upvalues that are new. */
void shells_enrol_function(const Use *u, int function, tsp_OID oid);

/* Undoes what was done since the mark; with 0, since the transaction began. */
lua_Integer shells_mark(const Use *u);
void shells_undo(const Use *u, lua_Integer mark);

/* Classes are the adopted tables with metamethods, and those that were their __index. This makes
 * them plain again, with all else in CLASSES. Call it when the store has closed. */
void shells_release_classes(const Use *u);

#endif
