//! The model, how it is put together, and what it tells of a state.

use std::array::from_fn;
use std::fmt;
use std::sync::OnceLock;

use ndarray::ArrayViewD;

use super::conditions::{Condition, Conditions, Wall};
use super::flux::{Across, Interface};
use super::geometry::Geometry;
use super::kernels::{CellKernel, Flux, FluxKernel};
use super::sparsity::Sparsity;
use super::strips::{Tiles, Topology};
use crate::error::{ModelError, check_lengths};
use crate::mesh::Line;
use crate::slab::{Halos, Slab};
use crate::{Dual, Mesh};

type Capacity<'a, const S: usize> = dyn Fn([f64; 3]) -> [f64; S] + Send + Sync + 'a;

/// The equations `d/dt (capacity storage(u)) + div flux = source` for `S` species on a [`Mesh`].
///
/// Only the flux is required. By default the storage is `u`, the capacity is 1, there is no source,
/// and the walls are closed. The closures compute with [`Dual`] numbers, so the Jacobian is exact.
///
/// The state holds one species after the other, each in the order of the mesh. Holes hold zero.
///
/// ```
/// use limm_core::{Options, Solver};
/// use limm_pde::{Cells, Condition, FiniteVolume, Mesh};
///
/// // A rod whose conductivity grows with its temperature, between ends at 0 and 1.
/// let mesh = Mesh::cartesian([Cells::uniform(50, [0.0, 1.0])])?;
/// let rod = FiniteVolume::new(mesh, |_, [u]| [u.diffusion(1.0 + u.mean())])
///     .with_boundary(|wall, _| [Condition::Value(wall.x[0])]);
/// let y0 = rod.state(|_| [0.0])?;
/// let steady = rod.state(|[x, ..]| [(1.0 + 3.0 * x).sqrt() - 1.0])?;
/// let mut solver = Solver::new(rod, [0.0, 10.0], &y0, Options::new())?;
/// solver.solve()?;
/// assert!(solver.y().iter().zip(steady).all(|(u, steady)| (u - steady).abs() < 1e-5));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use]
pub struct FiniteVolume<'a, const S: usize> {
    pub(super) geometry: Geometry,
    pub(super) flux: Box<dyn FluxKernel<S> + 'a>,
    /// The cells that the flux sees.
    pub(super) width: usize,
    pub(super) source: Option<Box<dyn CellKernel<S> + 'a>>,
    /// With a storage the state has `S` more fields: the stored amounts. The
    /// balances are then their equations, and `0 = amount - storage(u)` is that of `u`. Totals are
    /// linear in such a state, so the solver conserves them.
    pub(super) storage: Option<Box<dyn CellKernel<S> + 'a>>,
    pub(super) capacity: Option<Box<Capacity<'a, S>>>,
    pub(super) boundary: Option<Box<Conditions<'a, S>>>,
    /// The species that pass the ends of each periodic axis.
    pub(super) periodic: [[bool; S]; 3],
    /// An axis that was given periodic species, and is not periodic.
    pub(super) misplaced_period: Option<usize>,
    pub(super) fully_coupled: bool,
    pub(super) slab: Slab,
    pub(super) halos: Halos,
    pub(super) direction_halos: Halos,
    pub(super) tiles: OnceLock<Tiles>,
    pub(super) sparsity: OnceLock<Sparsity<S>>,
    /// Whether `f` has been finite once.
    pub(super) has_started: bool,
    pub(super) fault: Option<ModelError>,
}

impl<'a, const S: usize> FiniteVolume<'a, S> {
    /// A model in which `flux(face, u)` crosses a unit of area of each face, along its axis. The
    /// flux sees the two cells that meet there.
    pub fn new(
        mesh: Mesh,
        flux: impl Fn(Interface, [Across; S]) -> [Dual; S] + Send + Sync + 'a,
    ) -> Self {
        Self::from_kernel(mesh, 2, Box::new(Flux(flux)))
    }

    /// As [`new`](Self::new), with a flux that sees two cells on each side.
    /// [`Across::limited`] needs that.
    pub fn wide(
        mesh: Mesh,
        flux: impl Fn(Interface, [Across<4>; S]) -> [Dual; S] + Send + Sync + 'a,
    ) -> Self {
        Self::from_kernel(mesh, 4, Box::new(Flux(flux)))
    }

