/* Down to the chosen depth, a container first claims its members and then measures each. So what
 * is shared goes to the part that is nearest to the top, or else to the first. Below that depth,
 * and for a container's own nodes and keys, a plain walk takes all that is unclaimed. Memory is a
 * few bits for each object, and the parts that are kept. */
#include "tools/tsp/usage.h"

#include "support/checksum.h"
#include "support/map.h"
#include "support/tagged.h"
#include "support/text.h"

#include <string.h>

enum {
    MOST_CLASSES = 4096,
    PROGRESS_INTERVAL = 8192,
    WORDS_AT_A_TIME = 256,
    MOST_FIELDS = 64,
    MOST_IN_RECORD = 1024
};

/* What an object takes from the one that led to it: the number of a class from 1, times two; and
 * one more inside the index of a map. */
typedef uint64_t Context;

typedef struct {
    tsp_OID oid;
    Context context;
} Visit;

typedef struct {
    tsp_Store s;
    Usage *usage;
    size_t most_parts;
    Bitset claimed;
    ARRAY_OF(Visit) waiting;
    Map class_numbers; /* by the checksums of their names */
    uint64_t objects;
} Meter;

static void check(const Meter *m, bool has_memory) {
    if (!has_memory)
        tsp_fail(m->s, tsp_Failure_OUT_OF_MEMORY, "out of memory");
}

static bool claim(Meter *m, tsp_Tagged word) {
    if (tsp_isImmediate(word) || bitset_has(&m->claimed, tagged_number(word)))
        return false;
    check(m, bitset_add(&m->claimed, tagged_number(word)));
    return true;
}

static uint64_t class_number(Meter *m, tsp_OID oid) {
    ClassUsage class = {.instances = 0};
    if (!describe_class(m->s, oid, class.name)) {
        members_are_denied(m->s);
        return 0;
    }
    if (m->usage->classes.count >= MOST_CLASSES &&
        !map_get(&m->class_numbers, checksum_of(class.name, strlen(class.name), 0)))
        class = (ClassUsage){.name = "(others)"};
    const uint64_t sum = checksum_of(class.name, strlen(class.name), 0);
    if (!map_get(&m->class_numbers, sum))
        check(m, array_push(&m->usage->classes, class) &&
                     map_put(&m->class_numbers, sum, m->usage->classes.count));
    return map_get(&m->class_numbers, sum);
}

static void meet(Meter *m, tsp_Tagged word, Context context) {
    if (claim(m, word))
        check(m, array_push(&m->waiting, (Visit){word, context}));
}

static Amount count_object(Meter *m, tsp_OID oid, Context context) {
    tsp_Store s = m->s;
    const tsp_Format format = tsp_getFormat(s, oid);
    const tsp_Word slots = tsp_nSlots(s, oid);
    if (tsp_lastError(s)) {
        m->usage->denied += members_are_denied(s);
        return (Amount){0};
    }
    const Amount amount = {slots * format_slot_size(format), 1};
    const PartKind kind =
        context % 2 && part_kind(format) == PART_OF_TABLE ? PART_OF_MAP : part_kind(format);
    const uint64_t own = class_number(m, oid), class = own ? own : context / 2;
    amount_add(&m->usage->kinds[kind], amount);
    if (class) {
        amount_add(&m->usage->classes.items[class - 1].amount, amount);
        m->usage->classes.items[class - 1].instances += own != 0;
    }
    /* A table is no key of a small map, so one in a map's first slot is its index. */
    const bool is_map = tsp_typeOf(s, oid) == tsp_Type_MAP, is_index = kind != part_kind(format);
    tsp_Tagged words[WORDS_AT_A_TIME];
    meet(m, tsp_getMeta(s, oid), 2 * class);
    /* Backwards, so that an entry's key and value come off the stack before the next entry. */
    for (tsp_Word left = format_is_tagged(format) ? slots : 0; left > 0 && !tsp_lastError(s);) {
        const tsp_Word count = min64(left, WORDS_AT_A_TIME);
        tsp_getWords(s, count, oid, left -= count, words);
        for (tsp_Word i = count; i-- > 0 && !tsp_lastError(s);)
            meet(m, words[i], 2 * class + (is_index || (is_map && left + i == 0)));
    }
    if (++m->objects % PROGRESS_INTERVAL == 0)
        tsp_reportProgress(s, "measuring objects", m->objects);
    return amount;
}

static Amount walk(Meter *m, tsp_OID oid, Context context) {
    Amount sum = count_object(m, oid, context);
    while (m->waiting.count > 0 && !tsp_lastError(m->s)) {
        const Visit visit = m->waiting.items[--m->waiting.count];
        amount_add(&sum, count_object(m, visit.oid, visit.context));
    }
    return sum;
}

