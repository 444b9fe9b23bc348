//! The flux through a wall.

use std::array::from_fn;

use super::FiniteVolume;
use super::conditions::{Condition, Wall};
use super::flux::Interface;
use super::geometry::End;
use super::strips::Beyond;
use crate::{Dual, Side};

/// A wall with its conditions, and the values on it.
struct Surface<const S: usize> {
    wall: Wall,
    end: End,
    /// The values in the nearest cell and in the next.
    cells: [[Dual; S]; 2],
    conditions: [Condition; S],
    values: [Dual; S],
}

impl<const S: usize> FiniteVolume<'_, S> {
    /// The flux along the axis through the wall of the cell at `index`. `u` holds the four slots.
    pub(super) fn wall_flux(
        &self,
        t: f64,
        (axis, side, beyond): (usize, Side, Beyond),
        index: [usize; 3],
        u: [[Dual; S]; 4],
    ) -> [Dual; S] {
        let surface = |side, index| self.surface(t, (axis, side, beyond), index, &u);
        let own = surface(side, index);
        let walled = self.flux_by_conditions(&own);
        if beyond != Beyond::OtherEnd {
            return walled;
        }
        let mut opposite = index;
        opposite[axis] = self.mesh().counts()[axis] - 1 - index[axis];
        let ends = match side {
            Side::Low => [surface(Side::High, opposite), own],
            Side::High => [own, surface(Side::Low, opposite)],
        };
        let through = self.flux_between_ends(ends, u);
        from_fn(|s| if self.periodic[axis][s] { through[s] } else { walled[s] })
    }

    fn flux_by_conditions(&self, surface: &Surface<S>) -> [Dual; S] {
        let Surface {
            wall: Wall { t, x, axis, side, .. },
            ref end,
            cells: [near, far],
            values,
            ..
        } = *surface;
        let (outward, centres, low_share) = match side {
            Side::Low => (-1.0, [x[axis], end.centre], 0.0),
            Side::High => (1.0, [end.centre, x[axis]], 1.0),
        };
        let flux = |distance: f64, [next, last]: [[Dual; S]; 2]| {
            let u =
                if side == Side::Low { [last, next, near, far] } else { [far, near, next, last] };
            self.flux.on_face(Interface { t, x, axis, centres, low_share }, distance, u)
        };
        // An error in the flux is as large an error in a given gradient, so that flux is centred on
        // the wall by cells beyond it. For a given value the error counts an order less.
        let beyond = |halves: f64| from_fn(|s| near[s] + halves * (values[s] - near[s]));
        let (mut one_sided, mut centred) = (None, None);
        from_fn(|s| match surface.conditions[s] {
            Condition::Value(_) => {
                one_sided.get_or_insert_with(|| flux(end.distance, [values; 2]))[s]
            }
            Condition::Gradient(_) => {
                centred.get_or_insert_with(|| flux(2.0 * end.distance, [2.0, 4.0].map(beyond)))[s]
            }
            Condition::Flux(flux) => outward * flux,
            Condition::Robin { transfer, ambient } => outward * transfer * (values[s] - ambient),
            Condition::Closed => 0.0.into(),
        })
    }

    /// The flux from the last cell of an axis to the first.
    fn flux_between_ends(
        &self,
        [below, above]: [Surface<S>; 2],
        mut u: [[Dual; S]; 4],
    ) -> [Dual; S] {
        let Wall { t, x, axis, .. } = below.wall;
        // A species with walls jumps between the ends, and the others must not feel that as a slope.
        for s in (0..S).filter(|&s| !self.periodic[axis][s]) {
            let jump = above.values[s] - below.values[s];
            for (slot, share) in [0.5, 0.5, -0.5, -0.5].into_iter().enumerate() {
                u[slot][s] += share * jump;
            }
        }
        let distance = below.end.distance + above.end.distance;
        let (centres, low_share) =
            ([below.end.centre, above.end.centre], below.end.distance / distance);
        self.flux.on_face(Interface { t, x, axis, centres, low_share }, distance, u)
    }

    /// Values that no condition gives are extrapolated from the two nearest cells.
    fn surface(
        &self,
        t: f64,
        (axis, side, beyond): (usize, Side, Beyond),
        index: [usize; 3],
        u: &[[Dual; S]; 4],
    ) -> Surface<S> {
        let end = self.geometry.end(axis, side, index);
        let [near, far] = if side == Side::Low { [u[2], u[3]] } else { [u[1], u[0]] };
        let extrapolated = from_fn(|s| near[s] + (near[s] - far[s]) * end.reach);
        let wall = Wall { t, x: end.x, axis, side, borders_hole: beyond == Beyond::Hole };
        let given = self.boundary.as_ref().map(|conditions| conditions(wall, extrapolated));
        let conditions = from_fn(|s| match given {
            Some(given) if !(beyond == Beyond::OtherEnd && self.periodic[axis][s]) => given[s],
            _ => Condition::Closed,
        });
        let values = from_fn(|s| match conditions[s] {
            Condition::Value(value) => value.into(),
            Condition::Gradient(gradient) => near[s] + gradient * end.distance,
            _ => extrapolated[s],
        });
        Surface { wall, end, cells: [near, far], conditions, values }
    }
}
