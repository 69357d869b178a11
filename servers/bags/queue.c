#include "servers/bags/queue.h"

void queue_signal_and_unlock(Directory *directory) {
    pthread_cond_broadcast(&directory->changed);
    pthread_mutex_unlock(&directory->mutex);
}

void queue_bag(Bag *bag) {
    Directory *directory = bag->directory;
    if (atomic_exchange(&bag->is_queued, true))
        return;
    pthread_mutex_lock(&directory->mutex);
    bag->next_queued = NULL;
    *(directory->first_queued ? &directory->last_queued->next_queued : &directory->first_queued) =
        bag;
    directory->last_queued = bag;
    queue_signal_and_unlock(directory);
}
