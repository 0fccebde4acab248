# Options, their defaults and their ranges. The Python and the C interface both set them through here.
# Each setter returns NULL, or what is wrong with the value; the settings are then as they were.

from libc.math cimport INFINITY, NAN, floor
from libc.stdint cimport int64_t
from libc.string cimport strcmp, strncmp

from common.parameters cimport Parameter, Signature, allows, field_of, find_parameter, same_name, set_defaults
from options.settings cimport RESTART_AS_THE_RULE_NEEDS, RESTART_NEVER, RESTART_POWELL, Settings
from rules.rule cimport LEARNED, Rule, RuleValues
from search.line cimport SearchValues
from search.searches cimport OWN, FirstStep, Search


cdef Settings default_settings() noexcept nogil:
    cdef Settings settings
    settings.search_was_chosen, settings.first_step = False, OWN
    settings.restart = RESTART_AS_THE_RULE_NEEDS
    settings.gtol, settings.gtol_rel, settings.gtol_fun, settings.norm = NAN, 0, 0, INFINITY
    settings.maxiter, settings.ftol, settings.ftarget, settings.is_expensive = NAN, 0, -INFINITY, False
    settings.max_trials = settings.maxfev = settings.maxtime = settings.max_step = INFINITY
    settings.max_move, settings.safe_step = INFINITY, 0
    settings.keeps_span = settings.favours_span = settings.reports = settings.has_metric_norm = False
    settings.threads, settings.metric = 0, find_metric("none")
    use_rule(&settings, find_rule("auto"))
    return settings


cdef void use_rule(Settings* settings, const Rule* rule) noexcept nogil:
    settings.rule = rule
    set_defaults(&rule.signature, &settings.rule_values, sizeof(RuleValues))
    if not settings.search_was_chosen:
        use_search(settings, find_search(rule.search))


cdef void use_search(Settings* settings, const Search* search) noexcept nogil:
    cdef const Rule* rule = settings.rule
    cdef const Parameter* parameter
    cdef int index
    settings.search = search
    set_defaults(&search.signature, &settings.search_values, sizeof(SearchValues))
    if strcmp(search.signature.name, rule.search) == 0:
        for index in range(rule.preset_count):
            parameter = find_parameter(&search.signature, rule.preset_names[index])
            field_of(parameter, &settings.search_values)[0] = rule.preset_values[index]


cdef const char* set_name(Settings* settings, const char* option, const char* name) noexcept nogil:
    if strcmp(option, "method") == 0:
        if not find_rule(name):
            return "is not the name of a method"
        use_rule(settings, find_rule(name))
    elif strcmp(option, "line_search") == 0:
        if not find_search(name):
            return "is not the name of a line search"
        use_search(settings, find_search(name))
        settings.search_was_chosen = True
    elif strcmp(option, "line_search.first_step") == 0:
        if find_first_step(name) < 0:
            return "is not the name of a first step"
        settings.first_step = <FirstStep>find_first_step(name)
    elif strcmp(option, "precond") == 0:
        if not (same_name(name, "none") or is_named_in_c(find_metric(name))):
            return "must be 'dense', 'pairs', 'spectral' or 'none'"
        settings.metric = find_metric(name)
    elif strcmp(option, "restart") == 0:
        if not (same_name(name, "powell") or same_name(name, "never")):
            return "must be 'powell', 'never' or a period"
        settings.restart = RESTART_POWELL if same_name(name, "powell") else RESTART_NEVER
    else:
        return "is not an option that takes a name"
    return NULL


cdef const char* set_number(Settings* settings, const char* option, double value) noexcept nogil:
    cdef bint is_whole = value == floor(value)
    if strncmp(option, "method.", 7) == 0:
        return set_parameter(&settings.rule.signature, &settings.rule_values, option + 7, value)
    if strncmp(option, "line_search.", 12) == 0:
        return set_parameter(&settings.search.signature, &settings.search_values, option + 12, value)
    if strcmp(option, "gtol") == 0:
        return set_tolerance(&settings.gtol, value)
    if strcmp(option, "gtol_rel") == 0:
        return set_tolerance(&settings.gtol_rel, value)
    if strcmp(option, "gtol_fun") == 0:
        return set_tolerance(&settings.gtol_fun, value)
    if strcmp(option, "ftol") == 0:
        return set_tolerance(&settings.ftol, value)
    if strcmp(option, "ftarget") == 0:
        return set_if(value < INFINITY, &settings.ftarget, value, "must be finite, or -inf for none")
    if strcmp(option, "expensive") == 0:
        if value != 0 and value != 1:
            return "must be 0 or 1"
        settings.is_expensive = value == 1
        return NULL
    if strcmp(option, "norm") == 0:
        return set_if(value > 0 or value == -INFINITY, &settings.norm, value, "must be positive, inf or -inf")
    if strcmp(option, "maxiter") == 0:
        return set_if(is_whole and value >= 0, &settings.maxiter, value, "must be a whole number, 0 or more")
    if strcmp(option, "maxfev") == 0:
        return set_if(is_whole and value >= 1, &settings.maxfev, value, "must be a whole number, 1 or more")
    if strcmp(option, "maxtime") == 0:
        return set_if(value >= 0, &settings.maxtime, value, "must be a number of seconds, 0 or more")
    if strcmp(option, "max_step") == 0:
        return set_if(value > 0, &settings.max_step, value, "must be positive")
    if strcmp(option, "restart") != 0 and strcmp(option, "threads") != 0:
        return "is not an option that takes a number"
    if not (is_whole and 1 <= value < INFINITY):
        return "must be a whole number, 1 or more"
    if strcmp(option, "restart") == 0:
        settings.restart = <int64_t>min(value, 1e18)
    else:
        settings.threads = <int>min(value, 1e6)
    return NULL


cdef const char* set_if(bint is_valid, double* field, double value, const char* complaint) noexcept nogil:
    if not is_valid:
        return complaint
    field[0] = value
    return NULL


cdef const char* set_tolerance(double* field, double value) noexcept nogil:
    return set_if(0 <= value < INFINITY, field, value, "must be finite, and 0 or more")


cdef const char* set_parameter(
    const Signature* signature, void* values, const char* name, double value
) noexcept nogil:
    cdef const Parameter* parameter = find_parameter(signature, name)
    if not parameter:
        return "is not one of its parameters"
    return set_if(allows(parameter, value), field_of(parameter, values), value, "is out of range")


cdef const char* find_conflict(const Settings* settings) noexcept nogil:
    if settings.metric.needs_auto and settings.rule.kind != LEARNED:
        return "this precond gives the direction itself, so it needs the method 'auto'"
    if settings.rule.signature.conflict and settings.rule.signature.conflict(&settings.rule_values):
        return settings.rule.signature.conflict(&settings.rule_values)
    if settings.search.signature.conflict:
        return settings.search.signature.conflict(&settings.search_values)
    return NULL
