#include "core/changes/births.h"

#include "support/invariant.h"

enum { BIRTHS_TO_CHECK = 32 };

void births_check(const Births *births) {
    const size_t count = births->oids.count;
    INVARIANT(births->stale <= births->first_new && births->first_new <= births->first_young &&
              births->first_young <= count);
    for (size_t i = count - min64(count, BIRTHS_TO_CHECK); i < count; i++) {
        const Object *object = births_object(births, i);
        INVARIANT(object || (i < births->first_new && births->stale > 0));
        if (!object)
            continue;
        INVARIANT(object_state(object) == TRANSIENT ||
                  (object_state(object) == NEW) == (i >= births->first_new));
        INVARIANT(object_is(object, IS_YOUNG) == (i >= births->first_young));
        INVARIANT(!object_is(object, IS_WRITABLE) || (object_is(object, IS_YOUNG | IS_REMEMBERED) &&
                                                      !object_is(object, IS_IMMUTABLE | IS_OPEN)));
        INVARIANT(!object_is(object, IS_OPEN) ||
                  !nursery_has(&births->heap->memory.nursery, object));
    }
}
