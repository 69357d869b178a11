/* Seeded random programs, run against the model and against the reference store. */
#include "conformance/faults/intercept.h"
#include "conformance/model.h"
#include "support/text.h"

#include <inttypes.h>
#include <stdio.h>
#include <tsp/savepoint.h>

enum {
    REGISTERS = 8,
    MOST_SAVEPOINTS = 4,
    STEPS = 1200,
    QUICK_PROGRAMS = 2,
    FULL_PROGRAMS = 150,
    MOST_OBJECTS_TO_CLONE = 1500
};

/* The program holds values in registers, which the enumerator shows to the collector. */
typedef struct {
    Trial *t;
    tsp_Store s;
    const char *uri;
    bool collects_always;
    uint64_t random;
    unsigned savepoints_set;
    size_t savepoints_listed;
    Model model;
    Datum data[REGISTERS];
    tsp_Tagged words[REGISTERS];
} Machine;

static Machine machine;

static void enumerate(tsp_Store s, tsp_VisitFunction visit) {
    for (size_t i = 0; i < REGISTERS; i++)
        machine.words[i] = visit(s, machine.words[i]);
}

static uint64_t roll(Machine *m, uint64_t limit) {
    return random_below(&m->random, limit);
}

static void hold(Machine *m, size_t target, Datum datum, tsp_Tagged word) {
    model_match(&m->model, m->s, datum, word);
    m->data[target] = datum;
    m->words[target] = word;
}

static tsp_Format base_of(const ModelObject *object) {
    return object->format & tsp_Format_MASK;
}

/* A register's object, or NULL if it holds an immediate. */
static ModelObject *pick(Machine *m, tsp_OID *oid) {
    const size_t r = roll(m, REGISTERS);
    *oid = m->words[r];
    return m->data[r].is_object ? &m->model.now.objects.items[m->data[r].bits] : NULL;
}

static ModelObject *pick_mutable(Machine *m, tsp_OID *oid) {
    ModelObject *object = pick(m, oid);
    if (object && object->immutable)
        CHECK_FAILS(m->s, ERROR, tsp_resize(m->s, *oid, 1));
    return object && !object->immutable ? object : NULL;
}

static size_t pick_size(Machine *m) {
    return roll(m, 200) == 0 ? 8000 + roll(m, 9000) : roll(m, 15) == 0 ? roll(m, 700) : roll(m, 7);
}

/* Something that a slot of this format can hold. */
static Datum pick_datum(Machine *m, tsp_Format base, tsp_Word *word) {
    const size_t r = roll(m, REGISTERS + 2);
    if (base == TAGGED && r < REGISTERS) {
        *word = m->words[r];
        return m->data[r];
    }
    const uint64_t bits = random_next(&m->random);
    const Datum datum = {false, base == TAGGED ? (uint64_t)((int64_t)bits / 4)
                                : base == BYTE ? bits % 256
                                               : bits};
    *word = base == TAGGED ? tsp_valueToImmediate(m->s, (tsp_Value)datum.bits) : datum.bits;
    return datum;
}

static void create(Machine *m) {
    const tsp_Format base = roll(m, 3) > 0 ? TAGGED : WORD + roll(m, 2),
                     format = base | roll(m, 4) << tsp_Format_CLIENT_SHIFT;
    const size_t size = pick_size(m);
    tsp_Word word;
    const Datum fill = pick_datum(m, base, &word), object = model_new(&m->model, format, size);
    for (size_t i = 0; i < size; i++)
        m->model.now.objects.items[object.bits].slots.items[i] = fill;
    const tsp_OID oid = base == BYTE ? tsp_newByteArrayInit(m->s, format, size, (tsp_Byte)word)
                                     : tsp_newArrayInit(m->s, format, size, word);
    hold(m, roll(m, REGISTERS), object, oid);
}

static void store(Machine *m) {
    tsp_OID oid;
    tsp_Word word;
    ModelObject *object = pick_mutable(m, &oid);
    if (!object || object->slots.count == 0)
        return;
    const size_t index = roll(m, object->slots.count);
    const bool through_pointer = roll(m, 4) == 0;
    object->slots.items[index] = pick_datum(m, base_of(object), &word);
    void *slots = through_pointer ? tsp_openReadWriteLock(m->s, oid) : NULL;
    if (slots && base_of(object) == BYTE)
        ((tsp_Byte *)slots)[index] = (tsp_Byte)word;
    else if (slots)
        ((tsp_Word *)slots)[index] = word;
    else if (base_of(object) == BYTE)
        tsp_setByte(m->s, oid, index, (tsp_Byte)word);
    else
        tsp_setWord(m->s, oid, index, word);
    if (slots)
        tsp_close(m->s, oid);
}

static void follow(Machine *m) {
    tsp_OID oid;
    const ModelObject *object = pick(m, &oid);
    const size_t target = roll(m, REGISTERS), index = roll(m, object ? object->slots.count + 1 : 0);
    if (!object || roll(m, 4) == 0)
        hold(m, target, m->model.now.root, tsp_getRoot(m->s));
    else if (base_of(object) == TAGGED && index < object->slots.count)
        hold(m, target, object->slots.items[index], tsp_getWord(m->s, oid, index));
    else
        hold(m, target, object->meta, tsp_getMeta(m->s, oid));
}

