# The loop that answers the driver's requests with Python objects: `run`, and `ask` and `tell`.

cimport cython
cimport numpy as cnp
from cpython.exc cimport PyErr_CheckSignals
from cpython.pythread cimport PyThread_get_thread_ident
from libc.math cimport INFINITY, NAN, isnan
from libc.stdint cimport int64_t, uintptr_t

from common.request cimport (
    CHOOSE_BETA, CONSULT, DIFFERENTIATE, DONE, EVALUATE, GO_ON, PRECONDITION, RANK_FAILED, REPORT, SAMPLE,
    TRANSFORM, Request, is_evaluation,
)
from common.status cimport CALLBACK, MAXFEV, MAXITER, MAXTIME, RUNNING
from differences.gradient cimport Differences, wanted_sample
from driver.answers cimport open_evaluation, tell_beta, tell_both, tell_gradient, tell_need, tell_value
from driver.budgets cimport halt, renew
from driver.loop cimport advance
from driver.preconditioning cimport iterate_of, product_in_hand, tell_preconditioned
from driver.setup cimport judge_anew, reopen, restart, start_over
from driver.state cimport CHECK, G_TRIAL, X_TRIAL, Driver, Role, State
from driver.steering cimport current_products
from frontends.native cimport Objective, call_compiled, serve_compiled
from frontends.sampling cimport advance_by_values, tell_sample
from metrics.metric cimport Iterate
from options.settings cimport Settings
from search.line cimport Line
from threads.allowance cimport cg_read_thread_variables
from threads.clock cimport now
from vectors.kernels cimport share_news
from vectors.marks cimport mark_unwritten, spoil_if_unwritten

from functools import partial

cdef enum:
    # Shorter vectors pass in less time than it can take to win the GIL back.
    LONG_VECTOR = 2048

# How long a compiled objective runs between two looks for Ctrl-C, in seconds.
cdef double POLL_INTERVAL = 0.05


cpdef enum Form:  # of the objective
    PAIR  # fun returns (f, g)
    SEPARATE  # fun returns f, and jac g
    IN_PLACE  # fun(x, g) fills g
    DIFFERENCES  # jac is a Scheme
    COMPILED  # fun is the addresses of a C function and of its data


