/* Seeded random programs over all features at once, run against the model.
 *
 * Faults hide where a few features meet in a certain order. So programs are short and have few
 * objects, and each draws its own options, and its own weight for every kind of step.
 *
 * Some with savepoints are rehearsals. They commit a stack of savepoints and then never again, so
 * each rollback starts another try from that state, with all that the handle remembers by then. */
#include "conformance/faults/intercept.h"
#include "conformance/machine.h"
#include "support/text.h"

#include <inttypes.h>
#include <sys/mman.h>
#include <tsp/savepoint.h>

enum { FEWEST_STEPS = 40, MOST_STEPS = 200, LONG_STEPS = 1200, MOST_USUAL_BYTES = 12000 };
enum { PROGRAMS_FOR_EACH_REHEARSAL = 4, MOST_WRITES_FOR_EACH_SAVEPOINT = 4 };
enum { QUICK_SECONDS = 250, FULL_SECONDS = 7000 };

/* Where a step may be taken. */
enum {
    INSIDE = 1,     /* also in a compound call */
    SAVEPOINTS = 2, /* only with that layer */
    RIGHTS = 4,     /* likewise */
    REOPENS = 8,    /* only in a durable store */
    VARIES = 16,    /* its outcome depends on the backend */
    REHEARSED = 32  /* also in a rehearsal */
};

/* Of a thousand programs, `share` have the step at all. */
static const struct {
    Step *take;
    unsigned weight, share, kind;
} steps[] = {{step_create, 6, 700, INSIDE},
             {step_write, 8, 800, INSIDE},
             {step_write_run, 12, 900, INSIDE | REHEARSED},
             {step_move, 4, 500, INSIDE},
             {step_resize, 4, 500, INSIDE},
             {step_set_meta, 4, 500, INSIDE},
             {step_set_format, 3, 400, INSIDE},
             {step_freeze, 1, 300, INSIDE},
             {step_follow, 6, 700, INSIDE},
             {step_read, 4, 500, INSIDE},
             {step_set_root, 4, 700, INSIDE},
             {step_write_through_pointer, 4, 500, INSIDE},
             {step_open, 4, 400, 0},
             {step_use_opening, 3, 600, 0},
             {step_close, 2, 600, INSIDE},
             {step_copy_by_txr, 1, 200, 0},
             {step_new_frame, 1, 400, 0},
             {step_save_in_frame, 5, 600, INSIDE},
             {step_load_from_frame, 3, 600, INSIDE},
             {step_move_with_frame, 3, 400, INSIDE},
             {step_commit_frame, 1, 300, 0},
             {step_make_garbage, 6, 600, 0},
             {compare_all, 1, 500, INSIDE},
             {step_set_savepoint, 8, 1000, INSIDE | SAVEPOINTS | REHEARSED},
             {step_release_savepoint, 6, 900, INSIDE | SAVEPOINTS | REHEARSED},
             {step_roll_back_to_savepoint, 4, 900, INSIDE | SAVEPOINTS | REHEARSED},
             {step_view_savepoint, 3, 600, SAVEPOINTS | REOPENS | VARIES},
             {step_set_principal, 3, 800, RIGHTS},
             {step_change_rights, 6, 900, INSIDE | RIGHTS},
             {step_change_group, 2, 600, INSIDE | RIGHTS},
             {step_commit, 6, 950, 0},
             {step_roll_back, 6, 900, REHEARSED},
             {step_compound_call, 5, 500, INSIDE},
             {step_reopen, 1, 400, 0},
             {step_open_or_close_reader, 2, 400, REOPENS | VARIES},
             {step_ask_for_news, 2, 300, VARIES},
             {step_replicate, 3, 250, REOPENS | VARIES},
             {step_collect, 4, 700, REHEARSED},
             {step_cancel_collection, 3, 400, VARIES},
             {step_compact, 1, 200, 0},
             {step_check, 1, 200, 0},
             {step_find_orphans, 2, 300, VARIES},
             {step_commit_remembered_oid, 2, 300, VARIES},
             {step_add_ballast, 8, 6, VARIES},
             {step_add_heavy_ballast, 8, 3, REOPENS | VARIES}};

static Machine machine;
static unsigned weights[COUNT_OF(steps)];

/* Shared with the parent process, so that a crash too is reported with its seed. */
static struct { uint64_t program, seed, step; } * progress;

static void take_step(Client *c) {
    unsigned sums[COUNT_OF(steps)], total = 0;
    for (size_t i = 0; i < COUNT_OF(steps); i++)
        sums[i] = total += c->depth == 0 || (steps[i].kind & INSIDE) ? weights[i] : 0;
    const uint64_t choice = roll(c, total);
    for (size_t i = 0; i < COUNT_OF(steps); i++) {
        if (choice < sums[i]) {
            steps[i].take(c);
            return;
        }
    }
}

