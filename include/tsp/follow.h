/* Keeping a copy of a store up to date, as `tsp copy --follow` does.
 *
 * The copy, or *replica*, is always at some commit of its source, whole, with all that its layers
 * keep. Any handle can open it. The first one that commits a change makes it an ordinary store,
 * which no follower takes up again; until then release 1.0.0 refuses it.
 *
 *     tsp_Follower f = tsp_newFollower("lmdb:app.db", "sqlite:copy.db", tsp_FALSE, NULL);
 *     while (!is_stopping)
 *         if (tsp_waitForSource(f, 200))
 *             tsp_catchUp(f, NULL);
 *     tsp_catchUp(f, NULL);
 *     tsp_closeFollower(f);
 *
 * A follower serves one thread at a time. A NULL `error` works as in tsp.h.
 */
#ifndef TSP_FOLLOW_H
#define TSP_FOLLOW_H

#include <tsp.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct tsp_Following *tsp_Follower;

/* Opens no store yet. With `replace`, a store at `to` that cannot be resumed is replaced, as by
 * tsp_draftStore. Fails with UNSUPPORTED if the source's backend has no readers beside its writer.
 */
TSP_API tsp_Follower tsp_newFollower(const char *from, const char *to, tsp_Bool replace,
                                     tsp_Error *error);

/* Ignores NULL. The replica stays, and a later follower resumes it. */
TSP_API void tsp_closeFollower(tsp_Follower f);

/* Brings the replica to the source's newest commit, and reads back and compares all that it has
 * written. The first call makes the replica, or resumes it. The source is left alone between calls,
 * and the replica is open for writing.
 *
 * Fails with EXISTS if `to` holds anything but a replica of this source: so also if the source has
 * been replaced, or somebody has written to the replica. After any failure the replica is whole,
 * and a later call resumes it; that is worth trying after LOCKED, IO, CONFLICT, DEADLOCK and
 * COMMIT_UNKNOWN. A replica whose first copy is unfinished opens with NOT_FOUND. */
TSP_API tsp_Bool tsp_catchUp(tsp_Follower f, tsp_Error *error);

/* Sleeps until tsp_catchUp has something to do, and returns tsp_TRUE; or until the time is up. So
 * that commits go over in groups, that is no sooner than 200 ms after the last one began, if the
 * time allows. A source that cannot be reached counts as something to do. */
TSP_API tsp_Bool tsp_waitForSource(tsp_Follower f, tsp_Word timeoutMs);

/* As tsp_setProgressHandler, for tsp_catchUp. */
typedef tsp_Bool (*tsp_FollowerProgress)(void *context, const char *task, tsp_Word done);
TSP_API void tsp_setFollowerProgress(tsp_Follower f, tsp_FollowerProgress handler, void *context);

typedef enum {
    /* The longest that any commit of the last tsp_catchUp can have waited to reach the replica, as
     * far as this follower has seen. It is 0 once a wait has found nothing newer. */
    tsp_Following_LAG_MS = 0,
    /* Totals since tsp_newFollower: */
    tsp_Following_UPDATES = 1, /* calls that have moved the replica */
    tsp_Following_WRITTEN_OBJECTS = 2,
    tsp_Following_COMPARED_OBJECTS = 3 /* that the replica had already, changed or not */
} tsp_FollowerStatistic;

/* 0 for an unknown statistic. */
TSP_API tsp_Word tsp_followerStatistic(tsp_Follower f, tsp_FollowerStatistic which);

#ifdef __cplusplus
}
#endif

#endif
