//! Reaction-diffusion systems on a grid.

mod diffusion_solver;
#[cfg(feature = "mpi")]
mod distributed;
mod reaction;
mod stencil;

use std::array::from_fn;
use std::fmt;

pub use diffusion_solver::DiffusionSolver;
#[cfg(feature = "mpi")]
pub use distributed::Distributed;
use limm_core::{CallbackResult, Description, Jacobian, Pattern, System, TimeDependence};
use limm_linalg::check_memory;
use limm_linalg::kernels::apply;
use ndarray::ArrayViewD;
pub use reaction::{Pointwise, Reaction, WithJacobian};
use stencil::{Field, Stencil};

use crate::error::{ModelError, check_lengths, require};
use crate::rows::{fields_mut, for_rows};
use crate::slab::{Halos, Slab};
use crate::{Face, Grid};

/// The points of a row whose reactions are computed together.
const BATCH: usize = 32;

/// Stands for the boundary values of a model that was given none.
type Homogeneous<const S: usize> = fn(Face, f64, [f64; 3]) -> [f64; S];

/// The system `u_s' = D_s Laplacian(u_s) + reaction_s(t, x, u)` for `S` species, with second-order
/// differences. The state holds one species after the other, each in the order of the grid.
#[derive(Clone)]
#[must_use]
pub struct ReactionDiffusion<const S: usize, R, B = Homogeneous<S>> {
    stencil: Stencil,
    diffusion: [f64; S],
    boundary_values: Option<B>,
    halos: Halos,
    reaction: R,
}

impl<const S: usize, F> ReactionDiffusion<S, Pointwise<F>>
where
    F: Fn(f64, [f64; 3], [f64; S]) -> [f64; S] + Sync,
{
    /// A model whose rates are `reaction(t, x, u)`.
    ///
    /// # Errors
    /// As [`from_reaction`](ReactionDiffusion::from_reaction).
    pub fn new(grid: Grid, diffusion: [f64; S], reaction: F) -> Result<Self, ModelError> {
        Self::from_reaction(grid, diffusion, Pointwise(reaction))
    }
}

impl<const S: usize, R: Reaction<S>> ReactionDiffusion<S, R> {
    /// A model whose reaction is a type, such as [`GrayScott`](crate::GrayScott).
    ///
    /// # Errors
    /// If there is no species, a diffusion coefficient is negative or not finite, or even the axes
    /// cannot fit in memory.
    pub fn from_reaction(grid: Grid, diffusion: [f64; S], reaction: R) -> Result<Self, ModelError> {
        require(S > 0, "the number of species", 0.0, "at least 1")?;
        for value in diffusion {
            require(
                value >= 0.0 && value.is_finite(),
                "a diffusion coefficient",
                value,
                "finite and not negative",
            )?;
        }
        check_memory(8.0 * grid.axes().iter().map(|axis| axis.points() as f64).sum::<f64>())?;
        let slab = Slab::whole(grid.axes().iter().map(|axis| axis.points()));
        let stencil = Stencil::new(grid, slab);
        Ok(Self { stencil, diffusion, boundary_values: None, halos: Default::default(), reaction })
    }
}

impl<const S: usize, R: Reaction<S>, B> ReactionDiffusion<S, R, B> {
    /// Gives the reaction's derivatives: `jacobian(t, x, u)[i][j]` is that of rate `i` by value `j`.
    pub fn with_reaction_jacobian<J>(
        self,
        jacobian: J,
    ) -> ReactionDiffusion<S, WithJacobian<R, J>, B>
    where
        J: Fn(f64, [f64; 3], [f64; S]) -> [[f64; S]; S] + Sync,
    {
        let Self { stencil, diffusion, boundary_values, halos, reaction } = self;
        ReactionDiffusion {
            stencil,
            diffusion,
            boundary_values,
            halos,
            reaction: WithJacobian(reaction, jacobian),
        }
    }

