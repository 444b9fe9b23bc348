//! The files and the summary at the end of `run`.

use super::integrate::Finished;
use super::{Args, summary};
use crate::catalogue::Layout;
use crate::setup::Setup;
use crate::{Result, npy, plot};

pub(super) fn publish(
    args: &Args,
    setup: &Setup,
    layout: Option<&Layout>,
    finished: &Finished,
) -> Result<()> {
    // One failure must not cost the other results.
    let state = args.out.iter().try_for_each(|path| npy::write(path, &finished.y));
    let picture = args.plot.iter().try_for_each(|path| {
        if let Some(film) = &finished.film {
            return film.save(path, &args.problem);
        }
        let title = format!("{} at t = {}", args.problem, finished.t);
        plot::run::save(path, &title, layout, &finished.y, &finished.trace)
    });
    let written = state.and(picture);
    let files = [&args.out, &args.plot, &args.series, &args.checkpoint].into_iter().flatten();
    let printed = summary::print(args, setup, finished, files.filter(|_| written.is_ok()));
    written.and(printed)
}