    fn from_kernel(mesh: Mesh, width: usize, flux: Box<dyn FluxKernel<S> + 'a>) -> Self {
        Self {
            slab: Slab::whole(mesh.lines().iter().map(Line::count)),
            geometry: Geometry::new(mesh),
            flux,
            width,
            source: None,
            storage: None,
            capacity: None,
            boundary: None,
            periodic: [[true; S]; 3],
            misplaced_period: None,
            fully_coupled: false,
            halos: Halos::default(),
            direction_halos: Halos::default(),
            tiles: OnceLock::new(),
            sparsity: OnceLock::new(),
            has_started: false,
            fault: None,
        }
    }

    /// Drops what was derived from the earlier equations.
    pub(super) fn changed(self) -> Self {
        Self { tiles: OnceLock::new(), sparsity: OnceLock::new(), has_started: false, ..self }
    }

    /// `source(t, x, u)` is what a unit of volume produces of each species.
    pub fn with_source(
        self,
        source: impl Fn(f64, [f64; 3], [Dual; S]) -> [Dual; S] + Send + Sync + 'a,
    ) -> Self {
        Self { source: Some(Box::new(source)), ..self }.changed()
    }

    /// `conditions(wall, u)` says what holds for each species at a wall. `u` is extrapolated to the
    /// wall from the two nearest cells.
    pub fn with_boundary(
        self,
        conditions: impl Fn(Wall, [Dual; S]) -> [Condition; S] + Send + Sync + 'a,
    ) -> Self {
        Self { boundary: Some(Box::new(conditions)), ..self }.changed()
    }

    /// `capacity(x)` multiplies each species' storage. Where it is zero, the species has no storage
    /// and its equation is algebraic.
    pub fn with_capacity(self, capacity: impl Fn([f64; 3]) -> [f64; S] + Send + Sync + 'a) -> Self {
        Self { capacity: Some(Box::new(capacity)), ..self }.changed()
    }

    /// `storage(x, u)` is the amount of each species in a unit of volume, where that is not `u`.
    ///
    /// The amounts become `S` more fields of the state, after the species.
    pub fn with_storage(
        self,
        storage: impl Fn([f64; 3], [Dual; S]) -> [Dual; S] + Send + Sync + 'a,
    ) -> Self {
        Self { storage: Some(Box::new(move |_, x, u| storage(x, u))), ..self }.changed()
    }

    /// Says which species pass the ends of a periodic axis. The others meet walls there.
    pub fn with_periodic_species(mut self, axis: usize, species: [bool; S]) -> Self {
        if self.mesh().lines().get(axis).is_some_and(|line| line.periodic) {
            self.periodic[axis] = species;
        } else {
            self.misplaced_period = Some(axis);
        }
        self.changed()
    }

    /// Lets every flux depend on every species. By default the model finds the dependences by
    /// calling the flux at `t = 0` with values between 0 and 1, which misses those behind an `if`.
    pub fn fully_coupled(self) -> Self {
        Self { fully_coupled: true, ..self }.changed()
    }

    /// The mesh.
    pub fn mesh(&self) -> &Mesh {
        &self.geometry.mesh
    }

    /// The length of the state.
    pub fn size(&self) -> usize {
        self.field_count() * self.slab.points()
    }

    /// The state whose values at each cell's centre `x` are `profile(x)`. For an algebraic species
    /// a guess is enough.
    ///
    /// # Errors
    /// If a value, a capacity or a storage is out of range, or the state does not fit in memory.
    pub fn state(
        &self,
        mut profile: impl FnMut([f64; 3]) -> [f64; S],
    ) -> Result<Vec<f64>, ModelError> {
        self.check()?;
        let (mesh, first) = (self.mesh(), self.slab.first_point());
        let mut state = self.slab.state(self.field_count(), |cell| {
            if mesh.is_hole(first + cell) { [0.0; S] } else { profile(mesh.centre(first + cell)) }
        })?;
        for (own, cell) in self.active_cells() {
            check_finite("value", mesh.centre(cell), self.values(&state, own))?;
        }
        if let Some(storage) = &self.storage {
            self.fill_amounts(&**storage, &mut state)?;
        }
        Ok(state)
    }

