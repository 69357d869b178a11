/* The command acl. */
#include "support/map.h"
#include "support/tagged.h"
#include "tools/common/print.h"
#include "tools/tsp/commands.h"
#include "tools/tsp/locate.h"

#include <string.h>
#include <tsp/acl.h>
#include <tsp/value.h>

static const char *const right_names[] = {"read", "write", "grant", "root", "savepoint", "create"};

static bool parse_rights(const char *list, unsigned *rights) {
    for (*rights = 0;; list++) {
        const size_t length = strcspn(list, ",");
        size_t bit = 0;
        while (bit < COUNT_OF(right_names) &&
               (strlen(right_names[bit]) != length || strncmp(right_names[bit], list, length) != 0))
            bit++;
        if (bit == COUNT_OF(right_names))
            return false;
        *rights |= 1U << bit;
        list += length;
        if (!*list)
            return true;
    }
}

static void print_rights(unsigned rights, const char *quote) {
    for (size_t bit = 0; bit < COUNT_OF(right_names); bit++)
        if (rights >> bit & 1)
            printf("%s%s%s%s", quote, right_names[bit], quote, rights >> bit > 1 ? "," : "");
}

/* The owner comes first, and alone has no rights. */
static void print_entry(tsp_Store s, const char *principal, unsigned rights) {
    Listing *listing = tsp_getClientData(s);
    if (!listing->json) {
        fputs(rights ? "allow  " : "owner  ", stdout);
        print_name(stdout, principal);
        putchar(rights ? ' ' : '\n');
        print_rights(rights, "");
        fputs(rights ? "\n" : "", stdout);
    } else if (rights == 0) {
        fputs("\"owner\":", stdout);
        print_json_text(stdout, principal);
        putchar(',');
    } else {
        fputs(listing->count++ > 0 ? "," : "\"list\":{", stdout);
        print_json_text(stdout, principal);
        fputs(":[", stdout);
        print_rights(rights, "\"");
        putchar(']');
    }
}

static void print_membership(tsp_Store s, const char *group, const char *member) {
    Listing *listing = tsp_getClientData(s);
    void (*const print)(FILE *, const char *) = listing->json ? print_json_text : print_name;
    fputs(!listing->json         ? "group  "
          : listing->count++ > 0 ? ",{\"group\":"
                                 : "{\"group\":",
          stdout);
    print(stdout, group);
    fputs(listing->json ? ",\"member\":" : " has ", stdout);
    print(stdout, member);
    putchar(listing->json ? '}' : '\n');
}

static void ignore_entry(tsp_Store s, const char *principal, unsigned rights) {
    (void)s, (void)principal, (void)rights;
}

static void print_access(tsp_Store s, tsp_OID oid, bool json) {
    Listing listing = {.json = json};
    const bool has_list = tsp_listAccess(s, oid, ignore_entry);
    if (tsp_lastError(s))
        return;
    tsp_setClientData(s, &listing);
    fputs(json ? "{" : "", stdout);
    tsp_listAccess(s, oid, print_entry);
    if (json)
        fputs(listing.count > 0 ? "}" : has_list ? "\"list\":{}" : "\"list\":null", stdout);
    else if (!has_list)
        puts("no list; the default applies");
    listing.count = 0;
    if (oid == tsp_NIL) {
        fputs(json ? ",\"groups\":[" : "", stdout);
        tsp_listGroups(s, print_membership);
        fputs(json ? "]" : "", stdout);
    }
    fputs(json ? "}\n" : "", stdout);
    tsp_setClientData(s, NULL);
}

static int show(const Invocation *call) {
    tsp_Store s = handle_read(call, call->operands[0]);
    const tsp_OID oid = s && call->count > 2 ? locate(s, call->operands[2]) : tsp_NIL;
    if (s && !tsp_lastError(s))
        print_access(s, oid, cli_option(call, "--json"));
    return handle_close(s, CLI_SUCCESS);
}

static void meet(tsp_Store s, Frontier *walk, tsp_Tagged word) {
    if (tsp_isOID(word) && !frontier_meet(walk, tagged_number(word)))
        tsp_fail(s, tsp_Failure_OUT_OF_MEMORY, "out of memory");
}

