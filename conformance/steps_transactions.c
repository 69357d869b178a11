/* The steps of a random program that begin and end transactions, compound calls and handles. */
#include "conformance/machine.h"

enum { MOST_STEPS_IN_A_CALL = 5, DEEPEST_CALL = 2 };

static void finish_commit(Client *c) {
    CHECK(tsp_commit(c->s));
    model_copy_world(&c->m->model, &c->committed, &c->now);
}

void commit_surely(Client *c) {
    close_openings(c);
    CHECK(tsp_prepareCommit(c->s));
    finish_commit(c);
}

static bool prepare(Client *c) {
    if (roll(c, 8) > 0)
        close_openings(c);
    return ATTEMPT(c, c->opening_count > 0 ? FAILURE(ERROR) : 0, tsp_prepareCommit(c->s));
}

void step_commit(Client *c) {
    if (prepare(c))
        finish_commit(c);
}

/* The writer may have freed whatever its root does not reach, so the reader lets go of that, and of
 * its own objects that lead there. */
static void follow_writer(Client *c) {
    const Graph own = c->committed.graph;
    Graph *graph = &c->committed.graph;
    ObjectSet stored = {{false}};
    model_copy_world(&c->m->model, &c->committed, &c->m->writer.committed);
    model_reach(graph, graph->root, &stored);
    for (size_t i = 0; i < c->m->model.count; i++)
        if (!stored.has[i])
            graph->objects[i] =
                own.objects[i] && own.objects[i]->is_readers ? own.objects[i] : NULL;
    for (size_t r = 0; r < MOST_REGISTERS; r++) {
        ObjectSet reached = {{false}};
        model_reach(graph, c->registers[r], &reached);
        for (size_t i = 0; i < c->m->model.count; i++)
            if (reached.has[i] && !graph->objects[i])
                c->registers[r] = tsp_NIL;
    }
}

static void check_new_objects_are_gone(Client *c) {
    for (size_t i = 0; i < MOST_REGISTERS; i++) {
        const Datum datum = c->registers[i];
        if (datum_is_object(datum) && !c->committed.graph.objects[datum_number(datum)] &&
            !object_of(c, datum)->is_opaque)
            CHECK(!tsp_exists(c->s, word_of(c, datum)));
    }
}

void step_roll_back(Client *c) {
    if (roll(c, 4) == 0)
        prepare(c);
    tsp_rollback(c->s);
    c->opening_count = 0;
    check_new_objects_are_gone(c);
    frame_end_new_objects(c);
    if (c->is_reader)
        follow_writer(c);
    model_copy_world(&c->m->model, &c->now, &c->committed);
    client_drop_lost(c);
}

void step_compound_call(Client *c) {
    if (c->depth == DEEPEST_CALL)
        return;
    World before;
    const Frame frame = c->frame;
    Datum registers[MOST_REGISTERS];
    model_copy_world(&c->m->model, &before, &c->now);
    memcpy(registers, c->registers, sizeof registers);
    tsp_enter(c->s);
    c->depth++;
    for (uint64_t left = 1 + roll(c, MOST_STEPS_IN_A_CALL); left > 0 && !c->failure; left--)
        c->m->step_inside(c);
    if (!c->failure && roll(c, 2))
        tsp_fail(c->s, c->failure = tsp_Failure_CONFLICT, "the program has changed its mind");
    if (roll(c, 4) == 0)
        step_close(c);
    const Failures failures = c->failure ? 1U << c->failure : 0;
    if (--c->depth == 0)
        c->failure = tsp_Failure_NONE;
    if (!ATTEMPT(c, failures, tsp_leave(c->s)) && c->depth == 0) {
        model_copy_world(&c->m->model, &c->now, &before);
        memcpy(c->registers, registers, sizeof registers);
        c->frame = frame;
    }
}

/* A volatile store can only be rolled back. */
void step_reopen(Client *c) {
    Machine *m = c->m;
    tsp_Store s = c->s;
    if (trial_has(m->t, DURABLE)) {
        client_detach(c);
        s = trial_open(m->t, c->is_reader ? m->reader_uri : m->uri);
    } else {
        tsp_rollback(s);
        if (c->frame.open)
            tsp_close(s, c->frame.oid);
        become(c, ADMINISTRATOR);
    }
    client_attach(c, s, &m->writer.committed);
}

/* Without snapshots the reader and the writer take turns. */
void step_open_or_close_reader(Client *c) {
    Machine *m = c->m;
    const bool takes_turns = !trial_has(m->t, SNAPSHOTS);
    if (m->reader.s) {
        client_detach(&m->reader);
        if (takes_turns)
            client_attach(&m->writer, trial_open(m->t, m->uri), &m->writer.committed);
    } else {
        if (takes_turns)
            client_detach(&m->writer);
        client_attach(&m->reader, trial_open(m->t, m->reader_uri), &m->writer.committed);
    }
}
