#include "tests/nfs/client.h"

#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

enum { PATIENCE_MS = 60000, RESULT_BYTES = 1024 };

struct rpc_context *rpc;
nfs_fh3 top;
int server_port;

/* libnfs frees results after its callback, so they are encoded there and decoded again. */
typedef struct Kept {
    struct Kept *next;
    ZDR decoder;
    _Alignas(8) char results[RESULT_BYTES];
    char bytes[];
} Kept;

static Kept *kept;
static bool is_answered;
static pid_t server;

static Kept *keep(const void *bytes, size_t size) {
    Kept *k = calloc(1, sizeof *k + size);
    assert_non_null(k);
    k->next = kept;
    zdrmem_create(&k->decoder, memcpy(k->bytes, bytes, size), (uint32_t)size, ZDR_DECODE);
    return kept = k;
}

char *text(const char *constant) {
    return keep(constant, strlen(constant) + 1)->bytes;
}

void keep_results(struct rpc_context *context, int status, void *results, void *codec) {
    static _Alignas(8) char buffer[SCRATCH_BYTES];
    ZDR encoder;
    if (status != RPC_STATUS_SUCCESS)
        fail_msg("%s", rpc_get_error(context));
    is_answered = true;
    if (!codec)
        return;
    zdrmem_create(&encoder, buffer, sizeof buffer, ZDR_ENCODE);
    assert_true((*(zdrproc_t *)codec)(&encoder, results));
    keep(buffer, zdr_getpos(&encoder) + 4);
    assert_true((*(zdrproc_t *)codec)(&kept->decoder, kept->results));
    zdr_destroy(&encoder);
}

void *await_results(int status_of_sending) {
    assert_int_equal(status_of_sending, 0);
    for (is_answered = false; !is_answered;) {
        struct pollfd wait = {rpc_get_fd(rpc), (short)rpc_which_events(rpc), 0};
        assert_int_equal(poll(&wait, 1, PATIENCE_MS), 1);
        assert_int_equal(rpc_service(rpc, wait.revents), 0);
    }
    return kept ? kept->results : NULL;
}

void *succeeded(void *results, const char *file, int line) {
    _assert_int_equal(*(nfsstat3 *)results, NFS3_OK, file, line);
    return results;
}

mountres3 *mount_path(const char *path) {
    return await_results(
        rpc_mount3_mnt_async(rpc, keep_results, text(path), &(zdrproc_t){CODEC(zdr_mountres3)}));
}

void become(uint32_t uid, uint32_t gid, uint32_t other_group) {
    rpc_set_auth(rpc, authunix_create("test", uid, gid, 1, &other_group));
}

void start_server(const char *uri, const char *option) {
    char line[256];
    int ends[2];
    assert_int_equal(pipe(ends), 0);
    if ((server = fork()) == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        dup2(ends[1], STDOUT_FILENO);
        execl(NFS_SERVER, "tsp-nfs", uri, "--port=0", option, (char *)NULL);
        _exit(1);
    }
    close(ends[1]);
    FILE *output = fdopen(ends[0], "r");
    assert_non_null(fgets(line, sizeof line, output));
    fclose(output);
    assert_contains(line, "on 127.0.0.1 port ");
    server_port = (int)strtol(strstr(line, "port") + 4, NULL, 10);
    rpc = rpc_init_context();
    await_results(rpc_connect_async(rpc, "127.0.0.1", server_port, keep_results, NULL));
    become(0, 0, 0);
    const fhandle3 handle = mount_path("/")->mountres3_u.mountinfo.fhandle;
    top = (nfs_fh3){{handle.fhandle3_len, handle.fhandle3_val}};
}

void stop_server(int signal) {
    int status = 0;
    assert_true(server > 0 && kill(server, signal) == 0 && waitpid(server, &status, 0) == server);
    server = 0;
    rpc_destroy_context(rpc);
    assert_true(signal == SIGKILL || status == 0);
}

int client_begin(void **state) {
    testing_enter(state);
    start_server("lmdb:store", NULL);
    return 0;
}

int client_end(void **state) {
    if (server)
        stop_server(SIGTERM);
    for (Kept *next; kept; kept = next) {
        next = kept->next;
        zdr_destroy(&kept->decoder);
        free(kept);
    }
    return testing_leave(state);
}

diropargs3 at(nfs_fh3 directory, const char *name) {
    return (diropargs3){directory, text(name)};
}

sattr3 with_mode(uint32_t mode) {
    return (sattr3){.mode = {true, {mode}}};
}

sattr3 with_size(uint64_t size) {
    return (sattr3){.size = {true, {size}}};
}

nfs_fh3 make_file(nfs_fh3 directory, const char *name, uint32_t mode) {
    return OK(CREATE, create, at(directory, name), {GUARDED, {with_mode(mode)}})
        .obj.post_op_fh3_u.handle;
}

nfs_fh3 make_directory(nfs_fh3 directory, const char *name, uint32_t mode) {
    return OK(MKDIR, mkdir, at(directory, name), with_mode(mode)).obj.post_op_fh3_u.handle;
}

nfs_fh3 find(nfs_fh3 directory, const char *name) {
    return OK(LOOKUP, lookup, at(directory, name)).object;
}

fattr3 attributes(nfs_fh3 file) {
    return OK(GETATTR, getattr, file).obj_attributes;
}

WRITE3res *write_text(nfs_fh3 file, uint64_t offset, const char *bytes, stable_how how) {
    const u_int size = (u_int)strlen(bytes);
    return CALL(WRITE, write, file, offset, size, how, {size, text(bytes)});
}

void assert_holds(nfs_fh3 file, const char *bytes) {
    const READ3resok read = OK(READ, read, file, 0, 1000);
    assert_int_equal(read.count, strlen(bytes));
    assert_memory_equal(read.data.data_val, bytes, read.count);
    assert_true(read.eof);
}
