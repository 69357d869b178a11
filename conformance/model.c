#include "conformance/model.h"

#include <tsp/acl.h>

void model_free(Model *model) {
    for (ModelObject *version = model->versions, *older; version; version = older) {
        older = version->older;
        free(version->slots);
        free(version);
    }
    *model = (Model){0};
}

void model_copy_world(Model *model, World *to, const World *from) {
    model->era++;
    to->graph = from->graph;
    to->savepoint_count = from->savepoint_count;
    memcpy(to->savepoints, from->savepoints, from->savepoint_count * sizeof *from->savepoints);
}

static ModelObject *new_version(Model *model, const ModelObject *header) {
    ModelObject *version = malloc(sizeof *version);
    uint64_t *slots = calloc(header->size + 1, sizeof *slots);
    CHECK(version && slots);
    *version = *header;
    version->slots = slots;
    version->era = model->era;
    version->older = model->versions;
    return model->versions = version;
}

Datum model_new(Model *model, Graph *graph, ModelObject header) {
    CHECK(model_has_room(model, 1));
    graph->objects[model->count] = new_version(model, &header);
    return datum_of(model->count++);
}

ModelObject *model_edit(Model *model, Graph *graph, Datum object) {
    ModelObject **version = &graph->objects[datum_number(object)];
    const ModelObject *shared = *version;
    if (shared->era != model->era) {
        *version = new_version(model, shared);
        memcpy((*version)->slots, shared->slots, shared->size * sizeof *shared->slots);
    }
    return *version;
}

void model_resize(ModelObject *object, size_t size) {
    uint64_t *slots = calloc(size + 1, sizeof *slots);
    CHECK(slots);
    memcpy(slots, object->slots, min64(size, object->size) * sizeof *slots);
    free(object->slots);
    object->slots = slots;
    object->size = size;
}

void model_set_savepoint(Model *model, World *world, unsigned name) {
    Graph *savepoint = &world->savepoints[world->savepoint_count++];
    model->era++;
    *savepoint = world->graph;
    savepoint->name = name;
}

void model_release_savepoint(World *world, size_t index) {
    memmove(world->savepoints + index, world->savepoints + index + 1,
            (--world->savepoint_count - index) * sizeof *world->savepoints);
}

void model_roll_back_to(Model *model, World *world, size_t index) {
    model->era++;
    world->graph = world->savepoints[index];
    world->savepoint_count = index + 1;
}

typedef struct {
    ObjectSet *reached;
    size_t waiting[MOST_OBJECTS], count;
} Walk;

static void meet(Walk *walk, Datum datum) {
    if (datum_is_object(datum) && !walk->reached->has[datum_number(datum)]) {
        walk->reached->has[datum_number(datum)] = true;
        walk->waiting[walk->count++] = datum_number(datum);
    }
}

void model_reach(const Graph *graph, Datum datum, ObjectSet *reached) {
    Walk walk;
    walk.reached = reached;
    walk.count = 0;
    for (meet(&walk, datum); walk.count > 0;) {
        const ModelObject *object = graph->objects[walk.waiting[--walk.count]];
        if (!object)
            continue;
        meet(&walk, object->meta);
        for (size_t i = 0; model_base(object) == TAGGED && i < object->size; i++)
            meet(&walk, object->slots[i]);
    }
}

unsigned model_rights(const Graph *graph, Who principal, const ModelObject *object) {
    const AccessList *list = object && object->list.exists ? &object->list : &graph->default_list;
    if (principal == ADMINISTRATOR)
        return ~0U;
    return list->rights[principal] | list->rights[EVERYONE] |
           (graph->is_staff[principal] ? list->rights[STAFF] : 0) |
           (object && object->owner == principal
                ? tsp_Right_READ | tsp_Right_WRITE | tsp_Right_GRANT
                : 0);
}
