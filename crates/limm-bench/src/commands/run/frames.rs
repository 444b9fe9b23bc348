//! The states at even times that `--series` writes and `--plot FILE.gif` draws.

use limm_pde::Series;

use super::Args;
use crate::Result;
use crate::catalogue::Layout;
use crate::plot::film::Film;

const DEFAULT_COUNT: u32 = 51;

/// The times of the frames of a run over `span`. There are none unless a file wants them.
pub(super) fn times(args: &Args, [start, end]: [f64; 2]) -> Vec<f64> {
    let count = if args.wants_frames() { args.frames.unwrap_or(DEFAULT_COUNT) } else { 0 };
    let intervals = if start == end { count.min(1) } else { count }.checked_sub(1);
    intervals.map_or(Vec::new(), |intervals| {
        let time = |i| start + (end - start) * f64::from(i) / f64::from(intervals);
        (0..intervals).map(time).chain([end]).collect()
    })
}

/// Where the frames go.
pub(super) struct Frames<'a> {
    layout: &'a Layout,
    series: Option<Series>,
    pub(super) film: Option<Film>,
}

impl<'a> Frames<'a> {
    pub(super) fn open(args: &Args, layout: &'a Layout, count: usize) -> Result<Self> {
        let film = args.animation().map(|_| Film::new(layout, count)).transpose()?;
        let series =
            args.series.as_ref().map(|path| Series::on_grid(path, &layout.grid, layout.fields));
        Ok(Self { layout, series: series.transpose()?, film })
    }

    pub(super) fn add(&mut self, t: f64, y: &[f64]) -> Result<()> {
        if let Some(film) = &mut self.film {
            film.add(t, y);
        }
        if let Some(series) = &mut self.series {
            let (layout, points) = (self.layout, self.layout.grid.points());
            let by_field: Vec<f64> =
                (0..y.len()).map(|i| y[layout.index(i / points, i % points)]).collect();
            series.write(t, &by_field)?;
        }
        Ok(())
    }
}