static void move(Machine *m) {
    tsp_OID from_oid, to_oid;
    const ModelObject *from = pick(m, &from_oid), *to = pick_mutable(m, &to_oid);
    if (!from || !to || base_of(from) != base_of(to))
        return;
    const size_t count = roll(m, min64(from->slots.count, to->slots.count) + 1);
    const size_t source = roll(m, from->slots.count - count + 1),
                 target = roll(m, to->slots.count - count + 1);
    if (count > 0)
        memmove(to->slots.items + target, from->slots.items + source, count * sizeof(Datum));
    (base_of(to) == BYTE ? tsp_moveBytes : tsp_moveWords)(m->s, count, from_oid, source, to_oid,
                                                          target);
}

static void reshape(Machine *m) {
    tsp_OID oid;
    tsp_Word word;
    ModelObject *object = pick_mutable(m, &oid);
    const uint64_t way = roll(m, 8);
    if (object && way < 3) {
        model_resize(object, pick_size(m));
        tsp_resize(m->s, oid, object->slots.count);
    } else if (object && way < 6) {
        object->meta = pick_datum(m, TAGGED, &word);
        tsp_setMeta(m->s, oid, word);
    } else if (object && way == 6 && base_of(object) == TAGGED && roll(m, 3) == 0) {
        model_resize(object, 0);
        object->format = WORD;
        tsp_resize(m->s, oid, 0);
        tsp_setFormat(m->s, oid, object->format);
    } else if (object && way == 6) {
        object->format = base_of(object) | roll(m, 1 << 14) << tsp_Format_CLIENT_SHIFT;
        tsp_setFormat(m->s, oid, object->format);
    } else if (object) {
        object->immutable = true;
        tsp_setImmutable(m->s, oid);
    }
}

/* The new root usually keeps the old one, so that the stored graph grows. */
static void set_root(Machine *m) {
    tsp_Word word;
    const Datum datum = pick_datum(m, TAGGED, &word), pair = model_new(&m->model, TAGGED, 2);
    const tsp_OID oid = tsp_newArrayInit(m->s, TAGGED, 2, word);
    Datum *slots = m->model.now.objects.items[pair.bits].slots.items;
    slots[0] = slots[1] = datum;
    if (roll(m, 20) > 0) {
        slots[1] = m->model.now.root;
        tsp_setWord(m->s, oid, 1, tsp_getRoot(m->s));
    }
    model_match(&m->model, m->s, m->model.now.root = pair, oid);
    tsp_setRoot(m->s, oid);
}

static void compare(Machine *m) {
    model_compare(&m->model, m->s, m->model.now.root, tsp_getRoot(m->s));
    const size_t r = roll(m, REGISTERS);
    model_compare(&m->model, m->s, m->data[r], m->words[r]);
}

static void commit(Machine *m) {
    CHECK(tsp_prepareAndCommit(m->s));
    world_copy(&m->model.committed, &m->model.now);
}

static void roll_back(Machine *m) {
    CHECK(roll(m, 2) == 0 || tsp_prepareCommit(m->s));
    tsp_rollback(m->s);
    world_copy(&m->model.now, &m->model.committed);
    for (size_t i = 0; i < REGISTERS; i++) {
        if (m->data[i].is_object && m->data[i].bits >= m->model.now.objects.count) {
            CHECK_FAILS(m->s, ERROR, tsp_nSlots(m->s, m->words[i]));
            hold(m, i, (Datum){0}, tsp_NIL);
        }
    }
}

static void collect(Machine *m) {
    tsp_gc(m->s);
}

static void reopen(Machine *m) {
    if (tsp_capabilities(m->s) & DURABLE) {
        tsp_closeStore(m->s);
        m->s = trial_open(m->t, m->uri);
    }
    tsp_rollback(m->s);
    tsp_setEnumerator(m->s, enumerate);
    world_copy(&m->model.now, &m->model.committed);
    for (size_t i = 0; i < m->model.oids.count; i++)
        m->model.oids.items[i] = 0;
    for (size_t i = 0; i < REGISTERS; i++)
        hold(m, i, m->model.now.root, tsp_getRoot(m->s));
}

static void extern_and_intern(Machine *m) {
    const size_t r = roll(m, REGISTERS);
    if (m->model.now.objects.count > MOST_OBJECTS_TO_CLONE)
        return;
    Tape tape = tape_of(m->s, m->words[r]);
    const tsp_Tagged copy = tape_intern(&tape, m->s);
    hold(m, r, model_clone(&m->model, m->data[r]), copy);
    tape_free(&tape);
}

typedef struct {
    char text[16];
} Name;

static Name name_of(const World *savepoint) {
    Name name;
    snprintf(name.text, sizeof name.text, "%u", savepoint->name);
    return name;
}

