/* Runs the conformance suite under cmocka: conformance URI [GROUP [SCENARIO]].
 * TSP_TEST_FULL=1 asks for the long runs, TSP_TEST_SEED for other random programs, and
 * TSP_TEST_CRASH gives a command that crashes the server. */
#include "conformance/suite.h"
#include "tests/testing.h"

static Setting setting = {.seed = 1};

static void run_scenario(void **state) {
    const Verdict verdict = suite_run(&setting, *state);
    if (verdict.outcome == FAILED)
        fail_msg("%s", verdict.message);
    if (verdict.outcome == SKIPPED) {
        print_message("%s\n", verdict.message);
        skip();
    }
}

int main(int argc, char **argv) {
    struct CMUnitTest tests[512];
    size_t count = 0;
    if (argc < 2)
        return 2;
    setting.uri = argv[1];
    setting.full = getenv("TSP_TEST_FULL") != NULL;
    setting.crash_command = getenv("TSP_TEST_CRASH");
    const char *seed = getenv("TSP_TEST_SEED");
    if (seed)
        setting.seed = strtoull(seed, NULL, 10);
    for (const Group *group = suite_groups; group->name; group++)
        for (const Scenario *scenario = group->scenarios; scenario->name; scenario++)
            if ((argc < 3 || strcmp(argv[2], group->name) == 0) &&
                (argc < 4 || strcmp(argv[3], scenario->name) == 0) && count < COUNT_OF(tests))
                tests[count++] = (struct CMUnitTest){.name = scenario->name,
                                                     .test_func = run_scenario,
                                                     .initial_state = (void *)(uintptr_t)scenario};
    if (count == 0 || count == COUNT_OF(tests))
        return 2;
    return _cmocka_run_group_tests(argv[1], tests, count, NULL, NULL) != 0;
}
