/* Kills, errors and power cuts at each file system call of the bag server. It runs in the same
 * process as its client, so that the supervisor sees those calls. */
#include "conformance/faults/supervisor.h"
#include "servers/bags/server.h"
#include "tests/bags_plain.h"
#include "tests/plots.h"

#include <libgen.h>
#include <poll.h>
#include <pthread.h>
#include <stdio.h>
#include <sys/eventfd.h>
#include <sys/stat.h>
#include <tsp/bags.h>
#include <unistd.h>

enum { PATH_BYTES = 512, MOST_BAGS = 32 };
enum { BAG_OF_PAIRS = 8, PAIRS = 2, PAIR_BYTES = 3000 };

typedef struct {
    char directory[PATH_BYTES], socket[2 * PATH_BYTES], uri[3 * PATH_BYTES];
    Server *server;
    pthread_t keeper;
    int signal;
    bool is_clean;
} Site;

static Site site;

/* The supervisor's URI names a file in the directory that it watches. The socket is beside that. */
static void find_site(const char *uri, bool is_impatient) {
    snprintf(site.directory, sizeof site.directory, "%s", strchr(uri, '/'));
    dirname(site.directory);
    snprintf(site.socket, sizeof site.socket, "%s.socket", site.directory);
    snprintf(site.uri, sizeof site.uri, "bags:%s?timeout=%d", site.socket, is_impatient);
}

static void *stop_when_asked(void *context) {
    (void)context;
    poll(&(struct pollfd){site.signal, POLLIN, 0}, 1, -1);
    site.is_clean = server_stop(site.server);
    return NULL;
}

static bool start(tsp_Error *error) {
    site.server = server_start(&(ServerOptions){site.directory, site.socket, false, true}, error);
    site.signal = site.server ? dup(server_stop_signal(site.server)) : -1;
    CHECK(!site.server || pthread_create(&site.keeper, NULL, stop_when_asked, NULL) == 0);
    return site.server != NULL;
}

static bool stop(void) {
    CHECK(eventfd_write(site.signal, 1) == 0 && pthread_join(site.keeper, NULL) == 0);
    close(site.signal);
    return site.is_clean;
}

static void serve(Actor *actor, Work *work) {
    find_site(actor->uri, actor->meets_faults);
    Actor client = {.uri = site.uri, .possible = actor->possible};
    client.has_failed = !start(&client.first_failure);
    if (site.server) {
        work(&client);
        actor_close(&client);
        client.has_failed |= !stop();
    }
    actor->has_failed = client.has_failed;
    actor->first_failure = client.first_failure;
}

static tsp_Bags connect_to_site(void) {
    tsp_Bags b = tsp_newBags();
    CHECK(b);
    tsp_openConnection(b, site.socket, 0);
    return b;
}

/* Every bag that exists must be whole, a copy too. */
static void verify_site(Trial *t, const char *uri, uint64_t possible, int64_t pairs) {
    tsp_Error error;
    find_site(uri, false);
    if (!start(&error))
        FAIL("the server does not boot: %s", error.message);
    tsp_Bags b = connect_to_site();
    for (tsp_BagNo bag = 0; bag < MOST_BAGS; bag++) {
        tsp_ItemNo item = tsp_nextItem(b, bag, 0);
        for (; item >= 0; item = tsp_nextItem(b, bag, item + 1))
            CHECK(tsp_retrieveItem(b, bag, item, NULL, 0) >= 0);
        if (item != tsp_BagError_ITEM_DNE && item != tsp_BagError_BAG_DNE)
            FAIL("%s", tsp_bagMessage(b));
    }
    for (int64_t i = 0; i < pairs; i++) {
        const int64_t one = tsp_retrieveItem(b, BAG_OF_PAIRS, i, NULL, 0),
                      other = tsp_retrieveItem(b, BAG_OF_PAIRS, pairs + i, NULL, 0);
        CHECK(one == other || (one < 0 && other < 0));
    }
    tsp_freeBags(b);
    actor_verify(t, site.uri, site.uri, possible, NULL);
    CHECK(stop());
}

static void verify(Trial *t, const char *uri, const char *reader_uri, uint64_t possible,
                   const char *directory) {
    (void)reader_uri, (void)directory;
    verify_site(t, uri, possible, 0);
}

static void verify_pairs(Trial *t, const char *uri, const char *reader_uri, uint64_t possible,
                         const char *directory) {
    (void)reader_uri, (void)directory;
    verify_site(t, uri, possible, PAIRS);
}

/* Each of two writers keeps a pair of items equal, in the bag after the store's. */
static void write_pairs(Actor *actor) {
    static const char bytes[PAIR_BYTES];
    tsp_Bags writers[PAIRS] = {connect_to_site(), connect_to_site()};
    const tsp_BagNo bag = tsp_createBag(*writers, 0);
    CHECK(bag < 0 || bag == BAG_OF_PAIRS);
    for (int64_t round = 1; round <= 3; round++) {
        bool ok[PAIRS];
        for (int64_t i = 0; i < PAIRS; i++) {
            const int64_t size = PAIR_BYTES / (1 + (round + i) % 3);
            tsp_beginBags(writers[i]);
            const tsp_BagNo handle = tsp_openBag(writers[i], bag, tsp_TRUE, tsp_BagLock_ITEMS);
            ok[i] = tsp_putItem(writers[i], handle, i, bytes, size) == 0 &&
                    tsp_putItem(writers[i], handle, PAIRS + i, bytes, size) == 0;
        }
        for (int i = PAIRS; i-- > 0;)
            actor->has_failed |= (ok[i] ? tsp_commitBags : tsp_abortBags)(writers[i]) < 0 || !ok[i];
    }
    for (int i = 0; i < PAIRS; i++)
        tsp_freeBags(writers[i]);
}

