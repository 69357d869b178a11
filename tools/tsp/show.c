/* The commands that print objects: show and graph. Both number them breadth first from the root. */
#include "support/map.h"
#include "support/tagged.h"
#include "tools/tsp/commands.h"
#include "tools/tsp/describe.h"
#include "tools/tsp/locate.h"

#include <inttypes.h>

enum { DEFAULT_OBJECTS = 200, DEFAULT_SLOTS = 64 };

typedef struct {
    tsp_Store s;
    uint64_t most_objects, most_slots;
    DenseMap numbers; /* counting from 1 */
    uint32_t mentioned;
    Queue waiting;
} Tour;

typedef struct {
    void (*begin)(Tour *tour, tsp_Tagged root);
    void (*object)(Tour *tour, uint32_t number, tsp_OID oid);
    void (*end)(bool is_complete);
} Style;

static uint32_t number_of(Tour *tour, tsp_OID oid) {
    const uint32_t known = dense_get(&tour->numbers, tagged_number(oid));
    if (known != 0)
        return known - 1;
    if (!dense_put(&tour->numbers, tagged_number(oid), tour->mentioned + 1) ||
        !queue_push(&tour->waiting, oid))
        tsp_fail(tour->s, tsp_Failure_OUT_OF_MEMORY, "out of memory");
    return tour->mentioned++;
}

static tsp_Word slots_shown(const Tour *tour, tsp_OID oid) {
    return min64(tsp_nSlots(tour->s, oid), tour->most_slots);
}

static void text_value(Tour *tour, const char *before, tsp_Tagged value) {
    fputs(before, stdout);
    if (tsp_isOID(value))
        printf("#%" PRIu32, number_of(tour, value));
    else
        describe_immediate(stdout, tour->s, value);
}

static void text_begin(Tour *tour, tsp_Tagged root) {
    text_value(tour, "root ", root);
    putchar('\n');
}

static void text_object(Tour *tour, uint32_t number, tsp_OID oid) {
    tsp_Store s = tour->s;
    printf("#%" PRIu32 " ", number);
    describe_header(stdout, s, oid);
    if (tsp_getMeta(s, oid) != tsp_NIL)
        text_value(tour, ", meta ", tsp_getMeta(s, oid));
    putchar(':');
    if (format_is_tagged(tsp_getFormat(s, oid))) {
        for (tsp_Word i = 0; i < slots_shown(tour, oid); i++)
            text_value(tour, " ", tsp_getWord(s, oid, i));
        fputs(slots_shown(tour, oid) < tsp_nSlots(s, oid) ? " ..." : "", stdout);
    } else {
        putchar(' ');
        describe_data(stdout, s, oid, tour->most_slots);
    }
    putchar('\n');
}

static void text_end(bool is_complete) {
    if (!is_complete)
        puts("... and more; --all prints everything");
}

/* Many readers of JSON round integers of more than 53 bits, so those are strings. */
static void json_value(Tour *tour, const char *before, tsp_Tagged value) {
    if (tsp_isOID(value)) {
        printf("%s{\"object\":%" PRIu32 "}", before, number_of(tour, value));
        return;
    }
    const tsp_Value number = tsp_immediateToValue(tour->s, value);
    const char *quote = imaxabs(number) >> 53 ? "\"" : "";
    printf("%s%s%" PRId64 "%s", before, quote, number, quote);
}

static void json_begin(Tour *tour, tsp_Tagged root) {
    json_value(tour, "{\"root\":", root);
    fputs(",\"objects\":[", stdout);
}

static void json_object(Tour *tour, uint32_t number, tsp_OID oid) {
    tsp_Store s = tour->s;
    const tsp_Format format = tsp_getFormat(s, oid);
    printf("%s\n{\"format\":\"%s\",\"client_bits\":%" PRIu64 ",\"size\":%" PRIu64
           ",\"immutable\":%s",
           number > 0 ? "," : "", describe_base_format(format), format >> tsp_Format_CLIENT_SHIFT,
           tsp_nSlots(s, oid), tsp_isImmutable(s, oid) ? "true" : "false");
    json_value(tour, ",\"meta\":", tsp_getMeta(s, oid));
    fputs(",\"slots\":[", stdout);
    for (tsp_Word i = 0; i < slots_shown(tour, oid); i++) {
        if (format_is_tagged(format))
            json_value(tour, i > 0 ? "," : "", tsp_getWord(s, oid, i));
        else if (format_is_bytes(format))
            printf("%s%u", i > 0 ? "," : "", tsp_getByte(s, oid, i));
        else
            printf("%s\"0x%" PRIx64 "\"", i > 0 ? "," : "", tsp_getWord(s, oid, i));
    }
    fputs("]}", stdout);
}

static void json_end(bool is_complete) {
    printf("],\"complete\":%s}\n", is_complete ? "true" : "false");
}

static void dot_begin(Tour *tour, tsp_Tagged root) {
    puts("digraph store {\n  rankdir=LR;\n  node [shape=box, fontname=monospace];");
    fputs("  root [shape=plaintext, label=\"root", stdout);
    if (tsp_isImmediate(root))
        text_value(tour, " ", root);
    puts("\"];");
    if (tsp_isOID(root))
        printf("  root -> %" PRIu32 ";\n", number_of(tour, root));
}

