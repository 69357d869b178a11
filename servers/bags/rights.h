/* Who may write: the setting `writers`, and a client's credentials. */
#ifndef BAGD_RIGHTS_H
#define BAGD_RIGHTS_H

#include "servers/bags/common.h"

typedef struct {
    bool is_limited; /* to these, the server's user and root */
    Words users, groups;
} Writers;

/* Adds users, and groups after an @, by name or number. Blanks or commas part them. */
bool rights_parse(Writers *writers, const char *text, tsp_Error *error);
void rights_free(Writers *writers);

bool rights_is_operator(uid_t user);
bool rights_may_write(const Writers *writers, int socket, uid_t user, gid_t group);

#endif
