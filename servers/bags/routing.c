#include "servers/bags/routing.h"

#include <inttypes.h>

Bag *routing_entry(Server *server, uint32_t number) {
    while (server->bags.count <= number)
        if (!array_push(&server->bags, NULL))
            return NULL;
    Bag *bag = server->bags.items[number];
    if (bag || !(bag = malloc(sizeof *bag)))
        return bag;
    *bag = (Bag){.number = number,
                 .carrying = PTHREAD_MUTEX_INITIALIZER,
                 .mutex = PTHREAD_MUTEX_INITIALIZER,
                 .drained = PTHREAD_COND_INITIALIZER,
                 .base.number = number};
    return server->bags.items[number] = bag;
}

void routing_free(Server *server) {
    for (size_t i = 0; i < server->bags.count; i++)
        free(server->bags.items[i]);
    array_free(&server->bags);
}

Bag *routing_find(Server *server, int64_t number, tsp_Error *error) {
    if (number < 0 || number >= tsp_MAX_BAGS) {
        bag_fail(error, BAG_NUMBER, "%" PRId64 " is not a bag number", number);
        return NULL;
    }
    pthread_mutex_lock(&server->mutex);
    Bag *bag = (size_t)number < server->bags.count ? server->bags.items[number] : NULL;
    if (bag && bag->is_taken)
        bag->users++;
    else
        bag = NULL;
    pthread_mutex_unlock(&server->mutex);
    if (!bag)
        bag_fail(error, BAG_DNE, "there is no bag %" PRId64, number);
    return bag;
}

static bool is_free(const Bag *bag) {
    return !bag || (!bag->is_taken && bag->users == 0);
}

Bag *routing_take_lowest_free(Server *server, tsp_Error *error) {
    pthread_mutex_lock(&server->mutex);
    size_t number = server->lowest_free;
    while (number < server->bags.count && !is_free(server->bags.items[number]))
        number++;
    server->lowest_free = number;
    Bag *bag = number < tsp_MAX_BAGS ? routing_entry(server, (uint32_t)number) : NULL;
    if (bag) {
        bag->is_taken = true;
        bag->users++;
    } else if (number < tsp_MAX_BAGS) {
        error_memory(error);
    } else {
        bag_fail(error, OUT_OF_BAGS, "a server has at most %d bags", tsp_MAX_BAGS);
    }
    pthread_mutex_unlock(&server->mutex);
    return bag;
}

static void unlock_after_change(Server *server, const Bag *bag) {
    if (is_free(bag))
        server->lowest_free = min64(server->lowest_free, bag->number);
    pthread_mutex_unlock(&server->mutex);
}

void routing_release(Server *server, Bag *bag) {
    pthread_mutex_lock(&server->mutex);
    bag->users--;
    unlock_after_change(server, bag);
}

void routing_give_up(Server *server, Bag *bag) {
    pthread_mutex_lock(&server->mutex);
    bag->is_taken = false;
    unlock_after_change(server, bag);
}

Bag *routing_next_in(Server *server, const Directory *directory, uint32_t from) {
    Bag *found = NULL;
    pthread_mutex_lock(&server->mutex);
    for (size_t i = from; !found && i < server->bags.count; i++) {
        Bag *bag = server->bags.items[i];
        if (bag && bag->is_taken && bag->directory == directory)
            found = bag;
    }
    pthread_mutex_unlock(&server->mutex);
    return found;
}

bool directory_takes_bags(const Directory *directory) {
    return !directory->is_dead && !directory->is_drained;
}

bool directory_is_alive(const Directory *directory, tsp_Error *error) {
    return !directory->is_dead ||
           bag_fail(error, BAD_IONODE, "the worker for %s has died (%s); mend that, and restart",
                    error_short_path(directory->path), directory->death.message);
}

Directory *routing_choose_directory(Server *server, int64_t number, tsp_Error *error) {
    const size_t count = server->directories.count;
    Directory *directory = NULL;
    if (number < -1 || number >= (int64_t)count) {
        bag_fail(error, NO_SUCH_CHILD, "the directories are numbered from 0 to %zu", count - 1);
        return NULL;
    }
    pthread_mutex_lock(&server->mutex);
    for (size_t tries = 0; !directory || (!directory_takes_bags(directory) && tries < count);
         tries++)
        directory = &server->directories
                         .items[number >= 0 ? (size_t)number : server->next_directory++ % count];
    pthread_mutex_unlock(&server->mutex);
    return directory_is_alive(directory, error) ? directory : NULL;
}

Directory *routing_choose_target(Server *server, int64_t number, tsp_Error *error) {
    Directory *directory = routing_choose_directory(server, number, error);
    if (!directory || !directory->is_drained)
        return directory;
    bag_fail(error, NO_SUCH_CHILD, "%s is drained, and takes no bags",
             error_short_path(directory->path));
    return NULL;
}
