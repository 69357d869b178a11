/* All the files of a CPOMS store with two databases, before-look included. */
#include "fuzz/fuzz.h"

static const char *const paths[] = {"w/DIRIN",     "w/PARTSIN",   "w/TSPINFO",
                                    "w/INDX00000", "w/DATA00000", "w/BFRE00000",
                                    "w/INDX10000", "w/DATA10000", NULL};

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    fuzz_clear_directory();
    fuzz_write_files(paths, data, size);
    fuzz_exercise("cpoms:w");
    return 0;
}

bool fuzz_seed(unsigned number, Buffer *seed) {
    if (number == 3)
        return false;
    tsp_Store s = tsp_createStore("cpoms:w?sync=off", tsp_NIL, NULL);
    tsp_closeStore(tsp_createStore("cpoms:w?sync=off&db=other", tsp_NIL, NULL));
    fuzz_populate(s, false);
    if (number > 0) {
        fuzz_populate(s, false);
        tsp_gc(s);
    }
    tsp_setMeta(s, tsp_resize(s, tsp_getRoot(s), 4), tsp_newArray(s, tsp_Format_WORD, 1));
    if (number == 2)
        tsp_prepareCommit(s);
    fuzz_read_files(paths, seed);
    tsp_closeStore(s);
    return true;
}
