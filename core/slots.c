/* Reading and writing slots: singly, in blocks, and through pointers. */
#include "core/edit.h"
#include "core/failure.h"
#include "core/fetch.h"
#include "core/stack.h"

#include <inttypes.h>
#include <string.h>

enum { BYTE = 1, WORD = sizeof(tsp_Word) };
enum { LARGE_HEAP_OBJECTS = 100000, LOOK_AHEAD = 3, CACHE_LINE_BYTES = 64 };

static __attribute__((cold)) Object *refuse_run(tsp_Store s, const Object *object, size_t width,
                                                tsp_Word start, tsp_Word count) {
    if (format_slot_size(object->format) != width)
        error_set(&s->cause, tsp_Failure_ERROR, "object %#" PRIx64 " holds %s, not %s", object->oid,
                  width == BYTE ? "words" : "bytes", width == BYTE ? "bytes" : "words");
    else if (count == 1)
        error_set(&s->cause, tsp_Failure_ERROR,
                  "index %" PRIu64 " is out of range: object %#" PRIx64 " has %" PRIu32 " slots",
                  start, object->oid, object->nSlots);
    else
        error_set(&s->cause, tsp_Failure_ERROR,
                  "%" PRIu64 " slots from index %" PRIu64 " are out of range: object %#" PRIx64
                  " has %" PRIu32,
                  count, start, object->oid, object->nSlots);
    return NULL;
}

/* The object, if it has `count` slots of this width from `start`. */
static inline Object *fetch_run(tsp_Store s, tsp_OID oid, size_t width, tsp_Word start,
                                tsp_Word count) {
    Object *object = fetch(s, oid);
    if (object && (format_slot_size(object->format) != width || start > object->nSlots ||
                   count > object->nSlots - start))
        return refuse_run(s, object, width, start, count);
    return object;
}

static inline uint8_t *slot_at(Object *object, size_t width, tsp_Word index) {
    return (uint8_t *)object->slots + index * width;
}

static inline bool has_buffer(tsp_Store s, const void *buffer, tsp_Word count) {
    return buffer || count == 0 || error_set(&s->cause, tsp_Failure_ERROR, "the buffer is NULL");
}

static inline void get_run(tsp_Store s, size_t width, tsp_Word count, tsp_OID oid, tsp_Word start,
                           void *buffer) {
    if (stack_wants_reading(s, tsp_Op_READ, oid)) {
        stack_call(s, &(tsp_Call){tsp_Op_READ, width == BYTE, .oid = oid, .index = start,
                                  .count = count, .buffer = buffer});
        return;
    }
    Object *object = fetch_run(s, oid, width, start, count);
    if (!object || !has_buffer(s, buffer, count))
        failure_raise(s);
    else if (count > 0)
        memmove(buffer, slot_at(object, width, start), count * width);
}

static inline void set_run(tsp_Store s, size_t width, tsp_Word count, tsp_OID oid, tsp_Word start,
                           const void *buffer) {
    if (stack_wants(s, tsp_Op_WRITE)) {
        stack_call(s, &(tsp_Call){tsp_Op_WRITE, width == BYTE, .oid = oid, .index = start,
                                  .count = count, .data = buffer});
        return;
    }
    Object *object = fetch_run(s, oid, width, start, count);
    if (!object || !has_buffer(s, buffer, count) ||
        !edit_begin(s, object, start * width, count * width))
        failure_raise(s);
    else if (count > 0)
        memmove(slot_at(object, width, start), buffer, count * width);
}

static bool keeps_oids_traced(tsp_Store s, const Object *from, tsp_Word start, tsp_Word count,
                              const Object *to) {
    if (format_is_tagged(from->format) && !format_is_tagged(to->format))
        for (tsp_Word i = start; i < start + count; i++)
            if (tagged_is_oid(from->slots[i]))
                return error_set(&s->cause, tsp_Failure_ERROR,
                                 "slot %" PRIu64 " holds an OID, which a WORD object may not", i);
    return true;
}

static void move_run(tsp_Store s, size_t width, tsp_Word count, tsp_OID from_oid,
                     tsp_Word from_start, tsp_OID to_oid, tsp_Word to_start) {
    if (stack_wants(s, tsp_Op_MOVE)) {
        stack_call(s, &(tsp_Call){tsp_Op_MOVE, width == BYTE, .oid = to_oid, .from = from_oid,
                                  .index = to_start, .fromIndex = from_start, .count = count});
        return;
    }
    Object *from = fetch_run(s, from_oid, width, from_start, count);
    s->heap.pinned = from;
    Object *to = from ? fetch_run(s, to_oid, width, to_start, count) : NULL;
    s->heap.pinned = NULL;
    if (to && keeps_oids_traced(s, from, from_start, count, to) &&
        edit_begin(s, to, to_start * width, count * width))
        memmove(slot_at(to, width, to_start), slot_at(from, width, from_start), count * width);
    else
        failure_raise(s);
}

static __attribute__((noinline)) tsp_Word get_word_slowly(tsp_Store s, tsp_OID array,
                                                          tsp_Word index) {
    tsp_Word word = 0;
    if (stack_wants(s, tsp_Op_READ)) {
        get_run(s, WORD, 1, array, index, &word);
        return word;
    }
    Object *object = fetch_run(s, array, WORD, index, 1);
    if (!object)
        return failure_raise(s);
    if (!s->stack.is_inside)
        object->clearance = s->clearance;
    return object->slots[index];
}

