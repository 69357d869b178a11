/* The procedures on one file. As RFC 1813 advises, a file's owner may read and write it whatever
 * its mode, since the client may have opened it before that was set; ACCESS gives the true answer.
 */
#include "servers/nfs/protocol.h"

#include <string.h>
#include <sys/stat.h>
#include <sys/statvfs.h>

enum { LISTING_BYTES = 65536 };

int serve_getattr(Call *call) {
    GETATTR3res *res = call->results;
    tsp_FileInfo info;
    const int result = resolve(call, &((GETATTR3args *)call->arguments)->object, &info);
    if (result == 0)
        res->GETATTR3res_u.resok.obj_attributes = attributes_of(&info).post_op_attr_u.attributes;
    return result;
}

int serve_setattr(Call *call) {
    const SETATTR3args *args = call->arguments;
    tsp_FileInfo info;
    int result = resolve(call, &args->object, &info);
    if (result != 0)
        return result;
    const nfstime3 ctime = attributes_of(&info).post_op_attr_u.attributes.ctime;
    if (args->guard.check &&
        memcmp(&args->guard.sattrguard3_u.obj_ctime, &ctime, sizeof ctime) != 0)
        return NFS3ERR_NOT_SYNC;
    if ((result = check_changes(&call->who, &info, &args->new_attributes)) == 0)
        result = apply_changes(call, info.id, &args->new_attributes);
    ((SETATTR3res *)call->results)->SETATTR3res_u.resok.obj_wcc = changes_of(call, &info);
    return result;
}

int serve_access(Call *call) {
    const ACCESS3args *args = call->arguments;
    tsp_FileInfo info;
    const int result = resolve(call, &args->object, &info);
    if (result != 0)
        return result;
    const bool is_directory = info.type == tsp_File_DIRECTORY;
    u_int allowed = may(&call->who, &info, MAY_READ) ? ACCESS3_READ : 0;
    if (may(&call->who, &info, MAY_EXECUTE))
        allowed |= is_directory ? ACCESS3_LOOKUP : ACCESS3_EXECUTE;
    if (!call->g->is_read_only &&
        may(&call->who, &info, MAY_WRITE | (is_directory ? MAY_EXECUTE : 0)))
        allowed |= ACCESS3_MODIFY | ACCESS3_EXTEND | (is_directory ? ACCESS3_DELETE : 0);
    ((ACCESS3res *)call->results)->ACCESS3res_u.resok =
        (ACCESS3resok){attributes_of(&info), allowed & args->access};
    return 0;
}

int serve_readlink(Call *call) {
    tsp_FileInfo info;
    tsp_Word size = tsp_MAX_TARGET_BYTES;
    int result = resolve(call, &((READLINK3args *)call->arguments)->symlink, &info);
    if (result != 0 || info.type != tsp_File_SYMLINK)
        return result ? result : EINVAL;
    result = tsp_readFile(call->g->s, call->g->tree, info.id, 0, call->scratch, &size);
    call->scratch[call->reply_bytes = size] = '\0';
    ((READLINK3res *)call->results)->READLINK3res_u.resok =
        (READLINK3resok){attributes_of(&info), call->scratch};
    return result;
}

static int resolve_regular(const Call *call, const nfs_fh3 *handle, unsigned rights,
                           tsp_FileInfo *info) {
    const int result = resolve(call, handle, info);
    if (result != 0 || info->type != tsp_File_REGULAR)
        return result ? result : info->type == tsp_File_DIRECTORY ? EISDIR : EINVAL;
    return call->who.uid == info->uid || may(&call->who, info, rights) ||
                   (rights == MAY_READ && may(&call->who, info, MAY_EXECUTE))
               ? 0
               : EACCES;
}

int serve_read(Call *call) {
    const READ3args *args = call->arguments;
    tsp_FileInfo info;
    tsp_Word size = args->count < MOST_TRANSFER_BYTES ? args->count : MOST_TRANSFER_BYTES;
    int result = resolve_regular(call, &args->file, MAY_READ, &info);
    if (result != 0)
        return result;
    result = tsp_readFile(call->g->s, call->g->tree, info.id, args->offset, call->scratch, &size);
    call->reply_bytes = size;
    if (size == MOST_TRANSFER_BYTES)
        call->g->ahead = (Extent){info.id, args->offset + size, args->offset + 2 * size};
    ((READ3res *)call->results)->READ3res_u.resok = (READ3resok){attributes_of(&info),
                                                                 (count3)size,
                                                                 args->offset + size >= info.size,
                                                                 {(u_int)size, call->scratch}};
    return result;
}

