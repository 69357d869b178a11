/* The steps of a random program that make, read, change and open objects. */
#include "conformance/machine.h"

#include <tsp/acl.h>

enum { LARGE_BYTES = 64 * 1024, SIZES_FOR_EACH_LARGE = 6, MOST_OBJECTS_TO_COPY = 20 };
enum { READ = tsp_Right_READ, WRITE = tsp_Right_WRITE };

static size_t pick_size(Client *c, tsp_Format base) {
    const Style *style = &c->m->style;
    const size_t bytes = style->has_large_objects && roll(c, SIZES_FOR_EACH_LARGE) == 0
                             ? LARGE_BYTES - 100 + roll(c, LARGE_BYTES * 5 / 4)
                             : roll(c, style->usual_bytes + 1);
    return base == BYTE ? bytes : bytes / sizeof(tsp_Word);
}

static tsp_Word slot_word(const Client *c, tsp_Format base, Datum datum) {
    return base == TAGGED ? word_of(c, datum) : datum;
}

static void put_slot(void *slots, tsp_Format base, size_t index, tsp_Word word) {
    if (base == BYTE)
        ((tsp_Byte *)slots)[index] = (tsp_Byte)word;
    else
        ((tsp_Word *)slots)[index] = word;
}

static Failures cannot_write(const Client *c, Datum object) {
    return client_lacks(c, WRITE, object) | client_cannot_change(c, object);
}

static Failures error_if(bool is_wrong) {
    return is_wrong ? FAILURE(ERROR) : 0;
}

static bool holds_oids(const ModelObject *object, size_t start, size_t count) {
    for (size_t i = start; model_base(object) != BYTE && i < start + count; i++)
        if (datum_is_object(object->slots[i]))
            return true;
    return false;
}

/* Returns tsp_NIL if it fails. */
static Datum create(Client *c, tsp_Format format, size_t size, Datum fill) {
    const tsp_Format base = format & tsp_Format_MASK;
    const tsp_Word word = slot_word(c, base, fill);
    tsp_OID oid;
    if (!model_has_room(&c->m->model, 1) ||
        !(base == BYTE ? ATTEMPT(c, 0, oid = tsp_newByteArrayInit(c->s, format, size, word & 255))
                       : ATTEMPT(c, 0, oid = tsp_newArrayInit(c->s, format, size, word))))
        return tsp_NIL;
    const Datum object = client_add(c, (ModelObject){format, .size = size}, oid);
    uint64_t *slots = client_edit(c, object)->slots;
    for (size_t i = 0; i < size; i++)
        slots[i] = fill;
    return object;
}

void step_create(Client *c) {
    const tsp_Format base = roll(c, 2) ? TAGGED : WORD + roll(c, 2),
                     format = base | roll(c, 4) << tsp_Format_CLIENT_SHIFT;
    const size_t size = pick_size(c, base);
    const Datum object = create(c, format, size, client_pick_datum(c, base));
    if (object)
        client_hold(c, object, word_of(c, object));
}

static bool write_slot(Client *c, Datum object, size_t index, Datum datum) {
    const tsp_Format base = model_base(object_of(c, object));
    const tsp_OID oid = word_of(c, object);
    const Failures failures =
        cannot_write(c, object) | error_if(index >= object_of(c, object)->size);
    const bool is_written =
        base == BYTE
            ? ATTEMPT(c, failures, tsp_setByte(c->s, oid, index, datum & 255))
            : ATTEMPT(c, failures, tsp_setWord(c->s, oid, index, slot_word(c, base, datum)));
    if (is_written)
        client_edit(c, object)->slots[index] = datum;
    return is_written;
}

/* Now and then it is just out of range. */
static size_t pick_index(Client *c, size_t limit) {
    return roll(c, 30) == 0 ? limit : roll(c, limit);
}

void step_write(Client *c) {
    const Datum object = client_pick(c);
    if (!object)
        return;
    const size_t index = pick_index(c, object_of(c, object)->size);
    write_slot(c, object, index, client_pick_datum(c, model_base(object_of(c, object))));
}

