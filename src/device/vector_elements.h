/* The kernels of plain conjugate gradients, and those that size up single variables. See elements.h. */
#ifndef CG_VECTOR_ELEMENTS_H
#define CG_VECTOR_ELEMENTS_H

typedef struct {
    real low, high;
} interval;

/* With no box, it must not be used. */
INLINE interval bounds_at(const cg_launch *l, int64_t i)
{
    const interval bounds = {l->box.lower ? V(l->box.lower) : (real)l->box.low,
                             l->box.upper ? V(l->box.upper) : (real)l->box.high};
    return bounds;
}

/* A NaN, which only an overflow can bring, goes to the lower bound. */
INLINE double clipped(double x, interval bounds) { return smaller(larger(x, bounds.low), bounds.high); }

INLINE double room_towards(double x, double d, interval bounds)
{
    return d == 0 ? 0 : d > 0 ? bounds.high - x : x - bounds.low;
}

INLINE int is_active(double projected) { return projected == 0 && copysign(1.0, projected) < 0; }

INLINE int is_in_pair(double projected, double moved) { return !is_active(projected) & (moved != 0); }

/* Every kernel forms a point by this one expression, as on the host. */
INLINE double stepped(double x, double step, double d) { return (real)(x + step * d); }

/* What a cg_move reads. */
typedef struct {
    real x, d, projected;
    interval bounds;
} start;

INLINE start start_of_move(const cg_launch *l, const cg_move *move, int64_t i, int needs_d)
{
    const int arrives = move->last_step != 0;
    const start from = {arrives || move->step != 0 || l->has_box ? V(move->x) : 0, arrives || needs_d ? V(move->d) : 0,
                        l->has_box ? V(move->projected) : 0, bounds_at(l, i)};
    return from;
}

INLINE void finish_move(const cg_launch *l, const cg_move *move, int64_t i, start from, double d, double *s)
{
    double x = from.x;
    if (move->last_step != 0) {
        x = stepped(x, move->last_step, from.d);
        V(move->x) = (real)(x = l->has_box ? clipped(x, from.bounds) : x);
    }
    d = (real)d;
    if (l->has_box) {
        if ((x <= from.bounds.low && d < 0) || (x >= from.bounds.high && d > 0) || is_active(from.projected))
            d = 0;
        s[CG_NEW_SLOPE] += from.projected * d, s[CG_NEW_DD] += d * d;
    }
    s[CG_D_MAX] = larger(fabs(d), s[CG_D_MAX]);
    V(move->d) = (real)d;
    if (move->step != 0) {
        x = stepped(x, move->step, d);
        V(move->x_trial) = (real)(l->has_box ? clipped(x, from.bounds) : x);
    }
}

ELEMENT(place, double)
{
    const cg_place_operands *o = &l->o.place;
    const double point = stepped(V(o->x), o->step, V(o->d));
    V(o->out) = (real)(l->has_box ? clipped(point, bounds_at(l, i)) : point);
}

ELEMENT(scale, double)
{
    const cg_scale_operands *o = &l->o.scale;
    V(o->out) = (real)(o->factor * V(o->v) * (o->weights ? V(o->weights) : 1));
}

ELEMENT(mark, double) { mark_entry(&l->o.mark, AT(real, l->o.mark.g), i); }

ELEMENT(next_direction, double)
{
    const cg_direction_operands *o = &l->o.direction;
    const start from = start_of_move(l, &o->move, i, o->beta != 0 || (o->theta != 0 && l->has_box));
    const double g = V(o->g), y = o->theta != 0 ? g - V(o->g_old) : 0;
    double d = -o->a * g;
    if (o->beta != 0)
        d += o->beta * from.d;
    if (o->theta != 0 && (!l->has_box || from.d != 0))
        d -= o->theta * y;
    finish_move(l, &o->move, i, from, d, s);
}