@cython.final
cdef class Machine(Workspace):
    cdef public object choose_beta, trace
    cdef public bint is_asked, ignores_extras
    cdef readonly bint is_done
    cdef object observer, fun, jac
    cdef tuple args
    cdef Form form
    cdef Objective objective
    cdef void* data
    cdef Collective collective
    cdef bint any_rank_observes, adopts_gradients
    cdef bint has_valued_trial  # fun was last called at the trial in hand
    cdef Request offered
    cdef unsigned long owner

    def __init__(self, x, Options options not None, for_metric, total_size, is_cleared, pairs, placement):
        Workspace.__init__(self, x, options, for_metric, total_size, is_cleared, pairs, placement)
        self.offered = GO_ON
        if self.driver.space.n >= LONG_VECTOR:
            cg_read_thread_variables()

    def watch(self, observer, trace):
        """Call `observer(self)` and extend `trace` at the start and after each iteration."""
        self.observer, self.trace = observer, trace
        self.driver.settings.reports |= observer is not None or trace is not None

    def join(self, Collective collective not None, int64_t first_index, bint any_rank_observes):
        """Become one rank's part of a solve. An observer on any costs all a collective an iteration."""
        self.collective, self.any_rank_observes = collective, any_rank_observes
        self.driver.settings.reports |= any_rank_observes
        self.driver.space.first_index = first_index
        if collective.size > 1:
            collective.attach(&self.driver.space)

    cdef int enter(self) except -1:
        if self.owner == <unsigned long>PyThread_get_thread_ident():
            raise RuntimeError("this Solver is running: its objective or callback cannot drive it as well")
        if self.owner:
            raise RuntimeError("this Solver is in use by another thread; give each thread its own")
        self.owner = PyThread_get_thread_ident()
        return 0

    def call_while_paused(self, function, *args):
        """Call a function that reads the state. The running solve's own callback may do so too."""
        if self.owner == <unsigned long>PyThread_get_thread_ident():
            return function(*args)
        self.enter()
        try:
            return function(*args)
        finally:
            self.owner = 0

    def renew(self, Options budgets=None):
        """Go on after a budget or the callback stopped the solve. New budgets count from here in any case."""
        cdef Settings* settings = &self.driver.settings
        self.enter()
        if budgets is not None:
            settings.maxfev, settings.maxtime = budgets.settings.maxfev, budgets.settings.maxtime
            if not isnan(budgets.settings.maxiter):
                settings.maxiter = budgets.settings.maxiter
        if self.driver.state.status in (MAXITER, MAXFEV, MAXTIME, CALLBACK):
            reopen(&self.driver)
            self.is_done, self.is_asked, self.offered = False, False, GO_ON
        elif self.driver.state.status == RUNNING and budgets is not None:
            renew(&self.driver)
        self.owner = 0

    def retolerate(self, Options options not None):
        """Take the options' tolerances, and reopen a solve that has ended."""
        cdef Settings* settings = &self.driver.settings
        self.enter()
        settings.gtol, settings.gtol_rel = options.settings.gtol, options.settings.gtol_rel
        settings.gtol_fun, settings.ftol = options.settings.gtol_fun, options.settings.ftol
        settings.ftarget = options.settings.ftarget
        cdef int stage = self.driver.state.stage
        cdef bint has_ended = self.driver.state.status != RUNNING
        judge_anew(&self.driver)
        if self.driver.state.status == RUNNING and (has_ended or self.driver.state.stage != stage):
            self.is_done, self.is_asked, self.offered = False, False, GO_ON
        self.owner = 0

    def limit_moves(self, double max_move):
        """Change that of `Options.use_positions`, for the trial in hand too."""
        cdef Line* line = &self.driver.state.line
        if line.limit < INFINITY and self.driver.settings.max_move < INFINITY:
            line.limit *= max_move / self.driver.settings.max_move
            line.step = min(line.step, line.limit)
            self.driver.trial_is_placed, self.offered = False, GO_ON
        self.driver.settings.max_move = max_move

    def start_over(self):
        start_over(&self.driver)
        self.is_done, self.is_asked, self.offered = False, False, GO_ON

    def restart(self, x):
        """From a checked array like x, or from the result."""
        x = x if x is None else self.vector_from(x)
        cdef void* start = NULL if x is None else self.address_of(x)
        self.enter()
        restart(&self.driver, start)
        self.is_done, self.is_asked, self.offered, self.owner = False, False, GO_ON, 0
        if self.accelerator is not None:
            self.accelerator.wait(False)  # before x can be freed

    def run(self, fun, tuple args not None, jac, Form form):
        cdef Request request
        self.enter()
        try:
            self.fun, self.args, self.jac, self.form, self.is_asked = fun, args, jac, form, False
            choose_scheme(&self.driver, jac if form == DIFFERENCES else None)
            if form == DIFFERENCES:
                self.offered = GO_ON
            if form == COMPILED:
                self.objective, self.data = <Objective><uintptr_t>fun[0], <void*><uintptr_t>fun[1]
            while (request := self.serve_until_evaluation()) != DONE:
                self.offered = GO_ON
                self.serve(request)
        finally:
            self.fun = self.args = self.jac = None
            self.form, self.owner = PAIR, 0

    def has_ended(self):
        """Run on to the next evaluation, if any: only then is it known whether the solve has ended."""
        if not (self.is_done or self.is_asked or self.owner):
            self.enter()
            try:
                self.serve_until_evaluation()
            finally:
                self.owner = 0
        return self.is_done

    def ask(self):
        self.enter()
        try:
            if self.serve_until_evaluation() == DONE:
                raise RuntimeError("ask() after the solve has ended; check `done` first, and see `result`")
            choose_scheme(&self.driver, None)
            self.offered, self.is_asked = GO_ON, True
            x = self.take(X_TRIAL)
            shown = self.for_objective(x)
            if self.is_reusable(x):  # the caller has a copy
                self.put(X_TRIAL, x)
            return shown
        finally:
            self.owner = 0

    def tell(self, f, g):
        cdef State* state = &self.driver.state
        cdef Request request
        self.enter()
        try:
            if not self.is_asked:
                raise RuntimeError("tell() needs an ask() before it, and one ask() takes one tell()")
            if state.stage == CHECK and state.status == RUNNING:  # see `abandon_trial`
                state.counts.nfev, state.counts.njev = state.counts.nfev + 1, state.counts.njev + 1
                self.is_asked = False
                self.serve_until_evaluation()
                return
            request = open_evaluation(&self.driver)
            try:
                self.wait_for_caller()
                value = to_value(f, "f")
                self.receive_gradient([g], "g")
            except BaseException:
                self.tell_ranks_of_failure(request)
                raise
            self.is_asked = False
            self.answer(request, value)
            self.serve_until_evaluation()
        finally:
            self.owner = 0

    cdef Request next_request(self) noexcept:
        cdef Request request
        if self.form == COMPILED and self.collective is None and not self.driver.domain.last_trial:
            with nogil:
                request = serve_compiled(&self.driver, self.objective, self.data, now() + POLL_INTERVAL)
        elif self.form == DIFFERENCES:
            request = advance_by_values(&self.driver)
        elif self.driver.space.n >= LONG_VECTOR:
            with nogil:
                request = advance(&self.driver)
        else:
            request = advance(&self.driver)
        return request

    cdef Request serve_until_evaluation(self) except *:
        cdef Request request = self.offered
        while not (is_evaluation(request) or request == DONE):
            self.refill(X_TRIAL)
            self.refill(self.driver.gradient_role)
            request = self.next_request()
            self.check_device()
            if request == RANK_FAILED:
                self.raise_for_other_rank()
            elif not (is_evaluation(request) or request == DONE):
                self.serve(request)
            elif request == EVALUATE and self.driver.domain.last_trial:
                retract_trial(self)
        self.is_done = request == DONE
        self.offered = GO_ON if self.is_done else request
        return request

    cdef int serve(self, Request request) except -1:
        cdef Iterate iterate
        if request == TRANSFORM:
            return answer_transforms(&self.driver, self.for_metric, self.collective)
        try:
            if request == REPORT:
                return self.report()
            PyErr_CheckSignals()
            if request == PRECONDITION:
                self.precondition(product_in_hand(&self.driver))
                tell_preconditioned(&self.driver)
            elif request == CHOOSE_BETA:
                beta = to_value(self.choose_beta(current_products(&self.driver)), "what method returned")
                self.any_rank_stops(False)
                if not self.driver.space.news.failed_rank:
                    tell_beta(&self.driver, beta)
            elif request == CONSULT:
                iterate = iterate_of(&self.driver)
                tell_need(&self.driver, self.driver.metric.answer(&self.driver.metric, &iterate))
            elif request == SAMPLE:
                self.sample()
            elif is_evaluation(request):
                self.evaluate(request)
            elif request != GO_ON:
                refuse_request(request, "a solve in Python")
        except BaseException:
            self.tell_ranks_of_failure(request)
            raise
        return 0

    cdef call(self, function, x):
        x = self.for_objective(x)
        returned = function(x, *self.args) if self.args else function(x)
        self.wait_for_caller()
        return returned

    cdef int evaluate(self, Request request) except -1:
        cdef Role role = self.driver.gradient_role
        x = self.take(X_TRIAL)
        cdef void* point = self.address_of(x)
        cdef bint with_gradient = request == DIFFERENTIATE or self.form not in (SEPARATE, DIFFERENCES)
        cdef double f = NAN
        cdef list holder = [None]

        if self.form == COMPILED:
            with nogil:
                f = call_compiled(&self.driver, self.objective, <double*>point, self.data)
            if self.driver.domain.last_trial:
                self.receive_gradient([self.array(role)], "the gradient")
        elif self.form == IN_PLACE:
            mark_unwritten(&self.driver.space, self.driver.vectors[<int>role])
            holder[0] = self.for_objective(self.take(role))
            returned = self.fun(self.for_objective(x), holder[0], *self.args)
            self.wait_for_caller()
            f = to_value(returned, "what fun returned")
            self.receive_gradient(holder, "the gradient")
            spoil_if_unwritten(&self.driver.space, self.driver.vectors[<int>role])
        elif not with_gradient:
            self.has_valued_trial = False
            f = to_value(self.call(self.fun, x), "what fun returned")
            self.has_valued_trial = True
        else:
            self.free_spare_gradient()
            if self.form == PAIR:
                f = split_pair(self.call(self.fun, x), holder, self.ignores_extras)
            else:
                self.call_fun_before_jac(x)
                holder[0] = self.call(self.jac, x)
            self.receive_gradient(holder, "the gradient")

        if self.is_reusable(x):
            self.put(X_TRIAL, x)
        x = None  # so that its successor can have its memory
        self.answer(request, f)
        return 0

    cdef int call_fun_before_jac(self, x) except -1:
        """An adjoint jac reads what fun has left behind. A call that a checkpoint has lost is not counted."""
        cdef State* state = &self.driver.state
        cdef bint is_for_best = self.driver.gradient_role != G_TRIAL
        if self.has_valued_trial and not (is_for_best and state.counts.nfev < state.last_nfev):
            return 0
        self.call(self.fun, self.copy_of(self.address_of(x)))
        state.counts.nfev += is_for_best
        self.has_valued_trial = not is_for_best
        return 0

    cdef int sample(self) except -1:
        """The one in hand; or for workers, as many of its round as the budget allows."""
        cdef Differences* differences = &self.driver.differences
        cdef double budget = self.driver.state.last_nfev - self.driver.state.counts.nfev
        cdef int64_t index = differences.cursor
        if self.jac.workers is None:
            returned = self.call(self.fun, sample_point(self, index))
            tell_sample(&self.driver, index, sample_value(differences, returned))
            return 0
        indices = []
        while index >= 0 and len(indices) < budget:
            indices.append(index)
            index = wanted_sample(differences, index + 1)
        returns = iter(self.jac.workers(map(partial(sample_point, self), indices)))
        for index in indices:
            tell_sample(&self.driver, index, sample_value(differences, next(returns)))
        return 0

    cdef int free_spare_gradient(self) except -1:
        """Free the spare buffer if the objective is going to bring one, so that it can have that memory."""
        if self.adopts_gradients:
            self.take(self.driver.gradient_role)
        return 0

    cdef int receive_gradient(self, list holder, str source) except -1:
        """Take the gradient over if nobody else has it, or else copy it. `holder` gives up its reference."""
        cdef Role role = self.driver.gradient_role
        g = self.received(holder.pop(), source)
        if self.driver.domain.last_trial:
            g = tangent_gradient(self, g)
        self.adopts_gradients = self.accelerator is None and is_ours_alone(<cnp.ndarray>g, self.like)
        if self.adopts_gradients:
            return self.put(role, g)
        self.refill(role)
        return self.store(self.driver.vectors[<int>role], g)

    cdef int answer(self, Request request, double f) except -1:
        cdef bint is_separate = self.form in (SEPARATE, DIFFERENCES)
        self.refill(X_TRIAL)
        if self.driver.space.n >= LONG_VECTOR:
            with nogil:
                tell_evaluation(&self.driver, request, f, is_separate)
        else:
            tell_evaluation(&self.driver, request, f, is_separate)
        return 0

    cdef int report(self) except -1:
        cdef State* state = &self.driver.state
        cdef bint wants_stop = False
        if self.trace is not None:
            self.trace.extend((
                state.current.f, state.current.gnorm, state.last.step, state.beta,
                state.last.slope / state.factor, state.counts.nfev,
                state.since_restart == 0 and state.counts.nit > 1,
            ))
        if self.observer is not None:
            try:
                self.observer(self)
            except StopIteration:
                wants_stop = True
        if self.any_rank_observes:
            wants_stop = self.any_rank_stops(wants_stop)
        if wants_stop:
            halt(&self.driver, CALLBACK)
        return 0

    cdef bint any_rank_stops(self, bint wants_stop) noexcept:
        """Tell the other processes, and learn whether any of them wants to stop or has failed."""
        self.driver.space.news.value = wants_stop
        share_news(&self.driver.space)
        wants_stop, self.driver.space.news.value = self.driver.space.news.value > 0, 0
        return wants_stop

    cdef int tell_ranks_of_failure(self, Request request) except -1:
        """Join the collective that the other processes are in, to tell them that this one has failed."""
        if self.collective is None or (request == REPORT and not self.any_rank_observes):
            return 0
        self.driver.space.news.failed_rank = self.collective.rank + 1
        if request == PRECONDITION:
            tell_preconditioned(&self.driver)
        elif request == REPORT or request == CHOOSE_BETA:
            if self.any_rank_stops(False):
                halt(&self.driver, CALLBACK)
        else:
            self.refill(self.driver.gradient_role)
            self.answer(request, NAN)
        self.driver.space.news.failed_rank = 0
        return 0

    cdef int raise_for_other_rank(self) except -1:
        cdef int rank = <int>self.driver.space.news.failed_rank - 1
        self.driver.space.news.failed_rank = 0
        self.collective.raise_own_error()
        raise RuntimeError(f"the solve has stopped on every rank, because of an exception on rank {rank}")


cdef inline void tell_evaluation(Driver* driver, Request request, double f, bint is_separate) noexcept nogil:
    if not is_separate:
        tell_both(driver, f)
    elif request == EVALUATE:
        tell_value(driver, f)
    else:
        tell_gradient(driver)


cdef int refuse_request(Request request, str front_end) except -1:
    raise NotImplementedError(
        f"these options need an answer that {front_end} cannot give (request {<int>request})"
    )


cdef double split_pair(object returned, list holder, bint ignores_extras) except? -1:
    """f from (f, gradient). The gradient goes into `holder`, so that the pair can die."""
    if not isinstance(returned, (tuple, list)) or not (
        len(returned) == 2 or (ignores_extras and len(returned) > 2)
    ):
        raise TypeError(f"with jac=True, fun must return (f, gradient), not {type(returned).__name__}"
                        + (f" of length {len(returned)}" if isinstance(returned, (tuple, list)) else ""))
    holder[0] = returned[1]
    return to_value(returned[0], "the value that fun returned")
