/* The diff command. It walks both graphs breadth first, in step, numbering objects as it meets
 * them; the graphs are the same if every word matches, OIDs by their numbers. */
#include "support/map.h"
#include "support/tagged.h"
#include "tools/common/print.h"
#include "tools/tsp/commands.h"
#include "tools/tsp/describe.h"

#include <inttypes.h>
#include <string.h>
#include <tsp/value.h>

#define META UINT32_MAX /* as a slot's index */

enum { STEPS_SHOWN = 24, DATA_SHOWN = 48, SLOTS_AT_A_TIME = 512, PROGRESS_INTERVAL = 8192 };

/* Slot `index` of the object numbered `holder`, counting from 1; or the root if that is 0. */
typedef struct {
    uint32_t holder, index;
} Place;

typedef struct {
    tsp_Store s;
    DenseMap numbers;
    Queue waiting;
} Side;

typedef struct {
    Side sides[2];
    ARRAY_OF(Place) first_places; /* where each object was met */
    /* The first difference. */
    const char *kind;
    Place place;
    tsp_Tagged values[2];
    tsp_Word data_index;
} Diff;

static bool failed(const Diff *diff) {
    return tsp_lastError(diff->sides[0].s) || tsp_lastError(diff->sides[1].s);
}

static bool differ(Diff *diff, const char *kind, Place place, tsp_Tagged a, tsp_Tagged b) {
    diff->kind = kind;
    diff->place = place;
    diff->values[0] = a;
    diff->values[1] = b;
    return false;
}

static bool same_word(Diff *diff, Place place, tsp_Tagged a, tsp_Tagged b) {
    Side *left = &diff->sides[0], *right = &diff->sides[1];
    if (!tsp_isOID(a) || !tsp_isOID(b))
        return (a == b && !tsp_isOID(a)) || differ(diff, "value", place, a, b);
    const uint32_t number = dense_get(&left->numbers, tagged_number(a));
    if (number != dense_get(&right->numbers, tagged_number(b)))
        return differ(diff, "sharing", place, a, b);
    if (number == 0 &&
        (!array_push(&diff->first_places, place) ||
         !dense_put(&left->numbers, tagged_number(a), (uint32_t)diff->first_places.count) ||
         !dense_put(&right->numbers, tagged_number(b), (uint32_t)diff->first_places.count) ||
         !queue_push(&left->waiting, a) || !queue_push(&right->waiting, b)))
        tsp_fail(left->s, tsp_Failure_OUT_OF_MEMORY, "out of memory");
    return !failed(diff);
}

static bool same_slots(Diff *diff, uint32_t number, const tsp_OID oids[2]) {
    const tsp_Format format = tsp_getFormat(diff->sides[0].s, oids[0]);
    const tsp_Word count = tsp_nSlots(diff->sides[0].s, oids[0]), width = format_slot_size(format);
    tsp_Word words[2][SLOTS_AT_A_TIME];
    for (tsp_Word done = 0, part; done < count; done += part) {
        part = min64(count - done, sizeof words[0] / width);
        for (int i = 0; i < 2; i++) {
            if (format_is_bytes(format))
                tsp_getBytes(diff->sides[i].s, part, oids[i], done, (tsp_Byte *)words[i]);
            else
                tsp_getWords(diff->sides[i].s, part, oids[i], done, words[i]);
        }
        if (failed(diff))
            return false;
        const bool is_same_data =
            !format_is_tagged(format) && memcmp(words[0], words[1], part * width) == 0;
        for (tsp_Word i = 0; !is_same_data && i < part; i++) {
            diff->data_index = done + i;
            if (format_is_tagged(format)
                    ? !same_word(diff, (Place){number, (uint32_t)(done + i)}, words[0][i],
                                 words[1][i])
                    : memcmp((char *)words[0] + i * width, (char *)words[1] + i * width, width) !=
                              0 &&
                          !differ(diff, "data", diff->first_places.items[number - 1], oids[0],
                                  oids[1]))
                return false;
        }
    }
    return true;
}

static bool same_object(Diff *diff, uint32_t number, const tsp_OID oids[2]) {
    tsp_Store a = diff->sides[0].s, b = diff->sides[1].s;
    const char *kind = tsp_getFormat(a, oids[0]) != tsp_getFormat(b, oids[1])       ? "format"
                       : tsp_nSlots(a, oids[0]) != tsp_nSlots(b, oids[1])           ? "size"
                       : tsp_isImmutable(a, oids[0]) != tsp_isImmutable(b, oids[1]) ? "immutability"
                                                                                    : NULL;
    if (kind)
        return differ(diff, kind, diff->first_places.items[number - 1], oids[0], oids[1]);
    return same_word(diff, (Place){number, META}, tsp_getMeta(a, oids[0]),
                     tsp_getMeta(b, oids[1])) &&
           same_slots(diff, number, oids);
}

static void compare(Diff *diff) {
    tsp_Store a = diff->sides[0].s;
    bool same = same_word(diff, (Place){0}, tsp_getRoot(a), tsp_getRoot(diff->sides[1].s));
    tsp_OID oids[2];
    for (uint32_t number = 1; same && queue_pop(&diff->sides[0].waiting, &oids[0]) &&
                              queue_pop(&diff->sides[1].waiting, &oids[1]);
         number++)
        same = same_object(diff, number, oids) &&
               (number % PROGRESS_INTERVAL != 0 || tsp_reportProgress(a, "comparing", number));
}