/* A write replaces each chunk that it touches. */
static uint64_t replaced_bytes(const tsp_FileInfo *info, uint64_t offset, uint64_t count) {
    const uint64_t start = offset / CHUNK_BYTES * CHUNK_BYTES,
                   end = (offset + count + CHUNK_BYTES - 1) / CHUNK_BYTES * CHUNK_BYTES;
    return start >= info->size ? 0 : (end < info->size ? end : info->size) - start;
}

int serve_write(Call *call) {
    const WRITE3args *args = call->arguments;
    WRITE3resok *ok = &((WRITE3res *)call->results)->WRITE3res_u.resok;
    Gateway *g = call->g;
    tsp_FileInfo info;
    int result = args->count > args->data.data_len
                     ? EINVAL
                     : resolve_regular(call, &args->file, MAY_WRITE, &info);
    if (result != 0)
        return result;
    if (!call->is_stable && (info.mode & (S_ISUID | S_ISGID)))
        return EAGAIN; /* only the bytes would be written again after a conflict */
    result =
        call->is_stable
            ? tsp_writeFile(g->s, g->tree, info.id, args->offset, args->data.data_val, args->count)
            : gateway_write_unstably(g, &info, args->offset, args->data.data_val, args->count);
    if (result == 0 && args->count > 0)
        result = drop_privileges(call, info.id);
    *ok = (WRITE3resok){changes_of(call, &info), args->count,
                        call->is_stable ? FILE_SYNC : UNSTABLE, ""};
    memcpy(ok->verf, &g->verifier, sizeof ok->verf);
    g->discarded_bytes += result == 0 ? replaced_bytes(&info, args->offset, args->count) : 0;
    return result;
}

int serve_commit(Call *call) {
    COMMIT3resok *ok = &((COMMIT3res *)call->results)->COMMIT3res_u.resok;
    tsp_FileInfo info;
    const int result = resolve(call, &((COMMIT3args *)call->arguments)->file, &info);
    if (result != 0)
        return result;
    ok->file_wcc = changes_of(call, &info);
    memcpy(ok->verf, &call->g->verifier, sizeof ok->verf);
    return gateway_report_loss(call->g, info.id);
}

/* A server's free space is not known. */
static uint64_t free_bytes(tsp_Store s) {
    const char *name = tsp_storeName(s), *scheme = tsp_storeScheme(s);
    struct statvfs disk;
    if (strncmp(name, scheme, strlen(scheme)) == 0 && name[strlen(scheme)] == ':')
        name += strlen(scheme) + 1;
    return (tsp_capabilities(s) & tsp_Capability_FILES) && statvfs(name, &disk) == 0
               ? (uint64_t)disk.f_bavail * disk.f_frsize
               : UINT64_C(1) << 40;
}

int serve_fsstat(Call *call) {
    tsp_FileInfo info;
    const int result = resolve(call, &((FSSTAT3args *)call->arguments)->fsroot, &info);
    if (result != 0)
        return result;
    const uint64_t room = free_bytes(call->g->s), files = room / 512;
    ((FSSTAT3res *)call->results)->FSSTAT3res_u.resok =
        (FSSTAT3resok){attributes_of(&info),
                       room + tsp_statistic(call->g->s, tsp_Statistic_DISK_BYTES),
                       room,
                       room,
                       files,
                       files,
                       files,
                       0};
    return 0;
}

int serve_fsinfo(Call *call) {
    tsp_FileInfo info;
    const int result = resolve(call, &((FSINFO3args *)call->arguments)->fsroot, &info);
    if (result == 0)
        ((FSINFO3res *)call->results)->FSINFO3res_u.resok =
            (FSINFO3resok){attributes_of(&info),
                           MOST_TRANSFER_BYTES,
                           MOST_TRANSFER_BYTES,
                           CHUNK_BYTES,
                           MOST_TRANSFER_BYTES,
                           MOST_TRANSFER_BYTES,
                           CHUNK_BYTES,
                           LISTING_BYTES,
                           tsp_MAX_FILE_BYTES,
                           {0, 1},
                           FSF3_LINK | FSF3_SYMLINK | FSF3_HOMOGENEOUS | FSF3_CANSETTIME};
    return result;
}

int serve_pathconf(Call *call) {
    tsp_FileInfo info;
    const int result = resolve(call, &((PATHCONF3args *)call->arguments)->object, &info);
    if (result == 0)
        ((PATHCONF3res *)call->results)->PATHCONF3res_u.resok =
            (PATHCONF3resok){attributes_of(&info),     INT32_MAX,
                             tsp_MAX_NAME_BYTES,       .no_trunc = true,
                             .chown_restricted = true, .case_preserving = true};
    return result;
}
