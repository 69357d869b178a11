/* The program behind `tsp bench`. */
#include "bench/parts.h"
#include "bench/report.h"
#include "bench/trees.h"
#include "support/text.h"

#include <errno.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    MOST_URIS = 32,
    MOST_RUNS = 10,
    FEWEST_PARTS = 1000,
    MOST_PARTS = 10000000,
    LEAST_DEPTH = 4,
    MOST_DEPTH = 22,
    LARGE_BYTES = 64 << 20
};

static const char *const default_uris[] = {"cpoms:.", "lmdb:.", "sqlite:.", "mem:."};
static const PartStore *const baselines[] = {&pointer_parts,
#ifdef HAVE_PMEMOBJ
                                             &pmemobj_parts,
#endif
                                             &lmdb_parts, &sqlite_parts};

static const struct {
    const char *name;
    void (*run)(const Job *job);
} workloads[] = {{"oo1", work_oo1},
                 {"upkeep", work_upkeep},
                 {"large", work_large_arrays},
                 {"oo7", work_oo7},
                 {"gcbench", work_gcbench}};

typedef struct {
    char text[48];
} Name;

typedef struct {
    Results results;
    const char *only;
    uint64_t steps;
    Name names[MOST_URIS];
} Bench;

static bool is_alone(const Bench *bench, const char *workload) {
    return bench->only && strcmp(bench->only, workload) == 0;
}

static bool is_wanted(const Bench *bench, const char *workload) {
    return !bench->only || is_alone(bench, workload);
}

/* The cache holds the graph, unless the user says otherwise. */
static bool run_in(Bench *bench, const Scratch *scratch, Job job, void (*work)(const Job *job)) {
    const char *options = strstr(scratch->options, "cache=") ? "" : "cache=4G";
    char *names[] = {
        scratch_uri(scratch, "store", options), scratch_uri(scratch, "second", options),
        text_format("%s/file", scratch->directory), text_format("%s/copy", scratch->directory)};
    int status = 0;
    job.plan = &bench->results.plan;
    job.uri = names[0], job.second_uri = names[1], job.path = names[2], job.second_path = names[3];
    const pid_t child = names[0] && names[1] && names[2] && names[3] ? fork() : -1;
    if (child == 0) {
        signal(SIGINT, SIG_DFL);
        signal(SIGTERM, SIG_DFL);
        work(&job);
        _exit(0);
    }
    while (child > 0 && waitpid(child, &status, 0) < 0 && errno == EINTR)
        if (cli_interrupted())
            kill(child, SIGKILL);
    if (child < 0 || (status != 0 && !cli_interrupted()))
        cli_fail("the run on %s failed%s%s", job.subject->name, WIFSIGNALED(status) ? ": " : "",
                 WIFSIGNALED(status) ? strsignal(WTERMSIG(status)) : "");
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        if (i < 2 && names[i] && !(scratch->capabilities & tsp_Capability_FILES))
            tsp_deleteStore(names[i], &(tsp_Error){0});
        free(names[i]);
    }
    return child > 0 && status == 0;
}

static bool run(Bench *bench, const char *uri, Job job, void (*work)(const Job *job)) {
    Scratch scratch;
    tsp_Error error;
    bool ok = scratch_open(&scratch, uri, &error) || !cli_fail("%s", error.message);
    if (ok && !(scratch.capabilities & tsp_Capability_DURABLE) && !is_alone(bench, "gcbench"))
        ok = !cli_fail(
            "%s is volatile, and all workloads but gcbench open their stores again; give it a path",
            uri);
    ok = ok && cli_progress("workloads", bench->steps++) && run_in(bench, &scratch, job, work);
    scratch_close(&scratch);
    return ok;
}

/* A URI that may hold a password is shown as its scheme and its number in the list. */
static const char *name_without_secrets(const char *uri, size_t index, Name *name) {
    const char *user = strstr(uri, "://"), *host = user ? strrchr(user, '@') : NULL;
    if (!strstr(uri, "password=") && !(host && memchr(user + 1, ':', (size_t)(host - user))))
        return uri;
    snprintf(name->text, sizeof name->text, "%.*s #%zu", (int)strcspn(uri, ":"), uri, index + 1);
    return name->text;
}

