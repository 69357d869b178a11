/* A store as Lua holds it, and the context of one call on it.
 *
 * Any Lua allocation may run a finalizer, which may close the store. So the handle is never kept
 * across one: each use asks use_handle. A failure of the store raises a Lua error by itself, except
 * inside a compound call. */
#ifndef LUA_USE_H
#define LUA_USE_H

#include "bindings/lua/stack.h"

#define STORE_TYPE "tsp.store"

/* The tables that hang from a store's userdata. A shell is the empty Lua table that stands for a
 * stored one. */
typedef enum {
    OIDS = 1,   /* shell to OID; weak, and what the enumerator walks */
    SHELLS,     /* OID to shell; weak */
    FUNCTIONS,  /* stored function to OID, and back */
    CELLS,      /* OID to the record of a stored upvalue */
    CELL_IDS,   /* the upvalue's id to the same record */
    MIRRORS,    /* shell to the record of its metamethods */
    BRIDGES,    /* a program's metatable to the one that its shells really have; weak */
    GRAVES,     /* shell to the successors of keys removed since a traversal began; weak */
    CLASSES,    /* table that becomes plain at close to a plain copy; weak */
    ADOPTED,    /* how to undo this transaction's adoptions */
    KEYS,       /* recent keys to their strings' OIDs, so that records share them */
    PERMANENTS, /* permanent to a list of its full names */
    NAMES,      /* full name to permanent */
    CACHES,     /* OID to the cache of its shell */
    CACHED,     /* a list of all caches, and some that have ended */
    DIRTY,      /* a list of those that may have pending writes */
    KEEPER,
    STORE_VALUES = KEEPER
} Part;

typedef struct {
    tsp_OID *items;
    size_t count, capacity;
    bool all;
} Stale;

typedef struct {
    size_t bytes, largest, limit;
    size_t refused;           /* since they were full */
    lua_Integer count, dirty; /* in CACHED and DIRTY */
    uint64_t epoch;
    bool may_defer;
} Caches;

/* See collect.h. */
typedef struct {
    uint64_t
        written; /* about how many bytes, since Lua's collector last ran for the store's sake */
    bool is_worthwhile, is_wanted;
} Survey;

typedef struct {
    tsp_Store s;       /* NULL once closed */
    lua_State *L;      /* where the failure handler raises */
    lua_State *keeper; /* for the enumerator: a thread with OIDS, and maybe a set of OIDs to skip */
    tsp_Failure failure;
    int adoptions; /* under way */
    bool allows_code, has_changes, has_interned, in_transaction;
    tsp_Word collections; /* as of the last pruning */
    bool has_news;        /* the stale handler has been called since the last refresh */
    bool is_doomed;       /* an upvalue or a mirror was changed both here and by another writer */
    bool must_prune;      /* objects may have gone in some other way since then */
    tsp_Word next_label;
    lua_Integer new_mirrors; /* since Lua last had a chance to collect any */
    int keys;                /* in KEYS */
    bool may_pin;            /* a function or mirror has come since the last survey */
    bool lacks_metatables;   /* some shell's is a permanent that the program has not given */
    Stale stale;
    Caches caches;
    Survey survey;
} Store;

typedef struct {
    lua_State *L;
    Store *store;
    int at; /* the userdata's index on the stack */
} Use;

/* Of the userdata at this index. */
Use use_at(lua_State *L, int index);

/* Of a method's first argument. */
Use use_method(lua_State *L);

/* The same, for a method that a finalizer must not call in the middle of an adoption. */
Use use_idle(lua_State *L);

/* Pushes a store that is still closed, with its tables. */
Use use_new(lua_State *L);

/* Gives it a handle, and sets that handle's callbacks. */
void use_attach(const Use *u, tsp_Store s);
void use_close(Store *store);

/* Raises an error if the store is closed. */
tsp_Store use_handle(const Use *u);

int use_raise(lua_State *L, const tsp_Error *error);
int use_refuse_finalizer(lua_State *L);

/* Calls a function with no failure handler. Returns whether it left no error. */
bool use_try(const Use *u, void (*function)(tsp_Store s, void *context), void *context,
             tsp_Error *error);

/* Runs `body` in protected mode, on a copy of the whole stack, so that indices keep their meaning.
 * Pushes one value: what the body left on top, or its error. */
typedef void (*Body)(const Use *u, void *context);
bool use_protect(const Use *u, Body body, void *context);

/* Push a part's value for the key at an index, or for an OID; and return its type. */
int part_get(const Use *u, Part part, int key);
int part_get_oid(const Use *u, Part part, tsp_OID oid);

/* Pop the value. */
void part_set(const Use *u, Part part, int key);
void part_set_oid(const Use *u, Part part, tsp_OID oid);

/* Replaces a part other than OIDS with an empty table. */
void part_clear(const Use *u, Part part);

/* The OID that OIDS or FUNCTIONS has for the value at an index, or tsp_NIL. */
tsp_OID use_oid(const Use *u, int index);

/* Enters the shell or function at an index in those tables, or with tsp_NIL removes it. */
void use_register(const Use *u, int index, tsp_OID oid);

#endif
