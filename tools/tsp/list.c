/* The ls command. */
#include "tools/common/print.h"
#include "tools/tsp/commands.h"
#include "tools/tsp/describe.h"
#include "tools/tsp/locate.h"
#include "tools/tsp/steps.h"

#include <inttypes.h>

typedef struct {
    const char *type;
    char class[CLASS_NAME_BYTES];
    bool has_size;
    tsp_Word size;
} Facts;

static Facts facts_of(tsp_Store s, tsp_Tagged value) {
    const tsp_Type type = tsp_typeOf(s, value);
    Facts facts = {describe_type(s, value),
                   .has_size = type == tsp_Type_RAW || type >= tsp_Type_STRING};
    facts.size = facts.has_size ? members_count(s, value) : 0;
    describe_class(s, value, facts.class);
    return members_are_denied(s) ? (Facts){.type = "denied"} : facts;
}

static void print_facts_as_json(const Facts *facts) {
    printf("\"type\":\"%s\"", facts->type);
    if (*facts->class) {
        fputs(",\"class\":", stdout);
        print_json_text(stdout, facts->class);
    }
    if (facts->has_size)
        printf(",\"size\":%" PRIu64, facts->size);
}

static void print_step(FILE *out, const void *context) {
    const Members *members = context;
    const Step step = step_to(members);
    members_are_denied(members->s); /* a key that cannot be read has a position */
    step_print(out, members->s, step);
}

static void print_key_as_json(const Members *members) {
    tsp_Store s = members->s;
    const tsp_Tagged key = members->cursor.key;
    const tsp_Type type = type_has_keys(members->type) ? tsp_typeOf(s, key) : tsp_Type_INTEGER;
    const void *text = type == tsp_Type_STRING ? tsp_openRead(s, key) : NULL;
    if (text) {
        print_json_string(stdout, text, tsp_nSlots(s, key));
        tsp_close(s, key);
    } else if (type == tsp_Type_INTEGER) {
        printf("%" PRId64,
               type_has_keys(members->type) ? tsp_toInteger(s, key) : (int64_t)members->passed - 1);
    } else {
        fputs("null", stdout);
    }
    members_are_denied(s);
}

static void print_row(const Facts *facts, const Members *members) {
    printf("%-8s %12s  ", facts->type, facts->has_size ? figure_of_count(facts->size).text : "-");
    if (members)
        print_step(stdout, members);
    if (members && type_has_keys(members->type) && step_to(members).kind == STEP_POSITION &&
        !members_are_denied(members->s)) {
        fputs("  (the key is ", stdout);
        describe_value(stdout, members->s, tsp_originalOf(members->s, members->cursor.key));
        members_are_denied(members->s);
        putchar(')');
    }
    if (*facts->class) {
        fputs("  (class ", stdout);
        print_name(stdout, facts->class);
        putchar(')');
    }
    putchar('\n');
}

static void list(tsp_Store s, tsp_Tagged value, uint64_t most, bool json) {
    const bool has_members = members_exist(s, value);
    if (tsp_lastError(s))
        return;
    const Facts whole = facts_of(s, value);
    if (json) {
        putchar('{');
        print_facts_as_json(&whole);
        fputs(",\"entries\":[", stdout);
    } else if (!has_members) {
        print_row(&whole, NULL);
    }
    for (Members members = members_of(s, value); has_members && members.passed < most &&
                                                 !tsp_lastError(s) && !ferror(stdout) &&
                                                 members_next(&members);) {
        const Facts facts = facts_of(s, members.cursor.value);
        if (tsp_lastError(s))
            return;
        if (!json) {
            print_row(&facts, &members);
            continue;
        }
        fputs(members.passed > 1 ? ",\n{\"key\":" : "\n{\"key\":", stdout);
        print_key_as_json(&members);
        fputs(",\"step\":", stdout);
        print_json_printed(stdout, print_step, &members);
        putchar(',');
        print_facts_as_json(&facts);
        putchar('}');
    }
    if (json && !tsp_lastError(s))
        puts("]}");
    else if (has_members && whole.size > most)
        printf("... and %s more\n", figure_of_count(whole.size - most).text);
}

static int run_list(const Invocation *call) {
    uint64_t most = UINT64_MAX;
    if (!cli_number(call, "--limit", &most))
        return CLI_USAGE;
    tsp_Store s = handle_read(call, call->operands[0]);
    const tsp_Tagged value = s ? locate_value(s, path_operand(call)) : tsp_NIL;
    if (s && !tsp_lastError(s))
        list(s, value, most, cli_option(call, "--json"));
    return handle_close(s, CLI_SUCCESS);
}

const Command ls_command = {
    .name = "ls",
    .operands = "STORE [PATH]",
    .fewest = 1,
    .most = 2,
    .run = run_list,
    .summary = "List the keys at a path, with their types and sizes",
    .details =
        "A container's size is its number of members, and a string's is its bytes.\n" PATH_HELP,
    .example = "tsp ls app.db /orders",
    .options = {{"--limit", "N", "stop after N keys"}, AS_OPTION, JSON_OPTION}};
