/* The steps of a random program that use its frame: a transient object, in which it keeps values as
 * it does in registers. Nothing but a failed compound call ever changes the frame behind its back.
 */
#include "conformance/machine.h"

#include <inttypes.h>
#include <stdio.h>
#include <tsp/acl.h>

/* The slots in use lie this far apart, so that some frames are large. */
static const size_t spacings[] = {1, 100};

static tsp_Word index_of(const Frame *frame, size_t slot) {
    return slot * frame->spacing;
}

/* It is opened for good, or not at all. Opens are not undone, so that is never in a compound call.
 */
void step_new_frame(Client *c) {
    Frame frame = {.spacing = spacings[roll(c, COUNT_OF(spacings))]};
    if (!ATTEMPT(c, 0, frame.oid = tsp_newTransient(c->s, TAGGED, FRAME_SLOTS * frame.spacing)))
        return;
    if (c->frame.open)
        tsp_close(c->s, c->frame.oid);
    c->frame = frame;
    if (roll(c, 3) == 0)
        ATTEMPT(c, 0, c->frame.open = tsp_openReadWriteLock(c->s, frame.oid));
}

static bool has_frame(Client *c) {
    if (!c->frame.oid && c->depth == 0)
        step_new_frame(c);
    return c->frame.oid && (c->depth == 0 || !c->frame.open);
}

static void keep(Client *c, size_t slot, Datum datum) {
    c->frame.slots[slot] = (FrameSlot){datum, word_of(c, datum), IS_LIVE};
}

void step_save_in_frame(Client *c) {
    if (!has_frame(c))
        return;
    const Frame *frame = &c->frame;
    const size_t slot = roll(c, FRAME_SLOTS);
    const Datum datum = client_pick_datum(c, TAGGED);
    if (frame->open)
        frame->open[index_of(frame, slot)] = word_of(c, datum);
    if (frame->open ||
        ATTEMPT(c, 0, tsp_setWord(c->s, frame->oid, index_of(frame, slot), word_of(c, datum))))
        keep(c, slot, datum);
}

void step_load_from_frame(Client *c) {
    const size_t index = roll(c, FRAME_SLOTS);
    tsp_Word word;
    if (!has_frame(c) ||
        !ATTEMPT(c, 0, word = tsp_getWord(c->s, c->frame.oid, index_of(&c->frame, index))))
        return;
    const FrameSlot *slot = &c->frame.slots[index];
    CHECK_EQUAL(word, slot->word);
    if (slot->fate == IS_LIVE)
        client_hold(c, slot->datum, word);
}

/* The layers must see their half of it. */
void step_move_with_frame(Client *c) {
    const Datum object = has_frame(c) && !c->frame.open ? client_pick(c) : tsp_NIL;
    if (!object || model_base(object_of(c, object)) != TAGGED || object_of(c, object)->size == 0)
        return;
    const size_t index = roll(c, object_of(c, object)->size), slot = roll(c, FRAME_SLOTS);
    const tsp_OID oid = word_of(c, object), frame = c->frame.oid;
    const tsp_Word at = index_of(&c->frame, slot);
    const Datum datum = object_of(c, object)->slots[index];
    if (c->frame.slots[slot].fate == IS_LIVE && roll(c, 2)) {
        if (ATTEMPT(c, client_lacks(c, tsp_Right_WRITE, object) | client_cannot_change(c, object),
                    tsp_moveWords(c->s, 1, frame, at, oid, index)))
            client_edit(c, object)->slots[index] = c->frame.slots[slot].datum;
    } else if (ATTEMPT(c, client_lacks(c, tsp_Right_READ, object),
                       tsp_moveWords(c->s, 1, oid, index, frame, at))) {
        client_match(c, datum, tsp_getWord(c->s, frame, at));
        keep(c, slot, datum);
    }
}

/* The program then takes the reference out again, and has lost nothing. */
void step_commit_frame(Client *c) {
    char culprit[96];
    if (c->is_reader || !has_frame(c) || !push_on_root(c, tsp_NIL))
        return;
    const tsp_OID pair = word_of(c, c->now.graph.root);
    snprintf(culprit, sizeof culprit,
             "in object %#" PRIx64 ": cannot commit a reference to the transient", pair);
    close_openings(c);
    tsp_setWord(c->s, pair, 0, c->frame.oid);
    CHECK_FAILS_SAYING(c->s, ERROR, culprit, tsp_prepareCommit(c->s));
    tsp_setWord(c->s, pair, 0, tsp_NIL);
}

void frame_end_new_objects(Client *c) {
    for (FrameSlot *slot = c->frame.slots; slot < c->frame.slots + FRAME_SLOTS; slot++) {
        if (slot->fate != IS_LIVE || !datum_is_object(slot->datum))
            continue;
        if (!c->committed.graph.objects[datum_number(slot->datum)])
            slot->fate = object_of(c, slot->datum)->is_opaque ? IS_UNKNOWN : IS_ENDED;
        else if (c->is_reader) /* the writer may have freed it, or what it leads to */
            slot->fate = IS_UNKNOWN;
    }
}
