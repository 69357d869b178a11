/* The diff command. It walks both graphs breadth first, in step, and numbers the pairs of objects
 * that it meets. Containers are compared by their members, and scalars by their values. */
#include "support/kinds.h"
#include "support/map.h"
#include "support/tagged.h"
#include "tools/common/print.h"
#include "tools/tsp/atoms.h"
#include "tools/tsp/commands.h"
#include "tools/tsp/describe.h"
#include "tools/tsp/steps.h"

#include <inttypes.h>
#include <string.h>

enum { A, B, SIDES };
enum { STEPS_SHOWN = 256, DATA_SHOWN = 48, PROGRESS_INTERVAL = 8192 };

/* A step from the pair numbered `holder`, counting from 1; or the root, if that is 0. */
typedef struct {
    uint32_t holder;
    uint8_t kind, side;
    tsp_Word word;
} Place;

typedef struct {
    tsp_Store s;
    DenseMap numbers;
    Queue waiting;
} Side;

typedef struct {
    Side sides[SIDES];
    ARRAY_OF(Place) places; /* where each pair was first met */
    Bitset met;             /* on the first side */
    uint64_t objects, differences;
    bool lists_all, json;
} Diff;

typedef struct {
    const Diff *diff;
    const char *kind;
    Place place;
    const tsp_Tagged *values[SIDES]; /* NULL on a side that has none */
    int side;
} Difference;

static bool goes_on(const Diff *diff) {
    return !tsp_lastError(diff->sides[A].s) && !tsp_lastError(diff->sides[B].s) &&
           (diff->lists_all || diff->differences == 0) && !ferror(stdout);
}

static void print_path(FILE *out, const void *context) {
    const Difference *d = context;
    Place places[STEPS_SHOWN], place = d->place;
    size_t count = 0;
    for (; place.holder != 0 && count < STEPS_SHOWN;
         place = d->diff->places.items[place.holder - 1])
        places[count++] = place;
    fputs(place.holder != 0 ? "..." : count == 0 ? "/" : "", out);
    while (count-- > 0) {
        fputc('/', out);
        step_print(out, d->diff->sides[places[count].side].s,
                   (Step){places[count].kind, places[count].word});
    }
}

/* The first byte in which two objects of one format differ, or the size of the shorter. */
static tsp_Word common_bytes(const Diff *diff, tsp_OID a, tsp_OID b) {
    tsp_Store left = diff->sides[A].s, right = diff->sides[B].s;
    const tsp_Word size =
        min64(tsp_nSlots(left, a), tsp_nSlots(right, b)) * format_slot_size(tsp_getFormat(left, a));
    const uint8_t *one = tsp_openRead(left, a), *other = tsp_openRead(right, b);
    tsp_Word same = one && other && memcmp(one, other, size) == 0 ? size : 0;
    while (one && other && same < size && one[same] == other[same])
        same++;
    if (one)
        tsp_close(left, a);
    if (other)
        tsp_close(right, b);
    return same;
}

static void print_value(FILE *out, const void *context) {
    const Difference *d = context;
    const Side *side = &d->diff->sides[d->side];
    const tsp_Tagged *value = d->values[d->side];
    if (value && strcmp(d->kind, "sharing") == 0)
        fputs(dense_get(&side->numbers, tagged_number(*value)) ? "an object met before: "
                                                               : "a new object: ",
              out);
    if (value)
        describe_value(out, side->s, *value);
    else
        fputs("nothing", out);
    if (value && strcmp(d->kind, "immutability") == 0)
        fputs(tsp_isImmutable(side->s, *value) ? ", immutable" : ", mutable", out);
    const tsp_Word at = value && strcmp(d->kind, "data") == 0
                            ? common_bytes(d->diff, *d->values[A], *d->values[B]) /
                                  format_slot_size(tsp_getFormat(side->s, *value))
                            : 0;
    if (at >= DATA_SHOWN)
        fprintf(out, " (slot %" PRIu64 " differs)", at);
}

