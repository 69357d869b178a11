/* Collection across the two heaps. These calls need every upvalue and mirror to be saved.
 *
 * A shell that the program has dropped keeps its object until Lua's collector has run. So when
 * gc=auto is about to decide what is dead, the gc handler may put that off until the next commit,
 * which first makes a survey: it drops the caches, and has Lua collect. */
#ifndef LUA_COLLECT_H
#define LUA_COLLECT_H

#include "bindings/lua/use.h"

/* Runs Lua's collector, and lets it take shells with mirrors too. */
void collect_mirrors(const Use *u);

/* Frees all in the store that neither its root nor the program reaches. */
void collect_store(const Use *u);

/* Commits, after a survey if one is wanted. Returns as use_try does. */
bool collect_and_commit(const Use *u, tsp_Error *error);

#endif
