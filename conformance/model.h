/* An independent model of a store: a plain array of objects, copied whole at each commit and
 * savepoint. It shares no code with the library, and frees nothing until it is itself freed. */
#ifndef CONFORMANCE_MODEL_H
#define CONFORMANCE_MODEL_H

#include "conformance/graphs.h"

enum { MOST_OBJECTS = 512, MOST_SAVEPOINTS = 4 };

/* What a traced slot holds: an immediate as the store has it, or an object's number, made odd. */
typedef uint64_t Datum;

static inline bool datum_is_object(Datum datum) {
    return datum & 1;
}

static inline size_t datum_number(Datum datum) {
    return datum / 2;
}

static inline Datum datum_of(size_t number) {
    return 2 * number + 1;
}

/* Principals, then the other names that an access list can have. */
typedef enum { ADMINISTRATOR, ANN, BOB, PRINCIPALS, STAFF = PRINCIPALS, EVERYONE, NAMES } Who;

typedef struct {
    bool exists;
    unsigned rights[NAMES];
} AccessList;

/* One version of an object. Graphs share it until one of them changes it. */
typedef struct ModelObject {
    tsp_Format format;
    bool immutable;
    bool is_opaque;  /* the model knows only that all it reaches can be read */
    bool is_readers; /* a read-only handle made it */
    Who owner;
    AccessList list;
    Datum meta;
    size_t size;
    uint64_t *slots; /* data, or raw words, or bytes */
    uint64_t era;
    struct ModelObject *older; /* in the list of all versions */
} ModelObject;

typedef struct {
    ModelObject *objects[MOST_OBJECTS]; /* by number; NULL for one that this graph does not have */
    Datum root;
    AccessList default_list;
    bool is_staff[PRINCIPALS];
    unsigned name; /* of a savepoint */
} Graph;

typedef struct {
    Graph graph;
    Graph savepoints[MOST_SAVEPOINTS]; /* oldest first */
    size_t savepoint_count;
} World;

/* What all worlds of one store share. Zeroed, it is empty. */
typedef struct {
    size_t count; /* of numbers given out */
    uint64_t era; /* versions of earlier eras may be shared */
    ModelObject *versions;
} Model;

typedef struct {
    bool has[MOST_OBJECTS];
} ObjectSet;

void model_free(Model *model);
void model_copy_world(Model *model, World *to, const World *from);

static inline bool model_has_room(const Model *model, size_t objects) {
    return model->count + objects <= MOST_OBJECTS;
}

/* Adds an object with this header and zeros in its slots. */
Datum model_new(Model *model, Graph *graph, ModelObject header);

/* The object, in a version that only this graph has. */
ModelObject *model_edit(Model *model, Graph *graph, Datum object);
void model_resize(ModelObject *object, size_t size);

void model_set_savepoint(Model *model, World *world, unsigned name);
void model_release_savepoint(World *world, size_t index);
void model_roll_back_to(Model *model, World *world, size_t index);

static inline tsp_Format model_base(const ModelObject *object) {
    return object->format & tsp_Format_MASK;
}

/* Adds all that the datum reaches. Numbers that the graph lacks are added, and not followed. */
void model_reach(const Graph *graph, Datum datum, ObjectSet *reached);

/* A principal's rights on an object, or with NULL on the store. */
unsigned model_rights(const Graph *graph, Who principal, const ModelObject *object);

#endif