void step_write_run(Client *c) {
    const Datum object = client_pick(c);
    if (!object)
        return;
    const tsp_Format base = model_base(object_of(c, object));
    const size_t size = object_of(c, object)->size, count = pick_index(c, size + 1),
                 start = pick_index(c, count <= size ? size - count + 1 : 0);
    const Datum datum = client_pick_datum(c, base);
    const tsp_OID oid = word_of(c, object);
    void *run = malloc((count + 1) * sizeof(tsp_Word));
    CHECK(run);
    for (size_t i = 0; i < count; i++)
        put_slot(run, base, i, slot_word(c, base, datum));
    const Failures failures = cannot_write(c, object) | error_if(start + count > size);
    if (base == BYTE ? ATTEMPT(c, failures, tsp_setBytes(c->s, count, oid, start, run))
                     : ATTEMPT(c, failures, tsp_setWords(c->s, count, oid, start, run))) {
        uint64_t *slots = client_edit(c, object)->slots + start;
        for (size_t i = 0; i < count; i++)
            slots[i] = datum;
    }
    free(run);
}

void step_move(Client *c) {
    const Datum from = client_pick(c), to = client_pick(c);
    if (!from)
        return;
    const ModelObject *source = object_of(c, from), *target = object_of(c, to);
    const size_t count = roll(c, min64(source->size, target->size) + 1),
                 start = roll(c, source->size - count + 1), at = roll(c, target->size - count + 1);
    const bool is_bytes = model_base(target) == BYTE,
               crosses =
                   model_base(source) != model_base(target) && holds_oids(source, start, count);
    if (crosses && model_base(source) == WORD) /* odd bits would pass for OIDs */
        return;
    if (ATTEMPT(c,
                client_lacks(c, READ, from) | cannot_write(c, to) |
                    error_if(crosses || is_bytes != (model_base(source) == BYTE)),
                (is_bytes ? tsp_moveBytes : tsp_moveWords)(c->s, count, word_of(c, from), start,
                                                           word_of(c, to), at)))
        memmove(client_edit(c, to)->slots + at, source->slots + start, count * sizeof(Datum));
}

void step_resize(Client *c) {
    const Datum object = client_pick(c);
    if (!object)
        return;
    const size_t size = roll(c, 8) == 0 ? 0 : pick_size(c, model_base(object_of(c, object)));
    if (ATTEMPT(c, cannot_write(c, object), tsp_resize(c->s, word_of(c, object), size)))
        model_resize(client_edit(c, object), size);
}

void step_set_meta(Client *c) {
    const Datum object = client_pick(c), meta = client_pick_datum(c, TAGGED);
    if (object && ATTEMPT(c, cannot_write(c, object),
                          tsp_setMeta(c->s, word_of(c, object), word_of(c, meta))))
        client_edit(c, object)->meta = meta;
}

void step_set_format(Client *c) {
    const Datum object = client_pick(c);
    if (!object)
        return;
    const ModelObject *version = object_of(c, object);
    const tsp_Format old = model_base(version),
                     base = old == BYTE || roll(c, 3) == 0 ? old : TAGGED + WORD - old,
                     format = base | roll(c, 1000) << tsp_Format_CLIENT_SHIFT;
    const bool crosses = base != old && holds_oids(version, 0, version->size);
    if (crosses && old == WORD)
        return;
    if (ATTEMPT(c, cannot_write(c, object) | error_if(crosses),
                tsp_setFormat(c->s, word_of(c, object), format)))
        client_edit(c, object)->format = format;
}

void step_freeze(Client *c) {
    const Datum object = client_pick(c);
    if (object && ATTEMPT(c,
                          object_of(c, object)->immutable ? client_lacks(c, WRITE, object)
                                                          : cannot_write(c, object),
                          tsp_setImmutable(c->s, word_of(c, object))))
        client_edit(c, object)->immutable = true;
}