static void match_savepoint(tsp_Store s, const char *name) {
    const World *now = &machine.model.now;
    (void)s;
    CHECK(machine.savepoints_listed < now->savepoints.count);
    CHECK(strcmp(name, name_of(&now->savepoints.items[machine.savepoints_listed++]).text) == 0);
}

static void roll_back_to(Machine *m, size_t index) {
    const World *savepoint = &m->model.now.savepoints.items[index];
    tsp_rollbackToSavepoint(m->s, name_of(savepoint).text);
    for (size_t i = 0; i < REGISTERS; i++)
        if (m->data[i].is_object && m->data[i].bits >= savepoint->objects.count)
            hold(m, i, (Datum){0}, tsp_NIL);
    world_roll_back(&m->model.now, index);
    compare(m);
}

static void use_savepoints(Machine *m) {
    World *now = &m->model.now;
    const size_t count = now->savepoints.count, index = roll(m, count), way = roll(m, 7);
    if (!tsp_hasLayer(m->s, "savepoint"))
        return;
    if (count == 0 || (way < 3 && count < MOST_SAVEPOINTS)) {
        world_set_savepoint(now, ++m->savepoints_set);
        tsp_setSavepoint(m->s, name_of(&now->savepoints.items[count]).text);
    } else if (way < 5) {
        tsp_releaseSavepoint(m->s, name_of(&now->savepoints.items[index]).text);
        world_release_savepoint(now, index);
    } else {
        roll_back_to(m, index);
    }
    m->savepoints_listed = 0;
    tsp_listSavepoints(m->s, match_savepoint);
    CHECK_EQUAL(m->savepoints_listed, now->savepoints.count);
}

static const struct {
    void (*run)(Machine *m);
    unsigned weight;
} operations[] = {{create, 40},       {store, 60},    {follow, 24},           {move, 16},
                  {reshape, 20},      {set_root, 10}, {commit, 12},           {roll_back, 3},
                  {collect, 3},       {reopen, 1},    {extern_and_intern, 1}, {compare, 2},
                  {use_savepoints, 8}};

static void step(Machine *m) {
    unsigned total = 0;
    for (size_t i = 0; i < COUNT_OF(operations); i++)
        total += operations[i].weight;
    uint64_t choice = roll(m, total);
    size_t i = 0;
    for (; choice >= operations[i].weight; i++)
        choice -= operations[i].weight;
    operations[i].run(m);
    if (m->collects_always && (operations[i].run == commit || operations[i].run == reshape))
        collect(m);
}

/* Returns the TXR of the store that the program leaves. */
static Tape run_program(Trial *t, const char *uri, uint64_t seed, bool collects_always) {
    Machine *m = &machine;
    tsp_Error error;
    *m = (Machine){t, trial_create(t, uri), uri, collects_always, .random = seed};
    tsp_setEnumerator(m->s, enumerate);
    for (int i = 0; i < STEPS; i++) {
        trial_set_context(t, "step %d on %s; replay with --seed %" PRIu64, i, tsp_storeScheme(m->s),
                          seed);
        step(m);
    }
    commit(m);
    reopen(m);
    compare(m);
    collect(m);
    CHECK_EQUAL(garbage_objects(m->s), 0);
    const Tape tape = tape_of(m->s, tsp_getRoot(m->s));
    tsp_closeStore(m->s);
    CHECK(tsp_deleteStore(uri, &error) || error.code == tsp_Failure_NOT_FOUND);
    model_free(&m->model);
    return tape;
}

static void run_programs(Trial *t, const char *options, bool collects_always) {
    const char *uri = trial_uri(t, "programmed", options);
    tsp_Store first = trial_create(t, trial_uri(t, "first", options));
    char *reference =
        text_format("cpoms:%s/reference?layers=%s", t->scratch.directory, tsp_layers(first));
    CHECK(reference);
    tsp_closeStore(first);
    intercept_skip_syncs();
    for (uint64_t i = 0; i < (t->setting->full ? FULL_PROGRAMS : QUICK_PROGRAMS); i++) {
        Tape actual = run_program(t, uri, t->setting->seed + i, collects_always);
        Tape expected = run_program(t, reference, t->setting->seed + i, false);
        if (!tape_equals(&actual, &expected))
            FAIL("the TXR differs from the reference store's");
        tape_free(&actual);
        tape_free(&expected);
    }
    free(reference);
}

static void random_programs_agree_with_the_model(Trial *t) {
    run_programs(t, "", false);
}

static void they_agree_with_a_tiny_cache(Trial *t) {
    run_programs(t, "cache=512", false);
}

static void they_agree_with_collection_at_every_chance(Trial *t) {
    run_programs(t, "young=0&cache=16K", true);
}

static void they_agree_with_savepoints(Trial *t) {
    run_programs(t, trial_layer_option(t, "savepoint"), false);
}

const Scenario model_scenarios[] = {
    SCENARIO(they_agree_with_savepoints, ANY), SCENARIO(random_programs_agree_with_the_model, ANY),
    SCENARIO(they_agree_with_a_tiny_cache, ANY),
    SCENARIO(they_agree_with_collection_at_every_chance, ANY), END_OF_SCENARIOS};