static uint64_t name_of(tsp_Store s, Step step) {
    const void *text = step.kind == STEP_KEY && tsp_typeOf(s, step.word) == tsp_Type_STRING
                           ? tsp_openRead(s, step.word)
                           : NULL;
    const uint64_t name = text ? checksum_of(text, tsp_nSlots(s, step.word), 0) | 1 : 0;
    if (text)
        tsp_close(s, step.word);
    return name;
}

/* NOLINTNEXTLINE(misc-no-recursion): to the chosen depth */
static void measure(Meter *m, tsp_OID oid, Context context, unsigned depth, Part *whole) {
    tsp_Store s = m->s;
    Bitset mine = {0};
    whole->type = describe_type(s, oid);
    const bool opens = depth > 0 && members_exist(s, oid);
    members_are_denied(s);
    const uint64_t class = opens ? class_number(m, oid) : 0;
    for (Members at = members_of(s, opens ? oid : tsp_NIL);
         opens && !tsp_lastError(s) && members_next(&at);)
        if (claim(m, at.cursor.value))
            check(m, bitset_add(&mine, tagged_number(at.cursor.value)));
    members_are_denied(s);
    for (Members at = members_of(s, opens ? oid : tsp_NIL);
         opens && !tsp_lastError(s) && members_next(&at);) {
        const tsp_Tagged value = at.cursor.value;
        if (tsp_isImmediate(value) || !bitset_has(&mine, tagged_number(value)))
            continue;
        Part part = {.rank = at.passed, .count = 1};
        bitset_remove(&mine, tagged_number(value));
        measure(m, value, class ? 2 * class : context, depth - 1, &part);
        part.step = step_to(&at);
        part.name = name_of(s, part.step);
        members_are_denied(s);
        /* A record keeps all its fields for now, so that their sums are exact if it joins a rest.
         */
        check(m, part.amount.objects <= MOST_IN_RECORD || part_trim(&part, m->most_parts));
        check(m, part_add(whole, &part, (size_t)max64(m->most_parts, MOST_FIELDS)));
    }
    members_are_denied(s);
    bitset_free(&mine);
    if (!tsp_lastError(s))
        amount_add(&whole->amount, walk(m, oid, context));
}

static int compare_classes(const void *left, const void *right) {
    const ClassUsage *a = left, *b = right;
    return a->amount.bytes != b->amount.bytes ? (a->amount.bytes < b->amount.bytes ? 1 : -1)
                                              : strcmp(a->name, b->name);
}

void usage_measure(tsp_Store s, tsp_Tagged top, unsigned depth, size_t most_parts, Usage *usage) {
    Meter m = {s, usage, .most_parts = most_parts};
    *usage = (Usage){.top = {.type = describe_type(s, top), .count = 1}};
    if (!tsp_lastError(s) && claim(&m, top))
        measure(&m, top, 0, depth, &usage->top);
    check(&m, part_trim(&usage->top, most_parts));
    if (usage->classes.count > 1)
        qsort(usage->classes.items, usage->classes.count, sizeof(ClassUsage), compare_classes);
    bitset_free(&m.claimed);
    array_free(&m.waiting);
    map_free(&m.class_numbers);
}

void usage_free(Usage *usage) {
    part_free(&usage->top);
    array_free(&usage->classes);
}

/* NOLINTNEXTLINE(misc-no-recursion): to the chosen depth */
void usage_print_path(FILE *out, const void *context) {
    const Trail *trail = context;
    if (!trail->before) {
        const uint8_t *start = (const uint8_t *)trail->start;
        for (size_t at = 0, size = strlen(trail->start), escaped_to = 0; at < size; at++) {
            if (at >= escaped_to)
                escaped_to = at + text_control_length(start + at, size - at);
            fprintf(out, at < escaped_to ? "~x%02x" : "%c", start[at]);
        }
        return;
    }
    if (trail->before->before || strcmp(trail->start, "/") != 0)
        usage_print_path(out, trail->before);
    fputc('/', out);
    step_print(out, trail->s, trail->part->step);
}

size_t usage_order_kinds(const Usage *usage, PartKind kinds[PART_KINDS]) {
    size_t count = 0;
    for (PartKind kind = 0; kind < PART_KINDS; kind++) {
        size_t at = count;
        if (usage->kinds[kind].objects == 0)
            continue;
        for (count++; at > 0 && usage->kinds[kinds[at - 1]].bytes < usage->kinds[kind].bytes; at--)
            kinds[at] = kinds[at - 1];
        kinds[at] = kind;
    }
    return count;
}

const char *usage_name_layers(tsp_Store s) {
    const char *layers = tsp_layers(s);
    return strcmp(layers, "savepoint") == 0 ? "savepoints"
           : strcmp(layers, "acl") == 0     ? "access lists"
           : tsp_hasLayer(s, "savepoint")   ? "savepoints and other layers"
                                            : "layers";
}
