#include "servers/nfs/guard.h"

#include <endian.h>
#include <string.h>

enum { CLIENT_TIME = 2, EXCLUSIVE_CREATION = 2 };

static void skip(Guard *guard, uint64_t size) {
    guard->is_bad |= size > guard->left;
    guard->at += guard->is_bad ? 0 : size;
    guard->left -= guard->is_bad ? 0 : size;
}

uint32_t guard_word(Guard *guard) {
    uint32_t word = 0;
    if (guard->left >= sizeof word)
        memcpy(&word, guard->at, sizeof word);
    skip(guard, sizeof word);
    return be32toh(word);
}

static void skip_counted(Guard *guard, bool is_text) {
    const uint64_t size = guard_word(guard);
    const char *start = guard->at;
    skip(guard, (size + 3) / 4 * 4);
    guard->is_bad = guard->is_bad || (is_text && memchr(start, 0, size));
}

/* A union whose highest case alone has more. */
static void skip_optional(Guard *guard, uint32_t highest, size_t size) {
    const uint32_t choice = guard_word(guard);
    guard->is_bad |= choice > highest;
    skip(guard, choice == highest ? size : 0);
}

static void skip_attributes(Guard *guard) {
    for (int field = 0; field < 6; field++) /* mode, uid, gid, size, atime, mtime */
        skip_optional(guard, field < 4 ? 1 : CLIENT_TIME, field < 3 ? 4 : 8);
}

static void skip_creation(Guard *guard) {
    const uint32_t mode = guard_word(guard);
    guard->is_bad |= mode > EXCLUSIVE_CREATION;
    if (mode == EXCLUSIVE_CREATION)
        skip(guard, 8);
    else
        skip_attributes(guard);
}

bool guard_pass(Guard *guard, const char *shape) {
    for (; *shape; shape++) {
        if (*shape == 'w' || *shape == 'd')
            skip(guard, *shape == 'w' ? 4 : 8);
        else if (*shape == 'b' || *shape == 't')
            skip_counted(guard, *shape == 't');
        else if (*shape == 'a')
            skip_attributes(guard);
        else if (*shape == 'g')
            skip_optional(guard, 1, 8);
        else
            skip_creation(guard);
    }
    return !guard->is_bad;
}
