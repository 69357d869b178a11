/* The calls of tsp/acl.h. Each sends a request down the stack, to be served at the layer's level.
 */
#include "layers/acl/check.h"

#include <stdio.h>

typedef struct Request Request;
struct Request {
    void (*serve)(tsp_Store s, Acl *acl, Request *request);
    tsp_OID oid;
    const char *name, *member;
    unsigned added, removed;
    bool flag;
    tsp_Policy policy;
    tsp_AccessVisitor visit_access;
    tsp_GroupVisitor visit_group;
    void (*function)(tsp_Store s, void *context);
    void *context;
};

void acl_extension(tsp_Store s, Acl *acl, tsp_Call *call) {
    Request *request = call->buffer;
    request->serve(s, acl, request);
}

static bool send(tsp_Store s, Request *request) {
    return tsp_callLayer(s, "acl.request", &(tsp_Call){.oid = request->oid, .buffer = request});
}

static void set_principal(tsp_Store s, Acl *acl, Request *request) {
    Name name = {""};
    if (request->name && !name_is_valid(s, request->name, "principal"))
        return;
    snprintf(name.text, sizeof name.text, "%s", request->name ? request->name : "");
    acl->principal = name;
    acl->own_guard = tsp_NIL;
}

void tsp_setPrincipal(tsp_Store s, const char *name) {
    send(s, &(Request){set_principal, .name = name});
}

static void get_principal(tsp_Store s, Acl *acl, Request *request) {
    (void)s;
    request->name = acl->principal.text[0] ? acl->principal.text : NULL;
}

const char *tsp_getPrincipal(tsp_Store s) {
    Request request = {.serve = get_principal};
    send(s, &request);
    return request.name;
}

static void change_rights(tsp_Store s, Acl *acl, Request *request) {
    if ((request->added | request->removed) &
        ~(unsigned)(request->oid ? OBJECT_RIGHTS : ALL_RIGHTS))
        tsp_fail(s, tsp_Failure_ERROR, "%s",
                 request->oid ? "an object's list has only the rights read, write and grant"
                              : "there is no such right");
    else if (name_is_valid(s, request->name, "principal") &&
             acl_demand(s, acl, tsp_Right_GRANT, request->oid))
        guard_change_rights(s, request->oid, request->name, request->added, request->removed);
}

void tsp_grant(tsp_Store s, tsp_OID oid, const char *principal, unsigned rights) {
    send(s, &(Request){change_rights, oid, principal, .added = rights});
}

void tsp_revoke(tsp_Store s, tsp_OID oid, const char *principal, unsigned rights) {
    send(s, &(Request){change_rights, oid, principal, .removed = rights});
}

static tsp_OID without_meta(tsp_Store s, tsp_OID guard) {
    if (guard && tsp_getWord(s, guard, GUARD_META) != tsp_NIL) {
        guard = guard_copy(s, guard);
        tsp_setWord(s, guard, GUARD_META, tsp_NIL);
    }
    return guard;
}

static void inherit(tsp_Store s, Acl *acl, Request *request) {
    const bool was_inheriting = acl->is_inheriting;
    const tsp_OID outer_guard = acl->inherited_guard;
    if (!request->oid || !request->function)
        tsp_fail(s, tsp_Failure_ERROR, "inheriting access needs an object and a function");
    if (!acl_demand(s, acl, tsp_Right_WRITE, request->oid))
        return;
    acl->inherited_guard = without_meta(s, guard_of(s, request->oid));
    acl->is_inheriting = true;
    tsp_aboveLayers(s, request->function, request->context);
    acl->is_inheriting = was_inheriting;
    acl->inherited_guard = outer_guard;
}

void tsp_inheritAccess(tsp_Store s, tsp_OID oid, void (*function)(tsp_Store s, void *context),
                       void *context) {
    send(s, &(Request){inherit, oid, .function = function, .context = context});
}

