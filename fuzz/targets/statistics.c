/* The statistics files of garbo and metro. */
#include "backends/cpoms/statistics.h"
#include "fuzz/fuzz.h"

static const char *const paths[] = {"w/STAT", NULL};

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    Statistics one, sum = {0};
    tsp_Error error;
    fuzz_clear_directory();
    fuzz_write_files(paths, data, size);
    if (statistics_read(&one, AT_FDCWD, paths[0], &error)) {
        statistics_merge(&sum, &one);
        statistics_merge(&sum, &one);
        REQUIRE(strlen(one.name) <= LONGEST_DATABASE_NAME && sum.dead_pids >= one.dead_pids);
    }
    return 0;
}

bool fuzz_seed(unsigned number, Buffer *seed) {
    File file;
    tsp_Error error;
    if (number > 0)
        return false;
    REQUIRE(
        file_open(&file, AT_FDCWD, paths[0], O_WRONLY | O_CREAT, &error) &&
        statistics_write(&(Statistics){.made_by = MADE_BY_GARBO, .name = "main"}, &file, &error));
    file_close(&file);
    fuzz_read_files(paths, seed);
    return true;
}
