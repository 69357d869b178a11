/* The command server, which operates tsp-bagd. */
#include "support/array.h"
#include "support/text.h"
#include "tools/common/print.h"
#include "tools/tsp/commands.h"

#include <inttypes.h>
#include <string.h>
#include <tsp/bags.h>

enum { MOST_COLUMNS = 40 };

static const struct {
    const char *name;
    tsp_BagReport report;
} reports[] = {{"status", tsp_BagReport_SERVER},   {"directories", tsp_BagReport_DIRECTORIES},
               {"stores", tsp_BagReport_STORES},   {"bags", tsp_BagReport_BAGS},
               {"clients", tsp_BagReport_CLIENTS}, {"locks", tsp_BagReport_LOCKS},
               {"handles", tsp_BagReport_HANDLES}};

/* The rows gather in memory, so that a failure prints none and columns can be aligned. Cells of a
 * table end in tabs, which no printed name has. */
typedef struct {
    FILE *out;
    uint64_t count;
} Rows;

static void add_json_row(void *data, const tsp_BagField *fields, int count) {
    Rows *rows = data;
    fputs(rows->count++ > 0 ? ",{" : "{", rows->out);
    for (int i = 0; i < count; i++) {
        print_json_text(rows->out, fields[i].name);
        fputc(':', rows->out);
        if (fields[i].text)
            print_json_text(rows->out, fields[i].text);
        else
            fprintf(rows->out, "%" PRId64, fields[i].number);
        fputc(i + 1 < count ? ',' : '}', rows->out);
    }
}

static void add_table_row(void *data, const tsp_BagField *fields, int count) {
    Rows *rows = data;
    for (int i = 0; rows->count == 0 && i < count; i++) {
        print_name(rows->out, fields[i].name);
        fputc(i + 1 < count ? '\t' : '\n', rows->out);
    }
    rows->count++;
    for (int i = 0; i < count; i++) {
        if (fields[i].text)
            print_name(rows->out, fields[i].text);
        else if (strstr(fields[i].name, "bytes") && fields[i].number >= 0)
            fputs(figure_of_bytes((uint64_t)fields[i].number).text, rows->out);
        else
            fprintf(rows->out, "%" PRId64, fields[i].number);
        fputc(i + 1 < count ? '\t' : '\n', rows->out);
    }
}

/* The first pass measures the columns. */
static void print_table(const char *text) {
    size_t widths[MOST_COLUMNS] = {0};
    for (int pass = 0; pass < 2; pass++) {
        size_t column = 0;
        for (const char *at = text; *at; at++) {
            const size_t length = strcspn(at, "\t\n");
            widths[column] = max64(widths[column], length);
            if (pass > 0 && at[length] == '\t')
                printf("%-*.*s  ", (int)widths[column], (int)length, at);
            else if (pass > 0)
                printf("%.*s\n", (int)length, at);
            at += length;
            column = *at == '\t' ? min64(column + 1, MOST_COLUMNS - 1) : 0;
        }
    }
}

static int fail(const Invocation *call, tsp_Bags b) {
    return cli_fail("%s: %s", call->operands[0], tsp_bagMessage(b));
}

static int print_report(const Invocation *call, tsp_Bags b, size_t which) {
    const bool json = cli_option(call, "--json");
    char *text = NULL;
    size_t size;
    Rows rows = {open_memstream(&text, &size), 0};
    if (!rows.out)
        return cli_fail("out of memory");
    const int status =
        tsp_reportBags(b, reports[which].report, json ? add_json_row : add_table_row, &rows);
    const bool has_failed = ferror(rows.out), is_whole = fclose(rows.out) == 0 && !has_failed;
    if (status == 0 && is_whole && !json)
        print_table(text);
    else if (status == 0 && is_whole && reports[which].report == tsp_BagReport_SERVER)
        puts(text);
    else if (status == 0 && is_whole)
        printf("{\"%s\":[%s]}\n", reports[which].name, text);
    free(text);
    return status < 0 ? fail(call, b) : is_whole ? CLI_SUCCESS : cli_fail("out of memory");
}

typedef struct {
    const char *path;
    int64_t count, found;
} Lookup;

static void match_path(void *data, const tsp_BagField *fields, int count) {
    Lookup *lookup = data;
    for (int i = 0; i < count; i++)
        if (fields[i].text && !strcmp(fields[i].name, "path") &&
            !strcmp(fields[i].text, lookup->path))
            lookup->found = lookup->count;
    lookup->count++;
}

static int move_bags(const Invocation *call, tsp_Bags b, int64_t (*change)(tsp_Bags, int64_t)) {
    Lookup lookup = {change ? call->operands[2] : "", 0, -1};
    uint64_t number;
    if (change && tsp_reportBags(b, tsp_BagReport_DIRECTORIES, match_path, &lookup) < 0)
        return fail(call, b);
    if (change && lookup.found < 0 && text_to_number(lookup.path, false, &number))
        lookup.found = (int64_t)number;
    if (change && lookup.found < 0)
        return cli_fail(
            "the server has no directory %s; give its number, or its path in server.cfg",
            lookup.path);
    const int64_t moves = change ? change(b, lookup.found) : tsp_rebalanceBags(b);
    if (moves < 0)
        return fail(call, b);
    if (cli_option(call, "--json"))
        printf("{\"moved_bags\":%" PRId64 "}\n", moves);
    else
        printf("%" PRId64 " %s moved\n", moves, moves == 1 ? "bag" : "bags");
    return CLI_SUCCESS;
}

static int run_server(const Invocation *call) {
    const char *socket = call->operands[0], *action = call->operands[1];
    int64_t (*const change)(tsp_Bags, int64_t) = strcmp(action, "drain") == 0    ? tsp_drainBags
                                                 : strcmp(action, "refill") == 0 ? tsp_refillBags
                                                                                 : NULL;
    size_t which = 0;
    while (which < COUNT_OF(reports) && strcmp(action, reports[which].name) != 0)
        which++;
    if (which == COUNT_OF(reports) && !change && strcmp(action, "rebalance") != 0)
        return cli_misuse(call, "there is no action \"%s\"", action);
    if (call->count != (change ? 3 : 2))
        return cli_misuse(call, "%s %s directory", action, change ? "needs a" : "takes no");
    tsp_Bags b = tsp_newBags();
    if (!b)
        return cli_fail("out of memory");
    socket += strncmp(socket, "bags:", strlen("bags:")) == 0 ? strlen("bags:") : 0;
    const int status = tsp_openConnection(b, socket, 0) < 0 ? fail(call, b)
                       : which < COUNT_OF(reports)          ? print_report(call, b, which)
                                                            : move_bags(call, b, change);
    tsp_freeBags(b);
    return status;
}

const Command server_command = {
    .name = "server",
    .operands = "SOCKET ACTION [DIRECTORY]",
    .fewest = 2,
    .most = 3,
    .run = run_server,
    .summary = "Inspect a bag server, drain a directory, or rebalance",
    .details =
        "SOCKET is that of tsp-bagd, or the directory that has it. The reports are status,\n"
        "directories, stores, bags, clients, handles and locks. `drain` empties a directory and\n"
        "keeps it empty, `refill` takes it back into use, and `rebalance` evens them all out.\n"
        "A DIRECTORY is its number, or its path as in server.cfg. Clients go on, and it is safe\n"
        "to interrupt.",
    .example = "tsp server data drain /mnt/b/bags",
    .options = {JSON_OPTION}};