static void change_group(tsp_Store s, Acl *acl, Request *request) {
    if (name_is_valid(s, request->name, "group") &&
        name_is_valid(s, request->member, "principal") &&
        acl_demand(s, acl, tsp_Right_GRANT, tsp_NIL))
        guard_change_group(s, request->name, request->member, request->flag);
}

void tsp_addToGroup(tsp_Store s, const char *group, const char *member) {
    send(s, &(Request){change_group, .name = group, .member = member, .flag = true});
}

void tsp_removeFromGroup(tsp_Store s, const char *group, const char *member) {
    send(s, &(Request){change_group, .name = group, .member = member});
}

static void call_visitor(tsp_Store s, void *context) {
    const Request *request = context;
    if (request->visit_access)
        request->visit_access(s, request->name, request->added);
    else
        request->visit_group(s, request->name, request->member);
}

static void report(tsp_Store s, Request request, tsp_OID string, unsigned rights) {
    const Name name = name_read(s, string);
    request.name = name.text;
    request.added = rights;
    if (!tsp_lastError(s))
        tsp_aboveLayers(s, call_visitor, &request);
}

static void list_access(tsp_Store s, Acl *acl, Request *request) {
    const tsp_OID guard =
        acl_demand(s, acl, tsp_Right_GRANT, request->oid) ? guard_of(s, request->oid) : tsp_NIL;
    if (!guard)
        return;
    request->flag = !request->oid || tsp_getWord(s, guard, GUARD_HAS_LIST);
    if (tsp_getWord(s, guard, GUARD_OWNER))
        report(s, *request, tsp_getWord(s, guard, GUARD_OWNER), 0);
    for (tsp_Word entry = GUARD_ENTRIES; entry < tsp_nSlots(s, guard); entry += 2)
        report(s, *request, tsp_getWord(s, guard, entry),
               (unsigned)tsp_immediateToValue(s, tsp_getWord(s, guard, entry + 1)));
}

tsp_Bool tsp_listAccess(tsp_Store s, tsp_OID oid, tsp_AccessVisitor visit) {
    Request request = {list_access, oid, .visit_access = visit};
    return send(s, &request) && request.flag;
}

static void list_groups(tsp_Store s, Acl *acl, Request *request) {
    tsp_Cursor member, group;
    if (!acl_demand(s, acl, tsp_Right_GRANT, tsp_NIL))
        return;
    for (bool more = tsp_tableFirst(s, tsp_getWord(s, tsp_layerRoot(s), ACL_GROUPS), &member); more;
         more = tsp_tableNext(s, &member)) {
        const Name name = name_read(s, member.key);
        Request with_member = *request;
        with_member.member = name.text;
        for (more = tsp_tableFirst(s, member.value, &group); more; more = tsp_tableNext(s, &group))
            report(s, with_member, group.key, 0);
    }
}

void tsp_listGroups(tsp_Store s, tsp_GroupVisitor visit) {
    send(s, &(Request){list_groups, .visit_group = visit});
}

static void set_policy(tsp_Store s, Acl *acl, Request *request) {
    (void)s;
    acl->policy = request->policy == tsp_builtinPolicy ? NULL : request->policy;
}

void tsp_setPolicy(tsp_Store s, tsp_Policy policy) {
    send(s, &(Request){set_policy, .policy = policy});
}

static void ask_builtin(tsp_Store s, Acl *acl, Request *request) {
    if (!(request->name && strcmp(request->name, acl->principal.text) == 0) &&
        !acl_demand(s, acl, tsp_Right_GRANT, request->oid))
        return;
    request->flag = !request->name || (guard_rights(s, guard_of(s, request->oid), request->name) &
                                       request->added) == request->added;
}

tsp_Bool tsp_builtinPolicy(tsp_Store s, const char *principal, unsigned right, tsp_OID oid) {
    Request request = {ask_builtin, oid, principal, .added = right};
    return send(s, &request) && request.flag;
}
