/* Collection across the two heaps. Both calls need every upvalue and mirror to be saved. */
#ifndef LUA_COLLECT_H
#define LUA_COLLECT_H

#include "bindings/lua/use.h"

/* Runs Lua's collector, and lets it take shells with mirrors too. */
void collect_mirrors(const Use *u);

/* Frees all in the store that neither its root nor the program reaches. */
void collect_store(const Use *u);

#endif
