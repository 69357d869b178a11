#include "txr/handlers.h"

#include <stddef.h>

typedef struct {
    tsp_ExternHandler on_extern;
    tsp_InternHandler on_intern;
    tsp_InternVisit visit;
} Handlers;

static Handlers *handlers_of(tsp_Store s) {
    static const char key = 0;
    return tsp_attachment(s, &key, sizeof(Handlers));
}

void tsp_setExternHandler(tsp_Store s, tsp_ExternHandler externHandler) {
    Handlers *handlers = handlers_of(s);
    if (handlers)
        handlers->on_extern = externHandler;
}

tsp_ExternHandler tsp_getExternHandler(tsp_Store s) {
    const Handlers *handlers = handlers_of(s);
    return handlers && handlers->on_extern ? handlers->on_extern : tsp_externObject;
}

void tsp_setInternHandler(tsp_Store s, tsp_InternHandler internHandler) {
    Handlers *handlers = handlers_of(s);
    if (handlers)
        handlers->on_intern = internHandler;
}

tsp_InternHandler tsp_getInternHandler(tsp_Store s) {
    const Handlers *handlers = handlers_of(s);
    return handlers && handlers->on_intern ? handlers->on_intern : tsp_internObject;
}

void tsp_setInternVisit(tsp_Store s, tsp_InternVisit visit) {
    Handlers *handlers = handlers_of(s);
    if (handlers)
        handlers->visit = visit;
}

tsp_InternVisit tsp_getInternVisit(tsp_Store s) {
    const Handlers *handlers = handlers_of(s);
    return handlers ? handlers->visit : NULL;
}

bool handlers_check(tsp_Store s, tsp_XDR xdr, bool is_writing) {
    if (xdr && xdr->s == s && xdr->is_writing == is_writing)
        return true;
    tsp_fail(s, tsp_Failure_ERROR, "this call needs the tsp_XDR given to an %s handler",
             is_writing ? "extern" : "intern");
    return false;
}

bool txr_out_of_memory(tsp_Store s) {
    tsp_fail(s, tsp_Failure_OUT_OF_MEMORY, "out of memory");
    return false;
}
