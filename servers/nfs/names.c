/* The procedures that find, add and remove names. */
#include "servers/nfs/protocol.h"

#include <string.h>
#include <sys/stat.h>

enum { BYTES_OF_A_FILE = 512 };

/* A name in a directory. `file.id` is 0 if it is free. */
typedef struct {
    tsp_FileInfo directory, file;
    const char *name;
} Place;

static int find_place(const Call *call, const diropargs3 *where, Place *place) {
    int result = resolve(call, &where->dir, &place->directory);
    place->name = where->name;
    place->file.id = 0;
    if (result != 0 || place->directory.type != tsp_File_DIRECTORY)
        return result ? result : ENOTDIR;
    if (!may(&call->who, &place->directory, MAY_EXECUTE) || !*where->name ||
        strchr(where->name, '/'))
        return EACCES;
    result =
        tsp_findFile(call->g->s, call->g->tree, place->directory.id, where->name, &place->file.id);
    if (result == ENOENT)
        place->file.id = 0;
    return result == ENOENT ? 0 : result ? result : get_info(call, place->file.id, &place->file);
}

/* In a sticky directory, a name goes only at the wish of its owner or the directory's. */
static int check_may_change(const Call *call, const Place *place) {
    const uint32_t uid = call->who.uid;
    if (!may(&call->who, &place->directory, MAY_WRITE))
        return EACCES;
    return place->file.id && (place->directory.mode & S_ISVTX) && uid != 0 &&
                   uid != place->directory.uid && uid != place->file.uid
               ? EPERM
               : 0;
}

int serve_lookup(Call *call) {
    Place place;
    const int result = find_place(call, &((LOOKUP3args *)call->arguments)->what, &place);
    if (result != 0 || !place.file.id)
        return result ? result : ENOENT;
    ((LOOKUP3res *)call->results)->LOOKUP3res_u.resok =
        (LOOKUP3resok){handle_of(&place.file, call->scratch), attributes_of(&place.file),
                       attributes_of(&place.directory)};
    return 0;
}

/* `model` has the type, the usual mode and the tag. */
static int make(const Call *call, Place *place, tsp_FileInfo model, sattr3 attributes) {
    const bool inherits = place->directory.mode & S_ISGID;
    model.uid = call->who.uid;
    model.gid = inherits ? place->directory.gid : call->who.gid;
    attributes.size.set_it = attributes.size.set_it && model.type == tsp_File_REGULAR;
    if (call->who.uid != 0) /* some clients ask for what they cannot have */
        attributes.uid.set_it = attributes.gid.set_it = false;
    int result = place->file.id ? EEXIST : check_may_change(call, place);
    if (result != 0 || (result = check_changes(&call->who, &model, &attributes)) != 0 ||
        (result = tsp_makeFile(call->g->s, call->g->tree, place->directory.id, place->name,
                               &model)) != 0 ||
        (!model.tag && (result = apply_changes(call, model.id, &attributes)) != 0) ||
        (result = get_info(call, model.id, &place->file)) != 0 || !inherits ||
        model.type != tsp_File_DIRECTORY)
        return result;
    place->file.mode |= S_ISGID;
    return tsp_setFileInfo(call->g->s, call->g->tree, &place->file);
}

/* The results of CREATE, MKDIR and SYMLINK are alike. */
static int describe_made(const Call *call, Place *place, int result, post_op_fh3 *handle,
                         post_op_attr *attributes, wcc_data *changes) {
    if (result != 0 || (result = get_info(call, place->file.id, &place->file)) != 0)
        return result;
    *handle = (post_op_fh3){true, {handle_of(&place->file, call->scratch)}};
    *attributes = attributes_of(&place->file);
    *changes = changes_of(call, &place->directory);
    return 0;
}

/* An exclusive creation keeps its verifier in the tag, so that it can be repeated until the
 * client sets the attributes. */
static int create(const Call *call, Place *place, const createhow3 *how) {
    tsp_FileInfo model = {.type = tsp_File_REGULAR, .mode = how->mode == EXCLUSIVE ? 0600 : 0644};
    const bool is_file = place->file.id && place->file.type == tsp_File_REGULAR;
    if (how->mode == EXCLUSIVE) {
        memcpy(&model.tag, how->createhow3_u.verf, sizeof model.tag);
        model.tag += model.tag == 0;
        return is_file && place->file.tag == model.tag && place->file.uid == call->who.uid
                   ? 0
                   : make(call, place, model, (sattr3){0});
    }
    if (!is_file || how->mode == GUARDED)
        return make(call, place, model, how->createhow3_u.obj_attributes);
    const sattr3 truncation = {.size = how->createhow3_u.obj_attributes.size};
    const int result = check_changes(&call->who, &place->file, &truncation);
    return result == 0 && truncation.size.set_it ? apply_changes(call, place->file.id, &truncation)
                                                 : result;
}