static void print_part(Difference *d, const char *label, void (*print)(FILE *, const void *),
                       int side) {
    d->side = side;
    fputs(label, stdout);
    if (d->diff->json)
        print_json_printed(stdout, print, d);
    else
        print(stdout, d);
}

static void differ(Diff *diff, const char *kind, Place place, const tsp_Tagged *a,
                   const tsp_Tagged *b) {
    Difference d = {diff, kind, place, {a, b}, A};
    const bool json = diff->json;
    if (!goes_on(diff))
        return;
    cli_clear_progress();
    if (json && diff->lists_all)
        fputs(diff->differences == 0 ? "{\"same\":false,\"differences\":[\n{" : ",\n{", stdout);
    else
        fputs(json              ? "{\"same\":false,"
              : diff->lists_all ? "they differ in "
                                : "the graphs first differ in ",
              stdout);
    printf(json ? "\"difference\":\"%s\"" : "%s", kind);
    print_part(&d, json ? ",\"path\":" : " at ", print_path, A);
    print_part(&d, json ? ",\"a\":" : "\n  A: ", print_value, A);
    print_part(&d, json ? ",\"b\":" : "\n  B: ", print_value, B);
    fputs(json ? "}" : "\n", stdout);
    diff->differences++;
}

static void starve(const Diff *diff) {
    tsp_fail(diff->sides[A].s, tsp_Failure_OUT_OF_MEMORY, "out of memory");
}

/* Of two objects that are not both containers of one type; or NULL if that much is the same. */
static const char *compare_headers(const Diff *diff, tsp_OID a, tsp_OID b) {
    tsp_Store left = diff->sides[A].s, right = diff->sides[B].s;
    const tsp_Format format = tsp_getFormat(left, a);
    const tsp_Word size = tsp_nSlots(left, a);
    if (format != tsp_getFormat(right, b))
        return "format";
    if (size != tsp_nSlots(right, b))
        return "size";
    return format_is_tagged(format) || common_bytes(diff, a, b) == size * format_slot_size(format)
               ? NULL
               : "data";
}

static bool is_plain_scalar(tsp_Store s, tsp_OID oid) {
    const tsp_Type type = tsp_typeOf(s, oid);
    return type != tsp_Type_RAW && !type_is_container(type) && tsp_getMeta(s, oid) == tsp_NIL &&
           tsp_isImmutable(s, oid);
}

static void compare_words(Diff *diff, Place place, tsp_Tagged a, tsp_Tagged b) {
    Side *left = &diff->sides[A], *right = &diff->sides[B];
    if (!tsp_isOID(a) || !tsp_isOID(b)) {
        if (a != b || tsp_isOID(a))
            differ(diff, "value", place, &a, &b);
        return;
    }
    diff->objects += !bitset_has(&diff->met, tagged_number(a));
    if (!bitset_add(&diff->met, tagged_number(a)))
        starve(diff);
    const uint32_t number = dense_get(&left->numbers, tagged_number(a));
    const bool is_same_pair = number == dense_get(&right->numbers, tagged_number(b));
    if (number != 0 && is_same_pair)
        return;
    const tsp_Type type = tsp_typeOf(left->s, a);
    const char *kind = type_is_container(type) && type == tsp_typeOf(right->s, b)
                           ? NULL
                           : compare_headers(diff, a, b);
    /* Nobody can tell whether a scalar is shared. A long one is numbered, to be compared once. */
    const bool is_scalar = !kind && is_plain_scalar(left->s, a) && is_plain_scalar(right->s, b);
    if (kind || (!is_same_pair && !is_scalar))
        differ(diff, kind ? kind : "sharing", place, &a, &b);
    else if (is_same_pair && (!is_scalar || tsp_nSlots(left->s, a) > STEPS_SHOWN) &&
             (!array_push(&diff->places, place) ||
              !dense_put(&left->numbers, tagged_number(a), (uint32_t)diff->places.count) ||
              !dense_put(&right->numbers, tagged_number(b), (uint32_t)diff->places.count) ||
              !queue_push(&left->waiting, a) || !queue_push(&right->waiting, b)))
        starve(diff);
}