static Subject *add_subject(Results *results, const char *name, bool is_baseline) {
    Subject *subject = &results->subjects[results->count++];
    subject->name = name;
    subject->is_baseline = is_baseline;
    return subject;
}

/* On the first server that is named, if any. */
static bool run_plain_postgres(Bench *bench, const char *const *uris, size_t count) {
#ifdef HAVE_POSTGRES
    for (size_t i = 0; i < count; i++)
        if (strncmp(uris[i], "postgresql:", 11) == 0 || strncmp(uris[i], "postgres:", 9) == 0)
            return run(bench, uris[i],
                       (Job){.subject = add_subject(&bench->results, postgres_parts.name, true),
                             .kind = &postgres_parts},
                       work_oo1);
#endif
    (void)bench, (void)uris, (void)count;
    return true;
}

/* No backend has a part in it, so the crowds are tried on the first subject alone. */
static bool finish_gcbench(Bench *bench, const char *uri) {
    Results *results = &bench->results;
#ifdef HAVE_BOEHM
    if (!run(bench, uri, (Job){.subject = add_subject(results, "Boehm's collector", true)},
             work_gcbench_boehm))
        return false;
#endif
    return run(bench, uri, (Job){.subject = &results->subjects[0]}, work_gcbench_crowded);
}

/* The baselines use the first URI's disk, and each workload meets all subjects in a row. */
static bool run_all(Bench *bench, const char *const *uris, size_t count) {
    Results *results = &bench->results;
    bool ok = true;
    for (size_t i = 0; i < count; i++)
        add_subject(results,
                    uris == default_uris ? (const char *[]){"cpoms", "lmdb", "sqlite", "mem"}[i]
                                         : name_without_secrets(uris[i], i, &bench->names[i]),
                    false);
    for (size_t w = 0; ok && w < COUNT_OF(workloads); w++) {
        for (size_t i = 0; ok && is_wanted(bench, workloads[w].name) && i < count; i++)
            ok = run(bench, uris[i], (Job){.subject = &results->subjects[i], .kind = &tsp_parts},
                     workloads[w].run);
        for (size_t i = 0; ok && w == 0 && is_wanted(bench, "oo1") && i < COUNT_OF(baselines); i++)
            ok = run(bench, uris[0],
                     (Job){.subject = add_subject(results, baselines[i]->name, true),
                           .kind = baselines[i]},
                     work_oo1);
        if (ok && w == 0 && is_wanted(bench, "oo1"))
            ok = run_plain_postgres(bench, uris, count);
        if (ok && w == 0 && (is_wanted(bench, "oo1") || is_wanted(bench, "large")))
            ok = run(bench, uris[0], (Job){.subject = add_subject(results, "plain file", true)},
                     work_plain_file);
    }
    ok = ok && (!is_wanted(bench, "gcbench") || finish_gcbench(bench, uris[0]));
    cli_clear_progress();
    return ok;
}

static bool answers_agree(const Results *results) {
    for (Measure measure = 0; measure < MEASURE_COUNT; measure++) {
        const Subject *other, *dissenter = results_dissenter(results, measure, &other);
        if (dissenter)
            return !cli_fail("%s and %s give different answers in \"%s\"", other->name,
                             dissenter->name, measure_texts[measure].title);
    }
    return true;
}

static Measure find_measure(const char *name) {
    Measure measure = 0;
    while (measure < MEASURE_COUNT && strcmp(measure_texts[measure].name, name) != 0)
        measure++;
    return measure;
}

static int report(const Invocation *call, const Results *results) {
    const char *chart = cli_option(call, "--svg");
    if (chart && !results_reference(results, find_measure(chart)))
        return cli_fail("%s is not among the workloads that ran", chart);
    if (chart)
        report_svg(results, find_measure(chart));
    else
        (cli_option(call, "--json")   ? report_json
         : cli_option(call, "--csv")  ? report_csv
         : cli_option(call, "--html") ? report_html
                                      : report_table)(results);
    return fflush(stdout) == 0 ? CLI_SUCCESS
                               : cli_fail("cannot write the output: %s", strerror(errno));
}

