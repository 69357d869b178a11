/* OO7 (Carey, DeWitt and Naughton): a tree of assemblies over a library of composite parts, each a
 * graph of atomic parts. */
#include "bench/work.h"

#include <tsp/table.h>

enum {
    LEVELS = 7,
    FAN_OUT = 3,
    BASE_ASSEMBLIES = 729,
    COMPOSITES = 500,
    CONNECTIONS = 3,
    MOST_ATOMIC_PARTS = 200,
    DOCUMENT_BYTES_PER_PART = 100,
    QUERIES = 10,
    INSERTED = 5
};

/* An assembly's slots are its children, and a base assembly's are composites. */
enum { MODULE_DESIGN, MODULE_LIBRARY, MODULE_INDEX, MODULE_SLOTS };
enum { COMPOSITE_ID, COMPOSITE_DOCUMENT, COMPOSITE_PARTS };
enum {
    ATOM_ID,
    ATOM_X,
    ATOM_Y,
    ATOM_BUILT,
    ATOM_COMPOSITE,
    ATOM_OUT,
    ATOM_SLOTS = ATOM_OUT + CONNECTIONS
};
enum { CONNECTION_FROM, CONNECTION_TO, CONNECTION_LENGTH, CONNECTION_SLOTS };

typedef struct {
    const Job *job;
    tsp_Store s;
    uint64_t random, atoms; /* in each composite */
} Run;

typedef struct {
    Measure measure;
    bool visits_all;
    unsigned root_updates, other_updates;
} Traversal;

typedef struct {
    const Traversal *kind;
    uint64_t visits, sum;
    bool seen[MOST_ATOMIC_PARTS];
} Walk;

static uint64_t number_in(tsp_Store s, tsp_OID oid, tsp_Word slot) {
    return (uint64_t)tsp_immediateToValue(s, tsp_getWord(s, oid, slot));
}

static tsp_OID of_module(const Run *run, tsp_Word slot) {
    return tsp_getWord(run->s, tsp_getRoot(run->s), slot);
}

static tsp_Tagged random_number(Run *run, uint64_t limit) {
    return work_number(run->s, random_below(&run->random, limit));
}

static tsp_OID new_composite(Run *run, uint64_t id) {
    tsp_Store s = run->s;
    tsp_OID atoms[MOST_ATOMIC_PARTS];
    const tsp_OID composite =
        tsp_newArrayInit(s, tsp_Format_TAGGED, COMPOSITE_PARTS + run->atoms, work_number(s, id));
    tsp_setWord(
        s, composite, COMPOSITE_DOCUMENT,
        tsp_newByteArrayInit(s, tsp_Format_BYTE, run->atoms * DOCUMENT_BYTES_PER_PART, 'd'));
    for (uint64_t i = 0; i < run->atoms; i++) {
        atoms[i] = tsp_newArrayInit(s, tsp_Format_TAGGED, ATOM_SLOTS, composite);
        tsp_setWord(s, atoms[i], ATOM_ID, work_number(s, id * run->atoms + i));
        for (tsp_Word slot = ATOM_X; slot <= ATOM_BUILT; slot++)
            tsp_setWord(s, atoms[i], slot, random_number(run, 100000));
        tsp_tablePut(s, of_module(run, MODULE_INDEX),
                     tsp_integerKey((int64_t)(id * run->atoms + i)), atoms[i]);
    }
    for (uint64_t i = 0; i < run->atoms * CONNECTIONS; i++) {
        const uint64_t from = i / CONNECTIONS, to = i % CONNECTIONS == 0
                                                        ? (from + 1) % run->atoms
                                                        : random_below(&run->random, run->atoms);
        const tsp_OID connection = tsp_newArray(s, tsp_Format_TAGGED, CONNECTION_SLOTS);
        tsp_setWords(s, CONNECTION_SLOTS, connection, 0,
                     (tsp_Word[]){atoms[from], atoms[to], random_number(run, 1000)});
        tsp_setWord(s, atoms[from], ATOM_OUT + i % CONNECTIONS, connection);
    }
    tsp_setWords(s, run->atoms, composite, COMPOSITE_PARTS, atoms);
    return composite;
}

static tsp_OID new_assembly(Run *run, int level) {
    const tsp_OID assembly = tsp_newArray(run->s, tsp_Format_TAGGED, FAN_OUT);
    for (tsp_Word i = 0; i < FAN_OUT; i++)
        tsp_setWord(run->s, assembly, i,
                    level < LEVELS ? new_assembly(run, level + 1)
                                   : tsp_getWord(run->s, of_module(run, MODULE_LIBRARY),
                                                 random_below(&run->random, COMPOSITES)));
    return assembly;
}

static void build(Run *run) {
    tsp_Store s = run->s = work_create(run->job->uri);
    const double start = cli_now();
    const tsp_OID module = tsp_newArray(s, tsp_Format_TAGGED, MODULE_SLOTS),
                  library = tsp_newArray(s, tsp_Format_TAGGED, COMPOSITES);
    tsp_setRoot(s, module);
    tsp_setWord(s, module, MODULE_LIBRARY, library);
    tsp_setWord(s, module, MODULE_INDEX, tsp_newTable(s));
    for (uint64_t id = 0; id < COMPOSITES; id++)
        tsp_setWord(s, library, id, new_composite(run, id));
    tsp_setWord(s, module, MODULE_DESIGN, new_assembly(run, 1));
    work_end_building(s);
    results_add(run->job->subject, MEASURE_oo7_build, (cli_now() - start) * 1e3, 0);
}

