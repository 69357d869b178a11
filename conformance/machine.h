/* The machine that runs a random program: handles on one store, each beside its world in the model.
 *
 * A step draws one call, works out from the model how it must end, and makes it. Only if it
 * succeeds does the model change, so every later read also checks that failures changed nothing. */
#ifndef CONFORMANCE_MACHINE_H
#define CONFORMANCE_MACHINE_H

#include "conformance/model.h"

#include <tsp/follow.h>

enum { MOST_REGISTERS = 8, MOST_OPENINGS = 3, REMEMBERED_OIDS = 16, FRAME_SLOTS = 4 };

/* A set of failure codes. Where several apply to a call, it may give any of them. */
typedef unsigned Failures;
#define FAILURE(code) (1U << tsp_Failure_##code)

typedef struct {
    Datum object;
    void *slots;
    bool is_writable;
} Opening;

typedef struct {
    Datum datum;
    tsp_Tagged word;
    enum { IS_LIVE, IS_ENDED, IS_UNKNOWN } fate; /* of its object */
} FrameSlot;

/* A transient object. It is outside every world, as no rollback touches it. */
typedef struct {
    tsp_OID oid;
    size_t spacing;
    tsp_Word *open;
    FrameSlot slots[FRAME_SLOTS];
} Frame;

typedef struct Machine Machine;

/* One handle. The program holds values in registers and a frame, which the enumerator shows. */
typedef struct {
    Machine *m;
    tsp_Store s;
    bool is_reader;
    Who principal;
    World now, committed;
    tsp_OID oids[MOST_OBJECTS]; /* by number: the OID that this handle is known to use, or 0 */
    Datum registers[MOST_REGISTERS];
    Frame frame;
    Opening openings[MOST_OPENINGS];
    size_t opening_count;
    unsigned depth;      /* of compound calls */
    tsp_Failure failure; /* the first in the compound call */
} Client;

typedef void Step(Client *c);

/* What is drawn once for each program. */
typedef struct {
    size_t registers, savepoints; /* the most in use */
    size_t usual_bytes;           /* the most in an object that is not large */
    bool has_large_objects;
    bool collects_always; /* after every step */
    bool starves;         /* allocations fail now and then */
} Style;

struct Machine {
    Trial *t;
    uint64_t random;
    Style style;
    char *uri, *reader_uri;
    char *replica_uri; /* once there is one */
    tsp_Follower follower;
    Model model;
    Client writer, reader;
    unsigned savepoints_set;
    tsp_OID remembered[REMEMBERED_OIDS]; /* of any handle, and perhaps long gone */
    uint64_t ballast;                    /* the objects made that the model does not have */
    bool is_starving;                    /* in the present call */
    void (*step_inside)(Client *c);      /* takes a step that a compound call may have */
};

static inline uint64_t roll(const Client *c, uint64_t limit) {
    return random_below(&c->m->random, limit);
}

/* ---- machine.c: handles, registers, and the outcomes of calls ---- */

/* Gives the client a handle on which this world has just been committed. Only one machine may have
 * handles at a time. */
void client_attach(Client *c, tsp_Store s, const World *world);
void client_detach(Client *c);

static inline const ModelObject *object_of(const Client *c, Datum object) {
    return c->now.graph.objects[datum_number(object)];
}

static inline ModelObject *client_edit(Client *c, Datum object) {
    return model_edit(&c->m->model, &c->now.graph, object);
}

static inline tsp_Tagged word_of(const Client *c, Datum datum) {
    return datum_is_object(datum) ? c->oids[datum_number(datum)] : datum;
}

/* Checks that the word is this datum; an object must keep the OID by which it was first seen. */
void client_match(Client *c, Datum datum, tsp_Tagged word);

/* The same, and puts it in some register. */
void client_hold(Client *c, Datum datum, tsp_Tagged word);

/* Adds an object that the client has just made to its world. */
Datum client_add(Client *c, ModelObject header, tsp_OID oid);

/* Lets go of the objects that the world no longer has. */
void client_drop_lost(Client *c);

/* A register's object that is not opaque, or tsp_NIL. */
Datum client_pick(Client *c);

/* Something that a slot of this built-in format can hold. */
Datum client_pick_datum(Client *c, tsp_Format base);

bool client_has_open(const Client *c, Datum object);

/* DENIED if the principal lacks any of the rights on the object, or with tsp_NIL on the store. */
Failures client_lacks(const Client *c, unsigned rights, Datum object);

/* What stands in the way of a change through the OID, apart from rights. */
Failures client_cannot_change(const Client *c, Datum object);

/* Makes the call, and checks that it fails in one of these ways, or with none that it succeeds.
 * DENIED comes before all others. It may also run out of memory, if the machine has seen to that.
 * Returns whether it succeeded. */
#define ATTEMPT(c, failures, call)                                                                 \
    (attempt_begin(c), (void)(call), attempt_end(c, failures, 0, #call))

/* For a call that may succeed, or fail in one of these ways. */
#define VENTURE(c, failures, call)                                                                 \
    (attempt_begin(c), (void)(call), attempt_end(c, 0, failures, #call))

void attempt_begin(Client *c);
bool attempt_end(Client *c, Failures required, Failures allowed, const char *call);

/* ---- compare.c ---- */

const char *name_of_principal(Who who);

typedef struct {
    char text[16];
} SavepointName;

SavepointName name_of_savepoint(unsigned name);

/* Checks slots that have been read, or that an open object shows. */
void compare_slots(Client *c, Datum object, const void *slots, size_t start, size_t count);

/* Checks in every detail what the root and the registers reach, and what the layers list. */
void compare_all(Client *c);

/* ---- steps_objects.c ---- */

Step step_create, step_write, step_write_run, step_move, step_resize, step_set_meta,
    step_set_format, step_freeze, step_follow, step_read, step_set_root, step_open,
    step_use_opening, step_close, step_write_through_pointer, step_copy_by_txr;

/* Closes the objects that the client has open. */
void close_openings(Client *c);

/* Makes the root a new pair: the datum and the old root. Returns whether all went well. */
bool push_on_root(Client *c, Datum datum);

/* ---- steps_frames.c ---- */

Step step_new_frame, step_save_in_frame, step_load_from_frame, step_move_with_frame,
    step_commit_frame;

/* Call at a rollback, before the world goes back. */
void frame_end_new_objects(Client *c);

/* ---- steps_layers.c ---- */

Step step_set_savepoint, step_release_savepoint, step_roll_back_to_savepoint, step_set_principal,
    step_change_rights, step_change_group;

void become(Client *c, Who principal);

/* ---- steps_past.c ---- */

Step step_view_savepoint;

/* ---- steps_transactions.c ---- */

Step step_commit, step_roll_back, step_compound_call, step_reopen, step_open_or_close_reader;

/* Closes all objects, and commits. */
void commit_surely(Client *c);

/* ---- steps_live.c ---- */

Step step_ask_for_news, step_replicate;

void delete_replica(Machine *m);

/* ---- steps_collection.c ---- */

Step step_collect, step_make_garbage, step_cancel_collection, step_compact, step_check,
    step_find_orphans, step_commit_remembered_oid, step_add_ballast, step_add_heavy_ballast;

#endif
