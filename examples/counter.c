#include <stdio.h>
#include <tsp.h>

int main(int argc, char **argv) {
    const char *uri = argc > 1 ? argv[1] : "lmdb:counter.db";
    tsp_Error error;
    tsp_Store s = tsp_openStore(uri, &error);
    if (!s && error.code == tsp_Failure_NOT_FOUND)
        s = tsp_createStore(uri, tsp_NIL, &error);
    if (!s) {
        fprintf(stderr, "%s\n", error.message);
        return 1;
    }

    /* What the root reaches persists. Here that is one array, made on the first run. */
    if (tsp_getRoot(s) == tsp_NIL)
        tsp_setRoot(s, tsp_newArray(s, tsp_Format_TAGGED, 1));
    tsp_OID counter = tsp_getRoot(s);
    tsp_Value runs = tsp_immediateToValue(s, tsp_getWord(s, counter, 0)) + 1;
    tsp_setWord(s, counter, 0, tsp_valueToImmediate(s, runs));
    tsp_prepareAndCommit(s);

    printf("run %lld\n", (long long)runs);
    tsp_closeStore(s);
    return 0;
}
