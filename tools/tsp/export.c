/* The commands export and get: dynamic values as JSON.
 *
 * It walks the graph twice. The first walk visits each object once, to prove that JSON can hold it
 * and to work out how much it would print; so a refusal is quick, and prints nothing. It keeps a
 * few bits for each object: what is light is weighed again if it is shared. */
#include "support/checksum.h"
#include "support/map.h"
#include "support/tagged.h"
#include "tools/common/print.h"
#include "tools/tsp/atoms.h"
#include "tools/tsp/commands.h"
#include "tools/tsp/locate.h"

#include <errno.h>
#include <inttypes.h>
#include <math.h>
#include <string.h>
#include <tsp/value.h>

#define HEAVIEST (UINT64_MAX / 4)

/* Sharing may multiply the output by this factor, or up to this size. */
enum { MOST_EXPANSION = 100, HARMLESS_BYTES = 64 << 20 };
enum {
    VALUE_WEIGHT = 8,
    HEAVIEST_UNREMEMBERED = 1024,
    DEEPEST_INDENT = 64,
    PROGRESS_INTERVAL = 8192
};

typedef struct {
    Members members;
    bool is_array, is_set, is_repeat;
    uint64_t weight;
} Frame;

typedef struct {
    tsp_Store s;
    ARRAY_OF(Frame) stack;
    Map weights;   /* roughly the bytes that an object prints as */
    Map key_texts; /* checksums of atoms that are keys, each seeded by its map */
    uint64_t distinct_weight, values;
    Bitset seen, under_way;
    bool pretty, lines, is_lenient;
} Export;

static void cannot_hold(tsp_Store s, const char *what) {
    tsp_fail(s, tsp_Failure_UNSUPPORTED, "JSON cannot hold %s; `tsp dump` can write any graph",
             what);
}

/* JSON has no integer keys, and a map with just the keys 1 to n is closest to an array. */
static bool is_array(tsp_Store s, tsp_OID container, tsp_Type type) {
    if (type != tsp_Type_MAP)
        return type == tsp_Type_LIST;
    const tsp_Word count = tsp_mapCount(s, container);
    tsp_Word found = 0;
    while (found < count && tsp_mapGet(s, container, tsp_integerKey((int64_t)found + 1), NULL))
        found++;
    return found == count && count > 0;
}

static bool enter(Export *e, tsp_OID container, tsp_Type type) {
    const bool is_set = type == tsp_Type_MAP && atom_marks_set(e->s, container);
    const bool as_array = is_set || is_array(e->s, container, type);
    if (!array_push(&e->stack, (Frame){.members = members_of(e->s, container),
                                       .is_array = as_array,
                                       .is_set = is_set,
                                       .weight = VALUE_WEIGHT}))
        tsp_fail(e->s, tsp_Failure_OUT_OF_MEMORY, "out of memory");
    return as_array;
}

static bool advance(Export *e, Frame *frame) {
    Members *members = &frame->members;
    if (++e->values % PROGRESS_INTERVAL == 0)
        tsp_reportProgress(e->s, "exporting values", e->values);
    if (members->type == tsp_Type_MAP && frame->is_array && !frame->is_set)
        return tsp_mapGet(e->s, members->holder, tsp_integerKey((int64_t)++members->passed),
                          &members->cursor.value);
    const bool has_more = members_next(members);
    if (has_more && frame->is_set)
        members->cursor.value = tsp_originalOf(e->s, members->cursor.key);
    return has_more;
}

static uint64_t remember(Export *e, tsp_OID oid, uint64_t weight) {
    if (weight > HEAVIEST_UNREMEMBERED && !map_put(&e->weights, oid, weight))
        tsp_fail(e->s, tsp_Failure_OUT_OF_MEMORY, "out of memory");
    return weight;
}

static bool is_in_repeat(const Export *e) {
    return e->stack.count > 0 && e->stack.items[e->stack.count - 1].is_repeat;
}

static uint64_t weigh_text(Export *e, tsp_OID oid, tsp_Word length) {
    e->distinct_weight += is_in_repeat(e) ? 0 : length;
    return remember(e, oid, VALUE_WEIGHT + length);
}

static uint64_t weigh_string(Export *e, tsp_OID string) {
    const tsp_Word length = tsp_nSlots(e->s, string);
    const void *bytes = tsp_openRead(e->s, string);
    if (bytes && !print_is_utf8(bytes, length))
        cannot_hold(e->s, "a string that is not UTF-8");
    tsp_close(e->s, string);
    return weigh_text(e, string, length);
}

static uint64_t weigh_atom(Export *e, tsp_OID atom) {
    const AtomText text = atom_open(e->s, atom);
    if (!text.bytes)
        cannot_hold(e->s,
                    "an atom that is not text, such as Python's bytes or one of Lua's permanents");
    atom_close(e->s, atom, text);
    return weigh_text(e, atom, text.size);
}