typedef void (*Change)(tsp_Store s, tsp_OID oid, const char *principal, unsigned rights);

static void change_deeply(tsp_Store s, tsp_OID oid, Change change, const char *principal,
                          unsigned rights) {
    Frontier walk = {0};
    meet(s, &walk, oid);
    for (uint64_t number;
         !tsp_lastError(s) && !cli_interrupted() && queue_pop(&walk.waiting, &number);) {
        oid = tagged_oid(number);
        const tsp_Word count = format_is_tagged(tsp_getFormat(s, oid)) ? tsp_nSlots(s, oid) : 0;
        for (tsp_Word i = 0; i < count; i++)
            meet(s, &walk, tsp_getWord(s, oid, i));
        meet(s, &walk, tsp_getMeta(s, oid));
        change(s, oid, principal, rights);
    }
    frontier_free(&walk);
}

static int change_list(const Invocation *call, Change change) {
    const bool is_deep = cli_option(call, "--deep");
    unsigned rights;
    if (!parse_rights(call->operands[3], &rights))
        return cli_misuse(call, "\"%s\" is no list of rights, such as read,write",
                          call->operands[3]);
    if (is_deep && call->count < 5)
        return cli_misuse(call, "--deep needs a path");
    tsp_Store s = handle_write(call, call->operands[0]);
    const tsp_OID oid = s && call->count > 4 ? locate(s, call->operands[4]) : tsp_NIL;
    if (!s || tsp_lastError(s))
        return handle_close(s, CLI_SUCCESS);
    if (is_deep)
        change_deeply(s, oid, change, call->operands[2], rights);
    else
        change(s, oid, call->operands[2], rights);
    if (!is_deep && !tsp_lastError(s) && !cli_option(call, "--as") &&
        tsp_typeOf(s, oid) >= tsp_Type_LIST && tsp_typeOf(s, oid) <= tsp_Type_TABLE)
        cli_warn("%s is made of many objects, and only the first has changed; --deep changes all",
                 call->operands[4]);
    return handle_commit(s, CLI_SUCCESS);
}

static int change_group(const Invocation *call,
                        void (*change)(tsp_Store, const char *, const char *)) {
    tsp_Store s = handle_write(call, call->operands[0]);
    if (s)
        change(s, call->operands[2], call->operands[3]);
    return handle_commit(s, CLI_SUCCESS);
}

static int run_acl(const Invocation *call) {
    const char *action = call->operands[1];
    const bool is_grant = strcmp(action, "grant") == 0, is_join = strcmp(action, "join") == 0;
    if (strcmp(action, "show") == 0)
        return call->count <= 3 ? show(call) : cli_misuse(call, "show takes at most a path");
    if (is_grant || strcmp(action, "revoke") == 0)
        return call->count >= 4 ? change_list(call, is_grant ? tsp_grant : tsp_revoke)
                                : cli_misuse(call, "%s needs a principal and rights", action);
    if (is_join || strcmp(action, "leave") == 0)
        return call->count == 4 ? change_group(call, is_join ? tsp_addToGroup : tsp_removeFromGroup)
                                : cli_misuse(call, "%s needs a group and a member", action);
    return cli_misuse(call, "the action is show, grant, revoke, join or leave, not \"%s\"", action);
}

const Command acl_command = {
    .name = "acl",
    .operands = "STORE ACTION [ARGUMENT...]",
    .fewest = 2,
    .most = 5,
    .run = run_acl,
    .summary = "Show or change access lists and groups",
    .details =
        "  show [PATH]\n"
        "  grant|revoke PRINCIPAL RIGHTS [PATH]\n"
        "  join|leave GROUP MEMBER\n\n"
        "PATH names an object, as in / or /users/0; without it the default list is meant.\n"
        "RIGHTS are read, write and grant, and in the default list root, savepoint and create,\n"
        "joined by commas. PRINCIPAL may be a group, or * for everyone. The store needs the\n"
        "layer: create it, or copy it, with ?layers=acl.",
    .example = "tsp acl app.db grant staff read,write /orders --deep",
    .options = {
        {"--deep", NULL, "also change every object that PATH reaches"}, AS_OPTION, JSON_OPTION}};
