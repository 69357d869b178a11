/* The du command, and its reports as text and as JSON. */
#include "tools/common/print.h"
#include "tools/tsp/commands.h"
#include "tools/tsp/locate.h"
#include "tools/tsp/treemap.h"

#include <inttypes.h>
#include <string.h>

enum { USUAL_DEPTH = 2, USUAL_PARTS = 10, DEPTH_IN_HTML = 4, PARTS_IN_HTML = 20 };

static void print_amount(Amount amount, uint64_t whole) {
    printf("%11s %5.1f%% %13s  ", figure_of_bytes(amount.bytes).text,
           whole > 0 ? 100.0 * (double)amount.bytes / (double)whole : 0,
           figure_of_count(amount.objects).text);
}

static void print_heading(const char *title) {
    printf("%11s %6s %13s  %s\n", "bytes", "share", "objects", title);
}

/* NOLINTNEXTLINE(misc-no-recursion): to the chosen depth */
static void print_part(const Trail *trail, uint64_t whole, int depth) {
    const Part *part = trail->part;
    print_amount(part->amount, whole);
    printf("%*s", 2 * depth, "");
    usage_print_path(stdout, trail);
    if (part->step.kind == STEP_ANY)
        printf("  (%s more)", figure_of_count(part->count).text);
    putchar('\n');
    for (size_t i = 0; i < part->parts.count; i++)
        print_part(&(Trail){trail->s, trail->start, trail, &part->parts.items[i]}, whole,
                   depth + 1);
    if (part->rest)
        print_part(&(Trail){trail->s, trail->start, trail, part->rest}, whole, depth + 1);
}

static void print_text(const Usage *usage, const Trail *top) {
    const uint64_t whole = usage->top.amount.bytes;
    PartKind kinds[PART_KINDS];
    print_heading("part");
    print_part(top, whole, 0);
    putchar('\n');
    print_heading("type");
    for (size_t i = 0, count = usage_order_kinds(usage, kinds); i < count; i++) {
        print_amount(usage->kinds[kinds[i]], whole);
        puts(part_kind_name(kinds[i]));
    }
    if (usage->classes.count > 0) {
        putchar('\n');
        print_heading("class (instances)");
    }
    for (size_t i = 0; i < usage->classes.count; i++) {
        print_amount(usage->classes.items[i].amount, whole);
        print_name(stdout, usage->classes.items[i].name);
        printf(" (%s)\n", figure_of_count(usage->classes.items[i].instances).text);
    }
    if (!usage->is_whole)
        return;
    const uint64_t stored = whole + usage->layers.bytes + usage->garbage.bytes;
    printf("\n%11s %6s %13s  held by (the files take %s)\n", "bytes", "share", "objects",
           figure_of_bytes(usage->disk_bytes).text);
    print_amount(usage->top.amount, stored);
    puts("the root");
    if (*tsp_layers(top->s)) {
        print_amount(usage->layers, stored);
        printf("only %s\n", usage_name_layers(top->s));
    }
    print_amount(usage->garbage, stored);
    puts("nothing: garbage, which `tsp gc` frees");
}

static void json_amount(const char *before, Amount amount) {
    printf("%s\"bytes\":%" PRIu64 ",\"objects\":%" PRIu64, before, amount.bytes, amount.objects);
}

/* NOLINTNEXTLINE(misc-no-recursion): to the chosen depth */
static void json_part(const Trail *trail) {
    const Part *part = trail->part;
    fputs("\"path\":", stdout);
    print_json_printed(stdout, usage_print_path, trail);
    printf(",\"type\":\"%s\",\"count\":%" PRIu64, part->type, part->count);
    json_amount(",", part->amount);
    fputs(",\"parts\":[", stdout);
    for (size_t i = 0; i < part->parts.count; i++) {
        fputs(i > 0 ? ",\n{" : "\n{", stdout);
        json_part(&(Trail){trail->s, trail->start, trail, &part->parts.items[i]});
        putchar('}');
    }
    fputs(part->rest ? "],\"rest\":{" : "]", stdout);
    if (part->rest) {
        json_part(&(Trail){trail->s, trail->start, trail, part->rest});
        putchar('}');
    }
}