void step_follow(Client *c) {
    const Datum object = roll(c, 5) > 0 ? client_pick(c) : tsp_NIL;
    const ModelObject *version = object ? object_of(c, object) : NULL;
    const size_t index = version ? roll(c, version->size + 1) : 0;
    const tsp_OID oid = word_of(c, object);
    Datum datum = c->now.graph.root;
    tsp_Tagged word;
    bool is_read;
    if (!version) {
        is_read = ATTEMPT(c, 0, word = tsp_getRoot(c->s));
    } else if (model_base(version) == TAGGED && index < version->size) {
        is_read = ATTEMPT(c, client_lacks(c, READ, object), word = tsp_getWord(c->s, oid, index));
        datum = version->slots[index];
    } else {
        is_read = ATTEMPT(c, client_lacks(c, READ, object), word = tsp_getMeta(c->s, oid));
        datum = version->meta;
    }
    if (is_read && datum_is_object(datum))
        client_hold(c, datum, word);
    else if (is_read)
        client_match(c, datum, word);
}

void step_read(Client *c) {
    const Datum object = client_pick(c);
    if (!object)
        return;
    const ModelObject *version = object_of(c, object);
    const tsp_OID oid = word_of(c, object);
    const size_t index = pick_index(c, version->size);
    const Failures denied = client_lacks(c, READ, object),
                   failures = denied | error_if(index >= version->size);
    tsp_Word word;
    tsp_Byte byte;
    if (roll(c, 3) == 0) {
        if (ATTEMPT(c, denied, word = tsp_nSlots(c->s, oid)))
            CHECK_EQUAL(word, version->size);
    } else if (model_base(version) == BYTE) {
        if (ATTEMPT(c, failures, byte = tsp_getByte(c->s, oid, index)))
            compare_slots(c, object, &byte, index, 1);
    } else if (ATTEMPT(c, failures, word = tsp_getWord(c->s, oid, index))) {
        compare_slots(c, object, &word, index, 1);
    }
}

static bool set_root(Client *c, Datum root) {
    const bool is_set = ATTEMPT(
        c, client_lacks(c, tsp_Right_ROOT, tsp_NIL) | (c->is_reader ? FAILURE(READ_ONLY) : 0),
        tsp_setRoot(c->s, word_of(c, root)));
    if (is_set)
        c->now.graph.root = root;
    return is_set;
}

bool push_on_root(Client *c, Datum datum) {
    const Datum pair = create(c, TAGGED, 2, datum), old = c->now.graph.root;
    tsp_Tagged word;
    if (!pair || !ATTEMPT(c, 0, word = tsp_getRoot(c->s)))
        return false;
    client_match(c, old, word);
    return write_slot(c, pair, 1, old) && set_root(c, pair);
}

/* The new root usually keeps the old one, so that the stored graph grows. */
void step_set_root(Client *c) {
    const Datum datum = client_pick_datum(c, TAGGED);
    if (roll(c, 5) > 0)
        push_on_root(c, datum);
    else
        set_root(c, datum);
}

static bool open_object(Client *c, Datum object, bool is_writable) {
    Opening opening = {object, NULL, is_writable};
    const tsp_OID oid = word_of(c, object);
    if (!object || c->opening_count == MOST_OPENINGS)
        return false;
    const ModelObject *version = object_of(c, object);
    if (is_writable ? ATTEMPT(c,
                              client_lacks(c, READ | WRITE, object) | error_if(version->immutable) |
                                  (client_cannot_change(c, object) & FAILURE(READ_ONLY)),
                              opening.slots = tsp_openReadWriteLock(c->s, oid))
                    : ATTEMPT(c, client_lacks(c, READ, object),
                              opening.slots = (void *)(uintptr_t)tsp_openRead(c->s, oid)))
        c->openings[c->opening_count++] = opening;
    return opening.slots != NULL;
}

