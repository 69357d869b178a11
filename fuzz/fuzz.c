#include "fuzz/fuzz.h"

#include "support/file.h"
#include "tools/common/scratch.h"

#include <stdio.h>
#include <string.h>
#include <tsp/value.h>
#include <unistd.h>

static const char mark[] = "<next file>";
static Scratch scratch;

static void remove_scratch(void) {
    scratch_close(&scratch);
}

void fuzz_clear_directory(void) {
    tsp_Error error;
    if (!scratch.directory)
        REQUIRE(scratch_open(&scratch, "mem:", &error) && chdir(scratch.directory) == 0 &&
                atexit(remove_scratch) == 0);
    scratch_remove_tree("w");
    REQUIRE(mkdir("w", 0777) == 0);
}

int LLVMFuzzerInitialize(int *argc, char ***argv);

/* With TSP_FUZZ_SEEDS set to an absolute path, writes the seeds into that directory. */
int LLVMFuzzerInitialize(int *argc, char ***argv) {
    const char *directory = getenv("TSP_FUZZ_SEEDS");
    (void)argc, (void)argv;
    for (unsigned number = 0; directory; number++) {
        Buffer seed = {0};
        char path[4096];
        fuzz_clear_directory();
        if (!fuzz_seed(number, &seed)) {
            array_free(&seed);
            break;
        }
        snprintf(path, sizeof path, "%s/seed-%u", directory, number);
        fuzz_write_files((const char *const[]){path, NULL}, seed.items, seed.count);
        array_free(&seed);
    }
    return 0;
}

/* The last file takes all that is left. */
void fuzz_write_files(const char *const *paths, const uint8_t *data, size_t size) {
    for (; *paths; paths++) {
        const uint8_t *end = paths[1] ? memmem(data, size, mark, sizeof mark) : NULL;
        const size_t part = end ? (size_t)(end - data) : size;
        File file;
        tsp_Error error;
        REQUIRE(file_open(&file, AT_FDCWD, *paths, O_WRONLY | O_CREAT | O_TRUNC, &error) &&
                file_write(&file, data, part, 0, &error));
        file_close(&file);
        data += end ? part + sizeof mark : part;
        size -= end ? part + sizeof mark : part;
    }
}

void fuzz_read_files(const char *const *paths, Buffer *seed) {
    for (; *paths; paths++) {
        const uint64_t size = file_size_of(AT_FDCWD, *paths);
        File file;
        tsp_Error error;
        if (file_open(&file, AT_FDCWD, *paths, O_RDONLY, &error))
            REQUIRE(file_read(&file, buffer_extend(seed, size), size, 0, &error));
        file_close(&file);
        REQUIRE(!paths[1] || buffer_append(seed, mark, sizeof mark));
    }
}

void fuzz_populate(tsp_Store s, bool large) {
    const tsp_OID map = tsp_newMap(s), table = tsp_newTable(s), list = tsp_newList(s);
    tsp_mapPut(s, map, tsp_stringKey("table"), table);
    tsp_tablePut(s, table, tsp_integerKey(INT64_MAX), list);
    tsp_listAppend(s, list, tsp_newDouble(s, 0.5));
    tsp_listAppend(s, list, map);
    tsp_setMeta(s, list, tsp_newByteArray(s, tsp_Format_BYTE, large ? 66000 : 3));
    tsp_setRoot(s, map);
    tsp_prepareAndCommit(s);
}

tsp_Word fuzz_append(void *buffer, tsp_Byte *bytes, tsp_Word size) {
    return !buffer || buffer_append(buffer, bytes, size) ? size : 0;
}

static void read_store(tsp_Store s) {
    tsp_setFailureHandler(s, NULL);
    tsp_check(s, NULL);
    tsp_salvage(s, tsp_findOrphans(s), NULL, fuzz_append, NULL);
    tsp_extern(s, tsp_getRoot(s), NULL, fuzz_append);
    tsp_rollback(s);
}

void fuzz_exercise(const char *uri) {
    char options[128];
    tsp_Error error;
    snprintf(options, sizeof options, "%s?sync=off&cache=1K", uri);
    tsp_Store s = tsp_openStore(options, &error);
    if (s) {
        read_store(s);
        const tsp_Tagged root = tsp_getRoot(s);
        tsp_setMeta(s, tsp_resize(s, root, 9), tsp_newArray(s, tsp_Format_TAGGED, 1));
        tsp_clearError(s);
        tsp_prepareAndCommit(s);
        tsp_compact(s);
    } else {
        snprintf(options, sizeof options, "%s?sync=off&mode=salvage", uri);
        s = tsp_openStore(options, &error);
    }
    if (s)
        read_store(s);
    tsp_closeStore(s);
}
