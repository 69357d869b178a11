/* Reading and writing slots: singly, in runs, and through pointers. The calls that runtimes make
 * most first look through the window, and there need no stack frame. */
#include "core/access/access.h"
#include "core/api/dispatch.h"
#include "core/api/failure.h"
#include "core/api/state.h"

#include <string.h>

static tsp_Call call_for(tsp_Op op, const Run *run) {
    return (tsp_Call){op, run->width == BYTE, .oid = run->oid, .index = run->start,
                      .count = run->count};
}

static bool read_run(tsp_Store s, const Run *run, void *buffer) {
    if (!state_is_open(s))
        return failure_raise(s);
    if (!dispatch_is_wanted(s, tsp_Op_READ, run->oid))
        return access_read(&s->changes, run, buffer, &s->cause) || failure_raise(s);
    tsp_Call call = call_for(tsp_Op_READ, run);
    call.buffer = buffer;
    return dispatch(s, &call);
}

static bool write_run(tsp_Store s, const Run *run, const void *data) {
    if (!state_is_open(s))
        return failure_raise(s);
    if (!dispatch_is_wanted(s, tsp_Op_WRITE, run->oid))
        return access_write(&s->changes, run, data, &s->cause) || failure_raise(s);
    tsp_Call call = call_for(tsp_Op_WRITE, run);
    call.data = data;
    return dispatch(s, &call);
}

static inline bool shows_word(const Object *object, tsp_OID oid, tsp_Word index) {
    return object->oid == oid && index <= INT32_MAX && (int32_t)index < object->size;
}

static inline bool shows_run(const Object *object, const Run *run) {
    return object->oid == run->oid && object_is(object, IS_READABLE) && object_has_run(object, run);
}

static inline bool takes_writes(tsp_Store s, const Object *object) {
    return changes_are_free(&s->changes, object) && !stack_wants(&s->stack, tsp_Op_WRITE);
}

static __attribute__((noinline)) tsp_Word get_word_slowly(tsp_Store s, tsp_OID oid,
                                                          tsp_Word index) {
    tsp_Word word = 0;
    read_run(s, &(Run){oid, WORD, index, 1}, &word);
    return word;
}

tsp_Word tsp_getWord(tsp_Store s, tsp_OID array, tsp_Word iIndex) {
    const Table *table = &s->heap.table;
    const Object *object = table_through_window(table, array);
    if (!shows_word(object, array, iIndex))
        return get_word_slowly(s, array, iIndex);
    if (object->slots[iIndex] & table->window.lookAhead)
        prefetcher_look_ahead(&s->cache.prefetcher, table, object, iIndex);
    return object->slots[iIndex];
}

static __attribute__((noinline)) void set_word_slowly(tsp_Store s, tsp_OID oid, tsp_Word index,
                                                      tsp_Word word) {
    write_run(s, &(Run){oid, WORD, index, 1}, &word);
}

void tsp_setWord(tsp_Store s, tsp_OID array, tsp_Word iIndex, tsp_Word w) {
    Object *object = table_through_window(&s->heap.table, array);
    if (shows_word(object, array, iIndex) && takes_writes(s, object))
        object->slots[iIndex] = w;
    else
        set_word_slowly(s, array, iIndex, w);
}

static inline void get_run(tsp_Store s, const Run *run, void *buffer) {
    Object *object = table_through_window(&s->heap.table, run->oid);
    if (shows_run(object, run) && buffer)
        memmove(buffer, object_run(object, run), run->count * run->width);
    else
        read_run(s, run, buffer);
}

static inline void set_run(tsp_Store s, const Run *run, const void *data) {
    Object *object = table_through_window(&s->heap.table, run->oid);
    if (shows_run(object, run) && takes_writes(s, object) && data)
        memmove(object_run(object, run), data, run->count * run->width);
    else
        write_run(s, run, data);
}

tsp_Byte tsp_getByte(tsp_Store s, tsp_OID array, tsp_Word iIndex) {
    tsp_Byte byte = 0;
    get_run(s, &(Run){array, BYTE, iIndex, 1}, &byte);
    return byte;
}

void tsp_setByte(tsp_Store s, tsp_OID array, tsp_Word iIndex, tsp_Byte b) {
    set_run(s, &(Run){array, BYTE, iIndex, 1}, &b);
}

void tsp_getWords(tsp_Store s, tsp_Word nWords, tsp_OID array, tsp_Word iStart,
                  tsp_Word *pwBuffer) {
    get_run(s, &(Run){array, WORD, iStart, nWords}, pwBuffer);
}

