/* The calls of core/operation.h. */
#include "core/api/merge.h"
#include "core/api/state.h"

static bool begin(tsp_Store s, tsp_OID container) {
    const Object *object =
        merge_is_possible(s) ? reads_find(&s->reads, container, &s->cause) : NULL;
    if (!object || !object_is_stored(object) || object_is(object, IS_PRIVATE) ||
        bitset_has(&s->reads.set.objects, tagged_number(container)))
        return false;
    tsp_enter(s);
    merge_enter(s);
    return true;
}

/* If anything here fails, the work itself will fail the same way, and say so. */
bool operation_begin(tsp_Store s, tsp_OID container) {
    return s->storage.has_concurrent_writers && !s->reads.is_indirect[false] && state_is_open(s) &&
           begin(s, container);
}

bool operation_end(tsp_Store s, const Operation *operation) {
    merge_leave(s);
    if (s->compound.failed)
        operation_forbid_merging(s);
    merge_log(s, operation, true);
    return tsp_leave(s);
}

tsp_Word *operation_note(tsp_Store s) {
    return s->merge.note;
}

void operation_begin_private(tsp_Store s) {
    if (s->merge.private_depth++ == 0)
        reads_set_indirect(&s->reads, true, merge_is_possible(s));
}

/* Inside an operation on a public object, it will come again with that one. */
void operation_log_private(tsp_Store s, const Operation *operation) {
    if (!s->reads.is_indirect[false])
        merge_log(s, operation, false);
}

void operation_end_private(tsp_Store s) {
    if (--s->merge.private_depth == 0)
        reads_set_indirect(&s->reads, true, false);
}

void operation_forbid_merging(tsp_Store s) {
    s->merge.is_forbidden = true;
}
