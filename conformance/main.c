/* The program behind `tsp conform`. */
#include "conformance/suite.h"
#include "tools/common/cli.h"
#include "tools/common/print.h"
#include "tools/common/scratch.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

typedef struct {
    uint64_t outcomes[SKIPPED + 1];
    uint64_t fault_points;
} Tally;

typedef struct {
    Setting setting;
    const char *only;
    bool json;
    FILE *notes; /* what failed or was skipped, to follow the table */
    Tally total;
    unsigned groups;
} Run;

static bool is_chosen(const Run *run, const Group *group, const Scenario *scenario) {
    return !run->only || strcmp(run->only, group->name) == 0 ||
           strcmp(run->only, scenario->name) == 0;
}

static int refuse_choice(const Invocation *call, const char *name) {
    char groups[512] = "";
    for (const Group *group = suite_groups; group->name; group++)
        snprintf(groups + strlen(groups), sizeof groups - strlen(groups), " %s", group->name);
    return cli_misuse(call, "there is no group or scenario called %s; the groups are%s", name,
                      groups);
}

static void add(Tally *tally, const Verdict *verdict) {
    tally->outcomes[verdict->outcome]++;
    tally->fault_points += verdict->fault_points;
}

static uint64_t count_of(const Tally *tally) {
    return tally->outcomes[PASSED] + tally->outcomes[FAILED] + tally->outcomes[SKIPPED];
}

static void note(const Run *run, const Group *group, const Scenario *scenario,
                 const Verdict *verdict) {
    static const char *const words[] = {"passed", "failed", "skipped"};
    if (run->json) {
        fprintf(run->notes,
                "%s\n{\"group\":\"%s\",\"name\":\"%s\",\"outcome\":\"%s\",\"fault_points\":%" PRIu64
                ",\"message\":",
                count_of(&run->total) > 0 ? "," : "", group->name, scenario->name,
                words[verdict->outcome], verdict->fault_points);
        print_json_text(run->notes, verdict->message);
        fputc('}', run->notes);
    } else if (verdict->outcome != PASSED) {
        fprintf(run->notes, "%s %s: %s\n    %s\n", words[verdict->outcome], group->name,
                scenario->name, verdict->message);
    }
}

static void print_tally(const Run *run, const char *name, const Tally *tally) {
    cli_clear_progress();
    if (run->json)
        printf("\"%s\":{\"passed\":%" PRIu64 ",\"failed\":%" PRIu64 ",\"skipped\":%" PRIu64
               ",\"fault_points\":%" PRIu64 "}",
               name, tally->outcomes[PASSED], tally->outcomes[FAILED], tally->outcomes[SKIPPED],
               tally->fault_points);
    else
        printf("%-14s %7" PRIu64 " %7" PRIu64 " %8" PRIu64 " %13s\n", name, tally->outcomes[PASSED],
               tally->outcomes[FAILED], tally->outcomes[SKIPPED],
               tally->fault_points ? figure_of_count(tally->fault_points).text : "-");
    fflush(stdout);
}

static void run_group(Run *run, const Group *group) {
    Tally tally = {0};
    for (const Scenario *scenario = group->scenarios; scenario->name; scenario++) {
        if (!is_chosen(run, group, scenario) || !cli_progress(group->name, count_of(&tally)))
            continue;
        const Verdict verdict = suite_run(&run->setting, scenario);
        note(run, group, scenario, &verdict);
        add(&tally, &verdict);
        add(&run->total, &verdict);
    }
    if (count_of(&tally) == 0 || cli_interrupted())
        return;
    if (run->groups++ == 0)
        fputs(run->json ? "{\"groups\":{"
                        : "group           passed  failed  skipped  fault points\n",
              stdout);
    else if (run->json)
        putchar(',');
    print_tally(run, group->name, &tally);
}

/* A place that cannot hold a store is one error, not a failure of every scenario. */
static bool can_create(const char *uri, tsp_Error *error) {
    Scratch scratch;
    char *probe = scratch_open(&scratch, uri, error) ? scratch_uri(&scratch, "probe", "") : NULL;
    tsp_Store s = probe ? tsp_draftStore(probe, tsp_FALSE, error) : NULL;
    const bool created = s != NULL;
    tsp_closeStore(s);
    free(probe);
    scratch_close(&scratch);
    return created;
}

static int report(const Run *run, const char *notes) {
    fputs(run->json ? "}," : "", stdout);
    print_tally(run, "total", &run->total);
    if (run->json)
        printf(",\"seed\":%" PRIu64 ",\"scenarios\":[%s]}\n", run->setting.seed, notes);
    else
        printf("%s%s\n%" PRIu64 " passed, %" PRIu64 " failed, %" PRIu64 " skipped\n",
               *notes ? "\n" : "", notes, run->total.outcomes[PASSED], run->total.outcomes[FAILED],
               run->total.outcomes[SKIPPED]);
    return run->total.outcomes[FAILED] > 0 ? CLI_FAILURE : CLI_SUCCESS;
}

static int run_conform(const Invocation *call) {
    Run run = {.setting = {.uri = call->operands[0],
                           .full = cli_option(call, "--full"),
                           .seed = 1,
                           .crash_command = cli_option(call, "--crash-server")},
               .only = cli_option(call, "--only"),
               .json = cli_option(call, "--json")};
    tsp_Error error = {tsp_Failure_OUT_OF_MEMORY, "out of memory"};
    char *notes = NULL;
    size_t size;
    if (!cli_number(call, "--seed", &run.setting.seed))
        return CLI_USAGE;
    cli_catch_interrupts();
    if (!can_create(run.setting.uri, &error))
        return cli_fail("%s", error.message);
    run.notes = open_memstream(&notes, &size);
    if (!run.notes)
        return cli_fail("out of memory");
    for (const Group *group = suite_groups; group->name; group++)
        run_group(&run, group);
    fclose(run.notes);
    const int status = cli_interrupted() ? CLI_FAILURE
                       : run.groups > 0  ? report(&run, notes)
                                         : refuse_choice(call, run.only);
    free(notes);
    return status;
}

static const Command conform_command = {
    .name = "conform",
    .operands = "URI",
    .fewest = 1,
    .most = 1,
    .run = run_conform,
    .summary = "Run the conformance suite on a backend",
    .details =
        "It works on scratch stores, in a new directory inside or beside the URI's path, and\n"
        "touches nothing else. The URI's options apply to all of them.",
    .example = "tsp conform --plugin ./libflat.so flat:/tmp",
    .options = {
        {"--plugin", "LIB.so", "load an outside backend or layer"},
        {"--only", "NAME", "run one group, or one scenario"},
        {"--full", NULL, "try every fault point and the largest sizes; takes many minutes"},
        {"--seed", "N", "choose other random programs and samples (default 1)"},
        {"--crash-server", "COMMAND", "a shell command that kills the server, which comes back"},
        {"--json", NULL, "print the report as JSON"}}};

int main(int argc, char **argv) {
    static const Command *const commands[] = {&conform_command, NULL};
    static const Program program = {"tsp", "conform URI", "Runs the conformance suite.",
                                    "",    commands,      true};
    return cli_main(&program, argc - 1, argv + 1);
}
