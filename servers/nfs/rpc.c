#include "servers/nfs/rpc.h"

#include "servers/nfs/guard.h"
#include "servers/nfs/protocol.h"

#include <stdlib.h>
#include <string.h>

enum { NOBODY = 65534, SMALL_REPLY_BYTES = 1024, RESULT_BYTES = 512 };

typedef enum { CONSTANT, LOOKS, CHANGES, WRITES, COMMITS } Effect;

typedef struct {
    Procedure serve; /* NULL if its results are empty */
    Effect effect;
    const char *shape; /* of its arguments, for the guard; NULL if there is no such procedure */
    zdrproc_t decode, encode;
} Row;

#define NFS(NAME, name, effect, shape)                                                             \
    [NFS3_##NAME] = {serve_##name, effect, shape, CODEC(zdr_##NAME##3args), CODEC(zdr_##NAME##3res)}

static const Row nfs_rows[] = {[NFS3_NULL] = {.shape = ""},
                               NFS(GETATTR, getattr, LOOKS, "b"),
                               NFS(SETATTR, setattr, CHANGES, "bag"),
                               NFS(LOOKUP, lookup, LOOKS, "bt"),
                               NFS(ACCESS, access, LOOKS, "bw"),
                               NFS(READLINK, readlink, LOOKS, "b"),
                               NFS(READ, read, LOOKS, "bdw"),
                               NFS(WRITE, write, WRITES, "bdwwb"),
                               NFS(CREATE, create, CHANGES, "btc"),
                               NFS(MKDIR, mkdir, CHANGES, "bta"),
                               NFS(SYMLINK, symlink, CHANGES, "btat"),
                               [NFS3_MKNOD] = {serve_mknod, LOOKS, "", NULL, CODEC(zdr_MKNOD3res)},
                               NFS(REMOVE, remove, CHANGES, "bt"),
                               NFS(RMDIR, rmdir, CHANGES, "bt"),
                               NFS(RENAME, rename, CHANGES, "btbt"),
                               NFS(LINK, link, CHANGES, "bbt"),
                               NFS(READDIR, readdir, LOOKS, "bddw"),
                               NFS(READDIRPLUS, readdirplus, LOOKS, "bddww"),
                               NFS(FSSTAT, fsstat, LOOKS, "b"),
                               NFS(FSINFO, fsinfo, LOOKS, "b"),
                               NFS(PATHCONF, pathconf, LOOKS, "b"),
                               NFS(COMMIT, commit, COMMITS, "bdw")};

static const Row mount_rows[] = {
    [MOUNT3_NULL] = {.shape = ""},
    [MOUNT3_MNT] = {serve_mount, LOOKS, "t", CODEC(zdr_dirpath), CODEC(zdr_mountres3)},
    [MOUNT3_DUMP] = {.shape = "", .encode = CODEC(zdr_mountlist)},
    [MOUNT3_UMNT] = {.shape = "t"},
    [MOUNT3_UMNTALL] = {.shape = ""},
    [MOUNT3_EXPORT] = {serve_export, CONSTANT, "", NULL, CODEC(zdr_exports)}};

/* Room for any procedure's arguments, or results. */
typedef union {
    max_align_t alignment;
    uint32_t status;
    char bytes[RESULT_BYTES];
} Anything;

_Static_assert(sizeof(RENAME3res) <= RESULT_BYTES && sizeof(CREATE3res) <= RESULT_BYTES,
               "they fit");

bool service_open(Service *service, Gateway *g) {
    *service = (Service){g, rpc_init_context(), malloc(SCRATCH_BYTES)};
    return service->context && service->scratch;
}

void service_close(Service *service) {
    if (service->context)
        rpc_destroy_context(service->context);
    free(service->scratch);
}

static uint32_t status_of(int result) {
    static const struct {
        int number;
        nfsstat3 status;
    } statuses[] = {{0, NFS3_OK},
                    {EPERM, NFS3ERR_PERM},
                    {ENOENT, NFS3ERR_NOENT},
                    {EACCES, NFS3ERR_ACCES},
                    {EEXIST, NFS3ERR_EXIST},
                    {ENOTDIR, NFS3ERR_NOTDIR},
                    {EISDIR, NFS3ERR_ISDIR},
                    {EINVAL, NFS3ERR_INVAL},
                    {EFBIG, NFS3ERR_FBIG},
                    {ENOSPC, NFS3ERR_NOSPC},
                    {EROFS, NFS3ERR_ROFS},
                    {ENAMETOOLONG, NFS3ERR_NAMETOOLONG},
                    {ENOTEMPTY, NFS3ERR_NOTEMPTY},
                    {ESTALE, NFS3ERR_STALE}};
    for (size_t i = 0; i < sizeof statuses / sizeof *statuses; i++)
        if (statuses[i].number == result)
            return statuses[i].status;
    return result >= NFS3ERR_BADHANDLE ? (uint32_t)result : NFS3ERR_IO;
}

typedef struct {
    Call call;
    Procedure serve;
} Job;

static int do_job(void *context) {
    Job *job = context;
    return job->serve(&job->call);
}

/* A write that is refused in an old state, or that should not wait, is tried again stably. */
static int run(Effect effect, Job *job) {
    Call *call = &job->call;
    if (effect == LOOKS)
        return gateway_run(call->g, do_job, job);
    if (effect != COMMITS && call->g->is_read_only)
        return EROFS;
    if (effect == WRITES && ((WRITE3args *)call->arguments)->stable == UNSTABLE) {
        const int result = gateway_run_unstably(call->g, do_job, job);
        if (result != ESTALE && result != EACCES && result != EAGAIN)
            return result;
    }
    call->is_stable = true;
    return gateway_run_stably(call->g, do_job, job);
}

static void perform(const Row *row, Job *job) {
    Call *call = &job->call;
    Anything *results = call->results;
    if (row->effect == CONSTANT) {
        do_job(job);
        return;
    }
    const int result = run(row->effect, job);
    if (result != 0) {
        memset(results, 0, sizeof *results);
        call->reply_bytes = 0;
    }
    results->status = status_of(result);
}

static bool read_credentials(const struct opaque_auth *auth, Credentials *who) {
    Guard guard = {auth->oa_base, auth->oa_length, false};
    *who = (Credentials){.uid = NOBODY, .gid = NOBODY};
    if (auth->oa_flavor != AUTH_UNIX)
        return auth->oa_flavor == AUTH_NONE;
    guard_pass(&guard, "wb"); /* a stamp, and the machine's name */
    who->uid = guard_word(&guard);
    who->gid = guard_word(&guard);
    who->group_count = guard_word(&guard);
    for (uint32_t i = 0; i < who->group_count && i < MOST_GROUPS; i++)
        who->groups[i] = guard_word(&guard);
    return !guard.is_bad && who->group_count <= MOST_GROUPS;
}

/* Sets the reply's status if there is no such procedure. */
static const Row *find_row(const struct call_body *body, struct accepted_reply *accepted) {
    const bool is_nfs = body->prog == NFS_PROGRAM;
    const size_t count = (is_nfs ? sizeof nfs_rows : sizeof mount_rows) / sizeof(Row);
    if (!is_nfs && body->prog != MOUNT_PROGRAM) {
        accepted->stat = PROG_UNAVAIL;
    } else if (body->vers != NFS_V3) { /* which is MOUNT's version too */
        accepted->stat = PROG_MISMATCH;
        accepted->reply_data.mismatch_info.low = accepted->reply_data.mismatch_info.high = NFS_V3;
    } else if (body->proc >= count) {
        accepted->stat = PROC_UNAVAIL;
    }
    return accepted->stat == SUCCESS ? &(is_nfs ? nfs_rows : mount_rows)[body->proc] : NULL;
}

static void answer(ZDR *in, Guard *guard, const struct call_body *body, Job *job,
                   struct reply_body *reply) {
    struct accepted_reply *accepted = &reply->reply.areply;
    if (body->rpcvers != RPC_MSG_VERSION || !read_credentials(&body->cred, &job->call.who)) {
        reply->stat = MSG_DENIED;
        reply->reply.rreply =
            body->rpcvers != RPC_MSG_VERSION
                ? (struct rejected_reply){RPC_MISMATCH, {{RPC_MSG_VERSION, RPC_MSG_VERSION}}}
                : (struct rejected_reply){AUTH_ERROR, {.stat = AUTH_BADCRED}};
        return;
    }
    const Row *row = find_row(body, accepted);
    if (!row)
        return;
    if (!guard_pass(guard, row->shape) || (row->decode && !row->decode(in, job->call.arguments))) {
        accepted->stat = GARBAGE_ARGS;
        return;
    }
    job->serve = row->serve;
    if (row->serve)
        perform(row, job);
    accepted->reply_data.results.where = job->call.results;
    accepted->reply_data.results.proc = row->encode ? row->encode : CODEC(zdr_void);
}

/* The codecs skip padding without writing it, so all but a READ's data starts as zeros. */
static size_t encode(const Service *service, struct rpc_msg *message, size_t extra, bool is_data,
                     char *reply) {
    const size_t room = SMALL_REPLY_BYTES + extra;
    ZDR out;
    memset(reply, 0, is_data ? SMALL_REPLY_BYTES : room);
    memset(reply + extra, 0, SMALL_REPLY_BYTES);
    zdrmem_create(&out, reply, (uint32_t)room, ZDR_ENCODE);
    const size_t size = zdr_replymsg(service->context, &out, message) ? zdr_getpos(&out) : 0;
    zdr_destroy(&out);
    return size;
}

size_t service_answer(const Service *service, char *message, size_t size, char *reply) {
    Guard guard = {message, size, false};
    struct rpc_msg call = {0}, response = {.direction = REPLY};
    Anything arguments = {.bytes = ""}, results = {.bytes = ""};
    Job job = {
        {service->g, .arguments = &arguments, .results = &results, .scratch = service->scratch},
        NULL};
    ZDR in;
    guard_word(&guard);
    if (guard_word(&guard) != CALL || !guard_pass(&guard, "wwwwwbwb"))
        return 0;
    zdrmem_create(&in, message, (uint32_t)size, ZDR_DECODE);
    const bool is_call = zdr_callmsg(service->context, &in, &call);
    response.xid = call.xid;
    if (is_call)
        answer(&in, &guard, &call.body.cbody, &job, &response.body.rbody);
    zdr_destroy(&in);
    return is_call
               ? encode(service, &response, job.call.reply_bytes, job.serve == serve_read, reply)
               : 0;
}