/* The value of a map is shown by its key where that is in the slot before. */
static void print_step(FILE *out, tsp_Store s, tsp_OID holder, uint32_t index) {
    const bool may_have_key =
        index != META && index % 2 == 1 && tsp_typeOf(s, holder) == tsp_Type_MAP;
    const tsp_Tagged key = may_have_key ? tsp_getWord(s, holder, index - 1) : tsp_NIL;
    fputs(index == META ? ".meta" : "[", out);
    if (tsp_typeOf(s, key) == tsp_Type_STRING)
        describe_data(out, s, key, DATA_SHOWN);
    else if (index != META)
        fprintf(out, "%" PRIu32, index);
    fputs(index == META ? "" : "]", out);
}

static void print_path(FILE *out, const Diff *diff, int side) {
    tsp_Store s = diff->sides[side].s;
    Words indexes = {0};
    for (Place place = diff->place; place.holder != 0;
         place = diff->first_places.items[place.holder - 1])
        if (!array_push(&indexes, place.index))
            tsp_fail(s, tsp_Failure_OUT_OF_MEMORY, "out of memory");
    fputs("root", out);
    if (indexes.count > STEPS_SHOWN)
        fprintf(out, "(%zu steps)", indexes.count - STEPS_SHOWN);
    tsp_OID holder = tsp_getRoot(s);
    for (size_t i = indexes.count; i-- > 0;) {
        const uint32_t index = (uint32_t)indexes.items[i];
        if (i < STEPS_SHOWN)
            print_step(out, s, holder, index);
        holder = index == META ? tsp_getMeta(s, holder) : tsp_getWord(s, holder, index);
    }
    array_free(&indexes);
}

static void print_value(FILE *out, const Diff *diff, int side) {
    tsp_Store s = diff->sides[side].s;
    const tsp_Tagged value = diff->values[side];
    if (tsp_isImmediate(value)) {
        describe_immediate(out, s, value);
        return;
    }
    if (strcmp(diff->kind, "sharing") == 0)
        fputs(dense_get(&diff->sides[side].numbers, tagged_number(value)) ? "an object met before: "
                                                                          : "a new object: ",
              out);
    describe_header(out, s, value);
    if (!format_is_tagged(tsp_getFormat(s, value))) {
        fputs(": ", out);
        describe_data(out, s, value, DATA_SHOWN);
    }
    if (strcmp(diff->kind, "data") == 0 && diff->data_index >= DATA_SHOWN)
        fprintf(out, " (slot %" PRIu64 " differs)", diff->data_index);
}

static void print_part(const Diff *diff, bool json, const char *label,
                       void (*print)(FILE *, const Diff *, int), int side) {
    char *text = NULL;
    size_t size = 0;
    FILE *out = json ? open_memstream(&text, &size) : stdout;
    fputs(label, stdout);
    if (out)
        print(out, diff, side);
    if (json && out && fclose(out) == 0)
        print_json_string(stdout, text, size);
    free(text);
}

static int print_result(const Diff *diff, bool json) {
    cli_clear_progress();
    if (!diff->kind) {
        if (json)
            printf("{\"same\":true,\"objects\":%zu}\n", diff->first_places.count);
        else
            printf("same graph: %s objects\n", figure_of_count(diff->first_places.count).text);
        return CLI_SUCCESS;
    }
    printf(json ? "{\"same\":false,\"difference\":\"%s\"" : "the graphs first differ in %s",
           diff->kind);
    print_part(diff, json, json ? ",\"path\":" : " at ", print_path, 0);
    print_part(diff, json, json ? ",\"a\":" : "\n  A: ", print_value, 0);
    print_part(diff, json, json ? ",\"b\":" : "\n  B: ", print_value, 1);
    puts(json ? "}" : "");
    return CLI_FAILURE;
}

static int run_diff(const Invocation *call) {
    Diff diff = {.sides[0].s = handle_read(call, call->operands[0])};
    int status = CLI_SUCCESS;
    diff.sides[1].s = diff.sides[0].s ? handle_read(call, call->operands[1]) : NULL;
    if (diff.sides[1].s)
        compare(&diff);
    if (diff.sides[1].s && !failed(&diff))
        status = print_result(&diff, cli_option(call, "--json"));
    array_free(&diff.first_places);
    for (int i = 0; i < 2; i++) {
        dense_free(&diff.sides[i].numbers);
        queue_free(&diff.sides[i].waiting);
        status = handle_close(diff.sides[i].s, status);
    }
    return status;
}

const Command diff_command = {
    .name = "diff",
    .operands = "A B",
    .fewest = 2,
    .most = 2,
    .run = run_diff,
    .summary = "Say where the graphs of two stores first differ",
    .details =
        "Shape and sharing count; OIDs, garbage and layers do not. A difference gives status 1.",
    .example = "tsp diff lmdb:app.db sqlite:app.sqlite",
    .options = {AS_OPTION, JSON_OPTION}};
