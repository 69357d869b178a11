/* An independent model of a store: a plain array of objects, copied whole at each commit. It shares
 * no code with the library, and never frees anything. */
#ifndef CONFORMANCE_MODEL_H
#define CONFORMANCE_MODEL_H

#include "conformance/graphs.h"

/* An object's index if `is_object`; otherwise an integer, or a slot's raw bits. */
typedef struct {
    bool is_object;
    uint64_t bits;
} Datum;

typedef struct {
    tsp_Format format;
    bool immutable;
    Datum meta;
    ARRAY_OF(Datum) slots;
} ModelObject;

typedef struct World {
    ARRAY_OF(ModelObject) objects;
    Datum root;
    ARRAY_OF(struct World) savepoints; /* oldest first; they have none of their own */
    unsigned name;                     /* of a savepoint */
} World;

typedef struct {
    World now, committed;
    Words oids; /* by index: the OID that this handle is known to use, or 0 */
} Model;

void world_copy(World *to, const World *from);
void world_set_savepoint(World *world, unsigned name);
void world_release_savepoint(World *world, size_t index);

/* Objects made since the savepoint are left as they are. */
void world_roll_back(World *world, size_t index);

void model_free(Model *model);

Datum model_new(Model *model, tsp_Format format, size_t size);
void model_resize(ModelObject *object, size_t size);

/* A copy of all that the datum reaches. */
Datum model_clone(Model *model, Datum datum);

/* Checks that the word is this datum; an object must keep the OID by which it was first seen. */
void model_match(Model *model, tsp_Store s, Datum datum, tsp_Tagged word);

/* The same for all that it reaches, in every detail. */
void model_compare(Model *model, tsp_Store s, Datum datum, tsp_Tagged word);

#endif