INLINE void add_measures(const cg_measure_operands *o, int64_t i, double g, double y, double d, double *s)
{
    if (o->s_row)
        s[CG_S_ROW_Y] += R(o->s_row) * y, s[CG_Y_ROW_D] += R(o->y_row) * d;
    s[CG_G_MAX] = larger(fabs(g), s[CG_G_MAX]);
    s[CG_GG] += g * g, s[CG_GY] += g * y, s[CG_YY] += y * y;
    s[CG_GD] += g * d, s[CG_DY] += d * y, s[CG_DD] += d * d;
}

ELEMENT(measure, double)
{
    const cg_measure_operands *o = &l->o.measure;
    const double g = V(o->g);
    add_measures(o, i, g, g - V(o->g_old), V(o->d), s);
}

ELEMENT(measure_metric, double)
{
    const cg_metric_operands *o = &l->o.metric;
    const double g = V(o->g), z = V(o->z), change = g - V(o->g_old);
    const double y = !o->moved || is_in_pair(g, V(o->moved)) ? change : 0;
    s[CG_GG] += z * g, s[CG_GY] += z * y, s[CG_YY] += (z - V(o->z_old)) * y;
}

/* An element is a complex number, if they are. */
ELEMENT(measure_power, double)
{
    const cg_power_operands *o = &l->o.power;
    const real *g = AT(real, o->g) + (o->is_complex ? 2 * i : i);
    const double re = g[0] / o->unit, im = o->is_complex ? g[1] / o->unit : 0;
    const double magnitude = o->is_complex ? sqrt(re * re + im * im) : fabs(re);
    s[CG_EXTREME] = larger(o->power < 0 ? -magnitude : magnitude, s[CG_EXTREME]);
    if (o->power - o->power == 0) /* it is finite */
        s[CG_POWER_SUM] += o->power == 1 ? magnitude : pow(magnitude, o->power);
}

ELEMENT(scaled_norm, double)
{
    const cg_scaled_norm_operands *o = &l->o.norm;
    const double x = V(o->x), d = V(o->d), allowed = larger(fabs(x), o->radius);
    if (!l->has_box || room_towards(x, d, bounds_at(l, i)) > allowed)
        s[0] = larger(fabs(d / allowed), s[0]);
}

ELEMENT(grow_peaks, double)
{
    const cg_peak_operands *o = &l->o.peaks;
    V(o->peaks) = (real)larger(o->is_set ? V(o->peaks) : 0, o->factor * fabs(V(o->g)));
}

INLINE double size_at(const cg_sizes *sizes, int64_t i)
{
    return size_of(*sizes, V(sizes->x), sizes->peaks ? V(sizes->peaks) : 0);
}

ELEMENT(measure_sizes, double)
{
    const cg_size_operands *o = &l->o.sizes;
    const double slope = o->g ? o->factor * fabs(V(o->g)) : 1, size = size_at(&o->sizes, i);
    s[CG_LARGEST_CHANGE] = larger(slope * size, s[CG_LARGEST_CHANGE]);
    s[CG_WEIGHTED_SIZES] += slope * slope * size;
    s[CG_SQUARED_CHANGES] += (slope * size) * (slope * size);
}

ELEMENT(rescale, double)
{
    const cg_size_operands *o = &l->o.sizes;
    const double size = size_at(&o->sizes, i);
    V(o->out) = (real)(o->factor * V(o->g) * size * size);
}

ELEMENT(set_diagonal, double)
{
    const cg_size_operands *o = &l->o.sizes;
    R(o->out) = diagonal_entry(o->factor * size_at(&o->sizes, i));
}

ELEMENT(scatter, double)
{
    const cg_scatter_operands *o = &l->o.scatter;
    const interval bounds = bounds_at(l, i);
    const double x = V(o->sizes.x), g = l->has_box ? V(o->g) : 0, size = size_at(&o->sizes, i);
    s[CG_LOW_PEAKS] += o->sizes.peaks && V(o->sizes.peaks) <= o->low_peak;
    V(o->out) = (real)scattered_move(o, i, size, g, l->has_box && x <= bounds.low, l->has_box && x >= bounds.high);
}

#endif
