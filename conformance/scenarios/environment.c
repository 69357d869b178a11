/* What a store must bear of the world around it. The scenarios are in conformance/environment. */
#include "conformance/environment/scenarios.h"

const Scenario environment_scenarios[] = {
    SCENARIO(no_file_takes_a_standard_descriptor, DURABLE),
    SCENARIO(no_descriptor_survives_an_exec, DURABLE),
    SCENARIO(a_child_may_open_beside_a_committing_thread, DURABLE),
    SCENARIO(processes_with_one_id_can_share, FILES),
    SCENARIO(a_reader_sees_one_commit_whatever_befalls_the_names, FILES),
    SCENARIO(a_commit_that_succeeds_is_found_again, FILES),
    SCENARIO_UNLESS(two_writers_never_get_in_by_other_names, FILES, MANY_WRITERS),
    SCENARIO(a_restored_backup_holds_what_it_held, FILES),
    SCENARIO(a_store_that_is_mounted_alone_loses_nothing, FILES),
    SCENARIO(nobody_takes_access_from_another_user, FILES),
    SCENARIO(a_copy_without_its_lock_file_can_be_read, FILES),
    SCENARIO(deleting_and_collecting_need_little_room, FILES),
    SCENARIO(a_create_that_fails_leaves_no_file, FILES),
    SCENARIO(no_store_grows_in_silence, FILES),
    SCENARIO(a_copy_made_during_writes_is_one_commit_or_damaged, FILES),
    END_OF_SCENARIOS};
