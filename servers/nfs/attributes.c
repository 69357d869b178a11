/* Handles, attributes and permissions. */
#include "servers/nfs/protocol.h"

#include <endian.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>

enum { BILLION = 1000000000 };

int get_info(const Call *call, tsp_FileId file, tsp_FileInfo *info) {
    return tsp_getFileInfo(call->g->s, call->g->tree, file, info);
}

/* A handle is the file's id and its birth. */
int resolve(const Call *call, const nfs_fh3 *handle, tsp_FileInfo *info) {
    uint64_t words[2];
    if (handle->data.data_len != HANDLE_BYTES)
        return NFS3ERR_BADHANDLE;
    memcpy(words, handle->data.data_val, sizeof words);
    const int result = get_info(call, (tsp_FileId)be64toh(words[0]), info);
    return result == 0 && (uint64_t)info->birth != be64toh(words[1]) ? ESTALE : result;
}

nfs_fh3 handle_of(const tsp_FileInfo *info, char bytes[HANDLE_BYTES]) {
    const uint64_t words[] = {htobe64((uint64_t)info->id), htobe64((uint64_t)info->birth)};
    return (nfs_fh3){{HANDLE_BYTES, memcpy(bytes, words, sizeof words)}};
}

static nfstime3 time_of(int64_t nanoseconds) {
    return nanoseconds < 0
               ? (nfstime3){0, 0}
               : (nfstime3){(u_int)(nanoseconds / BILLION), (u_int)(nanoseconds % BILLION)};
}

post_op_attr attributes_of(const tsp_FileInfo *info) {
    const ftype3 type = info->type == tsp_File_DIRECTORY ? NF3DIR
                        : info->type == tsp_File_SYMLINK ? NF3LNK
                                                         : NF3REG;
    return (post_op_attr){true,
                          {{type,
                            info->mode,
                            info->links,
                            info->uid,
                            info->gid,
                            info->size,
                            info->used,
                            {0, 0},
                            1,
                            (fileid3)info->id,
                            time_of(info->atime),
                            time_of(info->mtime),
                            time_of(info->ctime)}}};
}

wcc_data changes_of(const Call *call, const tsp_FileInfo *before) {
    tsp_FileInfo after;
    return (wcc_data){{true, {{before->size, time_of(before->mtime), time_of(before->ctime)}}},
                      get_info(call, before->id, &after) == 0 ? attributes_of(&after)
                                                              : (post_op_attr){0}};
}

static bool is_in_group(const Credentials *who, uint32_t gid) {
    for (uint32_t i = 0; i < who->group_count; i++)
        if (who->groups[i] == gid)
            return true;
    return who->gid == gid;
}

bool may(const Credentials *who, const tsp_FileInfo *info, unsigned rights) {
    if (who->uid == 0)
        return !(rights & MAY_EXECUTE) || info->type == tsp_File_DIRECTORY || (info->mode & 0111);
    const unsigned shift = who->uid == info->uid ? 6 : is_in_group(who, info->gid) ? 3 : 0;
    return (info->mode >> shift & rights) == rights;
}

static bool is_bad_time(time_how how, nfstime3 time) {
    return how == SET_TO_CLIENT_TIME && time.nseconds >= BILLION;
}

/* As with a write, the owner may change the size whatever the mode. */
int check_changes(const Credentials *who, const tsp_FileInfo *info, const sattr3 *changes) {
    const bool is_root = who->uid == 0, is_owner = is_root || who->uid == info->uid;
    const time_how atime = changes->atime.set_it, mtime = changes->mtime.set_it;
    if (changes->size.set_it && info->type != tsp_File_REGULAR)
        return info->type == tsp_File_DIRECTORY ? EISDIR : EINVAL;
    if (changes->size.set_it && changes->size.set_size3_u.size > tsp_MAX_FILE_BYTES)
        return EFBIG;
    if (is_bad_time(atime, changes->atime.set_atime_u.atime) ||
        is_bad_time(mtime, changes->mtime.set_mtime_u.mtime))
        return EINVAL;
    if ((changes->uid.set_it && changes->uid.set_uid3_u.uid != info->uid && !is_root) ||
        (changes->gid.set_it && changes->gid.set_gid3_u.gid != info->gid && !is_root &&
         !(is_owner && is_in_group(who, changes->gid.set_gid3_u.gid))) ||
        (!is_owner &&
         (changes->mode.set_it || atime == SET_TO_CLIENT_TIME || mtime == SET_TO_CLIENT_TIME)))
        return EPERM;
    return !is_owner && (changes->size.set_it || atime || mtime) && !may(who, info, MAY_WRITE)
               ? EACCES
               : 0;
}

static void set_time(int64_t *time, time_how how, nfstime3 given) {
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    if (how == SET_TO_CLIENT_TIME)
        *time = (int64_t)given.seconds * BILLION + given.nseconds;
    else if (how == SET_TO_SERVER_TIME)
        *time = (int64_t)now.tv_sec * BILLION + now.tv_nsec;
}

static uint32_t without_privileges(const tsp_FileInfo *info) {
    return info->type != tsp_File_REGULAR
               ? info->mode
               : info->mode & ~(uint32_t)(S_ISUID | (info->mode & S_IXGRP ? S_ISGID : 0));
}

int drop_privileges(const Call *call, tsp_FileId file) {
    tsp_FileInfo info;
    const int result = call->who.uid == 0 ? 0 : get_info(call, file, &info);
    if (call->who.uid == 0 || result != 0 || without_privileges(&info) == info.mode)
        return result;
    info.mode = without_privileges(&info);
    return tsp_setFileInfo(call->g->s, call->g->tree, &info);
}

int apply_changes(const Call *call, tsp_FileId file, const sattr3 *changes) {
    Gateway *g = call->g;
    tsp_FileInfo info;
    int result = get_info(call, file, &info);
    if (result == 0 && changes->size.set_it) {
        const uint64_t used = info.used;
        if ((result = tsp_truncateFile(g->s, g->tree, file, changes->size.set_size3_u.size)) == 0 &&
            (result = drop_privileges(call, file)) == 0 &&
            (result = get_info(call, file, &info)) == 0)
            g->discarded_bytes += used - info.used;
    }
    if (result != 0)
        return result;
    const uint32_t uid = changes->uid.set_it ? changes->uid.set_uid3_u.uid : info.uid,
                   gid = changes->gid.set_it ? changes->gid.set_gid3_u.gid : info.gid;
    if (uid != info.uid || gid != info.gid)
        info.mode = without_privileges(&info);
    info.tag = 0; /* an exclusive creation is over */
    info.uid = uid;
    info.gid = gid;
    if (changes->mode.set_it)
        info.mode = changes->mode.set_mode3_u.mode &
                    ~(uint32_t)(call->who.uid == 0 || is_in_group(&call->who, gid) ? 0 : S_ISGID);
    set_time(&info.atime, changes->atime.set_it, changes->atime.set_atime_u.atime);
    set_time(&info.mtime, changes->mtime.set_it, changes->mtime.set_mtime_u.mtime);
    return tsp_setFileInfo(g->s, g->tree, &info);
}