static int read_options(const Invocation *call, Bench *bench) {
    Plan *plan = &bench->results.plan;
    const char *size = cli_option(call, "--oo7"), *chart = cli_option(call, "--svg");
    size_t known = 0;
    if (!cli_number(call, "--seed", &plan->seed) || !cli_number(call, "--parts", &plan->parts) ||
        !cli_number(call, "--runs", &plan->runs) || !cli_number(call, "--depth", &plan->tree_depth))
        return CLI_USAGE;
    if (plan->parts < FEWEST_PARTS || plan->parts > MOST_PARTS || plan->runs < 1 ||
        plan->runs > MOST_RUNS)
        return cli_misuse(call, "--parts is from %d to %d, and --runs from 1 to %d", FEWEST_PARTS,
                          MOST_PARTS, MOST_RUNS);
    if (plan->tree_depth < LEAST_DEPTH || plan->tree_depth > MOST_DEPTH)
        return cli_misuse(call, "--depth is from %d to %d", LEAST_DEPTH, MOST_DEPTH);
    if (size && strcmp(size, "small") != 0 && strcmp(size, "medium") != 0)
        return cli_misuse(call, "--oo7 is small or medium");
    for (size_t w = 0; w < COUNT_OF(workloads); w++)
        known += is_wanted(bench, workloads[w].name);
    if (known == 0)
        return cli_misuse(call, "--only takes oo1, upkeep, large, oo7 or gcbench");
    if (chart && find_measure(chart) == MEASURE_COUNT)
        return cli_misuse(call, "there is no measure \"%s\"; --csv shows their names", chart);
    if (!!chart + !!cli_option(call, "--json") + !!cli_option(call, "--csv") +
            !!cli_option(call, "--html") >
        1)
        return cli_misuse(call, "--json, --csv, --html and --svg exclude each other");
    plan->atomic_parts = size && strcmp(size, "medium") == 0 ? 200 : 20;
    plan->large_bytes = is_wanted(bench, "large") ? LARGE_BYTES : 0;
    return CLI_SUCCESS;
}

static int run_bench(const Invocation *call) {
    Bench bench = {
        .results.plan = {.seed = 1, .parts = 20000, .runs = 3, .tree_depth = USUAL_TREE_DEPTH},
        .only = cli_option(call, "--only")};
    const size_t size = (MOST_URIS + COUNT_OF(baselines) + 3) * sizeof(Subject);
    int status = read_options(call, &bench);
    if (status != CLI_SUCCESS)
        return status;
    bench.results.subjects =
        mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (bench.results.subjects == MAP_FAILED)
        return cli_fail("out of memory");
    cli_catch_interrupts();
    const bool ran = call->count > 0
                         ? run_all(&bench, (const char *const *)call->operands, (size_t)call->count)
                         : run_all(&bench, default_uris, COUNT_OF(default_uris));
    status = ran && answers_agree(&bench.results) ? report(call, &bench.results) : CLI_FAILURE;
    munmap(bench.results.subjects, size);
    return status;
}

static const Command bench_command = {
    .name = "bench",
    .operands = "[URI...]",
    .most = MOST_URIS,
    .run = run_bench,
    .summary = "Compare backends with each other, and with hand-written code",
    .details =
        "It works on scratch stores, in a new directory inside or beside each URI's path; by\n"
        "default all embedded backends, in the current directory. It fails if any two give\n"
        "different answers.",
    .example = "tsp bench --only oo1 lmdb:/tmp 'lmdb:/tmp?layers=acl'",
    .options = {{"--parts", "N", "the size of OO1: 20000 (default), 200000, 1000000 or another"},
                {"--oo7", "SIZE", "small (default) or medium"},
                {"--depth", "N", "of the trees of GCBench (default 16)"},
                {"--only", "NAME", "one workload: oo1, upkeep, large, oo7 or gcbench"},
                {"--runs", "N", "repeat each measurement (default 3)"},
                {"--seed", "N", "choose other graphs (default 1)"},
                {"--json", NULL, "print JSON"},
                {"--csv", NULL, "print CSV"},
                {"--html", NULL, "print a self-contained page of charts"},
                {"--svg", "MEASURE", "print one chart, such as oo1_traversal_warm"},
                {"--plugin", "LIB.so", "load an outside backend or layer"}}};

int main(int argc, char **argv) {
    static const Command *const commands[] = {&bench_command, NULL};
    static const Program program = {"tsp", "bench [URI...]", "Compares backends.",
                                    "",    commands,         true};
    return cli_main(&program, argc - 1, argv + 1);
}