int serve_create(Call *call) {
    const CREATE3args *args = call->arguments;
    CREATE3resok *ok = &((CREATE3res *)call->results)->CREATE3res_u.resok;
    Place place;
    const int result = find_place(call, &args->where, &place);
    return describe_made(call, &place, result ? result : create(call, &place, &args->how), &ok->obj,
                         &ok->obj_attributes, &ok->dir_wcc);
}

int serve_mkdir(Call *call) {
    const MKDIR3args *args = call->arguments;
    MKDIR3resok *ok = &((MKDIR3res *)call->results)->MKDIR3res_u.resok;
    Place place;
    int result = find_place(call, &args->where, &place);
    if (result == 0)
        result = make(call, &place, (tsp_FileInfo){.type = tsp_File_DIRECTORY, .mode = 0755},
                      args->attributes);
    return describe_made(call, &place, result, &ok->obj, &ok->obj_attributes, &ok->dir_wcc);
}

int serve_symlink(Call *call) {
    const SYMLINK3args *args = call->arguments;
    SYMLINK3resok *ok = &((SYMLINK3res *)call->results)->SYMLINK3res_u.resok;
    const char *target = args->symlink.symlink_data;
    Place place;
    int result = strlen(target) > tsp_MAX_TARGET_BYTES ? ENAMETOOLONG
                                                       : find_place(call, &args->where, &place);
    if (result == 0)
        result = make(call, &place, (tsp_FileInfo){.type = tsp_File_SYMLINK, .mode = 0777},
                      args->symlink.symlink_attributes);
    if (result == 0)
        result = tsp_writeFile(call->g->s, call->g->tree, place.file.id, 0, target, strlen(target));
    return describe_made(call, &place, result, &ok->obj, &ok->obj_attributes, &ok->dir_wcc);
}

int serve_mknod(Call *call) {
    (void)call;
    return NFS3ERR_NOTSUPP;
}

static void note_removal(Gateway *g, const tsp_FileInfo *file) {
    g->discarded_bytes += BYTES_OF_A_FILE + (file->id && file->links == 1 ? file->used : 0);
}

static int remove_name(const Call *call, const diropargs3 *where, bool is_directory,
                       wcc_data *changes) {
    Place place;
    int result = find_place(call, where, &place);
    if (result != 0 || !place.file.id || (result = check_may_change(call, &place)) != 0)
        return result ? result : ENOENT;
    if (is_directory != (place.file.type == tsp_File_DIRECTORY))
        return is_directory ? ENOTDIR : EISDIR;
    if ((result = tsp_removeFile(call->g->s, call->g->tree, place.directory.id, place.name)) == 0)
        note_removal(call->g, &place.file);
    *changes = changes_of(call, &place.directory);
    return result;
}

int serve_remove(Call *call) {
    return remove_name(call, &((REMOVE3args *)call->arguments)->object, false,
                       &((REMOVE3res *)call->results)->REMOVE3res_u.resok.dir_wcc);
}

int serve_rmdir(Call *call) {
    return remove_name(call, &((RMDIR3args *)call->arguments)->object, true,
                       &((RMDIR3res *)call->results)->RMDIR3res_u.resok.dir_wcc);
}

int serve_rename(Call *call) {
    const RENAME3args *args = call->arguments;
    Place from, to;
    int result;
    if ((result = find_place(call, &args->from, &from)) != 0 ||
        (result = find_place(call, &args->to, &to)) != 0 || !from.file.id ||
        (result = check_may_change(call, &from)) != 0 ||
        (result = check_may_change(call, &to)) != 0)
        return result ? result : ENOENT;
    if (from.file.type == tsp_File_DIRECTORY && from.directory.id != to.directory.id &&
        !may(&call->who, &from.file, MAY_WRITE))
        return EACCES; /* its ".." would change */
    result = tsp_renameFile(call->g->s, call->g->tree, from.directory.id, from.name,
                            to.directory.id, to.name);
    if (result == 0)
        note_removal(call->g, &to.file);
    ((RENAME3res *)call->results)->RENAME3res_u.resok =
        (RENAME3resok){changes_of(call, &from.directory), changes_of(call, &to.directory)};
    return result;
}

int serve_link(Call *call) {
    const LINK3args *args = call->arguments;
    tsp_FileInfo file;
    Place place;
    int result;
    if ((result = resolve(call, &args->file, &file)) != 0 ||
        (result = find_place(call, &args->link, &place)) != 0 ||
        (result = place.file.id ? EEXIST : check_may_change(call, &place)) != 0)
        return result;
    result = tsp_linkFile(call->g->s, call->g->tree, place.directory.id, place.name, file.id);
    ((LINK3res *)call->results)->LINK3res_u.resok =
        (LINK3resok){changes_of(call, &file).after, changes_of(call, &place.directory)};
    return result;
}
