/* The commands that read a whole store: check and stat. */
#include "tools/common/print.h"
#include "tools/tsp/commands.h"

#include <errno.h>
#include <inttypes.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

enum { MOST_PROBLEMS_SHOWN = 100 };

typedef struct {
    bool json;
    uint64_t problems;
} Report;

static void print_problem(Report *report, const char *problem) {
    cli_clear_progress();
    if (++report->problems > MOST_PROBLEMS_SHOWN)
        return;
    if (report->json) {
        fputs(report->problems > 1 ? "," : "{\"problems\":[", stdout);
        print_json_text(stdout, problem);
    } else {
        printf("%s\n", problem);
    }
}

static void on_problem(tsp_Store s, const char *problem) {
    print_problem(tsp_getClientData(s), problem);
}

static void end_report(const Report *report, uint64_t objects) {
    cli_clear_progress();
    if (report->json)
        printf("%s],\"problem_count\":%" PRIu64 ",\"stored_objects\":%" PRIu64 ",\"ok\":%s}\n",
               report->problems > 0 ? "" : "{\"problems\":[", report->problems, objects,
               report->problems > 0 ? "false" : "true");
    else if (report->problems == 0)
        printf("ok: %s objects\n", figure_of_count(objects).text);
}

static int print_verdict(const Report *report, uint64_t objects) {
    end_report(report, objects);
    if (report->problems == 0)
        return CLI_SUCCESS;
    return cli_fail("the store is damaged: %s problem%s; `tsp dump --salvage` rescues the rest",
                    figure_of_count(report->problems).text, report->problems == 1 ? "" : "s");
}

static int check_store(const Invocation *call) {
    Report report = {.json = cli_option(call, "--json")};
    tsp_Error error;
    tsp_Store s = handle_try_read(call, call->operands[0], "ro", &error);
    if (!s && error.code != tsp_Failure_CORRUPT)
        return cli_fail("%s", error.message);
    if (!s) {
        if (report.json) {
            print_problem(&report, error.message);
            end_report(&report, 0);
        }
        return cli_fail("%s", error.message);
    }
    tsp_setClientData(s, &report);
    tsp_check(s, on_problem);
    if (tsp_lastError(s) && report.problems == 0)
        return handle_close(s, CLI_SUCCESS);
    if (tsp_lastError(s))
        print_problem(&report, tsp_lastError(s)->message);
    return handle_close(s, print_verdict(&report, tsp_statistic(s, tsp_Statistic_STORED_OBJECTS)));
}

static bool is_crash(int status) {
    static const int crashes[] = {SIGSEGV, SIGBUS, SIGABRT, SIGFPE, SIGILL};
    for (size_t i = 0; WIFSIGNALED(status) && i < sizeof crashes / sizeof *crashes; i++)
        if (WTERMSIG(status) == crashes[i])
            return true;
    return false;
}

/* LMDB trusts its own pages, and damage to them can crash it. So the check runs in a child. */
static int run_check(const Invocation *call) {
    Report report = {.json = cli_option(call, "--json")};
    int status;
    const pid_t child = fork();
    if (child == 0) {
        static char output[1 << 17]; /* holds any report, so that a crash prints no half of one */
        setvbuf(stdout, output, _IOFBF, sizeof output);
        setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
        prctl(PR_SET_PDEATHSIG, SIGTERM);
        return check_store(call);
    }
    if (child < 0 || waitpid(child, &status, 0) != child)
        return cli_fail("cannot run the check: %s", strerror(errno));
    if (!is_crash(status))
        return WIFEXITED(status) ? WEXITSTATUS(status) : CLI_FAILURE;
    print_problem(&report, "the database engine's own pages are damaged: reading them crashed it");
    return print_verdict(&report, 0);
}

const Command check_command = {
    .name = "check",
    .operands = "STORE",
    .fewest = 1,
    .most = 1,
    .run = run_check,
    .summary = "Verify every checksum and reference",
    .details = "It names what is damaged, up to 100 problems, and then exits with status 1.",
    .example = "tsp check app.db",
    .options = {JSON_OPTION}};

static void begin_json_statistics(tsp_Store s, uint64_t disk) {
    printf("{\"scheme\":\"%s\",\"layers\":[", tsp_storeScheme(s));
    for (const char *name = tsp_layers(s); *name; name += *name == ',') {
        const size_t length = strcspn(name, ",");
        printf("\"%.*s\"%s", (int)length, name, name[length] ? "," : "");
        name += length;
    }
    printf("],\"disk_bytes\":%" PRIu64, disk);
}

static void print_statistics(tsp_Store s, bool json) {
    const uint64_t disk = tsp_statistic(s, tsp_Statistic_DISK_BYTES);
    const uint64_t objects = tsp_statistic(s, tsp_Statistic_STORED_OBJECTS);
    const uint64_t bytes = tsp_statistic(s, tsp_Statistic_STORED_BYTES);
    const uint64_t live_objects = tsp_statistic(s, tsp_Statistic_REACHABLE_OBJECTS);
    const uint64_t live_bytes = tsp_statistic(s, tsp_Statistic_REACHABLE_BYTES);
    const struct {
        const char *name;
        uint64_t objects, bytes;
    } rows[] = {{"stored", objects, bytes},
                {"reachable", live_objects, live_bytes},
                {"garbage", objects - live_objects, bytes - live_bytes}};
    cli_clear_progress();
    if (json)
        begin_json_statistics(s, disk);
    else
        printf("backend    %s\nlayers     %s\non disk    %s\n", tsp_storeScheme(s),
               *tsp_layers(s) ? tsp_layers(s) : "none", figure_of_bytes(disk).text);
    for (size_t i = 0; i < sizeof rows / sizeof *rows; i++) {
        if (json)
            printf(",\"%s_objects\":%" PRIu64 ",\"%s_bytes\":%" PRIu64, rows[i].name,
                   rows[i].objects, rows[i].name, rows[i].bytes);
        else
            printf("%-10s %s objects, %s of slots\n", rows[i].name,
                   figure_of_count(rows[i].objects).text, figure_of_bytes(rows[i].bytes).text);
    }
    if (json)
        puts("}");
}

static int run_stat(const Invocation *call) {
    tsp_Store s = handle_read(call, call->operands[0]);
    if (s && tsp_check(s, NULL) > 0)
        return handle_close(s, cli_fail("the store is damaged; `tsp check` says where"));
    if (s && !tsp_lastError(s))
        print_statistics(s, cli_option(call, "--json"));
    return handle_close(s, CLI_SUCCESS);
}

const Command stat_command = {.name = "stat",
                              .operands = "STORE",
                              .fewest = 1,
                              .most = 1,
                              .run = run_stat,
                              .summary = "Print sizes, and how much is garbage",
                              .example = "tsp stat --json app.db",
                              .options = {JSON_OPTION}};
