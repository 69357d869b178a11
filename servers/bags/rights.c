#include "servers/bags/rights.h"

#include "support/text.h"

#include <errno.h>
#include <grp.h>
#include <pwd.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#define SEPARATORS " \t,"

/* Only the boot calls this, before there are other threads. */
static bool add_name(Writers *writers, const char *name, tsp_Error *error) {
    const bool is_group = *name == '@';
    const struct group *group = is_group ? getgrnam(++name) : NULL;
    const struct passwd *user = is_group ? NULL : getpwnam(name);
    uint64_t id = group ? group->gr_gid : user ? user->pw_uid : 0;
    if (!group && !user && !(text_to_number(name, false, &id) && id < UINT32_MAX))
        return error_set(error, tsp_Failure_ERROR, "there is no %s \"%.40s\"",
                         is_group ? "group" : "user", name);
    Words *ids = is_group ? &writers->groups : &writers->users;
    return array_push(ids, id) || error_memory(error);
}

bool rights_parse(Writers *writers, const char *text, tsp_Error *error) {
    bool ok = writers->is_limited = true;
    while (ok && *(text += strspn(text, SEPARATORS))) {
        const size_t length = strcspn(text, SEPARATORS);
        char *name = strndup(text, length);
        ok = name ? add_name(writers, name, error) : error_memory(error);
        free(name);
        text += length;
    }
    return ok;
}

void rights_free(Writers *writers) {
    array_free(&writers->users);
    array_free(&writers->groups);
}

bool rights_is_operator(uid_t user) {
    return user == 0 || user == geteuid();
}

static bool has(const Words *ids, uint64_t id) {
    for (size_t i = 0; i < ids->count; i++)
        if (ids->items[i] == id)
            return true;
    return false;
}

/* The kernel gives the groups that the client had as it connected. */
static bool has_other_group(const Writers *writers, int socket) {
    socklen_t size = 0;
    if (getsockopt(socket, SOL_SOCKET, SO_PEERGROUPS, NULL, &size) == 0 || errno != ERANGE)
        return false;
    gid_t *groups = malloc(size);
    bool is_found = false;
    if (groups && getsockopt(socket, SOL_SOCKET, SO_PEERGROUPS, groups, &size) == 0)
        for (size_t i = 0; !is_found && i < size / sizeof *groups; i++)
            is_found = has(&writers->groups, groups[i]);
    free(groups);
    return is_found;
}

bool rights_may_write(const Writers *writers, int socket, uid_t user, gid_t group) {
    return !writers->is_limited || rights_is_operator(user) || has(&writers->users, user) ||
           has(&writers->groups, group) || has_other_group(writers, socket);
}