/* A narrow program has few of the rarer steps. A long one has every step that the store allows, at
 * its usual weight. */
static void draw_weights(Client *c, bool is_long) {
    const unsigned barred = (tsp_hasLayer(c->s, "savepoint") ? 0 : SAVEPOINTS) |
                            (tsp_hasLayer(c->s, "acl") ? 0 : RIGHTS) |
                            (trial_has(c->m->t, DURABLE) ? 0 : REOPENS) | (is_long ? VARIES : 0);
    const bool is_narrow = roll(c, 2);
    for (size_t i = 0; i < COUNT_OF(steps); i++) {
        const unsigned share = steps[i].share,
                       chance = is_narrow ? share * share / 1000 * share / 1000 : share,
                       factor = roll(c, 1000) < chance ? 1U << roll(c, 2) : 0;
        weights[i] = steps[i].kind & barred ? 0 : steps[i].weight * (is_long ? 1 : factor);
    }
}

#define DRAW(c, choices) ((choices)[roll(c, COUNT_OF(choices))])

/* An engine or a server's client library that runs out of memory may rightly end its handle. */
static void draw_style(Client *c, bool is_long) {
    static const size_t sizes[] = {48, 48, 1200, 6000, MOST_USUAL_BYTES, MOST_USUAL_BYTES};
    Style *style = &c->m->style;
    style->registers = is_long ? MOST_REGISTERS : 1 + roll(c, MOST_REGISTERS);
    style->savepoints = is_long ? MOST_SAVEPOINTS : 2 + roll(c, MOST_SAVEPOINTS - 1);
    style->usual_bytes = DRAW(c, sizes);
    style->has_large_objects = roll(c, 12) == 0;
    style->collects_always = roll(c, 3) == 0 && !is_long;
    style->starves = roll(c, 5) == 0 && !is_long && !trial_has(c->m->t, FILES | MANY_WRITERS);
}

/* If the suite runs through some layers, every program has just those. */
static char *draw_options(Client *c) {
    static const char *const layers[] = {"layers=",          "layers=acl",
                                         "layers=savepoint", "layers=savepoint",
                                         "layers=savepoint", "layers=savepoint,acl"},
                             *const caches[] = {"", "", "cache=512", "cache=16K"},
                             *const youths[] = {"", "young=0", "young=1", "young=4K", "young=32K"};
    const char *layer = DRAW(c, layers), *cache = DRAW(c, caches), *youth = DRAW(c, youths);
    char *options =
        text_format("%s&%s&%s&%s", strstr(c->m->t->scratch.options, "layers=") ? "" : layer, cache,
                    youth, roll(c, 2) ? "gc=auto&grace=0" : "");
    CHECK(options);
    return options;
}

/* With a `place`, the store is there, and has these layers. */
static void create_store(Machine *m, const char *place, const char *layers) {
    static const World empty;
    char *options = draw_options(&m->writer);
    m->uri = place ? text_format("%s?layers=%s", place, layers)
                   : scratch_uri(&m->t->scratch, "programmed", options);
    m->reader_uri = m->uri ? text_format("%s&mode=ro", m->uri) : NULL;
    CHECK(m->reader_uri);
    free(options);
    client_attach(&m->writer, trial_create(m->t, m->uri), &empty);
}

static void populate(Client *c) {
    for (size_t i = 0; i < c->m->style.registers; i++)
        step_create(c);
    for (size_t i = 0; i < c->m->style.registers; i++)
        if (roll(c, 4) > 0)
            push_on_root(c, c->registers[i]);
}

static void set_stage_for_rehearsal(Client *c) {
    for (size_t i = 0; i < COUNT_OF(steps); i++)
        weights[i] = steps[i].kind & REHEARSED ? steps[i].weight : 0;
    for (size_t i = 0; i < c->m->style.savepoints; i++) {
        step_set_savepoint(c);
        for (uint64_t left = 1 + roll(c, MOST_WRITES_FOR_EACH_SAVEPOINT); left > 0; left--)
            step_write_run(c);
    }
    commit_surely(c);
}

/* Whatever the program has left behind must show now: so every savepoint is tried. */
static void audit(Machine *m) {
    Client *c = &m->writer;
    m->style.starves = false;
    if (m->reader.s) {
        compare_all(&m->reader);
        step_open_or_close_reader(c);
    }
    become(c, ADMINISTRATOR);
    compare_all(c);
    commit_surely(c);
    if (m->replica_uri)
        step_replicate(c);
    delete_replica(m);
    for (size_t i = c->now.savepoint_count; i-- > 0;) {
        tsp_rollbackToSavepoint(c->s, name_of_savepoint(c->now.savepoints[i].name).text);
        model_roll_back_to(&m->model, &c->now, i);
        client_drop_lost(c);
        compare_all(c);
    }
    step_reopen(c);
    compare_all(c);
    step_collect(c);
    CHECK_EQUAL(garbage_objects(c->s), 0);
}