static void begin_weighing(Export *e, tsp_OID container, tsp_Type type) {
    const uint64_t number = tagged_number(container);
    const bool is_repeat = bitset_has(&e->seen, number);
    if (bitset_has(&e->under_way, number))
        cannot_hold(e->s, "a cycle");
    if (!bitset_add(&e->seen, number) || !bitset_add(&e->under_way, number))
        tsp_fail(e->s, tsp_Failure_OUT_OF_MEMORY, "out of memory");
    enter(e, container, type);
    if (!tsp_lastError(e->s))
        e->stack.items[e->stack.count - 1].is_repeat = is_repeat;
}

/* A container gets a frame, and is weighed when that ends. */
static uint64_t weigh(Export *e, tsp_Tagged value) {
    const uint64_t known = tsp_isOID(value) ? map_get(&e->weights, value) : 0;
    e->distinct_weight += is_in_repeat(e) ? 0 : VALUE_WEIGHT;
    if (known != 0)
        return min64(known, HEAVIEST);
    const tsp_Type type = tsp_typeOf(e->s, value);
    if (type == tsp_Type_STRING)
        return weigh_string(e, value);
    if (type_is_container(type)) {
        begin_weighing(e, value, type);
        return 0;
    }
    if (type == tsp_Type_RAW)
        cannot_hold(e->s, "raw objects or functions");
    if (type == tsp_Type_ATOM)
        return weigh_atom(e, value);
    if (type == tsp_Type_DOUBLE && !e->is_lenient && !isfinite(tsp_toDouble(e->s, value)))
        cannot_hold(e->s, "an infinity or a NaN, which --lenient prints as JavaScript does");
    return VALUE_WEIGHT;
}

/* A key that is printed as a string must not be another's text as well. */
static void check_unique(Export *e, const Frame *frame, const void *text, size_t size) {
    const tsp_OID map = frame->members.holder;
    const uint64_t sum = checksum_of(text, size, map);
    if (map_get(&e->key_texts, sum) ||
        (frame->members.type == tsp_Type_MAP ? tsp_mapGet : tsp_tableGet)(
            e->s, map, tsp_bytesKey(text, size), NULL))
        cannot_hold(e->s, "a map with the same key as an integer and as a string, or as an atom");
}

static bool spells_integer_key(Export *e, const Frame *frame, AtomText text) {
    char digits[24], again[24];
    snprintf(digits, sizeof digits, "%.*s", (int)min64(text.size, sizeof digits - 1), text.bytes);
    const int64_t integer = strtoll(digits, NULL, 10);
    return (size_t)snprintf(again, sizeof again, "%" PRId64, integer) == text.size &&
           strcmp(digits, again) == 0 &&
           tsp_mapGet(e->s, frame->members.holder, tsp_integerKey(integer), NULL);
}

static uint64_t weigh_key(Export *e, const Frame *frame) {
    tsp_Store s = e->s;
    char digits[24];
    const tsp_Tagged key = tsp_originalOf(s, frame->members.cursor.key);
    const tsp_Type type = tsp_typeOf(s, key);
    const AtomText text = type == tsp_Type_ATOM ? atom_open(s, key) : (AtomText){0};
    if (text.bytes) {
        check_unique(e, frame, text.bytes, text.size);
        if (spells_integer_key(e, frame, text))
            cannot_hold(s, "a map with the same key as an integer and as an atom");
        if (!map_put(&e->key_texts, checksum_of(text.bytes, text.size, frame->members.holder),
                     true))
            tsp_fail(s, tsp_Failure_OUT_OF_MEMORY, "out of memory");
    } else if (type == tsp_Type_INTEGER) {
        check_unique(e, frame, digits,
                     (size_t)snprintf(digits, sizeof digits, "%" PRId64, tsp_toInteger(s, key)));
    } else if (type != tsp_Type_STRING) {
        cannot_hold(s, "a key that is neither a string nor an integer");
    }
    atom_close(s, key, text);
    return tsp_lastError(s) ? 0 : weigh(e, key);
}

static void survey(Export *e, tsp_Tagged root) {
    uint64_t total = weigh(e, root);
    while (e->stack.count > 0 && !tsp_lastError(e->s)) {
        size_t level = e->stack.count - 1;
        Frame *frame = &e->stack.items[level];
        uint64_t weight;
        if (advance(e, frame)) {
            weight = frame->is_array ? 0 : weigh_key(e, frame);
            weight += weigh(e, frame->members.cursor.value); /* may move the stack */
        } else {
            total = weight = frame->weight;
            remember(e, frame->members.holder, weight);
            bitset_remove(&e->under_way, tagged_number(frame->members.holder));
            if (--e->stack.count == 0)
                break;
            level--;
        }
        e->stack.items[level].weight = min64(e->stack.items[level].weight + weight, HEAVIEST);
    }
    if (total > HARMLESS_BYTES && total / MOST_EXPANSION > e->distinct_weight)
        cannot_hold(e->s,
                    "sharing, and spelling it out would make this graph over 100 times larger");
}