void tsp_setWords(tsp_Store s, tsp_Word nWords, tsp_OID array, tsp_Word iStart,
                  const tsp_Word *pwBuffer) {
    set_run(s, &(Run){array, WORD, iStart, nWords}, pwBuffer);
}

void tsp_getBytes(tsp_Store s, tsp_Word nBytes, tsp_OID array, tsp_Word iStart,
                  tsp_Byte *pbBuffer) {
    get_run(s, &(Run){array, BYTE, iStart, nBytes}, pbBuffer);
}

void tsp_setBytes(tsp_Store s, tsp_Word nBytes, tsp_OID array, tsp_Word iStart,
                  const tsp_Byte *pbBuffer) {
    set_run(s, &(Run){array, BYTE, iStart, nBytes}, pbBuffer);
}

/* The layers see a move to or from a transient object as a read or a write of the other one. */
static void move_past_layers(tsp_Store s, const Run *from, const Run *to) {
    tsp_enter(s);
    const bool is_tagged = format_is_tagged(tsp_getFormat(s, from->oid));
    const Object *target = reads_fetch(&s->reads, to->oid, &s->cause);
    const tsp_Format format = target ? target->format : 0;
    const bool fits = target && access_has_run(&s->changes, from, &s->cause);
    void *slots = fits ? calloc(from->count + 1, from->width) : NULL;
    if (!slots && fits)
        error_memory(&s->cause);
    if (!slots || !read_run(s, from, slots) ||
        (is_tagged && !access_keeps_traced(slots, from, format, &s->cause)))
        failure_raise(s);
    else
        write_run(s, to, slots);
    free(slots);
    tsp_leave(s);
}

static void move_run(tsp_Store s, const Run *from, const Run *to) {
    if (!state_is_open(s)) {
        failure_raise(s);
        return;
    }
    const int transients = dispatch_is_transient(s, from->oid) + dispatch_is_transient(s, to->oid);
    if (transients == 1 && s->stack.level > 0) {
        move_past_layers(s, from, to);
    } else if (transients == 0 && stack_wants(&s->stack, tsp_Op_MOVE)) {
        tsp_Call call = call_for(tsp_Op_MOVE, to);
        call.from = from->oid;
        call.fromIndex = from->start;
        dispatch(s, &call);
    } else if (!access_move(&s->changes, from, to, &s->cause)) {
        failure_raise(s);
    }
}

void tsp_moveWords(tsp_Store s, tsp_Word nWords, tsp_OID oidFrom, tsp_Word iFromStart,
                   tsp_OID oidTo, tsp_Word iToStart) {
    move_run(s, &(Run){oidFrom, WORD, iFromStart, nWords}, &(Run){oidTo, WORD, iToStart, nWords});
}

void tsp_moveBytes(tsp_Store s, tsp_Word nBytes, tsp_OID oidFrom, tsp_Word iFromStart,
                   tsp_OID oidTo, tsp_Word iToStart) {
    move_run(s, &(Run){oidFrom, BYTE, iFromStart, nBytes}, &(Run){oidTo, BYTE, iToStart, nBytes});
}

static void *open_object(tsp_Store s, tsp_Op op, tsp_OID oid) {
    const bool is_open = state_is_open(s);
    if (is_open && dispatch_is_wanted(s, op, oid)) {
        tsp_Call call = {op, .oid = oid};
        return dispatch(s, &call) ? call.buffer : NULL;
    }
    void *slots =
        is_open ? access_open(&s->changes, oid, op == tsp_Op_OPEN_WRITE, true, &s->cause) : NULL;
    if (!slots)
        failure_raise(s);
    return slots;
}

const void *tsp_openRead(tsp_Store s, tsp_OID oid) {
    return open_object(s, tsp_Op_OPEN_READ, oid);
}

const void *tsp_openReadLock(tsp_Store s, tsp_OID oid) {
    return open_object(s, tsp_Op_OPEN_READ, oid);
}

void *tsp_openReadWriteLock(tsp_Store s, tsp_OID oid) {
    return open_object(s, tsp_Op_OPEN_WRITE, oid);
}

void tsp_close(tsp_Store s, tsp_OID oid) {
    const bool may_close = state_is_open(s) && access_is_open(&s->changes, oid, &s->cause);
    if (may_close && dispatch_is_wanted(s, tsp_Op_CLOSE, oid))
        dispatch(
            s, &(tsp_Call){tsp_Op_CLOSE, .oid = oid, .word = opens_of(&s->changes.opens, oid) - 1});
    else if (!may_close || !access_close(&s->changes, oid, &s->cause))
        failure_raise(s);
}
