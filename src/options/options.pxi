# The settings as a Python object.

from options.settings cimport SPARSE_HESSIAN, Settings


cdef class Options:
    """Each setter returns None, or what is wrong with the value."""

    cdef Settings settings

    def __cinit__(self):
        self.settings = default_settings()

    def set_name(self, str option, name):
        return to_text(set_name(&self.settings, option.encode(), name.encode(errors="replace")))

    def set_number(self, str option, double value):
        return to_text(set_number(&self.settings, option.encode(), value))

    def stand_in_for_lbfgsb(self, double max_trials):
        self.settings.max_trials, self.settings.favours_span = max_trials, True

    def use_sparse_hessian(self):
        self.settings.metric = SPARSE_HESSIAN

    def use_external_rule(self):
        use_rule(&self.settings, &external_rule)

    def conflict(self):
        return to_text(find_conflict(&self.settings))


cdef to_text(const char* text):
    return text.decode() if text else None