static void print_json(const Usage *usage, const Trail *top) {
    PartKind kinds[PART_KINDS];
    putchar('{');
    json_part(top);
    fputs(",\n\"types\":[", stdout);
    for (size_t i = 0, count = usage_order_kinds(usage, kinds); i < count; i++) {
        printf("%s{\"type\":\"%s\"", i > 0 ? "," : "", part_kind_name(kinds[i]));
        json_amount(",", usage->kinds[kinds[i]]);
        putchar('}');
    }
    fputs("],\n\"classes\":[", stdout);
    for (size_t i = 0; i < usage->classes.count; i++) {
        printf("%s{\"instances\":%" PRIu64 ",\"class\":", i > 0 ? "," : "",
               usage->classes.items[i].instances);
        print_json_text(stdout, usage->classes.items[i].name);
        json_amount(",", usage->classes.items[i].amount);
        putchar('}');
    }
    printf("],\"denied_objects\":%" PRIu64, usage->denied);
    if (usage->is_whole) {
        json_amount(",\"savepoints\":{", usage->layers);
        json_amount("},\"garbage\":{", usage->garbage);
        printf("},\"disk_bytes\":%" PRIu64, usage->disk_bytes);
    }
    puts("}");
}

static Amount difference(tsp_Store s, tsp_Statistic bytes, tsp_Statistic objects, Amount less) {
    return (Amount){tsp_statistic(s, bytes) - less.bytes, tsp_statistic(s, objects) - less.objects};
}

/* A check has counted all that is stored, and all that is reached with the layers' help. */
static void measure_the_rest(tsp_Store s, Usage *usage) {

    const Amount reached =
        difference(s, tsp_Statistic_REACHABLE_BYTES, tsp_Statistic_REACHABLE_OBJECTS, (Amount){0});
    if (*tsp_layers(s))
        usage->layers = difference(s, tsp_Statistic_REACHABLE_BYTES,
                                   tsp_Statistic_REACHABLE_OBJECTS, usage->top.amount);
    usage->garbage =
        difference(s, tsp_Statistic_STORED_BYTES, tsp_Statistic_STORED_OBJECTS, reached);
    usage->disk_bytes = tsp_statistic(s, tsp_Statistic_DISK_BYTES);
    usage->is_whole = true;
}

static int run_du(const Invocation *call) {
    const bool html = cli_option(call, "--html"), json = cli_option(call, "--json");
    const char *path = path_operand(call) ? path_operand(call) : "/";
    uint64_t depth = html ? DEPTH_IN_HTML : USUAL_DEPTH, parts = html ? PARTS_IN_HTML : USUAL_PARTS;
    Usage usage = {.denied = 0};
    if (!cli_number(call, "--depth", &depth) || !cli_number(call, "--limit", &parts))
        return CLI_USAGE;
    if (depth > USAGE_DEEPEST || parts == 0)
        return cli_misuse(call, "--depth is at most %d, and --limit at least 1", USAGE_DEEPEST);
    if (html && json)
        return cli_misuse(call, "--html and --json exclude each other");
    tsp_Store s = handle_read_once(call, call->operands[0]);
    const tsp_Tagged top = s ? locate_value(s, path) : tsp_NIL;
    if (!s || tsp_lastError(s))
        return handle_close(s, CLI_SUCCESS);
    const bool is_whole = strcmp(path, "/") == 0 && !cli_option(call, "--as") &&
                          !uri_has_option(call->operands[0], "at");
    if (is_whole && tsp_check(s, NULL) > 0)
        tsp_fail(s, tsp_Failure_CORRUPT, "the store is damaged; `tsp check` says where");
    if (!tsp_lastError(s))
        usage_measure(s, top, (unsigned)depth, (size_t)min64(parts, SIZE_MAX), &usage);
    if (!tsp_lastError(s) && is_whole)
        measure_the_rest(s, &usage);
    cli_clear_progress();
    if (!tsp_lastError(s))
        (html   ? treemap_print
         : json ? print_json
                : print_text)(&usage, &(Trail){s, path, NULL, &usage.top});
    if (!tsp_lastError(s) && usage.denied > 0)
        cli_warn(
            "%s objects that the principal may not read are left out, with what is behind them",
            figure_of_count(usage.denied).text);
    usage_free(&usage);
    return handle_close(s, CLI_SUCCESS);
}

const Command du_command = {
    .name = "du",
    .operands = "STORE [PATH]",
    .fewest = 1,
    .most = 2,
    .run = run_du,
    .summary = "Show where the bytes are: by part, by type and by class",
    .details =
        "A shared object is counted once. For a whole store it also gives what only savepoints\n"
        "hold, and the garbage.\n" PATH_HELP,
    .example = "tsp du --html app.db > usage.html",
    .options = {{"--depth", "N", "levels of parts (default 2, and 4 in HTML)"},
                {"--limit", "N", "the largest N parts of each (default 10, and 20 in HTML)"},
                {"--html", NULL, "print a page with a treemap, which needs no other file"},
                AS_OPTION,
                JSON_OPTION}};