static void create(Actor *actor) {
    actor_create(actor);
    if (actor->s)
        actor_commit(actor, 1);
}

static void build_history(Actor *actor) {
    create(actor);
    actor_commit(actor, 2);
    actor_commit(actor, 3);
    actor_collect(actor);
}

static void build_plain_history(Actor *actor) {
    actor_create(actor);
    actor_close(actor);
    tsp_Bags b = connect_to_site();
    CHECK(make_plain(b));
    tsp_freeBags(b);
    for (unsigned version = 1; version <= 3; version++)
        actor_commit(actor, version);
}

static void upgrade(Actor *actor) {
    actor->has_failed |= !tsp_upgradeStore(actor->uri, &actor->first_failure);
    actor_commit(actor, 4);
}

/* Several segments' worth, beside a snapshot. */
static void commit(Actor *actor) {
    tsp_Store reader = tsp_openStore(actor->uri, &(tsp_Error){0});
    for (unsigned version = 4; version <= 7; version++)
        actor_commit(actor, version);
    actor_collect(actor);
    actor_read(actor);
    tsp_closeStore(reader);
}

static void *move_and_copy(void *has_failed) {
    tsp_Bags b = connect_to_site();
    for (tsp_BagNo bag = 1; bag <= 3; bag++)
        *(bool *)has_failed |= tsp_moveBag(b, bag, tsp_locateBag(b, bag) == 0) < 0;
    *(bool *)has_failed |= tsp_copyBag(b, 2, -1) < 0;
    tsp_freeBags(b);
    return NULL;
}

static void migrate(Actor *actor) {
    pthread_t mover;
    bool has_failed = false;
    actor_commit(actor, 4);
    CHECK(pthread_create(&mover, NULL, move_and_copy, &has_failed) == 0);
    for (unsigned version = 5; version <= 8; version++)
        actor_commit(actor, version);
    CHECK(pthread_join(mover, NULL) == 0);
    actor_commit(actor, 9);
    actor->has_failed |= has_failed;
}

static void drain_and_refill(Actor *actor) {
    tsp_Bags b = connect_to_site();
    actor_commit(actor, 4);
    actor->has_failed |= tsp_drainBags(b, 0) < 0;
    actor_commit(actor, 5);
    actor->has_failed |= tsp_refillBags(b, 0) < 0;
    tsp_freeBags(b);
}

/* Beside a snapshot, and then with none. */
static void shrink(Actor *actor) {
    tsp_Store reader = tsp_openStore(actor->uri, &(tsp_Error){0});
    actor_commit(actor, 4);
    actor_compact(actor);
    actor_commit(actor, 5);
    tsp_closeStore(reader);
    actor_compact(actor);
    actor_close(actor);
    actor_commit(actor, 6);
}

static void replace_and_delete(Actor *actor) {
    actor_replace(actor, 7);
    actor_replace(actor, 8); /* with the numbers of the first store's bags */
    actor_delete(actor);
}

static void go_on(Actor *actor) {
    actor_read(actor);
    actor_commit(actor, 10);
}

static void migrate_and_replace(Actor *actor) {
    migrate(actor);
    actor_replace(actor, 11);
}

static void make_directories(const Actor *actor) {
    char path[2 * PATH_BYTES];
    find_site(actor->uri, false);
    snprintf(path, sizeof path, "%s/server.cfg", site.directory);
    FILE *config = fopen(path, "w");
    CHECK(config && fputs("0.d\n1.d\ncheckpoint = 16K\n", config) >= 0 && fclose(config) == 0);
    for (int i = 0; i < 2; i++) {
        snprintf(path, sizeof path, "%s/%d.d", site.directory, i);
        CHECK(mkdir(path, 0700) == 0);
    }
}

static void set_up(Actor *actor) {
    make_directories(actor);
    serve(actor, build_history);
}

static void set_up_plain(Actor *actor) {
    make_directories(actor);
    serve(actor, build_plain_history);
}

#define SERVED(work)                                                                               \
    static void served_##work(Actor *actor) {                                                      \
        serve(actor, work);                                                                        \
    }

SERVED(create)
SERVED(commit)
SERVED(write_pairs)
SERVED(migrate)
SERVED(drain_and_refill)
SERVED(shrink)
SERVED(upgrade)
SERVED(replace_and_delete)
SERVED(go_on)
SERVED(migrate_and_replace)

int main(int argc, char **argv) {
    static const NamedPlot plots[] = {
        {"the first boot", {NULL, NULL, served_create, verify, NULL}},
        {"commits and checkpoints", {set_up, NULL, served_commit, verify, NULL}},
        {"writers of different items", {set_up, NULL, served_write_pairs, verify_pairs, NULL}},
        {"moving and copying bags in use", {set_up, NULL, served_migrate, verify, NULL}},
        {"draining and refilling", {set_up, NULL, served_drain_and_refill, verify, NULL}},
        {"shrinking", {set_up, NULL, served_shrink, verify, NULL}},
        {"recovery from shrinking", {set_up, served_shrink, served_go_on, verify, NULL}},
        {"upgrading", {set_up_plain, NULL, served_upgrade, verify, NULL}},
        {"deleting bags", {set_up, NULL, served_replace_and_delete, verify, NULL}},
        {"recovery", {set_up, served_migrate_and_replace, served_go_on, verify, NULL}}};
    if (access("/dev/shm", W_OK) == 0) /* power cuts are modelled, so real syncs only cost time */
        setenv("TMPDIR", "/dev/shm", 0);
    return plots_run("lmdb:", plots, COUNT_OF(plots), argc > 1 ? argv[1] : NULL);
}
