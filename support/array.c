#include "support/array.h"

#include "support/memory.h"

#include <string.h>

enum { SMALLEST_CAPACITY = 16 };

bool array_grow(void *items, size_t *capacity, size_t count, size_t extra, size_t item_size) {
    const size_t most = SIZE_MAX / 2 / item_size;
    if (extra > most - count)
        return false;
    const size_t wanted =
        max64(max64(count + extra, SMALLEST_CAPACITY), min64(*capacity * 2, most));
    void *memory;
    memcpy(&memory, items, sizeof memory);
    memory = realloc(memory, wanted * item_size);
    if (!memory)
        return false;
    memory_prefer_huge_pages(memory, wanted * item_size);
    memcpy(items, &memory, sizeof memory);
    *capacity = wanted;
    return true;
}

uint8_t *buffer_extend(Buffer *buffer, size_t size) {
    if (!array_reserve(buffer, max64(size, 1)))
        return NULL;
    buffer->count += size;
    return buffer->items + buffer->count - size;
}

bool buffer_append(Buffer *buffer, const void *data, size_t size) {
    uint8_t *added = buffer_extend(buffer, size);
    if (added && size > 0)
        memcpy(added, data, size);
    return added != NULL;
}

uint8_t *buffer_reset(Buffer *buffer, size_t size) {
    buffer->count = 0;
    return buffer_extend(buffer, size);
}

static int compare_words(const void *left, const void *right) {
    const uint64_t a = *(const uint64_t *)left, b = *(const uint64_t *)right;
    return (a > b) - (a < b);
}

void words_sort(Words *words) {
    for (size_t i = 1; i < words->count; i++) {
        if (words->items[i - 1] > words->items[i]) {
            qsort(words->items, words->count, sizeof *words->items, compare_words);
            return;
        }
    }
}

bool queue_push(Queue *queue, uint64_t word) {
    Words *words = &queue->words;
    if (words->count == words->capacity && queue->head > words->count / 2) {
        words->count -= queue->head;
        memmove(words->items, words->items + queue->head, words->count * sizeof word);
        queue->head = 0;
    }
    return array_push(words, word);
}

bool queue_pop(Queue *queue, uint64_t *word) {
    if (queue->head == queue->words.count)
        return false;
    *word = queue->words.items[queue->head++];
    return true;
}

void queue_free(Queue *queue) {
    array_free(&queue->words);
    queue->head = 0;
}