/* A program that follows one reference is likely to follow the next ones, and in a large heap each
 * is a long wait for memory. */
static __attribute__((noinline)) tsp_Word
get_word_and_look_ahead(const Heap *heap, const Object *object, tsp_Word index) {
    for (tsp_Word i = index; i < min64(index + LOOK_AHEAD, object->nSlots); i++) {
        if (!tagged_is_oid(object->slots[i]))
            break;
        const uintptr_t next = (uintptr_t)*heap_bucket(heap, object->slots[i]);
        __builtin_prefetch((const void *)next);
        __builtin_prefetch((const void *)(next + CACHE_LINE_BYTES));
    }
    return object->slots[index];
}

/* The call that runtimes make most: its usual path needs no stack frame. */
tsp_Word tsp_getWord(tsp_Store s, tsp_OID array, tsp_Word iIndex) {
    Object *object = heap_find(&s->heap, array);
    if (!object || iIndex >= object->nSlots || format_is_bytes(object->format) ||
        s->state != STATE_OPEN || object->clearance != s->clearance)
        return get_word_slowly(s, array, iIndex);
    if (s->heap.count > LARGE_HEAP_OBJECTS && tagged_is_oid(object->slots[iIndex]))
        return get_word_and_look_ahead(&s->heap, object, iIndex);
    return object->slots[iIndex];
}

void tsp_setWord(tsp_Store s, tsp_OID array, tsp_Word iIndex, tsp_Word w) {
    set_run(s, WORD, 1, array, iIndex, &w);
}

tsp_Byte tsp_getByte(tsp_Store s, tsp_OID array, tsp_Word iIndex) {
    tsp_Byte byte = 0;
    get_run(s, BYTE, 1, array, iIndex, &byte);
    return byte;
}

void tsp_setByte(tsp_Store s, tsp_OID array, tsp_Word iIndex, tsp_Byte b) {
    set_run(s, BYTE, 1, array, iIndex, &b);
}

void tsp_getWords(tsp_Store s, tsp_Word nWords, tsp_OID array, tsp_Word iStart,
                  tsp_Word *pwBuffer) {
    get_run(s, WORD, nWords, array, iStart, pwBuffer);
}

void tsp_setWords(tsp_Store s, tsp_Word nWords, tsp_OID array, tsp_Word iStart,
                  const tsp_Word *pwBuffer) {
    set_run(s, WORD, nWords, array, iStart, pwBuffer);
}

void tsp_getBytes(tsp_Store s, tsp_Word nBytes, tsp_OID array, tsp_Word iStart,
                  tsp_Byte *pbBuffer) {
    get_run(s, BYTE, nBytes, array, iStart, pbBuffer);
}

void tsp_setBytes(tsp_Store s, tsp_Word nBytes, tsp_OID array, tsp_Word iStart,
                  const tsp_Byte *pbBuffer) {
    set_run(s, BYTE, nBytes, array, iStart, pbBuffer);
}

void tsp_moveWords(tsp_Store s, tsp_Word nWords, tsp_OID oidFrom, tsp_Word iFromStart,
                   tsp_OID oidTo, tsp_Word iToStart) {
    move_run(s, WORD, nWords, oidFrom, iFromStart, oidTo, iToStart);
}

void tsp_moveBytes(tsp_Store s, tsp_Word nBytes, tsp_OID oidFrom, tsp_Word iFromStart,
                   tsp_OID oidTo, tsp_Word iToStart) {
    move_run(s, BYTE, nBytes, oidFrom, iFromStart, oidTo, iToStart);
}

static bool allow_writing(tsp_Store s, Object *object) {
    return (!object->immutable || edit_is_allowed(s, object)) && edit_note_opening(s, object);
}

static void *open_object(tsp_Store s, tsp_OID oid, bool writing) {
    const tsp_Op op = writing ? tsp_Op_OPEN_WRITE : tsp_Op_OPEN_READ;
    if (stack_wants(s, op)) {
        tsp_Call call = {op, .oid = oid};
        return stack_call(s, &call) ? call.buffer : NULL;
    }
    Object *object = fetch(s, oid);
    if (!object || (writing && !allow_writing(s, object)) ||
        !(map_put(&s->open_counts, oid, map_get(&s->open_counts, oid) + 1) ||
          error_memory(&s->cause))) {
        failure_raise(s);
        return NULL;
    }
    object->open = true;
    return object->slots;
}

const void *tsp_openRead(tsp_Store s, tsp_OID oid) {
    return open_object(s, oid, false);
}

const void *tsp_openReadLock(tsp_Store s, tsp_OID oid) {
    return open_object(s, oid, false);
}

void *tsp_openReadWriteLock(tsp_Store s, tsp_OID oid) {
    return open_object(s, oid, true);
}

void tsp_close(tsp_Store s, tsp_OID oid) {
    const uint64_t count = map_get(&s->open_counts, oid);
    if (!store_is_open(s)) {
        failure_raise(s);
    } else if (count == 0) {
        tsp_fail(s, tsp_Failure_ERROR, "object %#" PRIx64 " is not open", oid);
    } else if (stack_wants(s, tsp_Op_CLOSE)) {
        stack_call(s, &(tsp_Call){tsp_Op_CLOSE, .oid = oid, .word = count - 1});
    } else {
        map_put(&s->open_counts, oid, count - 1);
        heap_find(&s->heap, oid)->open = count > 1;
    }
}