    /// `values(face, t, x)` gives each species' value on a Dirichlet face, and its outward normal
    /// derivative on a Neumann face. The default is zero.
    pub fn with_boundary_values<V>(self, values: V) -> ReactionDiffusion<S, R, V>
    where
        V: FnMut(Face, f64, [f64; 3]) -> [f64; S],
    {
        let Self { stencil, diffusion, halos, reaction, .. } = self;
        ReactionDiffusion { stencil, diffusion, boundary_values: Some(values), halos, reaction }
    }

    /// The grid.
    pub fn grid(&self) -> &Grid {
        &self.stencil.grid
    }

    /// The reaction.
    pub fn reaction(&self) -> &R {
        &self.reaction
    }

    /// The reaction, to change its parameters.
    pub fn reaction_mut(&mut self) -> &mut R {
        &mut self.reaction
    }

    /// The length of the state.
    pub fn size(&self) -> usize {
        S * self.stencil.points()
    }

    /// The state whose values at each position `x` are `profile(x)`.
    ///
    /// # Errors
    /// If it does not fit in memory.
    pub fn state(
        &self,
        mut profile: impl FnMut([f64; 3]) -> [f64; S],
    ) -> Result<Vec<f64>, ModelError> {
        self.stencil.slab.state(S, |point| profile(self.stencil.position(point)))
    }

    /// A state as an array that is indexed `[species, z, y, x]`, without the absent axes.
    ///
    /// # Errors
    /// If the state has the wrong length.
    pub fn fields<'a>(&self, state: &'a [f64]) -> Result<ArrayViewD<'a, f64>, ModelError> {
        self.stencil.slab.view(S, state)
    }

    /// The fast-transform solver for the diffusion, to give to
    /// [`with_shifted_solver`](limm_core::SystemExt::with_shifted_solver).
    ///
    /// # Errors
    /// If it does not fit in memory.
    pub fn diffusion_solver(&self) -> Result<DiffusionSolver, ModelError> {
        self.stencil.slab.check_room(S)?;
        Ok(DiffusionSolver::new(self.grid(), &self.diffusion))
    }

    /// Writes the diffusion of `v`, plus `local(x, y, v)` at each point.
    #[inline(always)]
    fn diffuse_and(
        &self,
        y: &[f64],
        v: &[f64],
        out: &mut [f64],
        local: impl Fn([f64; 3], [f64; S], [f64; S]) -> [f64; S] + Sync,
    ) -> CallbackResult {
        check_lengths(self.size(), [y, v, out])?;
        let Self { stencil, diffusion, .. } = self;
        let (points, width) = (stencil.points(), stencil.xs().len());
        let halo =
            |side: usize, s: usize| self.halos[side].get(s * stencil.plane()..).unwrap_or_default();
        let fields: [_; S] =
            from_fn(|s| Field { values: &v[s * points..], halos: [halo(0, s), halo(1, s)] });
        for_rows(
            fields_mut::<S>(out),
            width,
            #[inline(always)]
            |row, out| {
                for s in 0..S {
                    stencil.laplacian(fields[s], row, diffusion[s], out[s]);
                }
                let (xs, [y_position, z_position]) =
                    (&stencil.xs()[..width], stencil.row_position(row));
                for start in (0..width).step_by(BATCH) {
                    let (count, at) = (BATCH.min(width - start), row * width + start);
                    let y: [_; S] = from_fn(|s| &y[s * points + at..][..count]);
                    let v: [_; S] = from_fn(|s| &v[s * points + at..][..count]);
                    // The compiler vectorises the reaction only if it writes where nothing else can point.
                    let mut batch = [[0.0; BATCH]; S];
                    for (i, &x) in xs[start..][..count].iter().enumerate() {
                        let rates = local(
                            [x, y_position, z_position],
                            from_fn(|s| y[s][i]),
                            from_fn(|s| v[s][i]),
                        );
                        for s in 0..S {
                            batch[s][i] = rates[s];
                        }
                    }
                    for s in 0..S {
                        apply(&mut out[s][start..][..count], [&batch[s]], |sum, [rate]| sum + rate);
                    }
                }
            },
        );
        Ok(())
    }

    /// Visits the Jacobian's entries in the order of its pattern.
    fn for_each_entry(
        &self,
        block: impl Fn(usize, [f64; 3]) -> [[f64; S]; S],
        mut visit: impl FnMut(usize, usize, f64),
    ) {
        let (points, diagonal) = (self.stencil.points(), self.stencil.diagonal());
        self.stencil.for_each_point(|point, x, neighbours| {
            for (s, mut rates) in block(point, x).into_iter().enumerate() {
                let (row, diffusion) = (s * points + point, self.diffusion[s]);
                rates[s] += diffusion * diagonal;
                (0..S).for_each(|other| visit(row, other * points + point, rates[other]));
                for &(other, weight) in neighbours.iter().filter(|_| diffusion > 0.0) {
                    visit(row, s * points + other, diffusion * weight);
                }
            }
        });
    }
}

