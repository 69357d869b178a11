/* The steps of a random program that use savepoints and rights. Each needs its layer. */
#include "conformance/machine.h"

#include <tsp/acl.h>
#include <tsp/savepoint.h>

enum { OBJECT_RIGHTS = 2 * tsp_Right_GRANT - 1, STORE_RIGHTS = 2 * tsp_Right_SAVEPOINT - 1 };

static Failures read_only_if(bool is_so) {
    return is_so ? FAILURE(READ_ONLY) : 0;
}

/* Usually it closes the open objects, which would be in the way. */
static Failures approach_savepoints(Client *c) {
    if (roll(c, 8) > 0)
        close_openings(c);
    return client_lacks(c, tsp_Right_SAVEPOINT, tsp_NIL) | read_only_if(c->is_reader) |
           (c->opening_count > 0 ? FAILURE(ERROR) : 0);
}

/* As programs do, it favours the newest. */
static size_t pick_savepoint(Client *c) {
    return roll(c, 2) ? c->now.savepoint_count - 1 : roll(c, c->now.savepoint_count);
}

void step_set_savepoint(Client *c) {
    if (c->now.savepoint_count == c->m->style.savepoints)
        return;
    const unsigned name = ++c->m->savepoints_set;
    const Failures failures = approach_savepoints(c);
    if (ATTEMPT(c, failures, tsp_setSavepoint(c->s, name_of_savepoint(name).text)))
        model_set_savepoint(&c->m->model, &c->now, name);
}

void step_release_savepoint(Client *c) {
    if (c->now.savepoint_count == 0)
        return;
    const size_t index = pick_savepoint(c);
    const SavepointName name = name_of_savepoint(c->now.savepoints[index].name);
    const Failures failures = approach_savepoints(c);
    if (ATTEMPT(c, failures, tsp_releaseSavepoint(c->s, name.text)))
        model_release_savepoint(&c->now, index);
}

void step_roll_back_to_savepoint(Client *c) {
    if (c->now.savepoint_count == 0)
        return;
    const size_t index = pick_savepoint(c);
    const SavepointName name = name_of_savepoint(c->now.savepoints[index].name);
    const Failures failures = approach_savepoints(c);
    if (!ATTEMPT(c, failures, tsp_rollbackToSavepoint(c->s, name.text)))
        return;
    model_roll_back_to(&c->m->model, &c->now, index);
    client_drop_lost(c);
    compare_all(c);
}

void become(Client *c, Who principal) {
    if (principal != c->principal)
        tsp_setPrincipal(c->s, name_of_principal(principal));
    c->principal = principal;
}

void step_set_principal(Client *c) {
    become(c, (Who)roll(c, PRINCIPALS));
}

void step_change_rights(Client *c) {
    const Datum object = roll(c, 3) > 0 ? client_pick(c) : tsp_NIL;
    const Who who = (Who)(ANN + roll(c, NAMES - ANN));
    const unsigned rights = (unsigned)roll(c, 1 + (object ? OBJECT_RIGHTS : STORE_RIGHTS));
    const bool is_granting = roll(c, 3) > 0;
    if (!ATTEMPT(c,
                 client_lacks(c, tsp_Right_GRANT, object) |
                     read_only_if(c->is_reader && !(object && object_of(c, object)->is_readers)) |
                     (client_has_open(c, object) ? FAILURE(ERROR) : 0),
                 (is_granting ? tsp_grant : tsp_revoke)(c->s, word_of(c, object),
                                                        name_of_principal(who), rights)))
        return;
    AccessList *list = object ? &client_edit(c, object)->list : &c->now.graph.default_list;
    list->exists = true;
    list->rights[who] = is_granting ? list->rights[who] | rights : list->rights[who] & ~rights;
}

void step_change_group(Client *c) {
    const Who member = (Who)(ANN + roll(c, PRINCIPALS - ANN));
    bool *is_staff = &c->now.graph.is_staff[member];
    if (ATTEMPT(c, client_lacks(c, tsp_Right_GRANT, tsp_NIL) | read_only_if(c->is_reader),
                (*is_staff ? tsp_removeFromGroup : tsp_addToGroup)(c->s, name_of_principal(STAFF),
                                                                   name_of_principal(member))))
        *is_staff = !*is_staff;
}
