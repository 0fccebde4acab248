/* The kernels that only a solve with bounds needs. See elements.h. */
#ifndef CG_BOX_ELEMENTS_H
#define CG_BOX_ELEMENTS_H

typedef struct {
    double point, taken;
    int is_clipped;
} landing;

INLINE landing land(double x, double step, double d, interval bounds)
{
    const double aimed = stepped(x, step, d), point = clipped(aimed, bounds);
    const landing at = {point, point != aimed ? (real)((point - x) * (1 / step)) : d, point != aimed};
    return at;
}

ELEMENT(measure_in_box, double)
{
    const cg_box_measure_operands *o = &l->o.in_box;
    const interval bounds = bounds_at(l, i);
    const double whole = V(o->plain.g), old = V(o->plain.g_old);
    const landing at = land(V(o->x), o->step, V(o->plain.d), bounds);
    const int active = (at.point <= bounds.low && whole >= 0) || (at.point >= bounds.high && whole <= 0);
    const int moved = at.taken != 0, in_pair = moved && !active;
    const double g = active ? -0.0 : whole == 0 ? 0.0 : whole, on_path = at.is_clipped ? 0 : at.taken;
    add_measures(&o->plain, i, g, in_pair ? whole - old : 0, in_pair ? at.taken : 0, s);
    V(o->projected) = (real)g;
    s[CG_PATH_SLOPE] += whole * on_path, s[CG_PATH_SLOPE0] += old * on_path;
    s[CG_STEP_SLOPE0] += old * at.taken, s[CG_STEP_SLOPE] += whole * at.taken, s[CG_STEP_DD] += at.taken * at.taken;
    if (at.is_clipped)
        s[CG_BREAKPOINTS] = 1;
    if (at.is_clipped && !active)
        s[CG_REBOUNDS] = 1;
    if (moved ? active : g != 0)
        s[CG_FACE_CHANGES] = 1;
}

ELEMENT(project_step, double)
{
    const cg_move *o = &l->o.move;
    const landing at = land(V(o->x), o->last_step, V(o->d), bounds_at(l, i));
    V(o->x) = (real)at.point, V(o->d) = (real)at.taken;
}

ELEMENT(measure_room, double)
{
    s[0] = larger(fabs(room_towards(V(l->o.room.x), -V(l->o.room.g), bounds_at(l, i))), s[0]);
}

ELEMENT(find_sides, double)
{
    const cg_side_operands *o = &l->o.sides;
    const interval bounds = bounds_at(l, i);
    AT(signed char, o->sides)[i] = (signed char)side_in_box(V(o->x), V(o->g), bounds.low, bounds.high);
}

#endif
