/* A layer that prints each call on standard error.
 *
 *   cc -shared -fPIC -o libtrace.so trace_layer.c $(pkg-config --cflags --libs tsp)
 *   tsp import --plugin ./libtrace.so data.json 'lmdb:traced.db?layers=trace'
 */
#include <inttypes.h>
#include <stdio.h>
#include <tsp/backend.h>
#include <tsp/layer.h>

typedef struct {
    tsp_Word calls;
} Trace;

static const char *name_of(const tsp_Call *call) {
    static const char *const names[] = {
        "get root",      "set root",      "new",      "read",       "write",
        "move",          "get size",      "resize",   "get format", "set format",
        "get immutable", "set immutable", "get meta", "set meta",   "open to read",
        "open to write", "close",         "prepare",  "rolled back"};
    if (call->op == tsp_Op_EXTENSION)
        return call->name;
    return call->op < sizeof names / sizeof *names ? names[call->op] : "unknown";
}

static void on_call(tsp_Store s, void *state, tsp_Call *call) {
    Trace *trace = state;
    tsp_forward(s, call);
    fprintf(stderr, "%" PRIu64 " %s", ++trace->calls, name_of(call));
    if (call->oid != tsp_NIL)
        fprintf(stderr, " %#" PRIx64, call->oid);
    fputs(tsp_lastError(s) ? " failed\n" : "\n", stderr);
}

static const tsp_Layer trace_layer = {.version = TSP_LAYER_VERSION,
                                      .name = "trace",
                                      .rank = 300,
                                      .ops = ~(tsp_Word)0,
                                      .stateBytes = sizeof(Trace),
                                      .call = on_call};

tsp_Bool tsp_plugin(tsp_Error *error) {
    return tsp_registerLayer(&trace_layer, error);
}
