/* MOUNT. The one export is "/", and any directory in it that the caller can reach may be mounted.
 * No list of clients is kept. */
#include "servers/nfs/protocol.h"

#include <string.h>

int serve_mount(Call *call) {
    static int flavours[] = {AUTH_UNIX};
    char *path = *(dirpath *)call->arguments;
    tsp_FileInfo info;
    int result = get_info(call, tsp_TOP_DIRECTORY, &info);
    for (const char *step; result == 0 && (step = strsep(&path, "/"));) {
        if (*step && !may(&call->who, &info, MAY_EXECUTE))
            return EACCES;
        if ((result = tsp_findFile(call->g->s, call->g->tree, info.id, step, &info.id)) == 0 &&
            (result = get_info(call, info.id, &info)) == 0 && info.type != tsp_File_DIRECTORY)
            return ENOTDIR;
    }
    if (result == 0)
        ((mountres3 *)call->results)->mountres3_u.mountinfo = (mountres3_ok){
            {HANDLE_BYTES, handle_of(&info, call->scratch).data.data_val}, {1, flavours}};
    return result == ESTALE ? ENOENT : result;
}

int serve_export(Call *call) {
    static char top[] = "/";
    static exportnode everything = {top, NULL, NULL};
    *(exports *)call->results = &everything;
    return 0;
}
