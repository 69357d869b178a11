/* A tsp-nfs process for a test, and single calls to it through libnfs. */
#ifndef TESTS_NFS_CLIENT_H
#define TESTS_NFS_CLIENT_H

#include "servers/nfs/protocol.h"
#include "tests/testing.h"

/* Each test has a server on lmdb:store, and is its root. */
#define NFS_TEST(test) cmocka_unit_test_setup_teardown(test, client_begin, client_end)

int client_begin(void **state);
int client_end(void **state);

extern struct rpc_context *rpc;
extern nfs_fh3 top;
extern int server_port;

/* `option` may be NULL. */
void start_server(const char *uri, const char *option);

/* After SIGTERM it must succeed. */
void stop_server(int signal);

void become(uint32_t uid, uint32_t gid, uint32_t other_group);

void keep_results(struct rpc_context *context, int status, void *results, void *codec);
void *await_results(int status_of_sending);

/* The results of a procedure, which last until the end of the test. */
#define CALL(NAME, name, ...)                                                                      \
    ((NAME##3res *)await_results(rpc_nfs3_##name##_async(                                          \
        rpc, keep_results, &(NAME##3args){__VA_ARGS__}, &(zdrproc_t){CODEC(zdr_##NAME##3res)})))

/* The same of one that must succeed, or must fail. */
#define OK(NAME, name, ...)                                                                        \
    (((NAME##3res *)succeeded(CALL(NAME, name, __VA_ARGS__), __FILE__, __LINE__))->NAME##3res_u)   \
        .resok
#define REFUSED(code, NAME, name, ...)                                                             \
    assert_int_equal(CALL(NAME, name, __VA_ARGS__)->status, NFS3ERR_##code)

void *succeeded(void *results, const char *file, int line);

mountres3 *mount_path(const char *path);

/* libnfs's arguments are not const. */
char *text(const char *constant);

diropargs3 at(nfs_fh3 directory, const char *name);
sattr3 with_mode(uint32_t mode);
sattr3 with_size(uint64_t size);
nfs_fh3 make_file(nfs_fh3 directory, const char *name, uint32_t mode);
nfs_fh3 make_directory(nfs_fh3 directory, const char *name, uint32_t mode);
nfs_fh3 find(nfs_fh3 directory, const char *name);
fattr3 attributes(nfs_fh3 file);
WRITE3res *write_text(nfs_fh3 file, uint64_t offset, const char *bytes, stable_how how);
void assert_holds(nfs_fh3 file, const char *bytes);

#endif
