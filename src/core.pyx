# All that libcgcore is linked from. engine.pyx includes it; a build with no Python package compiles it alone.
#
# Python never starts in the library, so no statement at the top level of these files runs there, not even one
# that gives a global its first value.

include "state_fields.pxi"  # from common/write_fields.py
include "common/declare.pxi"
include "rules/table.pxi"
include "search/table.pxi"
include "metrics/table.pxi"
include "options/setters.pxi"
include "driver/snapshot.pxi"
include "library/wording.pxi"
include "library/placing.pxi"
include "library/setting.pxi"
include "library/starting.pxi"
include "library/solving.pxi"
include "library/saving.pxi"
include "library/loading.pxi"
