#include "tools/cpoms/report.h"

#include "tools/common/print.h"

#include <inttypes.h>
#include <math.h>

enum { WIDTH = 100 };

static const char *const type_names[OBJECT_TYPES] = {"TAGGED", "WORD", "BYTE", "SYSTEM"};

static double ratio(uint64_t part, uint64_t whole) {
    return whole > 0 ? (double)part / (double)whole : 0;
}

static double deviation(uint64_t sum, uint64_t squares, uint64_t count) {
    return sqrt(fmax(0, ratio(squares, count) - ratio(sum, count) * ratio(sum, count)));
}

static void print_rule(const char *title) {
    fputs(title, stdout);
    for (size_t i = strlen(title); i < WIDTH; i++)
        putchar(*title == '-' ? '-' : '*');
    putchar('\n');
}

static void print_spread(uint64_t count, uint64_t sum, uint64_t squares, uint64_t largest,
                         uint64_t whole) {
    if (sum == 0)
        printf("  %8s %8s %8s %7s", "-", "-", "-", "-");
    else
        printf("  %8.2f %8.2f %8" PRIu64 " %6.2f%%", ratio(sum, count),
               deviation(sum, squares, count), largest, 100 * ratio(sum, whole));
}

static void print_row(const char *name, const TypeStatistics *type, const TypeStatistics *all) {
    if (type->count == 0)
        printf("%-10s %9s %7s", name, "-", "-");
    else
        printf("%-10s %9" PRIu64 " %6.2f%%", name, type->count,
               100 * ratio(type->count, all->count));
    print_spread(type->count, type->bytes, type->bytes_squared, type->largest, all->bytes);
    print_spread(type->count, type->pointers, type->pointers_squared, type->most_pointers,
                 all->pointers);
    putchar('\n');
}

static void print_breakdown(const Breakdown *breakdown, const TypeStatistics *kinds,
                            const char *title, const char *kind) {
    const TypeStatistics all = statistics_overall(breakdown);
    const PointerCounts *pointers = &breakdown->pointers;
    printf("\n**** %s objects ****\n\n", title);
    puts("---------- object count ---- * ---- space occupied in bytes ---- * ------ number of "
         "pointers -------");
    puts("TYPE          NUMBER  %TOTAL *    MEAN  STD.DEV  MAXIMUM  %TOTAL *    MEAN  STD.DEV  "
         "MAXIMUM  %TOTAL");
    for (int type = 0; type < OBJECT_TYPES; type++)
        print_row(type_names[type], &breakdown->types[type], &all);
    putchar('\n');
    print_row("(OVERALL)", &all, &all);
    for (PartKind each = 0; kinds && each < PART_KINDS; each++)
        if (kinds[each].count > 0)
            print_row(part_kind_name(each), &kinds[each], &all);
    printf("\nNEW SPACE SINCE THE PREVIOUS 'garbo': %" PRIu64
           "    TOTAL %s SPACE FOUND TO DATE: %" PRIu64 "\n\n",
           breakdown->new_bytes, kind, breakdown->bytes_so_far);
    print_rule("-- pointers ");
    printf("NILS: %" PRIu64 "  RESERVED: %" PRIu64 "  TO THIS DB: %" PRIu64
           "  TO OTHER DBS: %" PRIu64 "  TOTAL: %" PRIu64 "  (IMMEDIATES: %" PRIu64 ")\n",
           pointers->nils, pointers->reserved, pointers->to_own, pointers->to_others, all.pointers,
           pointers->immediates);
    /* A slot has 8 bytes, but a root object's four pointers have 4 each; it has the one reserved
     * pid. */
    printf("%% OF %s DATA FILE SPACE TAKEN UP BY POINTERS: %.2f\n\n", kind,
           100 * ratio(8 * all.pointers - 16 * pointers->reserved, all.bytes));
    print_rule("-- pointers per object (taken over just those objects that have them) ");
    printf("MEAN: %.2f  STD.DEV: %.2f\n", ratio(all.pointers, all.with_pointers),
           deviation(all.pointers, all.pointers_squared, all.with_pointers));
}

