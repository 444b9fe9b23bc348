//! A field on a rectangle with a ring of ghost points, so that a stencil needs no branches.

/// A point's value and those of its four neighbours.
#[derive(Clone, Copy)]
pub(super) struct Cross {
    pub here: f64,
    pub west: f64,
    pub east: f64,
    pub south: f64,
    pub north: f64,
}

impl Cross {
    /// The five-point Laplacian at unit spacing.
    #[inline(always)]
    pub fn laplacian(self) -> f64 {
        (self.west + self.east) + (self.south + self.north) - 4.0 * self.here
    }
}

/// The ghosts start at zero and keep what they were last given.
pub(super) struct Padded {
    nx: usize,
    ny: usize,
    values: Vec<f64>,
}

impl Padded {
    pub fn new(nx: usize, ny: usize) -> Self {
        Self { nx, ny, values: vec![0.0; (nx + 2) * (ny + 2)] }
    }

    /// The inner points of row `j`, counted from zero.
    #[inline(always)]
    pub fn row_mut(&mut self, j: usize) -> &mut [f64] {
        &mut self.values[(j + 1) * (self.nx + 2) + 1..][..self.nx]
    }

    pub fn load(&mut self, field: &[f64]) {
        for (j, row) in field.chunks_exact(self.nx).enumerate() {
            self.row_mut(j).copy_from_slice(row);
        }
    }

    /// Sets each ghost to `value(point, on_top)`, given the index of the inner point beside it.
    pub fn set_ghosts(&mut self, value: impl Fn(usize, bool) -> f64) {
        let (nx, ny, width) = (self.nx, self.ny, self.nx + 2);
        for i in 0..nx {
            self.values[i + 1] = value(i, false);
            self.values[(ny + 1) * width + i + 1] = value((ny - 1) * nx + i, true);
        }
        for j in 0..ny {
            self.values[(j + 1) * width] = value(j * nx, false);
            self.values[(j + 2) * width - 1] = value(j * nx + nx - 1, false);
        }
    }

    /// Loads a field in which a missing neighbour equals the point itself.
    pub fn load_closed(&mut self, field: &[f64]) {
        self.load(field);
        self.set_ghosts(|point, _| field[point]);
    }

    /// The points of row `j` with their neighbours.
    #[inline(always)]
    pub fn crosses(&self, j: usize) -> impl Iterator<Item = Cross> + '_ {
        let (nx, width) = (self.nx, self.nx + 2);
        let first = (j + 1) * width + 1;
        let from = |start: usize| &self.values[start..][..nx];
        let (here, west, east) = (from(first), from(first - 1), from(first + 1));
        let (south, north) = (from(first - width), from(first + width));
        here.iter().zip(west).zip(east).zip(south).zip(north).map(
            |((((&here, &west), &east), &south), &north)| Cross { here, west, east, south, north },
        )
    }
}

/// The points to the west, east, south and north of point `(i, j)` of an `nx` by `ny` rectangle.
#[inline(always)]
pub(super) fn neighbours([nx, ny]: [usize; 2], i: usize, j: usize) -> [Option<usize>; 4] {
    let k = j * nx + i;
    [
        (i > 0).then(|| k - 1),
        (i + 1 < nx).then(|| k + 1),
        (j > 0).then(|| k - nx),
        (j + 1 < ny).then(|| k + nx),
    ]
}
