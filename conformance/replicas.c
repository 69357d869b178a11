#include "conformance/replicas.h"

#include "support/text.h"

tsp_Follower follower_new(const char *from, const char *to) {
    tsp_Error error;
    tsp_Follower f = tsp_newFollower(from, to, tsp_FALSE, &error);
    if (!f)
        FAIL("cannot follow: %s", error.message);
    return f;
}

void follower_catch_up(tsp_Follower f) {
    tsp_Error error;
    if (!tsp_catchUp(f, &error))
        FAIL("cannot catch up: %s: %s", tsp_failureName(error.code), error.message);
}

Tape tape_of_store(Trial *t, const char *uri) {
    char *reading = text_format("%s%cmode=ro", uri, strchr(uri, '?') ? '&' : '?');
    Tape tape = {0};
    CHECK(reading);
    tsp_Store s = trial_open(t, reading);
    tsp_externStore(s, &tape, tape_write);
    stored_objects(s);
    tsp_closeStore(s);
    free(reading);
    return tape;
}

void check_same_store(Trial *t, const char *uri, const char *other_uri) {
    Tape one = tape_of_store(t, uri), other = tape_of_store(t, other_uri);
    if (!tape_equals(&one, &other))
        FAIL("the replica differs from its source");
    tape_free(&one);
    tape_free(&other);
}
