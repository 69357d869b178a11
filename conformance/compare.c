/* Comparing all that a handle shows with its world in the model. */
#include "conformance/machine.h"
#include "support/map.h"

#include <stdio.h>
#include <tsp/acl.h>
#include <tsp/savepoint.h>

/* What the layers' visitors have been shown. */
static struct {
    Who owner;
    AccessList list;
    bool is_staff[NAMES];
    SavepointName savepoints[MOST_SAVEPOINTS];
    size_t savepoint_count;
} shown;

const char *name_of_principal(Who who) {
    static const char *const names[NAMES] = {NULL, "ann", "bob", "staff", "*"};
    return names[who];
}

SavepointName name_of_savepoint(unsigned name) {
    SavepointName result;
    snprintf(result.text, sizeof result.text, "%u", name);
    return result;
}

static Who named(const char *name) {
    for (Who who = ANN; who < NAMES; who++)
        if (strcmp(name, name_of_principal(who)) == 0)
            return who;
    FAIL("nobody is called %s", name);
}

static void show_access(tsp_Store s, const char *principal, unsigned rights) {
    (void)s;
    if (rights == 0)
        shown.owner = named(principal);
    else
        shown.list.rights[named(principal)] = rights;
}

static void show_member(tsp_Store s, const char *group, const char *member) {
    (void)s;
    CHECK_EQUAL(named(group), STAFF);
    shown.is_staff[named(member)] = true;
}

static void show_savepoint(tsp_Store s, const char *name) {
    (void)s;
    CHECK(shown.savepoint_count < MOST_SAVEPOINTS);
    snprintf(shown.savepoints[shown.savepoint_count++].text, sizeof(SavepointName), "%s", name);
}

static void compare_access(Client *c, tsp_OID oid, Who owner, const AccessList *list) {
    memset(&shown, 0, sizeof shown);
    CHECK_EQUAL(tsp_listAccess(c->s, oid, show_access), list->exists || oid == tsp_NIL);
    CHECK_EQUAL(shown.owner, owner);
    for (Who who = ANN; who < NAMES; who++)
        CHECK_EQUAL(shown.list.rights[who], list->rights[who]);
}

static void compare_default_list_and_groups(Client *c) {
    compare_access(c, tsp_NIL, ADMINISTRATOR, &c->now.graph.default_list);
    tsp_listGroups(c->s, show_member);
    for (Who who = ANN; who < PRINCIPALS; who++)
        CHECK_EQUAL(shown.is_staff[who], c->now.graph.is_staff[who]);
}

static void compare_savepoints(Client *c) {
    shown.savepoint_count = 0;
    tsp_listSavepoints(c->s, show_savepoint);
    CHECK_EQUAL(shown.savepoint_count, c->now.savepoint_count);
    for (size_t i = 0; i < shown.savepoint_count; i++)
        CHECK(strcmp(shown.savepoints[i].text, name_of_savepoint(c->now.savepoints[i].name).text) ==
              0);
}

void compare_slots(Client *c, Datum object, const void *slots, size_t start, size_t count) {
    const ModelObject *version = object_of(c, object);
    const tsp_Format base = model_base(version);
    for (size_t i = 0; i < count; i++) {
        const uint64_t expected = version->slots[start + i];
        const tsp_Word actual =
            base == BYTE ? ((const tsp_Byte *)slots)[i] : ((const tsp_Word *)slots)[i];
        if (base == TAGGED && actual != word_of(c, expected))
            client_match(c, expected, actual);
        else if (base == TAGGED && datum_is_object(expected))
            CHECK(actual != tsp_NIL);
        else if (actual != expected)
            CHECK_EQUAL(actual, expected);
    }
}

static tsp_Word discard(void *handle, tsp_Byte *bytes, tsp_Word size) {
    (void)handle, (void)bytes;
    return size;
}

static void compare_object(Client *c, Datum object) {
    tsp_Store s = c->s;
    const ModelObject *version = object_of(c, object);
    const tsp_OID oid = word_of(c, object);
    if (version->is_opaque) {
        CHECK(tsp_extern(s, oid, NULL, discard) > 0);
        return;
    }
    CHECK_EQUAL(tsp_getFormat(s, oid), version->format);
    CHECK_EQUAL(tsp_nSlots(s, oid), version->size);
    CHECK_EQUAL(tsp_isImmutable(s, oid), version->immutable);
    client_match(c, version->meta, tsp_getMeta(s, oid));
    void *slots = malloc((version->size + 1) * sizeof(tsp_Word));
    CHECK(slots);
    if (model_base(version) == BYTE)
        tsp_getBytes(s, version->size, oid, 0, slots);
    else
        tsp_getWords(s, version->size, oid, 0, slots);
    compare_slots(c, object, slots, 0, version->size);
    free(slots);
    if (tsp_hasLayer(s, "acl"))
        compare_access(c, oid, version->owner, &version->list);
}

/* An object's OID is known once something that refers to it has been compared. */
static void compare_objects(Client *c, ObjectSet *waiting) {
    Map numbers = {0}; /* by OID, so that two objects cannot share one */
    for (bool has_compared = true; has_compared;) {
        has_compared = false;
        for (size_t number = c->m->model.count; number-- > 0;) {
            if (!waiting->has[number] || c->oids[number] == 0)
                continue;
            waiting->has[number] = false;
            has_compared = true;
            compare_object(c, datum_of(number));
            if (!object_of(c, datum_of(number))->is_opaque)
                CHECK(!map_get(&numbers, c->oids[number]) &&
                      map_put(&numbers, c->oids[number], number + 1));
        }
    }
    map_free(&numbers);
}

static void compare_frame(Client *c, ObjectSet *reached) {
    const Frame *frame = &c->frame;
    for (size_t i = 0; frame->oid && i < FRAME_SLOTS; i++) {
        const FrameSlot *slot = &frame->slots[i];
        CHECK_EQUAL(tsp_getWord(c->s, frame->oid, i * frame->spacing), slot->word);
        CHECK(slot->fate != IS_ENDED || !tsp_exists(c->s, slot->word));
        if (slot->fate == IS_LIVE)
            model_reach(&c->now.graph, slot->datum, reached);
    }
}

void compare_all(Client *c) {
    const Who principal = c->principal;
    const Graph *graph = &c->now.graph;
    ObjectSet reached = {{false}};
    become(c, ADMINISTRATOR);
    client_match(c, graph->root, tsp_getRoot(c->s));
    model_reach(graph, graph->root, &reached);
    for (size_t i = 0; i < MOST_REGISTERS; i++)
        model_reach(graph, c->registers[i], &reached);
    for (size_t i = 0; i < c->opening_count; i++)
        model_reach(graph, c->openings[i].object, &reached);
    compare_frame(c, &reached);
    compare_objects(c, &reached);
    if (tsp_hasLayer(c->s, "acl"))
        compare_default_list_and_groups(c);
    if (tsp_hasLayer(c->s, "savepoint"))
        compare_savepoints(c);
    become(c, principal);
}
