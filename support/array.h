/* Growable arrays. A zeroed array is empty; growth that fails leaves it as it was. */
#ifndef SUPPORT_ARRAY_H
#define SUPPORT_ARRAY_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>

#define ARRAY_OF(Type)                                                                             \
    struct {                                                                                       \
        Type *items; /* NOLINT(bugprone-macro-parentheses) */                                      \
        size_t count, capacity;                                                                    \
    }

/* Makes room for `extra` more items. */
#define array_reserve(array, extra)                                                                \
    ((array)->capacity - (array)->count >= (extra) ||                                              \
     array_grow(&(array)->items, &(array)->capacity, (array)->count, (extra),                      \
                sizeof *(array)->items))

#define array_push(array, ...)                                                                     \
    (array_reserve(array, 1) && ((array)->items[(array)->count++] = __VA_ARGS__, true))

#define array_free(array)                                                                          \
    (free((array)->items), (array)->items = NULL, (array)->count = (array)->capacity = 0)

#define COUNT_OF(fixed) (sizeof(fixed) / sizeof *(fixed))

bool array_grow(void *items, size_t *capacity, size_t count, size_t extra, size_t item_size);

typedef ARRAY_OF(uint8_t) Buffer;
typedef ARRAY_OF(uint64_t) Words;

/* Adds `size` uninitialised bytes and returns them, or NULL. */
uint8_t *buffer_extend(Buffer *buffer, size_t size);
bool buffer_append(Buffer *buffer, const void *data, size_t size);

/* Empties the buffer and returns `size` uninitialised bytes of it, or NULL. */
uint8_t *buffer_reset(Buffer *buffer, size_t size);

void words_sort(Words *words);

/* First in, first out. Each word waits as its difference from the one before, in as few bytes as
 * that needs. */
typedef struct {
    Buffer bytes;
    size_t head;
    uint64_t last_in, last_out;
} Queue;

bool queue_push(Queue *queue, uint64_t word);
bool queue_pop(Queue *queue, uint64_t *word);
void queue_free(Queue *queue);

static inline uint64_t min64(uint64_t a, uint64_t b) {
    return a < b ? a : b;
}

static inline uint64_t max64(uint64_t a, uint64_t b) {
    return a > b ? a : b;
}

#endif
