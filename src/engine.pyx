"""The compiled core, as one module. docs/architecture.md has the map.

A .pxd file has neither globals nor classes, and is compiled in wherever it is cimported. A .pxi file has
them, and so is included here, after those whose names it uses.
"""

include "core.pyx"
include "common/switching.pxi"
include "threads/counts.pxi"
include "options/options.pxi"
include "frontends/tables.pxi"
include "frontends/wording.pxi"
include "frontends/arrays.pxi"
include "frontends/bounds.pxi"
include "domains/table.pxi"
include "frontends/colouring.pxi"
include "frontends/one_update.pxi"
include "frontends/collective.pxi"
include "frontends/accelerator.pxi"
include "frontends/grid.pxi"
include "frontends/workspace.pxi"
include "frontends/differences.pxi"
include "frontends/manifold.pxi"
include "frontends/machine.pxi"
include "frontends/records.pxi"
include "frontends/rows.pxi"
include "frontends/batch.pxi"
include "frontends/lockstep.pxi"

VERSION = CG_VERSION.decode()
