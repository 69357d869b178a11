#include "bench/work.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <tsp/acl.h>
#include <tsp/savepoint.h>
#include <unistd.h>

#define PRINCIPAL "bench"

void work_give_up(const char *action) {
    _exit(cli_fail("cannot %s: %s", action, strerror(errno)));
}

void *work_allocate(size_t count, size_t size) {
    void *memory = calloc(count, size);
    work_need(memory, "allocate memory");
    return memory;
}

void work_note_commits(const Job *job, double *latencies) {
    results_add(job->subject, MEASURE_commit_median,
                results_quantile(latencies, COMMITS, 0.5) * 1e3, 0);
    results_add(job->subject, MEASURE_commit_p99, results_quantile(latencies, COMMITS, 0.99) * 1e3,
                0);
}

static tsp_Store need_store(tsp_Store s, const tsp_Error *error) {
    if (!s)
        _exit(cli_fail("%s", error->message));
    return s;
}

tsp_Store work_create(const char *uri) {
    tsp_Error error;
    tsp_Store s = need_store(tsp_createStore(uri, tsp_NIL, &error), &error);
    if (tsp_hasLayer(s, "acl")) {
        tsp_grant(s, tsp_NIL, PRINCIPAL, tsp_Right_ROOT | tsp_Right_SAVEPOINT);
        tsp_setPrincipal(s, PRINCIPAL);
    }
    return s;
}

tsp_Store work_open(const char *uri) {
    tsp_Error error;
    tsp_Store s = need_store(tsp_openStore(uri, &error), &error);
    if (tsp_hasLayer(s, "acl"))
        tsp_setPrincipal(s, PRINCIPAL);
    return s;
}

void work_end_building(tsp_Store s) {
    if (tsp_hasLayer(s, "savepoint"))
        tsp_setSavepoint(s, "built");
    tsp_prepareAndCommit(s);
}

void work_delete(tsp_Store s, const char *uri) {
    tsp_Error error;
    const bool is_durable = tsp_capabilities(s) & tsp_Capability_DURABLE;
    tsp_closeStore(s);
    if (is_durable && !tsp_deleteStore(uri, &error))
        need_store(NULL, &error);
}

static tsp_Word write_file(void *handle, tsp_Byte *bytes, tsp_Word size) {
    return (tsp_Word)write(*(int *)handle, bytes, size);
}

static tsp_Word read_file(void *handle, tsp_Byte *bytes, tsp_Word size) {
    return (tsp_Word)read(*(int *)handle, bytes, size);
}

double work_dump(tsp_Store s, const char *path) {
    unlink(path);
    int fd = open(path, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
    work_need(fd >= 0, "create a file");
    const double start = cli_now();
    tsp_extern(s, tsp_getRoot(s), &fd, write_file);
    const double seconds = cli_now() - start;
    work_need(fdatasync(fd) == 0 && close(fd) == 0,
              "write a file"); /* or the next step would pay */
    return seconds;
}

double work_load(const char *path, const char *uri) {
    tsp_Error error;
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    work_need(fd >= 0, "open a file");
    const double start = cli_now();
    tsp_Store s = need_store(tsp_draftStore(uri, tsp_FALSE, &error), &error);
    tsp_internRoot(s, &fd, read_file);
    tsp_publishStore(s);
    const double seconds = cli_now() - start;
    close(fd);
    work_delete(s, uri);
    return seconds;
}
