/* What a program with inline calls needs of the library that it is started with. */
#include "tests/testing.h"

#include <dlfcn.h>
#include <link.h>

/* A function could be bound at its first call, which is after the program has looked through a
 * window that release 1.0.0 does not have. */
static void inline_calls_need_a_symbol_that_is_bound_at_the_start(void **state) {
    Dl_info place;
    void *symbol;
    (void)state;
    assert_true(dladdr1(dlsym(RTLD_DEFAULT, "tsp_windowMiss"), &place, &symbol, RTLD_DL_SYMENT));
    assert_int_equal(ELF64_ST_TYPE(((const ElfW(Sym) *)symbol)->st_info), STT_OBJECT);
    tsp_Store s = testing_create("mem:");
    assert_int_equal(tsp_windowMiss(s, tsp_newArray(s, tsp_Format_WORD, 3), 0, tsp_Window_N_SLOTS),
                     3);
    tsp_closeStore(s);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(inline_calls_need_a_symbol_that_is_bound_at_the_start)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
