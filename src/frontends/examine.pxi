# Has the model of f for the verdict measured from values alone, by cgcore/_derivatives/.

from common.noise cimport NOISE_MARGIN
from driver.progress cimport negligible_decrease
from driver.state cimport Driver
from driver.verdict cimport follow_finding, is_nearly_done, site_of
from newton.measuring cimport FOUND_LOWER, MEASURED, UNMEASURABLE, Finding, Site, note_straight_step
from newton.model cimport CURVATURES, MOVE, SIZES, SLOPES, Model, look_ahead, step_of, vector_of


cdef object examine(Driver* driver, differences, evaluate, x):
    """Returns what the differences' knowledge is to become. Nothing changes until Python has answered."""
    cdef Model* model = &driver.model
    cdef Site site = site_of(driver)
    cdef Finding finding = UNMEASURABLE
    cdef int i, row
    cdef double f = driver.state.current.f
    sizes = [vector_of(model, SIZES)[i] for i in range(model.n)]
    found, known, sharper = differences.examine(evaluate, x, f, sizes, max(abs(f), driver.state.start.f - f))
    if found is not None:
        steps, slopes, curvatures, _, noise, (lowest, lowest_step) = found
        finding, model.count = MEASURED, min(len(steps), model.n)
        driver.state.noise.value = 2 * <double>noise
        for row in range(model.count):
            vector_of(model, SLOPES)[row] = site.factor * <double>slopes[row]
            vector_of(model, CURVATURES)[row] = site.factor * <double>curvatures[row]
            for i in range(model.n):
                step_of(model, row)[i] = steps[row][i]
            if curvatures[row] == 0:
                note_straight_step(&driver.state.verdict.measuring, model, &site, step_of(model, row))
        site.negligible = site.factor * negligible_decrease(&driver.state)
        foreseen = min(look_ahead(model, site.negligible).slope, -site.negligible)
        if site.factor * lowest < NOISE_MARGIN * foreseen:
            finding, driver.state.trial.f = FOUND_LOWER, f + lowest
            for i in range(model.n):
                vector_of(model, MOVE)[i] = lowest_step[i]
    follow_finding(driver, finding)
    return known if is_nearly_done(driver) else sharper