static Place place_of(uint32_t holder, const Members *members, int side) {
    const Step step = step_to(members);
    return (Place){holder, (uint8_t)step.kind, (uint8_t)side, step.word};
}

/* Lua gives a table that is a key a random number: see docs/lua.md. */
static bool is_label(const Members *at) {
    return at->type == tsp_Type_RAW && at->passed == 2 &&
           tsp_getFormat(at->s, at->holder) == FIRST_LUA_BITS << tsp_Format_CLIENT_SHIFT;
}

static void compare_sequences(Diff *diff, uint32_t number, Members *a, Members *b) {
    for (bool has_a = true, has_b = true; (has_a || has_b) && goes_on(diff);) {
        has_a = has_a && members_next(a);
        has_b = has_b && members_next(b);
        if (has_a && has_b && is_label(a))
            continue;
        if (has_a && has_b)
            compare_words(diff, place_of(number, a, A), a->cursor.value, b->cursor.value);
        else if (has_a || has_b)
            differ(diff, "size", place_of(number, has_a ? a : b, A),
                   has_a ? &a->cursor.value : NULL, has_b ? &b->cursor.value : NULL);
    }
}

static bool has_identity(tsp_Store s, tsp_Tagged key) {
    const tsp_Type type = tsp_typeOf(s, key);
    return type == tsp_Type_RAW || type_is_container(type);
}

/* Moves `at` to the other side's entry with the same key. */
static bool find_partner(const Members *mine, const Members *theirs, tsp_Cursor *at) {
    tsp_Store s = mine->s;
    const tsp_Tagged word = mine->cursor.key;
    const tsp_Type type = tsp_typeOf(s, word);
    const void *bytes =
        type == tsp_Type_STRING || type == tsp_Type_ATOM ? tsp_openRead(s, word) : NULL;
    const tsp_Key key =
        bytes ? (type == tsp_Type_ATOM ? tsp_atomKey : tsp_bytesKey)(bytes, tsp_nSlots(s, word))
        : type == tsp_Type_INTEGER ? tsp_integerKey(tsp_toInteger(s, word))
        : type == tsp_Type_DOUBLE  ? tsp_doubleKey(tsp_toDouble(s, word))
                                   : tsp_valueKey(word);
    const bool is_found =
        (bytes || tsp_isImmediate(word) || type == tsp_Type_INTEGER || type == tsp_Type_DOUBLE) &&
        (theirs->type == tsp_Type_MAP ? tsp_mapFind(theirs->s, theirs->holder, key, at)
                                      : tsp_tableGet(theirs->s, theirs->holder, key, NULL) &&
                                            tsp_tableSeek(theirs->s, theirs->holder, key, at));
    if (bytes)
        tsp_close(s, word);
    return is_found;
}

/* An object that is a key cannot be looked up in another store, so those are paired in order. */
static bool next_identity(Members *members) {
    while (members->passed != UINT64_MAX && members_next(members))
        if (has_identity(members->s, members->cursor.key))
            return true;
    members->passed = UINT64_MAX;
    return false;
}

static bool is_in_step(const Diff *diff, const Members *a, const Members *b) {
    const tsp_Tagged one = a->cursor.key, other = b->cursor.key;
    return tsp_isOID(one) && tsp_isOID(other)
               ? !has_identity(a->s, one) && !compare_headers(diff, one, other)
               : one == other;
}

