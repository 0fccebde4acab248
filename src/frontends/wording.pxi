# The endings of a solve, and the words of library/wording.pxi, for the facade.

from common.status cimport Cause, Status

STATUSES, CAUSES = names_of_Status(), names_of_Cause()


def headline(int status):
    return describe_status(<Status>status).decode()


def brief_message(int status, int cause):
    return f"{headline(status)}{describe_cause(<Status>status, <Cause>cause).decode()}."
