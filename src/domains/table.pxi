# The table of the domains to which Python can confine a solve. docs/architecture.md shows how to add one.

from domains.box cimport use_box
from domains.domain cimport Domain
from domains.embedded cimport use_embedded
from domains.sphere cimport SphereShape, use_spheres

# `given` has the further arguments of `Workspace.confine`, which keeps them alive.
ctypedef int (*UseDomain)(Domain* domain, tuple given) except -1

cdef dict domain_table = {}


cdef int add_domain(str name, UseDomain use) except -1:
    domain_table[name] = <size_t>use
    return 0


cdef int use_domain(Domain* domain, str name, tuple given) except -1:
    return (<UseDomain><size_t>domain_table[name])(domain, given)


cdef int use_given_box(Domain* domain, tuple sides) except -1:
    if not use_box(domain, box_of(sides[0], sides[1], domain.space)):
        raise MemoryError("no memory for the projected gradient")
    return 0


cdef SphereShape sphere_shape_of(tuple given, Py_ssize_t n) except *:
    cdef SphereShape shape = SphereShape(given[0], given[1], given[2])
    if min(given) < 1 or shape.parts > 2 or n % (given[0] * given[1] * given[2]):
        raise ValueError(f"vectors of the shape {given} do not fit {n} variables")
    return shape


cdef int use_given_spheres(Domain* domain, tuple given) except -1:
    if not use_spheres(domain, sphere_shape_of(given, domain.space.n)):
        raise MemoryError("no memory for the spheres")
    return 0


cdef int use_given_manifold(Domain* domain, tuple given) except -1:
    if not use_embedded(domain, given[1]):
        raise MemoryError("no memory for the trial on the manifold")
    return 0


add_domain("box", use_given_box)
add_domain("spheres", use_given_spheres)
add_domain("embedded", use_given_manifold)
