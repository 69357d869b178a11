/* The memory store's image and log, and through them the packed format of all three engines. */
#include "fuzz/fuzz.h"

static const char *const paths[] = {"w/image", NULL};

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    fuzz_clear_directory();
    fuzz_write_files(paths, data, size);
    fuzz_exercise("mem:w/image");
    return 0;
}

bool fuzz_seed(unsigned number, Buffer *seed) {
    if (number == 3)
        return false;
    tsp_Store s = tsp_createStore("mem:w/image?sync=off", tsp_NIL, NULL);
    fuzz_populate(s, number == 2);
    if (number == 1)
        fuzz_populate(s, false);
    else
        tsp_compact(s);
    tsp_closeStore(s);
    fuzz_read_files(paths, seed);
    return true;
}