static const char *maker_of(const Statistics *statistics) {
    return statistics->made_by & MADE_BY_METRO ? "metro" : "garbo";
}

void report_text(const Statistics *s) {
    const bool is_snapshot = s->made_by & MADE_BY_METRO;
    printf("%s FILE FROM '%s'    ", is_snapshot ? "SNAPSHOT" : "CUMULATIVE", maker_of(s));
    if (s->made_by & MADE_BY_PRECIS) {
        printf("SUMMARY BY 'precis' OF %" PRIu64 " FILES", s->files);
    } else {
        fputs("DATABASE NAME: ", stdout);
        print_json_text(stdout, s->name);
    }
    putchar('\n');
    print_rule("");
    printf("\nDATA FILE SIZE IN BYTES AFTER LAST 'garbo': %" PRIu64, s->size_after_garbo);
    if (is_snapshot)
        printf("    DATA FILE SIZE IN BYTES AT LAST 'metro': %" PRIu64, s->size_now);
    printf("\n\nMAXIMUM QUEUE SIZE: %" PRIu64 "    # OF INWARD REFERENCES: %" PRIu64 "\n",
           s->longest_queue, s->inward_references);
    printf("# OF GARBAGE COLLECTIONS: %" PRIu64 "    # OF DEAD PIDS: %" PRIu64 "\n", s->collections,
           s->dead_pids);
    if (s->lacks_kinds)
        puts("STRINGS, LISTS, MAPS AND FUNCTIONS ARE NOT TOLD APART IN A FILE THAT RELEASE 1.0.0 "
             "BEGAN");
    print_breakdown(&s->accessible, s->lacks_kinds ? NULL : s->accessible_kinds, "accessible",
                    "ACCESSIBLE");
    print_breakdown(&s->garbage, s->lacks_kinds ? NULL : s->garbage_kinds, "garbage", "GARBAGE");
}

static void print_field(const char *name, uint64_t value) {
    printf(",\"%s\":%" PRIu64, name, value);
}

static void json_type(const char *name, TypeStatistics type) {
    printf(",\"%s\":{\"count\":%" PRIu64, name, type.count);
    print_field("with_pointers", type.with_pointers);
    print_field("bytes", type.bytes);
    print_field("bytes_squared", type.bytes_squared);
    print_field("most_bytes", type.largest);
    print_field("pointers", type.pointers);
    print_field("pointers_squared", type.pointers_squared);
    print_field("most_pointers", type.most_pointers);
    putchar('}');
}

static void json_breakdown(const char *name, const Breakdown *breakdown,
                           const TypeStatistics *kinds) {
    printf(",\"%s\":{\"new_bytes\":%" PRIu64, name, breakdown->new_bytes);
    print_field("bytes_so_far", breakdown->bytes_so_far);
    print_field("nils", breakdown->pointers.nils);
    print_field("reserved", breakdown->pointers.reserved);
    print_field("to_this_database", breakdown->pointers.to_own);
    print_field("to_other_databases", breakdown->pointers.to_others);
    print_field("immediates", breakdown->pointers.immediates);
    for (int i = 0; i < OBJECT_TYPES; i++)
        json_type(type_names[i], breakdown->types[i]);
    json_type("OVERALL", statistics_overall(breakdown));
    for (PartKind kind = 0; kinds && kind < PART_KINDS; kind++)
        json_type(part_kind_name(kind), kinds[kind]);
    putchar('}');
}

void report_json(const Statistics *s) {
    printf("{\"made_by\":\"%s\",\"name\":", maker_of(s));
    print_json_text(stdout, s->name);
    print_field("files_summarised", s->files);
    print_field("collections", s->collections);
    print_field("longest_queue", s->longest_queue);
    print_field("dead_pids", s->dead_pids);
    print_field("inward_references", s->inward_references);
    print_field("size_after_garbo", s->size_after_garbo);
    print_field("size_now", s->size_now);
    json_breakdown("accessible", &s->accessible, s->lacks_kinds ? NULL : s->accessible_kinds);
    json_breakdown("garbage", &s->garbage, s->lacks_kinds ? NULL : s->garbage_kinds);
    putchar('}');
}
