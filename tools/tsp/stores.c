/* Commands on whole stores: create, delete, upgrade, backends and gc. */
#include "tools/common/print.h"
#include "tools/tsp/commands.h"

#include <inttypes.h>

static int run_create(const Invocation *call) {
    return handle_publish(handle_draft(call, call->operands[0]), CLI_SUCCESS);
}

const Command create_command = {.name = "create",
                                .operands = "STORE",
                                .fewest = 1,
                                .most = 1,
                                .run = run_create,
                                .summary = "Create an empty store",
                                .details = "Its root is 0. A bare path makes an LMDB store.",
                                .example = "tsp create sqlite:app.db",
                                .options = {FORCE_OPTION}};

static int run_delete(const Invocation *call) {
    tsp_Error error;
    return tsp_deleteStore(call->operands[0], &error) ? CLI_SUCCESS : cli_fail("%s", error.message);
}

const Command delete_command = {.name = "delete",
                                .operands = "STORE",
                                .fewest = 1,
                                .most = 1,
                                .run = run_delete,
                                .summary = "Delete a store",
                                .details = "Only the store's own files are removed.",
                                .example = "tsp delete sqlite:app.db"};

static int run_upgrade(const Invocation *call) {
    tsp_Error error;
    return tsp_upgradeStore(call->operands[0], &error) ? CLI_SUCCESS
                                                       : cli_fail("%s", error.message);
}

const Command upgrade_command = {
    .name = "upgrade",
    .operands = "STORE",
    .fewest = 1,
    .most = 1,
    .run = run_upgrade,
    .summary = "Move a store to this release's layout",
    .details =
        "Earlier releases then refuse it. Close it everywhere first. It is safe to interrupt.",
    .example = "tsp upgrade 'postgresql://app@db.example/app?store=orders'"};

static int run_backends(const Invocation *call) {
    const bool json = cli_option(call, "--json");
    for (tsp_Word i = 0; tsp_backendScheme(i); i++) {
        if (json) {
            printf("%s{\"scheme\":\"%s\",\"summary\":", i == 0 ? "{\"backends\":[" : ",",
                   tsp_backendScheme(i));
            print_json_text(stdout, tsp_backendSummary(i));
            printf("}%s", tsp_backendScheme(i + 1) ? "" : "]}\n");
        } else {
            printf("%-11s %s\n", tsp_backendScheme(i), tsp_backendSummary(i));
        }
    }
    return CLI_SUCCESS;
}

const Command backends_command = {.name = "backends",
                                  .operands = "",
                                  .run = run_backends,
                                  .summary = "List the backends",
                                  .example = "tsp backends",
                                  .options = {JSON_OPTION}};

static int run_gc(const Invocation *call) {
    tsp_Store s = handle_write(call, call->operands[0]);
    if (!s)
        return CLI_FAILURE;
    const uint64_t before = tsp_statistic(s, tsp_Statistic_DISK_BYTES);
    if (tsp_compact(s)) {
        const uint64_t after = tsp_statistic(s, tsp_Statistic_DISK_BYTES);
        cli_clear_progress();
        if (cli_option(call, "--json"))
            printf("{\"disk_bytes_before\":%" PRIu64 ",\"disk_bytes\":%" PRIu64 "}\n", before,
                   after);
        else
            printf("%s before, %s now\n", figure_of_bytes(before).text,
                   figure_of_bytes(after).text);
    }
    return handle_close(s, CLI_SUCCESS);
}

const Command gc_command = {
    .name = "gc",
    .operands = "STORE",
    .fewest = 1,
    .most = 1,
    .run = run_gc,
    .summary = "Collect garbage, and shrink the files",
    .details = "It needs room for a copy of the live data. It is safe to interrupt.",
    .example = "tsp gc app.db",
    .options = {JSON_OPTION}};
