/* What the procedures of NFS and MOUNT share. */
#ifndef NFS_PROTOCOL_H
#define NFS_PROTOCOL_H

#include "servers/nfs/gateway.h"

#include <errno.h>
#include <sys/time.h>

/* libnfs's headers need this order. */
#include <nfsc/libnfs-zdr.h>

#include <nfsc/libnfs.h>

#include <nfsc/libnfs-raw.h>

#include <nfsc/libnfs-raw-mount.h>
#include <nfsc/libnfs-raw-nfs.h>

/* A codec's true type has its own pointer in place of the last two parameters. */
#define CODEC(function) ((zdrproc_t)(void (*)(void))(function))

enum { MOST_TRANSFER_BYTES = 1 << 20, HANDLE_BYTES = 16, MOST_GROUPS = 16 };

/* Room for a reply's data. The entries of a listing take more room here than on the wire. */
enum { SCRATCH_BYTES = 2 * MOST_TRANSFER_BYTES };

/* As the client claims them. */
typedef struct {
    uint32_t uid, gid, group_count, groups[MOST_GROUPS];
} Credentials;

typedef struct {
    Gateway *g;
    Credentials who;
    void *arguments, *results; /* libnfs's; the results start as zeros, with their status first */
    char *scratch;
    size_t reply_bytes; /* beyond a small reply */
    bool is_stable;     /* the work will be committed before the reply */
} Call;

/* A procedure returns 0, an errno value, or an nfsstat3 from NFS3ERR_BADHANDLE up. */
typedef int (*Procedure)(Call *call);

/* ---- attributes.c ---- */

/* Finds a handle's file. */
int resolve(const Call *call, const nfs_fh3 *handle, tsp_FileInfo *info);
int get_info(const Call *call, tsp_FileId file, tsp_FileInfo *info);
nfs_fh3 handle_of(const tsp_FileInfo *info, char bytes[HANDLE_BYTES]);
post_op_attr attributes_of(const tsp_FileInfo *info);

/* Of a file that was as `before` says, and may have changed. */
wcc_data changes_of(const Call *call, const tsp_FileInfo *before);

enum { MAY_EXECUTE = 1, MAY_WRITE = 2, MAY_READ = 4 };

bool may(const Credentials *who, const tsp_FileInfo *info, unsigned rights);

/* The first changes nothing. */
int check_changes(const Credentials *who, const tsp_FileInfo *info, const sattr3 *changes);
int apply_changes(const Call *call, tsp_FileId file, const sattr3 *changes);

/* Someone who changes a program takes away its special powers. */
int drop_privileges(const Call *call, tsp_FileId file);

/* ---- data.c ---- */
int serve_getattr(Call *call), serve_setattr(Call *call), serve_access(Call *call),
    serve_readlink(Call *call), serve_read(Call *call), serve_write(Call *call),
    serve_commit(Call *call), serve_fsstat(Call *call), serve_fsinfo(Call *call),
    serve_pathconf(Call *call);

/* ---- names.c ---- */
int serve_lookup(Call *call), serve_create(Call *call), serve_mkdir(Call *call),
    serve_symlink(Call *call), serve_mknod(Call *call), serve_remove(Call *call),
    serve_rmdir(Call *call), serve_rename(Call *call), serve_link(Call *call);

/* ---- listing.c ---- */
int serve_readdir(Call *call), serve_readdirplus(Call *call);

/* ---- mount.c ---- */
int serve_mount(Call *call), serve_export(Call *call);

#endif