static void describe_progress(Trial *t) {
    trial_set_context(t, "step %" PRIu64 " of program %" PRIu64 "; replay with --seed %" PRIu64,
                      progress->step, progress->program + 1, progress->seed);
}

/* Leaves the writer open on the store that the program has made. */
static void run_program(Trial *t, bool is_long, const char *place, const char *layers) {
    Machine *m = &machine;
    memset(m, 0, sizeof *m);
    m->t = t;
    m->random = progress->seed;
    m->step_inside = take_step;
    m->writer.m = m->reader.m = m;
    m->reader.is_reader = true;
    progress->step = 0;
    describe_progress(t);
    draw_style(&m->writer, is_long);
    create_store(m, place, layers);
    draw_weights(&m->writer, is_long);
    const bool is_rehearsal = !is_long && tsp_hasLayer(m->writer.s, "savepoint") &&
                              roll(&m->writer, PROGRAMS_FOR_EACH_REHEARSAL) == 0;
    if (is_rehearsal)
        m->style = (Style){m->style.registers, m->style.savepoints, MOST_USUAL_BYTES,
                           .collects_always = roll(&m->writer, 2)};
    populate(&m->writer);
    if (is_rehearsal)
        set_stage_for_rehearsal(&m->writer);
    const uint64_t count =
        is_long ? LONG_STEPS : FEWEST_STEPS + roll(&m->writer, MOST_STEPS - FEWEST_STEPS);
    while (progress->step++ < count) {
        describe_progress(t);
        Client *c = m->reader.s && (!m->writer.s || roll(&m->writer, 2)) ? &m->reader : &m->writer;
        take_step(c);
        if (m->style.collects_always && c->s && m->ballast == 0)
            step_collect(c);
    }
    describe_progress(t);
    audit(m);
}

static void delete_store(Machine *m) {
    tsp_Error error;
    client_detach(&m->writer);
    CHECK(tsp_deleteStore(m->uri, &error) || error.code == tsp_Failure_NOT_FOUND);
    model_free(&m->model);
    free(m->uri);
    free(m->reader_uri);
}

typedef struct {
    void (*run)(Trial *t);
    uint64_t count;
} Series;

/* Each seed gives the next, so that a replay begins with the program that failed. */
static void run_series(Trial *t) {
    const Series *series = t->data;
    intercept_skip_syncs();
    for (progress->seed = t->setting->seed; progress->program < series->count;
         progress->program++) {
        uint64_t state = progress->seed;
        series->run(t);
        progress->seed = random_next(&state);
    }
    trial_release(t);
}

static void supervise(Trial *t, Series series) {
    progress =
        mmap(NULL, sizeof *progress, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    CHECK(progress != MAP_FAILED);
    trial_close(t);
    t->data = &series;
    const Ending ending =
        trial_wait(trial_spawn(t, run_series, t->setting->full ? FULL_SECONDS : QUICK_SECONDS));
    describe_progress(t);
    if (ending.signal != 0 || ending.status != 0)
        FAIL("%s", ending.description);
}

static void run_short_program(Trial *t) {
    run_program(t, false, NULL, NULL);
    delete_store(&machine);
}

/* A store costs least to make in memory, and most on a server. Savepoints have by far the most
 * states to go through, and know no backend. */
static void short_programs_agree_with_the_model(Trial *t) {
    const uint64_t quick = trial_has(t, MANY_WRITERS)        ? 8
                           : trial_has(t, FILES)             ? 60
                           : trial_has(t, DURABLE)           ? 1000
                           : tsp_hasLayer(t->s, "savepoint") ? 2000
                                                             : 500;
    supervise(t, (Series){run_short_program, quick * (t->setting->full ? 100 : 1)});
}

static Tape finish_long_program(void) {
    const Tape tape = tape_of(machine.writer.s, tsp_getRoot(machine.writer.s));
    delete_store(&machine);
    return tape;
}

static void run_long_program(Trial *t) {
    run_program(t, true, NULL, NULL);
    char *place = text_format("cpoms:%s/reference", t->scratch.directory),
         *layers = strdup(tsp_layers(machine.writer.s));
    CHECK(place && layers);
    Tape actual = finish_long_program();
    run_program(t, true, place, layers);
    Tape expected = finish_long_program();
    if (!tape_equals(&actual, &expected))
        FAIL("the TXR differs from the reference store's");
    tape_free(&actual);
    tape_free(&expected);
    free(place);
    free(layers);
}

static void long_programs_agree_with_the_model_and_the_reference_store(Trial *t) {
    supervise(t, (Series){run_long_program, t->setting->full ? 300 : 1});
}

const Scenario model_scenarios[] = {
    SCENARIO(short_programs_agree_with_the_model, ANY),
    SCENARIO(long_programs_agree_with_the_model_and_the_reference_store, ANY), END_OF_SCENARIOS};
