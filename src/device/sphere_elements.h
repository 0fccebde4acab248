/* The kernels of unit vectors. See elements.h. A short vector is one element, and a long one is summed by slices. */
#ifndef CG_SPHERE_ELEMENTS_H
#define CG_SPHERE_ELEMENTS_H

typedef struct {
    double squares, along;
} sphere_sums;

/* Where a vector's real number k is. */
INLINE int64_t place_in_vector(const cg_sphere_shape *shape, int64_t outer, int64_t column, int64_t k)
{
    const int is_complex = shape->parts - 1;
    return (((outer * shape->length + (k >> is_complex)) * shape->inner + column) << is_complex) + (k & is_complex);
}

INLINE sphere_sums sum_vector(const cg_sphere_operands *o, int64_t outer, int64_t column, int64_t k, int64_t stride)
{
    sphere_sums sums = {0, 0};
    for (; k < o->shape.length * o->shape.parts; k += stride) {
        const int64_t i = place_in_vector(&o->shape, outer, column, k);
        const double point = V(o->x) + o->step * V(o->d);
        sums.squares += point * point, sums.along += o->places ? 0 : point * V(o->out);
    }
    return sums;
}

/* With a second branch on `places`, for the factor, NVRTC before 12.8 never finishes. */
INLINE void finish_entry(const cg_sphere_operands *o, int64_t i, sphere_sums sums)
{
    const double point = V(o->x) + o->step * V(o->d);
    if (o->places)
        V(o->out) = (real)(1 / sqrt(sums.squares) * point);
    else
        V(o->out) = (real)(V(o->out) - sums.along / sums.squares * point);
}

ELEMENT(on_short_spheres, double)
{
    const cg_sphere_operands *o = &l->o.spheres;
    const int64_t outer = i / o->shape.inner, column = i % o->shape.inner;
    const sphere_sums sums = sum_vector(o, outer, column, 0, 1);
    for (int64_t k = 0; k < o->shape.length * o->shape.parts; k++)
        finish_entry(o, place_in_vector(&o->shape, outer, column, k), sums);
}

/* Each outer index has two items of slices: the squares, and then the other sum. */
ELEMENT(slice_spheres, double)
{
    const cg_slices *slices = &l->slices;
    const int64_t size = slices->count * slices->columns, outer = i / size, within = i % size;
    const sphere_sums sums =
        sum_vector(&l->o.spheres, outer, within % slices->columns, within / slices->columns, slices->count);
    double *parts = AT(double, slices->parts) + 2 * outer * size + within;
    parts[0] = sums.squares, parts[size] = sums.along;
}

ELEMENT(finish_spheres, double)
{
    const cg_sphere_operands *o = &l->o.spheres;
    const int64_t number = i >> (o->shape.parts - 1), size = l->slices.count * o->shape.inner;
    const double *parts = AT(double, l->slices.parts) + 2 * (number / (o->shape.length * o->shape.inner)) * size;
    const sphere_sums sums = {parts[number % o->shape.inner], parts[size + number % o->shape.inner]};
    finish_entry(o, i, sums);
}

#endif
