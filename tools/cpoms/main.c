/* The `cpoms` program. It also answers to a link with a tool's name. */
#include "backends/cpoms/admin.h"
#include "backends/cpoms/open.h"
#include "tools/cpoms/tools.h"

enum { BUFFER_BUDGET = 64 << 20, PEEK_ATTEMPTS = 3 };

const char *tool_directory = "";

static const Command *const tools[] = {&garbo_tool,     &metro_tool,
                                       &garbostat_tool, &precis_tool,
                                       &lsdb_tool,      &garbofixup_tool,
                                       &safecrack_tool, &restoredb_tool,
                                       &createdb_tool,  &rename_tool,
                                       &passwd_tool,    &chown_tool,
                                       &remove_tool,    NULL};

static const Program program = {
    .name = "cpoms",
    .usage = "[-d DIR] TOOL [OPTION...] [ARGUMENT...]",
    .summary = "Administers a CPOMS store: the one in DIR, or else in $PSDIR.",
    .epilogue = "`cpoms TOOL --help` gives options and an example, and `man cpoms` the details.\n"
                "Exit status: 0 for success, 1 for a failure, 2 for wrong usage.",
    .commands = tools};

static bool close_all(Cpoms *cpoms, void *context, tsp_Error *error) {
    (void)context, (void)error;
    open_close_after(cpoms, 0);
    return true;
}

static void warn(const tsp_Address *address, const tsp_Error *warning) {
    (void)address;
    cli_warn("warning: %s", warning->message);
}

int tool_run(const Invocation *call, ToolWork *work, bool creating) {
    const tsp_Address address = {.place = tool_directory,
                                 .readOnly = call->command == &lsdb_tool ||
                                             call->command == &garbostat_tool,
                                 .sync = tsp_TRUE,
                                 .cacheBytes = BUFFER_BUDGET};
    Cpoms cpoms;
    tsp_Error error, ignored;
    if (!*tool_directory && !getenv("PSDIR"))
        return cli_misuse(call,
                          "no store is given: put -d DIR before the tool's name, or set PSDIR");
    bool ok = cpoms_init(&cpoms, &address, creating, &error);
    cpoms.warn = warn;
    ok = ok && work(&cpoms, call, &error);
    if (cpoms.open.count > 0)
        open_with_directory(&cpoms, close_all, NULL, &ignored);
    if (!ok && creating)
        admin_remove_unused_store(&cpoms);
    const int status =
        ok ? CLI_SUCCESS
           : cli_fail("%s: %s", error_short_path(cpoms.psdir.path ? cpoms.psdir.path : "$PSDIR"),
                      error.message);
    cpoms_free(&cpoms);
    return status;
}

/* The two files can be replaced between our reads of them, which then do not match. */
bool tool_peek_directory(Cpoms *cpoms, tsp_Error *error) {
    for (int attempt = 0; attempt < PEEK_ATTEMPTS; attempt++)
        if (directory_read(&cpoms->directory, &cpoms->psdir, error))
            return true;
    return false;
}

int main(int argc, char **argv) {
    for (const Command *const *tool = tools; argc > 0 && *tool; tool++) {
        if (strcmp(basename(argv[0]), (*tool)->name) == 0) {
            argv[0] = basename(argv[0]);
            return cli_main(&program, argc, argv);
        }
    }
    const int skipped = argc > 2 && strcmp(argv[1], "-d") == 0 ? 3 : 1;
    if (skipped > 1)
        tool_directory = argv[2];
    return cli_main(&program, argc - skipped, argv + skipped);
}