static void visit_atom(const Run *run, Walk *walk, tsp_OID atom, unsigned updates) {
    tsp_Store s = run->s;
    bool *seen = &walk->seen[number_in(s, atom, ATOM_ID) % run->atoms];
    if (*seen)
        return;
    *seen = true;
    walk->visits++;
    walk->sum += number_in(s, atom, ATOM_X);
    while (updates-- > 0) {
        const tsp_Word x = tsp_getWord(s, atom, ATOM_X);
        tsp_setWord(s, atom, ATOM_X, tsp_getWord(s, atom, ATOM_Y));
        tsp_setWord(s, atom, ATOM_Y, x);
    }
    for (tsp_Word i = 0; walk->kind->visits_all && i < CONNECTIONS; i++)
        visit_atom(run, walk, tsp_getWord(s, tsp_getWord(s, atom, ATOM_OUT + i), CONNECTION_TO),
                   walk->kind->other_updates);
}

static void visit_assembly(const Run *run, Walk *walk, tsp_OID assembly, int level) {
    for (tsp_Word i = 0, count = tsp_nSlots(run->s, assembly); i < count; i++) {
        const tsp_OID child = tsp_getWord(run->s, assembly, i);
        if (level < LEVELS) {
            visit_assembly(run, walk, child, level + 1);
        } else {
            memset(walk->seen, 0, run->atoms);
            visit_atom(run, walk, tsp_getWord(run->s, child, COMPOSITE_PARTS),
                       walk->kind->root_updates);
        }
    }
}

static void traverse(const Run *run, const Traversal *kind) {
    Walk walk = {.kind = kind};
    const double start = cli_now();
    visit_assembly(run, &walk, of_module(run, MODULE_DESIGN), 1);
    if (kind->root_updates > 0)
        tsp_prepareAndCommit(run->s);
    results_add(run->job->subject, kind->measure, (cli_now() - start) * 1e3, walk.sum);
    if (walk.visits != (uint64_t)BASE_ASSEMBLIES * FAN_OUT * (kind->visits_all ? run->atoms : 1))
        tsp_fail(run->s, tsp_Failure_ERROR, "%s made the wrong number of visits",
                 measure_texts[kind->measure].title);
}

static void query(Run *run) {
    uint64_t sum = 0;
    const double start = cli_now();
    for (int i = 0; i < QUERIES; i++) {
        tsp_Tagged atom;
        tsp_tableGet(run->s, of_module(run, MODULE_INDEX),
                     tsp_integerKey((int64_t)random_below(&run->random, COMPOSITES * run->atoms)),
                     &atom);
        sum += number_in(run->s, atom, ATOM_X);
    }
    results_add(run->job->subject, MEASURE_oo7_q1, (cli_now() - start) * 1e3, sum);
}

static void append(tsp_Store s, tsp_OID array, tsp_Tagged value) {
    const tsp_Word count = tsp_nSlots(s, array);
    tsp_setWord(s, tsp_resize(s, array, count + 1), count, value);
}

static void end_change(const Run *run, Measure measure, double start) {
    tsp_prepareAndCommit(run->s);
    results_add(run->job->subject, measure, (cli_now() - start) * 1e3,
                tsp_tableCount(run->s, of_module(run, MODULE_INDEX)));
}

static void insert_and_delete(Run *run) {
    tsp_Store s = run->s;
    tsp_OID bases[INSERTED];
    double start = cli_now();
    for (uint64_t i = 0; i < INSERTED; i++) {
        const tsp_OID composite = new_composite(run, COMPOSITES + i);
        bases[i] = of_module(run, MODULE_DESIGN);
        for (int level = 1; level < LEVELS; level++)
            bases[i] = tsp_getWord(s, bases[i], random_below(&run->random, FAN_OUT));
        append(s, bases[i], composite);
        append(s, of_module(run, MODULE_LIBRARY), composite);
    }
    end_change(run, MEASURE_oo7_insert, start);
    start = cli_now();
    for (uint64_t i = 0; i < INSERTED; i++)
        tsp_resize(s, bases[i], FAN_OUT);
    tsp_resize(s, of_module(run, MODULE_LIBRARY), COMPOSITES);
    for (uint64_t id = COMPOSITES * run->atoms; id < (COMPOSITES + INSERTED) * run->atoms; id++)
        tsp_tableRemove(s, of_module(run, MODULE_INDEX), tsp_integerKey((int64_t)id));
    end_change(run, MEASURE_oo7_delete, start);
}

void work_oo7(const Job *job) {
    static const Traversal traversals[] = {
        {MEASURE_oo7_t1_first, true, 0, 0}, {MEASURE_oo7_t1, true, 0, 0},
        {MEASURE_oo7_t6, false, 0, 0},      {MEASURE_oo7_t2a, true, 1, 0},
        {MEASURE_oo7_t2b, true, 1, 1},      {MEASURE_oo7_t2c, true, 4, 4}};
    Run run = {job, .random = job->plan->seed, .atoms = job->plan->atomic_parts};
    for (uint64_t i = 0; i < job->plan->runs; i++) {
        build(&run);
        tsp_closeStore(run.s);
        run.s = work_open(job->uri);
        for (size_t j = 0; j < COUNT_OF(traversals); j++)
            traverse(&run, &traversals[j]);
        query(&run);
        insert_and_delete(&run);
        work_delete(run.s, job->uri);
    }
}