impl<const S: usize, R: Reaction<S>, B> System for ReactionDiffusion<S, R, B>
where
    B: FnMut(Face, f64, [f64; 3]) -> [f64; S],
{
    fn rhs(&mut self, t: f64, y: &[f64], f: &mut [f64]) -> CallbackResult {
        self.diffuse_and(
            y,
            y,
            f,
            #[inline(always)]
            |x, u, _| self.reaction.rate(t, x, u),
        )?;
        if let Some(values) = &mut self.boundary_values {
            let points = self.stencil.points();
            self.stencil.for_each_boundary_point(|point, face, x, weight| {
                for (s, value) in values(face, t, x).into_iter().enumerate() {
                    f[s * points + point] += self.diffusion[s] * weight * value;
                }
            });
        }
        Ok(())
    }

    fn describe(&self) -> Description {
        let mut description = Description::default();
        description.size = Some(self.size());
        (description.jacobian, description.jacobian_product) = (Jacobian::Sparse, true);
        if self.reaction.is_autonomous() && self.boundary_values.is_none() {
            description.time = TimeDependence::Autonomous;
        }
        description
    }

    fn jacobian_pattern(&self) -> Option<Pattern> {
        let mut entries = Vec::with_capacity(self.size() * (S + 2 * self.grid().axes().len()));
        self.for_each_entry(
            |_, _| [[0.0; S]; S],
            |row, column, _| entries.push([row as u32, column as u32]),
        );
        Some(Pattern::from_entries(
            self.size(),
            entries.into_iter().map(|[i, j]| (i as usize, j as usize)),
        ))
    }

    fn jacobian(&mut self, t: f64, y: &[f64], values: &mut [f64]) -> CallbackResult {
        check_lengths(self.size(), [y])?;
        let (points, mut slots) = (self.stencil.points(), values.iter_mut());
        let block =
            |point: usize, x| self.reaction.jacobian(t, x, from_fn(|s| y[s * points + point]));
        self.for_each_entry(block, |_, _, value| {
            slots.next().into_iter().for_each(|slot| *slot = value)
        });
        Ok(())
    }

    fn jacobian_product(
        &mut self,
        t: f64,
        y: &[f64],
        v: &[f64],
        out: &mut [f64],
    ) -> CallbackResult {
        self.diffuse_and(
            y,
            v,
            out,
            #[inline(always)]
            |x, u, v| {
                let block = self.reaction.jacobian(t, x, u);
                from_fn(|i| (1..S).fold(block[i][0] * v[0], |sum, j| sum + block[i][j] * v[j]))
            },
        )
    }
}

impl<const S: usize, R, B> fmt::Debug for ReactionDiffusion<S, R, B> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut debug = formatter.debug_struct("ReactionDiffusion");
        debug
            .field("grid", &self.stencil.grid)
            .field("diffusion", &self.diffusion)
            .finish_non_exhaustive()
    }
}