    /// The species in a state, as an array that is indexed `[species, z, y, x]` without the absent
    /// axes.
    ///
    /// # Errors
    /// If the state has the wrong length.
    pub fn fields<'y>(&self, state: &'y [f64]) -> Result<ArrayViewD<'y, f64>, ModelError> {
        check_lengths(self.size(), [state])?;
        self.slab.view(S, &state[..S * self.slab.points()])
    }

    /// The amount of each species that the domain stores. Only sources and walls change it.
    ///
    /// # Errors
    /// If the state has the wrong length.
    pub fn totals(&self, state: &[f64]) -> Result<[f64; S], ModelError> {
        check_lengths(self.size(), [state])?;
        let mut totals = [0.0; S];
        for (own, cell) in self.active_cells() {
            let amounts = self.values(&state[self.balance_offset()..], own);
            let (volume, capacities) = (self.mesh().volume(cell), self.capacities(cell));
            totals = from_fn(|s| totals[s] + volume * capacities[s] * amounts[s]);
        }
        Ok(totals)
    }

    /// The integral of `density(x, u)` over the domain.
    ///
    /// # Errors
    /// If the state has the wrong length.
    pub fn integral(
        &self,
        state: &[f64],
        mut density: impl FnMut([f64; 3], [f64; S]) -> f64,
    ) -> Result<f64, ModelError> {
        check_lengths(self.size(), [state])?;
        let mesh = self.mesh();
        let term =
            |(own, cell)| mesh.volume(cell) * density(mesh.centre(cell), self.values(state, own));
        Ok(self.active_cells().map(term).sum())
    }

    /// The latest flux, source or storage that was not finite, with its time and place. Ask for it
    /// when a run has failed.
    pub fn last_fault(&self) -> Option<&ModelError> {
        self.fault.as_ref()
    }

    fn fill_amounts(
        &self,
        storage: &dyn CellKernel<S>,
        state: &mut [f64],
    ) -> Result<(), ModelError> {
        let (mut has_capacity, mut has_storage) = ([false; S], [false; S]);
        for (own, cell) in self.active_cells() {
            // A derivative that is NaN spreads to each amount that depends on the values at all.
            let (x, u) = (self.mesh().centre(cell), self.values(state, own));
            let amounts = storage.at(0.0, x, u.map(|u| Dual::new(u, f64::NAN)));
            check_finite("storage", x, amounts.map(Dual::value))?;
            for (s, capacity) in self.capacities(cell).into_iter().enumerate() {
                state[(S + s) * self.slab.points() + own] = amounts[s].value();
                has_capacity[s] |= capacity > 0.0;
                has_storage[s] |= amounts[s] != 0.0 || amounts[s].derivative().is_nan();
            }
        }
        let empty = (0..S).find(|&s| has_capacity[s] && !has_storage[s]);
        empty.map_or(Ok(()), |species| Err(ModelError::NoStorage { species }))
    }

    pub(super) fn field_count(&self) -> usize {
        if self.storage.is_some() { 2 * S } else { S }
    }

    /// Where the equations that balance fluxes and sources start.
    pub(super) fn balance_offset(&self) -> usize {
        (self.field_count() - S) * self.slab.points()
    }

    /// The number in the slab and in the mesh of each cell that is no hole.
    pub(super) fn active_cells(&self) -> impl Iterator<Item = (usize, usize)> {
        let cells = (0..self.slab.points()).zip(self.slab.first_point()..);
        cells.filter(|&(_, cell)| !self.mesh().is_hole(cell))
    }

    fn values(&self, state: &[f64], own: usize) -> [f64; S] {
        from_fn(|s| state[s * self.slab.points() + own])
    }

    pub(super) fn capacities(&self, cell: usize) -> [f64; S] {
        self.capacity.as_ref().map_or([1.0; S], |capacity| capacity(self.mesh().centre(cell)))
    }

    pub(super) fn topology(&self) -> Topology<'_> {
        Topology {
            mesh: self.mesh(),
            slab: &self.slab,
            width: self.width,
            has_source: self.source.is_some(),
            has_storage: self.storage.is_some(),
            has_boundary: self.boundary.is_some(),
            cut: self.periodic.map(|species| species.contains(&false)),
        }
    }

    pub(super) fn tiles(&self) -> &Tiles {
        self.tiles.get_or_init(|| self.topology().tiles())
    }
}

fn check_finite<const S: usize>(
    name: &'static str,
    x: [f64; 3],
    values: [f64; S],
) -> Result<(), ModelError> {
    values.iter().position(|value| !value.is_finite()).map_or(Ok(()), |species| {
        Err(ModelError::Local { name, species, x, value: values[species], requirement: "finite" })
    })
}

impl<const S: usize> fmt::Debug for FiniteVolume<'_, S> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("FiniteVolume").field("slab", &self.slab).finish_non_exhaustive()
    }
}
