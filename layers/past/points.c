#include "layers/past/points.h"

#include "support/text.h"

#include <stdio.h>

/* With the store's name and the unknown one, the list must fit in a message. */
enum { LONGEST_NAME_SHOWN = 48, LONGEST_LIST = 200 };

static bool read_point(Storage *storage, tsp_Tagged word, Part *point, Name *name,
                       tsp_Error *error) {
    Part string;
    if (!part_read_record(storage, word, POINT_SLOTS, point, error) ||
        !part_read(storage, point->slots[POINT_NAME], &string, error))
        return false;
    if (!format_is_bytes(string.header.format) || string.header.nSlots > LONGEST_NAME)
        return parts_are_damaged(error);
    memcpy(name->text, string.slots, string.header.nSlots);
    name->text[string.header.nSlots] = '\0';
    return true;
}

static void reverse(Points *points) {
    for (size_t i = 0; i < points->count / 2; i++) {
        const Point swapped = points->items[i];
        points->items[i] = points->items[points->count - 1 - i];
        points->items[points->count - 1 - i] = swapped;
    }
}

/* Each savepoint must name the one before it in the walk, so the walk cannot run in a circle. */
bool points_find(Storage *storage, tsp_Tagged newest, const char *name, Points *points,
                 tsp_Error *error) {
    Part point;
    Name found;
    for (tsp_Tagged word = newest, newer = tsp_NIL; word != tsp_NIL;
         newer = word, word = point.slots[POINT_OLDER]) {
        if (!read_point(storage, word, &point, &found, error))
            return false;
        if (point.slots[POINT_NEWER] != newer)
            return parts_are_damaged(error);
        const LogState log = {point.slots[POINT_LOG], part_number(&point, POINT_LOG_LENGTH)};
        if (!array_push(points, (Point){word, point.slots[POINT_ROOT], log}))
            return error_memory(error);
        if (strcmp(found.text, name) == 0) {
            reverse(points);
            return true;
        }
    }
    points->count = 0;
    return true;
}

typedef struct {
    char text[LONGEST_LIST + 1];
    size_t left_out;
} Listing;

static void add_name(Listing *listing, const char *name) {
    char shown[LONGEST_NAME_SHOWN + 1];
    const size_t used = strlen(listing->text), room = sizeof listing->text - used;
    text_excerpt(shown, sizeof shown, name);
    if (listing->left_out > 0 || strlen(shown) + strlen(", \"\"") >= room)
        listing->left_out++;
    else
        snprintf(listing->text + used, room, "%s\"%s\"", used > 0 ? ", " : "", shown);
}

bool points_refuse(Storage *storage, tsp_Tagged newest, const char *name, tsp_Error *error) {
    Listing listing = {"", 0};
    Part point;
    Name found;
    char unknown[LONGEST_NAME_SHOWN + 1], rest[48] = "";
    for (tsp_Tagged word = newest; word != tsp_NIL; word = point.slots[POINT_OLDER]) {
        if (!read_point(storage, word, &point, &found, error))
            return false;
        add_name(&listing, found.text);
    }
    if (listing.left_out > 0)
        snprintf(rest, sizeof rest, " and %zu more", listing.left_out);
    text_excerpt(unknown, sizeof unknown, name);
    return error_set(error, tsp_Failure_NOT_FOUND,
                     "there is no savepoint \"%s\"; the store has%s%s%s", unknown,
                     newest == tsp_NIL ? " none" : ", newest first, ", listing.text, rest);
}
