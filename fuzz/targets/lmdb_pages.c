/* Our own reading of LMDB's meta pages and free list. LMDB itself is not given the file. */
#include "backends/lmdb/pages.h"
#include "fuzz/fuzz.h"

static const char *const paths[] = {"w/pages", NULL};

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    File file;
    tsp_Error error;
    fuzz_clear_directory();
    fuzz_write_files(paths, data, size);
    REQUIRE(file_open(&file, AT_FDCWD, paths[0], O_RDONLY, &error));
    REQUIRE(pages_check(&file, &error) ? pages_recognize(&file)
                                       : error.code == tsp_Failure_CORRUPT);
    file_close(&file);
    return 0;
}

bool fuzz_seed(unsigned number, Buffer *seed) {
    if (number == 4)
        return false;
    tsp_Store s = tsp_createStore("lmdb:w/pages?sync=off&map=1M", tsp_NIL, NULL);
    for (unsigned i = 0; i < 2 + number; i++)
        fuzz_populate(s, false);
    tsp_closeStore(s);
    fuzz_read_files(paths, seed);
    seed->count -= 4096;
    return true;
}
