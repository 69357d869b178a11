#include "conformance/model.h"

#include "support/map.h"

static ModelObject copy_of(const ModelObject *object) {
    ModelObject copy = {object->format, object->immutable, object->meta, {0}};
    CHECK(array_reserve(&copy.slots, object->slots.count));
    for (size_t i = 0; copy.slots.items && i < object->slots.count; i++)
        copy.slots.items[copy.slots.count++] = object->slots.items[i];
    return copy;
}

static void free_graph(World *world) {
    for (size_t i = 0; i < world->objects.count; i++)
        array_free(&world->objects.items[i].slots);
    array_free(&world->objects);
}

static World copy_graph(const World *from) {
    World to = {.root = from->root, .name = from->name};
    for (size_t i = 0; i < from->objects.count; i++)
        CHECK(array_push(&to.objects, copy_of(&from->objects.items[i])));
    return to;
}

static void world_free(World *world) {
    free_graph(world);
    for (size_t i = 0; i < world->savepoints.count; i++)
        free_graph(&world->savepoints.items[i]);
    array_free(&world->savepoints);
}

void world_copy(World *to, const World *from) {
    world_free(to);
    *to = copy_graph(from);
    for (size_t i = 0; i < from->savepoints.count; i++)
        CHECK(array_push(&to->savepoints, copy_graph(&from->savepoints.items[i])));
}

void world_set_savepoint(World *world, unsigned name) {
    World savepoint = copy_graph(world);
    savepoint.name = name;
    CHECK(array_push(&world->savepoints, savepoint));
}

void world_release_savepoint(World *world, size_t index) {
    World *savepoints = world->savepoints.items;
    free_graph(&savepoints[index]);
    memmove(savepoints + index, savepoints + index + 1,
            (--world->savepoints.count - index) * sizeof *savepoints);
}

void world_roll_back(World *world, size_t index) {
    const World *savepoint = &world->savepoints.items[index];
    for (size_t i = 0; i < savepoint->objects.count; i++) {
        array_free(&world->objects.items[i].slots);
        world->objects.items[i] = copy_of(&savepoint->objects.items[i]);
    }
    world->root = savepoint->root;
    while (world->savepoints.count > index + 1)
        world_release_savepoint(world, world->savepoints.count - 1);
}

void model_free(Model *model) {
    world_free(&model->now);
    world_free(&model->committed);
    array_free(&model->oids);
}

void model_resize(ModelObject *object, size_t size) {
    while (object->slots.count < size)
        CHECK(array_push(&object->slots, (Datum){0}));
    object->slots.count = size;
}

static Datum add(Model *model, ModelObject object) {
    const size_t index = model->now.objects.count;
    CHECK(array_push(&model->now.objects, object));
    while (model->oids.count <= index)
        CHECK(array_push(&model->oids, 0));
    model->oids.items[index] = 0;
    return (Datum){true, index};
}

Datum model_new(Model *model, tsp_Format format, size_t size) {
    ModelObject object = {.format = format};
    model_resize(&object, size);
    return add(model, object);
}

static Datum clone_one(Model *model, Map *clones, Datum datum) {
    if (datum.is_object && !map_get(clones, datum.bits))
        CHECK(map_put(clones, datum.bits,
                      add(model, copy_of(&model->now.objects.items[datum.bits])).bits + 1));
    return datum.is_object ? (Datum){true, map_get(clones, datum.bits) - 1} : datum;
}

Datum model_clone(Model *model, Datum datum) {
    Map clones = {0};
    size_t next = model->now.objects.count;
    datum = clone_one(model, &clones, datum);
    for (; next < model->now.objects.count; next++) {
        const ModelObject object = model->now.objects.items[next];
        const Datum meta = clone_one(model, &clones, object.meta);
        model->now.objects.items[next].meta = meta;
        for (size_t i = 0; i < object.slots.count; i++)
            object.slots.items[i] = clone_one(model, &clones, object.slots.items[i]);
    }
    map_free(&clones);
    return datum;
}

void model_match(Model *model, tsp_Store s, Datum datum, tsp_Tagged word) {
    CHECK_EQUAL(tsp_isOID(word), datum.is_object);
    if (!datum.is_object)
        CHECK_EQUAL(tsp_immediateToValue(s, word), datum.bits);
    else if (model->oids.items[datum.bits] == 0)
        model->oids.items[datum.bits] = word;
    else
        CHECK_EQUAL(word, model->oids.items[datum.bits]);
}

typedef struct {
    Map seen; /* from OID to index + 1, so that two objects cannot share one */
    Queue waiting;
} Walk;

static void meet(Model *model, tsp_Store s, Walk *walk, Datum datum, tsp_Tagged word) {
    model_match(model, s, datum, word);
    if (datum.is_object && !map_get(&walk->seen, word))
        CHECK(map_put(&walk->seen, word, datum.bits + 1) && queue_push(&walk->waiting, datum.bits));
    CHECK(!datum.is_object || map_get(&walk->seen, word) == datum.bits + 1);
}

void model_compare(Model *model, tsp_Store s, Datum datum, tsp_Tagged word) {
    Walk walk = {0};
    meet(model, s, &walk, datum, word);
    for (uint64_t index; queue_pop(&walk.waiting, &index);) {
        const ModelObject *object = &model->now.objects.items[index];
        const tsp_OID oid = model->oids.items[index];
        CHECK_EQUAL(tsp_getFormat(s, oid), object->format);
        CHECK_EQUAL(tsp_nSlots(s, oid), object->slots.count);
        CHECK_EQUAL(tsp_isImmutable(s, oid), object->immutable);
        meet(model, s, &walk, object->meta, tsp_getMeta(s, oid));
        for (size_t i = 0; i < object->slots.count; i++) {
            if ((object->format & tsp_Format_MASK) == TAGGED)
                meet(model, s, &walk, object->slots.items[i], tsp_getWord(s, oid, i));
            else
                CHECK_EQUAL((object->format & tsp_Format_MASK) == BYTE ? tsp_getByte(s, oid, i)
                                                                       : tsp_getWord(s, oid, i),
                            object->slots.items[i].bits);
        }
    }
    map_free(&walk.seen);
    queue_free(&walk.waiting);
}