static void compare_maps(Diff *diff, uint32_t number, Members *a, Members *b) {
    Members identities = *b, others = *b;
    tsp_Word paired = 0;
    bool is_ordered = true;
    while (goes_on(diff) && members_next(a)) {
        const bool has_b = is_ordered && members_next(b),
                   is_identity = has_identity(a->s, a->cursor.key);
        tsp_Cursor at = b->cursor;
        const bool is_next =
            has_b && (is_identity ? has_identity(b->s, at.key) : is_in_step(diff, a, b));
        const bool is_found =
            is_identity ? next_identity(&identities) : is_next || find_partner(a, b, &at);
        const Place place = place_of(number, a, A);
        is_ordered = is_next;
        at = is_identity ? identities.cursor : at;
        paired += is_found;
        if (!is_found) {
            differ(diff, "keys", place, &a->cursor.value, NULL);
            continue;
        }
        compare_words(diff, (Place){number, STEP_KEY_ITSELF, A, a->passed - 1}, a->cursor.key,
                      at.key);
        compare_words(diff, place, a->cursor.value, at.value);
    }
    const bool has_more = paired < members_count(b->s, b->holder);
    for (tsp_Cursor at; has_more && goes_on(diff) && members_next(&others);)
        if (has_identity(b->s, others.cursor.key) ? identities.passed < others.passed
                                                  : !find_partner(&others, a, &at))
            differ(diff, "keys", place_of(number, &others, B), NULL, &others.cursor.value);
    if (!is_ordered && !has_more && paired == members_count(a->s, a->holder) &&
        !atom_marks_set(a->s, a->holder))
        differ(diff, "order", diff->places.items[number - 1], &a->holder, &b->holder);
}

static void compare_objects(Diff *diff, uint32_t number, tsp_OID a, tsp_OID b) {
    tsp_Store left = diff->sides[A].s, right = diff->sides[B].s;
    Members mine = members_of(left, a), theirs = members_of(right, b);
    if (tsp_isImmutable(left, a) != tsp_isImmutable(right, b))
        differ(diff, "immutability", diff->places.items[number - 1], &a, &b);
    compare_words(diff, (Place){number, STEP_META, A, 0}, tsp_getMeta(left, a),
                  tsp_getMeta(right, b));
    if (members_exist(left, a))
        (type_has_keys(mine.type) ? compare_maps : compare_sequences)(diff, number, &mine, &theirs);
}

static int compare(Diff *diff) {
    tsp_Store s = diff->sides[A].s;
    tsp_OID a, b;
    compare_words(diff, (Place){0}, tsp_getRoot(s), tsp_getRoot(diff->sides[B].s));
    for (uint32_t number = 1; goes_on(diff) && queue_pop(&diff->sides[A].waiting, &a) &&
                              queue_pop(&diff->sides[B].waiting, &b);
         number++) {
        compare_objects(diff, number, a, b);
        if (number % PROGRESS_INTERVAL == 0)
            tsp_reportProgress(s, "comparing", number);
    }
    cli_clear_progress();
    if (diff->differences > 0 && diff->json)
        puts(diff->lists_all ? "]}" : "");
    if (tsp_lastError(s) || tsp_lastError(diff->sides[B].s))
        return CLI_SUCCESS; /* closing reports it */
    if (diff->differences == 0 && diff->json)
        printf("{\"same\":true,\"objects\":%" PRIu64 "%s}\n", diff->objects,
               diff->lists_all ? ",\"differences\":[]" : "");
    else if (diff->differences == 0)
        printf("same graph: %s objects\n", figure_of_count(diff->objects).text);
    return diff->differences == 0 ? CLI_SUCCESS : CLI_FAILURE;
}

static int run_diff(const Invocation *call) {
    Diff diff = {.sides[A].s = handle_read(call, call->operands[0]),
                 .lists_all = cli_option(call, "--all"),
                 .json = cli_option(call, "--json")};
    diff.sides[B].s = diff.sides[A].s ? handle_read(call, call->operands[1]) : NULL;
    int status = diff.sides[B].s ? compare(&diff) : CLI_FAILURE;
    array_free(&diff.places);
    bitset_free(&diff.met);
    for (int i = A; i < SIDES; i++) {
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
    .summary = "Say where the graphs of two stores differ",
    .details =
        "Values, the order of keys and the sharing of containers count; OIDs, garbage and layers\n"
        "do not. A difference gives status 1.",
    .example = "tsp diff --all lmdb:app.db sqlite:app.sqlite",
    .options = {{"--all", NULL, "list every difference, not only the one nearest to the root"},
                AS_OPTION,
                JSON_OPTION}};