static void print_value(Export *e, tsp_Tagged value, bool is_key) {
    tsp_Store s = e->s;
    const tsp_Type type = tsp_typeOf(s, value);
    if (type_is_container(type)) {
        putchar(enter(e, value, type) ? '[' : '{');
    } else if (type == tsp_Type_STRING) {
        const void *bytes = tsp_openRead(s, value);
        print_json_string(stdout, bytes, bytes ? tsp_nSlots(s, value) : 0);
        tsp_close(s, value);
    } else if (type == tsp_Type_ATOM) {
        const AtomText text = atom_open(s, value);
        if (text.is_number && !is_key)
            fwrite(text.bytes, 1, text.size, stdout);
        else
            atom_print_string(stdout, text);
        atom_close(s, value, text);
    } else if (type == tsp_Type_INTEGER) {
        printf("%" PRId64, tsp_toInteger(s, value));
    } else if (type == tsp_Type_DOUBLE) {
        const double number = tsp_toDouble(s, value);
        if (isfinite(number))
            print_double(stdout, number);
        else
            fputs(isnan(number) ? "NaN" : number < 0 ? "-Infinity" : "Infinity", stdout);
    } else {
        fputs(type == tsp_Type_NULL ? "null" : tsp_toBoolean(s, value) ? "true" : "false", stdout);
    }
}

static void indent(const Export *e) {
    if (e->pretty)
        printf("\n%*s", 2 * (int)min64(e->stack.count, DEEPEST_INDENT), "");
}

static void print_key(Export *e, tsp_Tagged key) {
    const char *quote = tsp_typeOf(e->s, key) == tsp_Type_INTEGER ? "\"" : "";
    fputs(quote, stdout);
    print_value(e, key, true);
    fputs(quote, stdout);
    fputs(e->pretty ? ": " : ":", stdout);
}

static void print_document(Export *e, tsp_Tagged root) {
    print_value(e, root, false);
    while (e->stack.count > 0 && !tsp_lastError(e->s) && !ferror(stdout)) {
        const bool has_more = advance(e, &e->stack.items[e->stack.count - 1]);
        const Frame frame = e->stack.items[e->stack.count - 1];
        e->stack.count -= !has_more;
        if (has_more && frame.members.passed > 1)
            putchar(',');
        if (has_more || frame.members.passed > 1)
            indent(e);
        if (has_more && !frame.is_array)
            print_key(e, tsp_originalOf(e->s, frame.members.cursor.key));
        if (has_more)
            print_value(e, frame.members.cursor.value, false);
        else
            putchar(frame.is_array ? ']' : '}');
    }
    putchar('\n');
}

static void export_root(Export *e, tsp_Tagged root) {
    tsp_Store s = e->s;
    if (e->lines && tsp_typeOf(s, root) != tsp_Type_LIST)
        tsp_fail(s, tsp_Failure_ERROR,
                 "--lines needs a path to a list, or a store whose root is a list");
    survey(e, root);
    map_free(&e->weights);
    map_free(&e->key_texts);
    bitset_free(&e->seen);
    bitset_free(&e->under_way);
    if (!e->lines && !tsp_lastError(s))
        print_document(e, root);
    for (tsp_Word i = 0;
         e->lines && !tsp_lastError(s) && !ferror(stdout) && i < tsp_listLength(s, root); i++)
        print_document(e, tsp_listGet(s, root, i));
}

static int run_export(const Invocation *call) {
    Export e = {.pretty = cli_option(call, "--pretty"),
                .lines = cli_option(call, "--lines"),
                .is_lenient = cli_option(call, "--lenient")};
    if (e.pretty && e.lines)
        return cli_misuse(call, "--pretty and --lines exclude each other");
    e.s = handle_read(call, call->operands[0]);
    if (!e.s)
        return CLI_FAILURE;
    tsp_enter(e.s); /* so that the first failure is the one reported */
    const tsp_Tagged top = locate_value(e.s, path_operand(call));
    if (!tsp_lastError(e.s))
        export_root(&e, top);
    tsp_leave(e.s);
    const int status = fflush(stdout) == 0 && !ferror(stdout)
                           ? CLI_SUCCESS
                           : cli_fail("cannot write the output: %s", strerror(errno));
    array_free(&e.stack);
    return handle_close(e.s, status);
}

#define PRINTING_OPTIONS                                                                           \
    {"--pretty", NULL, "indent the output"}, {"--lines", NULL, "write a list as JSON Lines"},      \
        {"--lenient", NULL, "write NaN and Infinity, which JSON lacks"}, AS_OPTION

const Command export_command = {.name = "export",
                                .operands = "STORE [PATH]",
                                .fewest = 1,
                                .most = 2,
                                .run = run_export,
                                .summary = "Write a store to standard output as JSON",
                                .details = "The store must hold dynamic values, with no cycle; "
                                           "`tsp dump` writes any graph.\n" PATH_HELP,
                                .example = "tsp export --pretty cpoms:languages",
                                .options = {PRINTING_OPTIONS}};

const Command get_command = {.name = "get",
                             .operands = "STORE PATH",
                             .fewest = 2,
                             .most = 2,
                             .run = run_export,
                             .summary = "Print one value as JSON",
                             .details = PATH_HELP,
                             .example = "tsp get app.db /orders/17/total",
                             .options = {PRINTING_OPTIONS}};
