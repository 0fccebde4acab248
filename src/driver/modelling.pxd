# The driver's side of the model that is measured for the verdict, and of Newton's step from it.

from libc.math cimport NAN, fabs

from common.request cimport Request
from differences.gradient cimport THREE_POINT, TWO_POINT
from driver.best cimport leave_line
from driver.rest cimport negligible_decrease, noise_in_f, scale_of_f
from driver.scale cimport note_peaks, sizes_of
from driver.state cimport (
    CHECK_BUDGET, D, G, G_TRIAL, MODEL, NEWTON, TRIAL_GRADIENT, X_TRIAL, Driver, State, go_to,
)
from driver.steering cimport open_side_line
from newton.measuring cimport Finding, Seen, Site, begin_measuring, place_sample, take_sample
from newton.model cimport SIZES, Outlook, vector_of, write_model_move
from vectors.kernels cimport is_finite, real_size


cdef extern from *:
    # The way off a plateau or a saddle may begin with so small a share of a negligible gain.
    const double LEAST_WAY "0.001"
    # A slope or a curvature is followed if it offers this share of one.
    const double DISCOVERY "0.01"
    # A model holds if Newton's step gains what it should to within this share.
    const double AS_PREDICTED "0.3"


cdef inline double least_discovery(const State* state) noexcept nogil:
    return max(DISCOVERY * negligible_decrease(state), noise_in_f(state))


cdef inline Site site_of(Driver* driver) noexcept nogil:
    cdef const State* state = &driver.state
    return Site(
        sizes=sizes_of(driver), g=driver.vectors[<int>G], box=driver.domain.box,
        size=real_size(driver.space.precision), f=state.factor * state.current.f, factor=state.factor,
        noise=state.factor * noise_in_f(state), negligible=state.factor * least_discovery(state),
        scale_of_f=state.factor * scale_of_f(state), max_step=driver.settings.max_step,
        is_estimated=driver.differences.scheme in (TWO_POINT, THREE_POINT),
    )


cdef inline Finding begin_model(Driver* driver) noexcept nogil:
    note_peaks(driver)
    cdef Site site = site_of(driver)
    driver.state.purpose, driver.state.is_planned, driver.state.verdict.model_holds = MODEL, False, False
    return begin_measuring(&driver.state.verdict.measuring, &driver.model, &site)


cdef inline void place_for_model(Driver* driver) noexcept nogil:
    cdef Site site = site_of(driver)
    place_sample(&driver.model, &site, driver.vectors[<int>X_TRIAL])


cdef inline const double* wanted_slopes(const Driver* driver) noexcept nogil:
    """NULL for all. A model has no use for those of the active variables."""
    return vector_of(&driver.model, SIZES) if driver.state.purpose == MODEL else NULL


cdef inline Finding take_for_model(Driver* driver) noexcept nogil:
    cdef State* state = &driver.state
    cdef Site site = site_of(driver)
    cdef Seen seen = Seen(driver.vectors[<int>X_TRIAL], state.factor * state.trial.f, NULL)
    if state.spare == TRIAL_GRADIENT:
        seen.g, seen.f = driver.vectors[<int>G_TRIAL], seen.f if is_finite(state.plain) else NAN
    place_sample(&driver.model, &site, driver.vectors[<int>X_TRIAL])
    return take_sample(&state.verdict.measuring, &driver.model, &site, seen)


cdef inline Request open_newton_line(Driver* driver) noexcept nogil:
    cdef State* state = &driver.state
    state.verdict.lost_ground = state.current.f - state.best.lowest_f
    leave_line(driver)
    write_model_move(&driver.model, driver.vectors[<int>D], real_size(driver.space.precision))
    open_side_line(driver, 1, state.verdict.outlook.slope, NEWTON)
    state.line.noise = state.factor * noise_in_f(state)
    return go_to(state, CHECK_BUDGET)


cdef inline double least_newton_decrease(const State* state) noexcept nogil:
    """What was once reached counts for none."""
    cdef double least = negligible_decrease(state) * (0.5 if state.verdict.outlook.is_convex else LEAST_WAY)
    return state.factor * (max(least, noise_in_f(state)) + state.verdict.lost_ground)


cdef inline bint does_model_hold(const State* state) noexcept nogil:
    """After a step. It does if Newton's step bore it out, and those since have gained nothing."""
    cdef const Outlook* outlook = &state.verdict.outlook
    if state.purpose != NEWTON:
        return state.verdict.model_holds and state.window.steps > 0
    return outlook.is_convex and fabs(state.last.decrease / outlook.decrease - 1) < AS_PREDICTED
