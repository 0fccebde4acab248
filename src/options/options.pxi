# The settings as a Python object.

from options.settings cimport Settings
from rules.rule cimport LEARNED


cdef class Options:
    """Each setter returns None, or what is wrong with the value."""

    cdef Settings settings

    def __cinit__(self):
        self.settings = default_settings()

    def set_name(self, str option, name):
        return to_text(set_name(&self.settings, option.encode(), name.encode(errors="replace")))

    def set_number(self, str option, double value):
        return to_text(set_number(&self.settings, option.encode(), value))

    def set_plain_numbers(self, given, list fields):
        """The fast way for valid floats and ints. `fields` has (option as bytes, index in `given`, default).

        False if any other is among them.
        """
        cdef bint are_all_set = True
        cdef tuple field
        for field in fields:
            value = given[field[1]]
            if value is not field[2] and value is not None:
                are_all_set &= (type(value) is float or type(value) is int and abs(value) < 1 << 30) and (
                    set_number(&self.settings, <bytes?>field[0], value) == NULL
                )
        return are_all_set

    def stand_in_for_lbfgsb(self, double max_trials):
        self.settings.max_trials, self.settings.favours_span = max_trials, True

    def use_metric(self, str name):
        """Any in the table, also one that C cannot have."""
        if not find_metric(name.encode()):
            raise ValueError(f"there is no metric {name!r}")
        self.settings.metric = find_metric(name.encode())

    def use_metric_norm(self):
        self.settings.has_metric_norm = True

    @property
    def is_auto(self):
        return self.settings.rule.kind == LEARNED

    @property
    def may_filter(self):
        """Unasked. A filter leaves the span of the gradients."""
        return self.is_auto and not (self.settings.favours_span or self.settings.keeps_span)

    def use_positions(self, double max_move, double first_step):
        """For an x whose origin and axes are arbitrary, so that nothing is to be learned by variable.

        `first_step` may be 0. It is for one process, and no checkpoint holds it.
        """
        self.settings.max_move, self.settings.safe_step, self.settings.keeps_span = max_move, first_step, True

    def use_external_rule(self):
        use_rule(&self.settings, &external_rule)

    def conflict(self):
        return to_text(find_conflict(&self.settings))


cdef to_text(const char* text):
    return text.decode() if text else None
