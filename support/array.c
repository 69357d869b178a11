#include "support/array.h"

#include "support/bytes.h"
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
    Buffer *bytes = &queue->bytes;
    if (bytes->capacity - bytes->count < BYTES_MAX_VARINT && queue->head > bytes->count / 2) {
        bytes->count -= queue->head;
        memmove(bytes->items, bytes->items + queue->head, bytes->count);
        queue->head = 0;
    }
    if (!array_reserve(bytes, BYTES_MAX_VARINT))
        return false;
    const uint64_t step = word - queue->last_in, zigzag = step << 1 ^ -(step >> 63);
    bytes->count = (size_t)(bytes_put_varint(bytes->items + bytes->count, zigzag) - bytes->items);
    queue->last_in = word;
    return true;
}

bool queue_pop(Queue *queue, uint64_t *word) {
    uint64_t zigzag = 0;
    if (queue->head == queue->bytes.count)
        return false;
    const uint8_t *at = queue->bytes.items + queue->head;
    bytes_get_varint(&at, queue->bytes.items + queue->bytes.count, &zigzag);
    queue->head = (size_t)(at - queue->bytes.items);
    *word = queue->last_out += zigzag >> 1 ^ -(zigzag & 1);
    return true;
}

void queue_free(Queue *queue) {
    array_free(&queue->bytes);
    *queue = (Queue){0};
}
