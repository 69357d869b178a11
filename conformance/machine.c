#include "conformance/machine.h"

#include "conformance/faults/intercept.h"

#include <tsp/acl.h>

enum { CALLS_FOR_EACH_STARVED = 4, MOST_ALLOCATIONS_SPARED = 64 };

static Machine *running;

static void enumerate(tsp_Store s, tsp_VisitFunction visit) {
    const Client *c = s == running->writer.s ? &running->writer : &running->reader;
    for (size_t i = 0; i < MOST_REGISTERS; i++)
        visit(s, word_of(c, c->registers[i]));
    visit(s, c->frame.oid);
}

void client_attach(Client *c, tsp_Store s, const World *world) {
    running = c->m;
    c->s = s;
    c->principal = ADMINISTRATOR;
    c->opening_count = 0;
    c->frame = (Frame){0};
    model_copy_world(&c->m->model, &c->now, world);
    model_copy_world(&c->m->model, &c->committed, &c->now);
    memset(c->oids, 0, sizeof c->oids);
    tsp_setEnumerator(s, enumerate);
    const Datum root = c->now.graph.root;
    client_match(c, root, tsp_getRoot(s));
    for (size_t i = 0; i < MOST_REGISTERS; i++)
        c->registers[i] = i < c->m->style.registers ? root : tsp_NIL;
}

void client_detach(Client *c) {
    tsp_closeStore(c->s);
    c->s = NULL;
}

void client_match(Client *c, Datum datum, tsp_Tagged word) {
    CHECK_EQUAL(tsp_isOID(word), datum_is_object(datum));
    if (datum_is_object(datum) && word_of(c, datum) == 0)
        c->oids[datum_number(datum)] = word;
    CHECK_EQUAL(word, word_of(c, datum));
}

void client_hold(Client *c, Datum datum, tsp_Tagged word) {
    client_match(c, datum, word);
    c->registers[roll(c, c->m->style.registers)] = datum;
}

Datum client_add(Client *c, ModelObject header, tsp_OID oid) {
    header.is_readers = c->is_reader;
    header.owner = c->principal;
    const Datum object = model_new(&c->m->model, &c->now.graph, header);
    client_match(c, object, oid);
    c->m->remembered[roll(c, REMEMBERED_OIDS)] = oid;
    return object;
}

void client_drop_lost(Client *c) {
    for (size_t i = 0; i < MOST_REGISTERS; i++)
        if (datum_is_object(c->registers[i]) && !object_of(c, c->registers[i]))
            c->registers[i] = tsp_NIL;
    for (FrameSlot *slot = c->frame.slots; slot < c->frame.slots + FRAME_SLOTS; slot++)
        if (slot->fate == IS_LIVE && datum_is_object(slot->datum) && !object_of(c, slot->datum))
            slot->fate = IS_UNKNOWN;
}

Datum client_pick(Client *c) {
    const size_t count = c->m->style.registers, first = roll(c, count);
    for (size_t i = 0; i < count; i++) {
        const Datum datum = c->registers[(first + i) % count];
        if (datum_is_object(datum) && !object_of(c, datum)->is_opaque)
            return datum;
    }
    return tsp_NIL;
}

Datum client_pick_datum(Client *c, tsp_Format base) {
    const uint64_t bits = random_next(&c->m->random);
    if (base == BYTE)
        return bits % 256;
    if (base == TAGGED && roll(c, 3) > 0)
        return c->registers[roll(c, c->m->style.registers)];
    return base == WORD && roll(c, 2) ? bits : tsp_valueToImmediate(c->s, (tsp_Value)bits / 4);
}

bool client_has_open(const Client *c, Datum object) {
    for (size_t i = 0; i < c->opening_count; i++)
        if (c->openings[i].object == object)
            return true;
    return false;
}

Failures client_lacks(const Client *c, unsigned rights, Datum object) {
    const unsigned held =
        model_rights(&c->now.graph, c->principal, object ? object_of(c, object) : NULL);
    return rights & ~held ? FAILURE(DENIED) : 0;
}

Failures client_cannot_change(const Client *c, Datum object) {
    const ModelObject *version = object_of(c, object);
    return (version->immutable || client_has_open(c, object) ? FAILURE(ERROR) : 0) |
           (c->is_reader && !version->is_readers ? FAILURE(READ_ONLY) : 0);
}

void attempt_begin(Client *c) {
    Machine *m = c->m;
    tsp_setFailureHandler(c->s, NULL);
    m->is_starving = m->style.starves && roll(c, CALLS_FOR_EACH_STARVED) == 0;
    if (m->is_starving) {
        const uint64_t spared = roll(c, 1 + roll(c, 1 + roll(c, MOST_ALLOCATIONS_SPARED)));
        intercept_memory(spared, roll(c, 2));
    }
}

bool attempt_end(Client *c, Failures required, Failures allowed, const char *call) {
    const bool has_starved = c->m->is_starving && intercept_memory_end();
    const tsp_Error *error = tsp_lastError(c->s);
    required = required & FAILURE(DENIED) ? FAILURE(DENIED) : required;
    allowed |= required | (has_starved ? FAILURE(OUT_OF_MEMORY) : 0);
    if (!error && required)
        FAIL("%s succeeded, but should fail with %s", call,
             tsp_failureName((tsp_Failure)__builtin_ctz(required)));
    if (error && !(allowed & 1U << error->code))
        FAIL("%s failed with %s: %s", call, tsp_failureName(error->code), error->message);
    if (c->depth > 0)
        c->failure = error ? error->code : tsp_Failure_NONE;
    else
        tsp_clearError(c->s);
    trial_adopt(c->m->t, c->s);
    return !error;
}
