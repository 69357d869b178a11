/* The tools garbo and metro. */
#include "tools/common/print.h"
#include "tools/cpoms/garbo.h"
#include "tools/cpoms/report.h"
#include "tools/cpoms/tools.h"

#include <inttypes.h>
#include <limits.h>

static bool json;
static unsigned reported, skipped;

static void announce(const char *action, const char *name) {
    cli_clear_progress();
    fprintf(json ? stderr : stdout, "%s %s\n", action, name);
}

static void on_done(const Database *db, uint64_t before, const Statistics *figures) {
    const FileName suffix = layout_file_name("", db->number);
    const uint64_t after = figures ? (uint64_t)db->root.data_size + db->root.index_size : 0;
    cli_clear_progress();
    if (json) {
        printf("%s\n{\"suffix\":\"%s\",\"bytes_before\":%" PRIu64 ",\"bytes\":%" PRIu64
               ",\"statistics\":",
               reported++ ? "," : "{\"databases\":[", suffix.text, before, after);
        if (figures)
            report_json(figures);
        fputs(figures ? "}" : "null}", stdout);
        return;
    }
    printf("%s ", suffix.text);
    print_json_text(stdout, db->name);
    if (!figures)
        printf(": deleted, 100%% reclaimed (%s)\n", figure_of_bytes(before).text);
    else if (figures->made_by == MADE_BY_METRO)
        printf(": snapshot in SNAP%s\n", suffix.text);
    else
        printf(": %.0f%% reclaimed (%s to %s)\n", 100 * (1 - (double)after / (double)before),
               figure_of_bytes(before).text, figure_of_bytes(after).text);
    fflush(stdout);
}

static void on_skipped(const Database *db, const char *reason) {
    skipped++;
    cli_warn("skipped %s \"%s\": %s", layout_file_name("", db->number).text, db->name, reason);
}

static bool collect(Cpoms *cpoms, const Invocation *call, tsp_Error *error) {
    const Garbo garbo = {.is_metro = call->command == &metro_tool,
                         .names = call->operands,
                         .count = call->count,
                         .names_are_suffixes = cli_option(call, "-o"),
                         .done = on_done,
                         .skipped = on_skipped,
                         .proceed = cli_progress};
    cpoms->psdir.announce = cli_option(call, "-f") ? announce : NULL;
    return garbo_run(cpoms, &garbo, error) || error_prefix(error, "%s", call->command->name);
}

static int run_collector(const Invocation *call) {
    const bool all = cli_option(call, "-a");
    if (all == (call->count > 0) || (all && cli_option(call, "-o")))
        return cli_misuse(call, "give either -a, or names, or -o and suffixes");
    json = cli_option(call, "--json");
    cli_catch_interrupts();
    const int status = tool_run(call, collect, false);
    if (json)
        puts(reported ? "]}" : "{\"databases\":[]}");
    return skipped > 0 ? CLI_FAILURE : status;
}

#define COLLECTOR_OPTIONS                                                                          \
    {                                                                                              \
        {"-f", NULL, "announce file operations"}, {"-a", NULL, "all databases"},                   \
            {"-o", NULL, "the arguments are suffixes, as lsdb shows them"}, {                      \
            "--json", NULL, "print the results and statistics as JSON"                             \
        }                                                                                          \
    }

const Command garbo_tool = {.name = "garbo",
                            .operands = "[NAME...]",
                            .most = INT_MAX,
                            .run = run_collector,
                            .summary = "Collect the garbage of databases",
                            .details = "It needs the store to itself, and is safe to interrupt. "
                                       "Statistics build up in STAT\nfiles.",
                            .example = "cpoms -d store garbo -a",
                            .options = COLLECTOR_OPTIONS};

const Command metro_tool = {.name = "metro",
                            .operands = "[NAME...]",
                            .most = INT_MAX,
                            .run = run_collector,
                            .summary = "Take a snapshot of statistics, and change nothing",
                            .details = "It writes SNAP files, and will not overwrite one.",
                            .example = "cpoms -d store metro main",
                            .options = COLLECTOR_OPTIONS};