/* The label is a description that is safe on a terminal, quoted again for Graphviz. */
static void dot_label(Tour *tour, tsp_OID oid) {
    tsp_Store s = tour->s;
    char *text = NULL;
    size_t size = 0;
    FILE *label = open_memstream(&text, &size);
    if (label) {
        describe_header(label, s, oid);
        fputc('\n', label);
        if (!format_is_tagged(tsp_getFormat(s, oid)))
            describe_data(label, s, oid, min64(tour->most_slots, DEFAULT_SLOTS));
        for (tsp_Word i = 0; format_is_tagged(tsp_getFormat(s, oid)) &&
                             i < min64(slots_shown(tour, oid), DEFAULT_SLOTS);
             i++) {
            const tsp_Tagged value = tsp_getWord(s, oid, i);
            fputs(i > 0 ? " " : "", label);
            if (tsp_isOID(value))
                fputc('*', label);
            else
                describe_immediate(label, s, value);
        }
    }
    if (!label || fclose(label) != 0)
        tsp_fail(s, tsp_Failure_OUT_OF_MEMORY, "out of memory");
    for (size_t i = 0; text && i < size; i++) {
        const char c = text[i];
        const char *escape = c == '\n'   ? "\\n"
                             : c == '"'  ? "\\\""
                             : c == '\\' ? "\\\\"
                             : c == '&'  ? "&amp;"
                                         : NULL;
        if (escape)
            fputs(escape, stdout);
        else
            putchar(c);
    }
    free(text);
}

static void dot_object(Tour *tour, uint32_t number, tsp_OID oid) {
    tsp_Store s = tour->s;
    printf("  %" PRIu32 " [label=\"#%" PRIu32 " ", number, number);
    dot_label(tour, oid);
    puts("\"];");
    if (tsp_isOID(tsp_getMeta(s, oid)))
        printf("  %" PRIu32 " -> %" PRIu32 " [label=meta, style=dashed];\n", number,
               number_of(tour, tsp_getMeta(s, oid)));
    for (tsp_Word i = 0; format_is_tagged(tsp_getFormat(s, oid)) && i < slots_shown(tour, oid); i++)
        if (tsp_isOID(tsp_getWord(s, oid, i)))
            printf("  %" PRIu32 " -> %" PRIu32 " [label=%" PRIu64 "];\n", number,
                   number_of(tour, tsp_getWord(s, oid, i)), i);
}

static void dot_end(bool is_complete) {
    puts(is_complete ? "}" : "  label=\"Only a part is shown; --all shows everything.\";\n}");
}

static int run_tour(const Invocation *call, const Style *style) {
    const bool all = cli_option(call, "--all");
    Tour tour = {.most_objects = all ? UINT64_MAX : DEFAULT_OBJECTS,
                 .most_slots = all ? UINT64_MAX : DEFAULT_SLOTS};
    if (!cli_number(call, "--limit", &tour.most_objects))
        return CLI_USAGE;
    tsp_Store s = tour.s = handle_read(call, call->operands[0]);
    const tsp_Tagged top = s ? locate_value(s, path_operand(call)) : tsp_NIL;
    if (!s || tsp_lastError(s))
        return handle_close(s, CLI_SUCCESS);
    uint32_t shown = 0;
    bool is_complete = true;
    style->begin(&tour, top);
    for (tsp_OID oid;
         shown < tour.most_objects && !ferror(stdout) && queue_pop(&tour.waiting, &oid);) {
        is_complete &= tsp_nSlots(s, oid) <= tour.most_slots;
        if (tsp_lastError(s))
            break;
        style->object(&tour, shown++, oid);
    }
    if (!tsp_lastError(s))
        style->end(is_complete && shown == tour.mentioned);
    dense_free(&tour.numbers);
    queue_free(&tour.waiting);
    return handle_close(s, CLI_SUCCESS);
}

static int run_show(const Invocation *call) {
    static const Style text = {text_begin, text_object, text_end};
    static const Style json = {json_begin, json_object, json_end};
    return run_tour(call, cli_option(call, "--json") ? &json : &text);
}

static int run_graph(const Invocation *call) {
    static const Style dot = {dot_begin, dot_object, dot_end};
    return run_tour(call, &dot);
}

#define LIMIT_OPTION                                                                               \
    { "--limit", "N", "stop after N objects (default 200)" }
#define ALL_OPTION                                                                                 \
    { "--all", NULL, "every object, and every slot rather than the first 64" }

const Command show_command = {
    .name = "show",
    .operands = "STORE [PATH]",
    .fewest = 1,
    .most = 2,
    .run = run_show,
    .summary = "Print objects, breadth first from the root or a path",
    .details =
        "#N is the Nth object printed, and TAGGED+N a format with the client bits N.\n" PATH_HELP,
    .example = "tsp show --limit 10 app.db",
    .options = {LIMIT_OPTION, ALL_OPTION, AS_OPTION, JSON_OPTION}};

const Command graph_command = {.name = "graph",
                               .operands = "STORE [PATH]",
                               .fewest = 1,
                               .most = 2,
                               .run = run_graph,
                               .summary = "Print the object graph for Graphviz",
                               .details = PATH_HELP,
                               .example = "tsp graph --limit 30 app.db | dot -Tsvg > app.svg",
                               .options = {LIMIT_OPTION, ALL_OPTION, AS_OPTION}};