static void use_opening(Client *c, const Opening *opening) {
    const ModelObject *version = object_of(c, opening->object);
    const tsp_Format base = model_base(version);
    compare_slots(c, opening->object, opening->slots, 0, version->size);
    for (size_t left = roll(c, 4); opening->is_writable && version->size > 0 && left > 0; left--) {
        const size_t index = roll(c, version->size);
        const Datum datum = client_pick_datum(c, base);
        put_slot(opening->slots, base, index, slot_word(c, base, datum));
        client_edit(c, opening->object)->slots[index] = datum;
    }
}

/* Even after a failure in the same compound call, this closes the object. */
static void close_opening(Client *c, size_t index) {
    tsp_close(c->s, word_of(c, c->openings[index].object));
    c->openings[index] = c->openings[--c->opening_count];
}

void close_openings(Client *c) {
    while (c->opening_count > 0)
        close_opening(c, 0);
}

void step_open(Client *c) {
    const bool is_writable = roll(c, 3) > 0;
    if (open_object(c, client_pick(c), is_writable))
        use_opening(c, &c->openings[c->opening_count - 1]);
}

void step_use_opening(Client *c) {
    if (c->opening_count > 0)
        use_opening(c, &c->openings[roll(c, c->opening_count)]);
}

void step_close(Client *c) {
    if (c->opening_count > 0)
        close_opening(c, roll(c, c->opening_count));
}

void step_write_through_pointer(Client *c) {
    if (open_object(c, client_pick(c), true)) {
        use_opening(c, &c->openings[c->opening_count - 1]);
        close_opening(c, c->opening_count - 1);
    }
}

static Datum copy_of(const Datum *copies, Datum datum) {
    return datum_is_object(datum) ? copies[datum_number(datum)] : datum;
}

/* The copies are the principal's, and have no lists. */
static Datum copy_in_model(Client *c, const ObjectSet *originals, Datum top) {
    Model *model = &c->m->model;
    Datum copies[MOST_OBJECTS] = {0};
    const size_t count = model->count;
    for (size_t i = 0; i < count; i++) {
        const ModelObject *original = object_of(c, datum_of(i));
        if (originals->has[i])
            copies[i] =
                model_new(model, &c->now.graph,
                          (ModelObject){original->format, original->immutable, false, c->is_reader,
                                        c->principal, .size = original->size});
    }
    for (size_t i = 0; i < count; i++) {
        if (!originals->has[i])
            continue;
        const ModelObject *original = object_of(c, datum_of(i));
        ModelObject *copy = client_edit(c, copies[i]);
        copy->meta = copy_of(copies, original->meta);
        for (size_t slot = 0; slot < copy->size; slot++)
            copy->slots[slot] = model_base(copy) == TAGGED ? copy_of(copies, original->slots[slot])
                                                           : original->slots[slot];
    }
    return copy_of(copies, top);
}

void step_copy_by_txr(Client *c) {
    const Datum top = client_pick(c);
    ObjectSet originals = {{false}};
    Failures failures = 0;
    size_t count = 0;
    model_reach(&c->now.graph, top, &originals);
    for (size_t i = 0; i < c->m->model.count; i++) {
        if (originals.has[i] && object_of(c, datum_of(i))->is_opaque)
            return;
        failures |= originals.has[i] ? client_lacks(c, READ, datum_of(i)) : 0;
        count += originals.has[i];
    }
    if (count > MOST_OBJECTS_TO_COPY || !model_has_room(&c->m->model, count))
        return;
    if (failures) {
        Tape tape = {0};
        CHECK_FAILS(c->s, DENIED, tsp_extern(c->s, word_of(c, top), &tape, tape_write));
        tape_free(&tape);
        return;
    }
    Tape tape = tape_of(c->s, word_of(c, top));
    tsp_Tagged copy;
    if (ATTEMPT(c, 0, copy = tape_intern(&tape, c->s)))
        client_hold(c, copy_in_model(c, &originals, top), copy);
    tape_free(&tape);
}
