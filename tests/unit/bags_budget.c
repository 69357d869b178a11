/* The server's memory budget. */
#include "backends/bags/wire.h"
#include "tests/bags_testing.h"

#include <pthread.h>
#include <sys/socket.h>
#include <unistd.h>

/* Of a budget of 8 MiB, so much is for large messages; and it has room for so many clients. */
enum { LENDABLE = 4 << 20, LARGE = 3 << 20, CLIENTS = 8 };

static uint8_t bytes[2 * LENDABLE];

static void restart_with_a_small_budget(void) {
    assert_true(stop_server());
    shell("echo 'memory = 8M' >>server.cfg");
    start_server();
    assert_int_equal(tsp_createBag(a, 0), 1);
}

static void take_field(void *data, const tsp_BagField *fields, int count) {
    tsp_BagField *wanted = data;
    for (int i = 0; i < count; i++)
        if (strcmp(fields[i].name, wanted->name) == 0)
            wanted->number = fields[i].number;
}

static void await_status(const char *name, int64_t least) {
    for (tsp_BagField field = {.name = name}; field.number < least; usleep(1000))
        assert_int_equal(tsp_reportBags(a, tsp_BagReport_SERVER, take_field, &field), 0);
}

/* A client that has begun a large message. */
static int take_the_memory(void) {
    const int fd = socket(AF_UNIX, SOCK_STREAM, 0);
    Buffer out = {0};
    assert_int_equal(connect(fd, (struct sockaddr *)&(struct sockaddr_un){AF_UNIX, USUAL_SOCKET},
                             sizeof(struct sockaddr_un)),
                     0);
    assert_true(wire_put_request(&out, &(Request){OP_HELLO, 0, WIRE_MAGIC, .item = WIRE_VERSION}) &&
                wire_put_request(&out, &(Request){OP_PUT, 0, 1, .data = bytes, .size = LENDABLE}));
    assert_int_equal(write(fd, out.items, 2 * REQUEST_BYTES), 2 * REQUEST_BYTES);
    array_free(&out);
    await_status("memory_bytes", LENDABLE);
    return fd;
}

static void a_message_that_could_never_fit_is_refused_and_the_connection_goes_on(void **state) {
    (void)state;
    restart_with_a_small_budget();
    assert_fails(tsp_putItem(a, 1, 0, bytes, sizeof bytes), NO_MEMORY);
    assert_contains(tsp_bagMessage(a), "server.cfg");
    for (int i = 0; i < 3; i++)
        assert_true(tsp_putItem(a, 1, i, bytes, LARGE) == 0 &&
                    tsp_retrieveItem(b, 1, i, bytes, LARGE) == LARGE);
}

static void *retrieve_and_put(void *result) {
    *(bool *)result =
        tsp_retrieveItem(b, 1, 0, NULL, 0) == LARGE && tsp_putItem(b, 1, 2, bytes, LARGE) == 0;
    return NULL;
}

static void large_messages_wait_for_memory_and_small_ones_go_on(void **state) {
    pthread_t thread;
    bool has_succeeded = false;
    (void)state;
    restart_with_a_small_budget();
    assert_int_equal(tsp_putItem(a, 1, 0, bytes, LARGE), 0);
    const int taker = take_the_memory();
    tsp_Bags hasty = connect_here(1);
    assert_fails(tsp_putItem(hasty, 1, 1, bytes, LARGE), BUSY);
    assert_int_equal(put_text(hasty, 1, 1, "small"), 0);
    tsp_freeBags(hasty);
    assert_int_equal(pthread_create(&thread, NULL, retrieve_and_put, &has_succeeded), 0);
    await_status("waiting", 1);
    close(taker);
    assert_true(pthread_join(thread, NULL) == 0 && has_succeeded);
}

static void clients_past_the_budget_are_refused(void **state) {
    tsp_Bags clients[CLIENTS - 2], late = tsp_newBags();
    (void)state;
    restart_with_a_small_budget();
    for (size_t i = 0; i < COUNT_OF(clients); i++)
        clients[i] = connect_here(0);
    assert_fails(tsp_openConnection(late, ".", 0), BUSY);
    tsp_freeBags(late);
    for (size_t i = 0; i < COUNT_OF(clients); i++)
        tsp_freeBags(clients[i]);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        SERVED_TEST(a_message_that_could_never_fit_is_refused_and_the_connection_goes_on),
        SERVED_TEST(large_messages_wait_for_memory_and_small_ones_go_on),
        SERVED_TEST(clients_past_the_budget_are_refused)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
