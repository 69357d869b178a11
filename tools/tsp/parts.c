#include "tools/tsp/parts.h"

enum { MOST_KEYS_IN_REST = 64 };

/* NOLINTBEGIN(misc-no-recursion): to the depth of the tree, which has a limit */
void part_free(Part *part) {
    for (size_t i = 0; i < part->parts.count; i++)
        part_free(&part->parts.items[i]);
    array_free(&part->parts);
    if (part->rest)
        part_free(part->rest);
    free(part->rest);
    part->rest = NULL;
}

static bool merge(Part *sum, const Part *part);

static bool leave_out(Part *whole, const Part *part) {
    if (!whole->rest && (whole->rest = malloc(sizeof *whole->rest)))
        *whole->rest = (Part){.step.kind = STEP_ANY, .type = part->type};
    return whole->rest && merge(whole->rest, part);
}

static bool merge(Part *sum, const Part *part) {
    bool ok = !part->rest || leave_out(sum, part->rest);
    amount_add(&sum->amount, part->amount);
    sum->count += part->count;
    sum->type = sum->type == part->type ? sum->type : "mixed";
    for (size_t i = 0; ok && i < part->parts.count; i++) {
        const Part *field = &part->parts.items[i];
        size_t at = 0;
        while (at < sum->parts.count && sum->parts.items[at].name != field->name)
            at++;
        if (field->name == 0 || at == MOST_KEYS_IN_REST)
            ok = leave_out(sum, field);
        else
            ok = (at < sum->parts.count || array_push(&sum->parts, (Part){.step = field->step,
                                                                          .rank = at,
                                                                          .name = field->name,
                                                                          .type = field->type})) &&
                 merge(&sum->parts.items[at], field);
    }
    return ok;
}

static int compare_parts(const void *left, const void *right) {
    const Part *a = left, *b = right;
    return a->amount.bytes != b->amount.bytes ? (a->amount.bytes < b->amount.bytes ? 1 : -1)
                                              : (a->rank > b->rank) - (a->rank < b->rank);
}

static bool keep_largest(Part *whole, size_t most) {
    bool ok = true;
    if (whole->parts.count > 1)
        qsort(whole->parts.items, whole->parts.count, sizeof(Part), compare_parts);
    for (size_t i = most; i < whole->parts.count; i++) {
        ok = ok && leave_out(whole, &whole->parts.items[i]);
        part_free(&whole->parts.items[i]);
    }
    whole->parts.count = (size_t)min64(whole->parts.count, most);
    return ok;
}

bool part_trim(Part *whole, size_t most) {
    bool ok = keep_largest(whole, most) && (!whole->rest || part_trim(whole->rest, most));
    for (size_t i = 0; ok && i < whole->parts.count; i++)
        ok = part_trim(&whole->parts.items[i], most);
    return ok;
}
/* NOLINTEND(misc-no-recursion) */

/* Once there is a rest, the first are the largest so far, in order. */
bool part_add(Part *whole, Part *part, size_t most) {
    const bool is_small = whole->rest && compare_parts(part, &whole->parts.items[most - 1]) > 0;
    amount_add(&whole->amount, part->amount);
    if (!is_small && array_push(&whole->parts, *part))
        return whole->parts.count / 2 < most || keep_largest(whole, most);
    const bool ok = is_small && leave_out(whole, part);
    part_free(part);
    return ok;
}
