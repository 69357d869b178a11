/* Large byte arrays, and what a plain file needs for the same bytes and for a commit. */
#include "bench/work.h"
#include "support/checksum.h"

#include <fcntl.h>
#include <unistd.h>

enum { ARRAYS = 4, BLOCK_BYTES = 128 * 1024, PAGE_BYTES = 4096 };

static uint8_t *random_bytes(const Plan *plan) {
    uint64_t *words = work_allocate(plan->large_bytes / ARRAYS / sizeof *words + 1, sizeof *words);
    uint64_t random = plan->seed;
    for (size_t i = 0; i < plan->large_bytes / ARRAYS / sizeof *words; i++)
        words[i] = random_next(&random);
    return (uint8_t *)words;
}

static void note(const Job *job, Measure measure, double seconds, uint64_t answer) {
    results_add(job->subject, measure, seconds * 1e12 / (double)job->plan->large_bytes, answer);
}

static void write_arrays(const Job *job, const uint8_t *bytes, size_t size) {
    tsp_Store s = work_create(job->uri);
    const double start = cli_now();
    tsp_setRoot(s, tsp_newArray(s, tsp_Format_TAGGED, ARRAYS));
    for (tsp_Word i = 0; i < ARRAYS; i++) {
        const tsp_OID array = tsp_newByteArray(s, tsp_Format_BYTE, size);
        tsp_setBytes(s, size, array, 0, bytes);
        tsp_setWord(s, tsp_getRoot(s), i, array);
    }
    tsp_prepareAndCommit(s);
    note(job, MEASURE_large_write, cli_now() - start, 0);
    tsp_closeStore(s);
}

static void read_arrays(const Job *job, size_t size) {
    uint64_t answer = 0;
    const double start = cli_now();
    tsp_Store s = work_open(job->uri);
    for (tsp_Word i = 0; i < ARRAYS; i++) {
        const tsp_OID array = tsp_getWord(s, tsp_getRoot(s), i);
        answer += checksum_of(tsp_openRead(s, array), size, 0);
        tsp_close(s, array);
    }
    note(job, MEASURE_large_read, cli_now() - start, answer);
    tsp_closeStore(s);
}

void work_large_arrays(const Job *job) {
    uint8_t *bytes = random_bytes(job->plan);
    for (uint64_t i = 0; i < job->plan->runs; i++) {
        write_arrays(job, bytes, job->plan->large_bytes / ARRAYS);
        read_arrays(job, job->plan->large_bytes / ARRAYS);
        tsp_Store s = work_open(job->uri);
        note(job, MEASURE_large_txr_out, work_dump(s, job->path), 0);
        work_delete(s, job->uri);
        note(job, MEASURE_large_txr_in, work_load(job->path, job->uri), 0);
    }
    free(bytes);
}

static int new_file(const char *path) {
    unlink(path);
    const int fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    work_need(fd >= 0, "create a file");
    return fd;
}

static void put(int fd, const void *bytes, size_t size, uint64_t offset) {
    work_need(pwrite(fd, bytes, size, (off_t)offset) == (ssize_t)size, "write a file");
}

static void sync_file(int fd) {
    work_need(fdatasync(fd) == 0, "sync a file");
}

/* TXR out is set against a copy, and TXR in against a copy and its sync. */
static void copy_file(const Job *job, int from) {
    static uint8_t block[BLOCK_BYTES];
    const int to = new_file(job->second_path);
    const double start = cli_now();
    uint64_t offset = 0;
    for (ssize_t got; (got = pread(from, block, sizeof block, (off_t)offset)) > 0;
         offset += (uint64_t)got)
        put(to, block, (size_t)got, offset);
    note(job, MEASURE_large_txr_out, cli_now() - start, 0);
    sync_file(to);
    note(job, MEASURE_large_txr_in, cli_now() - start, 0);
    close(to);
}

/* The blocks have been written before, so a sync has no size or extent to record. */
static void commit_to_file(const Job *job) {
    static const uint8_t page[PAGE_BYTES] = {1};
    enum { RECORD_BYTES = 64 };
    double latencies[COMMITS];
    const int fd = new_file(job->path);
    for (uint64_t offset = 0; offset < (uint64_t)COMMITS * RECORD_BYTES; offset += sizeof page)
        put(fd, page, sizeof page, offset);
    sync_file(fd);
    for (uint64_t i = 0; i < COMMITS; i++) {
        const double start = cli_now();
        put(fd, page, RECORD_BYTES, i * RECORD_BYTES);
        sync_file(fd);
        latencies[i] = cli_now() - start;
    }
    work_note_commits(job, latencies);
    close(fd);
}

void work_plain_file(const Job *job) {
    const size_t size = job->plan->large_bytes / ARRAYS;
    uint8_t *bytes = random_bytes(job->plan);
    for (uint64_t run = 0; run < job->plan->runs; run++)
        commit_to_file(job);
    for (uint64_t run = 0; size > 0 && run < job->plan->runs; run++) {
        const int fd = new_file(job->path);
        const double start = cli_now();
        for (uint64_t i = 0; i < ARRAYS; i++)
            put(fd, bytes, size, i * size);
        sync_file(fd);
        note(job, MEASURE_large_write, cli_now() - start, 0);
        copy_file(job, fd);
        close(fd);
    }
    free(bytes);
}
