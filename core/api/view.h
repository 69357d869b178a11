/* Handles with the option at=NAME, which see the store through a lens. */
#ifndef CORE_API_VIEW_H
#define CORE_API_VIEW_H

#include "core/api/handle.h"

/* For a handle that has just read its layers. Without the option it does nothing. */
bool view_apply_option(tsp_Store s);

/* survey_run, for any handle. A view's figures are those of the store as it is, since that is what
 * the files hold; its problems are the store's, or else its own. */
bool view_survey(tsp_Store s, Survey *survey);

#endif
