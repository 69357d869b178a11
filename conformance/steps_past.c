/* The step of a random program that looks at a savepoint through a view. */
#include "conformance/machine.h"
#include "support/text.h"

enum { MOST_ROUNDS = 3, MOST_STEPS_IN_A_ROUND = 6 };

/* The savepoint's data under the committed rights. False if the savepoint is not committed. */
static bool imagine(Machine *m, unsigned name, World *world) {
    const World *committed = &m->writer.committed;
    size_t index = 0;
    while (index < committed->savepoint_count && committed->savepoints[index].name != name)
        index++;
    if (index == committed->savepoint_count)
        return false;
    const Graph *today = &committed->graph;
    Graph *graph = &world->graph;
    model_copy_world(&m->model, world, committed);
    model_roll_back_to(&m->model, world, index);
    world->savepoint_count = 0;
    graph->default_list = today->default_list;
    memcpy(graph->is_staff, today->is_staff, sizeof graph->is_staff);
    for (size_t i = 0; i < m->model.count; i++)
        if (graph->objects[i] && graph->objects[i] != today->objects[i])
            model_edit(&m->model, graph, datum_of(i))->list = today->objects[i]->list;
    return true;
}

static void compare_view(Client *view) {
    compare_all(view);
    if (tsp_hasLayer(view->s, "acl"))
        step_set_principal(view);
    for (int i = 0; i < MOST_STEPS_IN_A_ROUND; i++) {
        step_follow(view);
        step_read(view);
    }
}

static void work_and_commit(Client *writer) {
    static Step *const steps[] = {step_write_run,     step_write_run,
                                  step_resize,        step_set_meta,
                                  step_set_format,    step_set_root,
                                  step_set_savepoint, step_release_savepoint,
                                  step_collect,       step_roll_back_to_savepoint,
                                  step_change_rights, step_change_rights,
                                  step_change_group};
    const size_t count = COUNT_OF(steps) - (tsp_hasLayer(writer->s, "acl") ? 0 : 3);
    for (uint64_t left = 1 + roll(writer, MOST_STEPS_IN_A_ROUND); left > 0; left--)
        steps[roll(writer, count)](writer);
    commit_surely(writer);
}

/* Returns whether the savepoint is still there. */
static bool follow_writer(Client *view, unsigned name) {
    World world;
    if (!imagine(view->m, name, &world)) {
        CHECK_FAILS(view->s, NOT_FOUND, tsp_rollback(view->s));
        return false;
    }
    tsp_rollback(view->s);
    model_copy_world(&view->m->model, &view->now, &world);
    compare_view(view);
    return true;
}

static void look(Machine *m, unsigned name, uint64_t rounds) {
    Client view = {.m = m, .is_reader = true};
    World world;
    char *uri = text_format("%s&at=%s", m->uri, name_of_savepoint(name).text);
    CHECK(uri && imagine(m, name, &world));
    client_attach(&view, trial_open(m->t, uri), &world);
    free(uri);
    tsp_setEnumerator(view.s, NULL);
    if (rounds == 0 || roll(&view, 2))
        compare_view(&view);
    for (bool is_there = true; is_there && rounds > 0; rounds--) {
        work_and_commit(&m->writer);
        if (roll(&view, 2))
            compare_view(&view);
        is_there = follow_writer(&view, name);
    }
    client_detach(&view);
}

/* Without snapshots the writer makes way. */
void step_view_savepoint(Client *c) {
    Machine *m = c->m;
    const World *committed = &m->writer.committed;
    if (!c->is_reader && roll(c, 4) > 0) { /* or few savepoints would differ from the present */
        step_set_savepoint(c);
        work_and_commit(c);
    }
    if (committed->savepoint_count == 0)
        return;
    const unsigned name = committed->savepoints[roll(c, committed->savepoint_count)].name;
    const bool is_beside = trial_has(m->t, SNAPSHOTS), makes_way = !is_beside && m->writer.s;
    if (makes_way)
        client_detach(&m->writer);
    look(m, name, is_beside ? roll(c, MOST_ROUNDS + 1) : 0);
    if (makes_way)
        client_attach(&m->writer, trial_open(m->t, m->uri), committed);
}
