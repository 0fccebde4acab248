/* The kernels of the pair memory. See elements.h. A later sweep reads only what its own thread has written. */
#ifndef CG_PAIR_ELEMENTS_H
#define CG_PAIR_ELEMENTS_H

#define EACH_IN_GROUP(j) UNROLLED for (int j = 0; j < CG_GROUP; j++)

/* The entries of the rows from `first`, and zeros from `end` on. */
INLINE void load_group(const cg_launch *l, int first, int end, int64_t i, pair_real *entries)
{
    EACH_IN_GROUP(j) entries[j] = first + j < end ? R(l->rows[first + j]) : 0;
}

/* The sum of weight * row, over the rows after the first group. */
INLINE pair_real later_rows(const cg_launch *l, int64_t i)
{
    pair_real sum = 0, entries[CG_GROUP];
    for (int first = CG_GROUP; first < l->row_count; first += CG_GROUP) {
        load_group(l, first, l->row_count, i, entries);
        EACH_IN_GROUP(j) sum += WEIGHT(first + j) * entries[j];
    }
    return sum;
}

typedef struct {
    real v, minus, projected, moved;
    pair_real previous;
} row_source;

INLINE row_source load_source(const cg_new_row *o, int stores, int64_t i)
{
    const int is_masked = stores && o->projected;
    const row_source from = {stores ? V(o->v) : 0, stores && o->minus ? V(o->minus) : 0, is_masked ? V(o->projected) : 1,
                             is_masked ? V(o->moved) : 1, stores && o->weight != 0 ? R(o->previous) : 0};
    return from;
}

/* The subtractions are made in double, because they may cancel. */
INLINE pair_real new_entry(const cg_new_row *o, row_source from)
{
    const double v = is_in_pair(from.projected, from.moved) ? (double)from.v - from.minus : 0;
    return (pair_real)(o->factor * v - o->weight * from.previous);
}

/* A new s is the last of the rows. */
ELEMENT(learn, pair_real)
{
    const cg_learn_operands *o = &l->o.learn;
    const int stores = o->y.row && first == 0, old_rows = l->row_count - stores;
    const real slope = V(o->g);
    const row_source of_s = load_source(&o->s, stores, i), of_y = load_source(&o->y, stores, i);
    const pair_real diagonal = stores && o->diagonal ? R(o->diagonal) : 1, stored_y = o->y.row && first ? R(o->y.row) : 0;
    pair_real entries[CG_GROUP];
    load_group(l, first, old_rows, i, entries);
    const pair_real g = (pair_real)(o->g_factor * slope), new_s = new_entry(&o->s, of_s);
    const pair_real y = stored_y + new_entry(&o->y, of_y);
    if (stores) {
        R(o->s.row) = new_s, R(o->y.row) = y;
        s[CG_S_S] += new_s * new_s, s[CG_Y_Y] += y * y, s[CG_ABS_S_Y] += (pair_real)fabs(new_s * y);
        s[CG_Y_D_Y] += y * diagonal * y, s[CG_S_INVERSE_D_S] += new_s / diagonal * new_s;
    }
    EACH_IN_GROUP(j) {
        const pair_real entry = stores && j == old_rows ? new_s : entries[j];
        s[CG_LEARN_ROWS + j] += entry * g, s[CG_LEARN_ROWS + CG_GROUP + j] += entry * y;
    }
}

INLINE pair_real updated_diagonal(const cg_project_operands *o, pair_real old, pair_real s, pair_real y)
{
    /* u and v are taken times D, which saves a division. */
    const pair_real u = (pair_real)o->y_weight * (y * old) * (y * old), v = (pair_real)o->s_weight * s * s;
    const pair_real shared = old + u + v;
    return old * ((shared + v) / (shared + u));
}

ELEMENT(project, pair_real)
{
    const cg_project_operands *o = &l->o.project;
    const int is_first = first == 0, learns = is_first && o->s, is_second_half = o->half == CG_SECOND_HALF;
    const int has_r = l->row_count > 0 || o->half != CG_WHOLE;
    const real slope = is_first && has_r ? V(o->g) : 0, v = is_first && is_second_half ? V(o->v) : 0;
    const pair_real new_s = learns ? R(o->s) : 0, new_y = learns ? R(o->y) : 0, stored_r = is_first ? 0 : R(o->r);
    pair_real entries[CG_GROUP], diagonal = is_first && (o->s ? o->diagonal_is_set : o->applies_diagonal) ? R(o->diagonal) : 1;
    load_group(l, first, l->row_count, i, entries);

    /* In the second half, the weights are all 0. */
    const pair_real g = (pair_real)(o->g_factor * slope);
    pair_real r = is_second_half ? (pair_real)(o->v_factor * v) : g;
    EACH_IN_GROUP(j) r -= WEIGHT(j) * entries[j];
    const pair_real updated = updated_diagonal(o, diagonal, new_s, new_y);
    if (is_first && !is_second_half)
        r -= later_rows(l, i);
    if (learns) {
        R(o->diagonal) = diagonal = updated;
        s[CG_NEW_Y_D_Y] += diagonal * new_y * new_y;
    }
    if (o->is_projected && is_active(slope))
        r = 0;
    if (o->half == CG_FIRST_HALF) {
        if (is_first)
            V(o->v) = r;
        return;
    }
    r = !is_first ? stored_r : o->applies_diagonal ? r * diagonal : r;
    if (is_first && has_r)
        R(o->r) = r;
    s[CG_R_G] += r * g;
    EACH_IN_GROUP(j) s[CG_PROJECT_ROWS + j] += r * entries[j];
}

ELEMENT(combine, double)
{
    const cg_combine_operands *o = &l->o.combine;
    const start from = start_of_move(l, &o->move, i, 0);
    pair_real entries[CG_GROUP], sum = R(o->r);
    load_group(l, 0, l->row_count, i, entries);
    EACH_IN_GROUP(j) sum += WEIGHT(j) * entries[j];
    finish_move(l, &o->move, i, from, o->factor * (sum + later_rows(l, i)), s);
}

#endif
