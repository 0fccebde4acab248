# Turns a row of the table of rules, or of searches, into its signature.

from libc.string cimport strcpy

from common.parameters cimport MAX_PARAMETERS, NAME_BYTES, Parameter, Signature

FRACTION, POSITIVE, NOT_NEGATIVE, ABOVE_ONE = "(0, 1)", "(0, inf)", "[0, inf)", "(1, inf)"


cdef dict declare(Signature* signature, str name, str summary, dict parameters, list fields):
    """Fill a signature from {name: (default, "(low, high]")}, and describe it for the facade.

    A default that is an int asks for whole numbers. `fields` names those of the struct of values, in order.
    """
    cdef Parameter* parameter
    if len(parameters) > MAX_PARAMETERS or max(map(len, [name, *parameters])) >= NAME_BYTES:
        raise ValueError(f"{name} has too many parameters, or too long a name")
    strcpy(signature.name, name.encode())
    signature.count = len(parameters)
    for index, (key, (default, interval)) in enumerate(parameters.items()):
        parameter = &signature.parameters[index]
        strcpy(parameter.name, key.encode())
        parameter.position, parameter.default = fields.index(key), default
        parameter.is_whole = isinstance(default, int)
        parameter.low, parameter.high = map(float, interval[1:len(interval) - 1].split(","))
        parameter.includes_low, parameter.includes_high = interval.startswith("["), interval.endswith("]")
    return {
        "name": name,
        "summary": summary,
        "defaults": {key: entry[0] for key, entry in parameters.items()},
        "ranges": {key: entry[1] for key, entry in parameters.items()},
    }
