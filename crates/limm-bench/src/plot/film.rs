//! An animated GIF of the fields.

use std::collections::HashMap;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use plotters::prelude::*;

use super::fields::{Panel, SHADES, range_of, shade};
use super::{DrawResult, FONT, register_embedded_font};
use crate::Result;
use crate::catalogue::Layout;

const PANEL_SIZE: [u16; 2] = [560, 484];

/// The hundredths of a second for which a frame is shown, and the last one.
const DELAY: u16 = 8;
const LAST_DELAY: u16 = 150;

/// The frames of a run. They are drawn at its end, on one scale for all.
#[derive(Debug)]
pub struct Film {
    panels: Vec<Panel>,
    /// The time, and the values of each panel.
    frames: Vec<(f64, Vec<Vec<f64>>)>,
}

impl Film {
    /// Refuses a number of frames that would not fit in memory.
    pub fn new(layout: &Layout, count: usize) -> Result<Self> {
        let panels = Panel::all(layout);
        let points: usize = panels.iter().map(Panel::points).sum();
        limm_linalg::check_memory(8.0 * count as f64 * points as f64)
            .or(Err("the animation does not fit in memory; ask for fewer --frames"))?;
        Ok(Self { panels, frames: Vec::new() })
    }

    /// Adds the state `y` at time `t`.
    pub fn add(&mut self, t: f64, y: &[f64]) {
        self.frames.push((t, self.panels.iter().map(|panel| panel.values(y)).collect()));
    }

    /// Draws every frame under the name of the problem.
    pub fn save(&self, path: &Path, problem: &str) -> DrawResult {
        register_embedded_font();
        crate::files::write_or_rescue(path, |draft| {
            let mut file = BufWriter::new(File::create(draft)?);
            self.encode(&mut file, problem)?;
            Ok(file.flush()?)
        })
    }

    fn encode(&self, file: impl Write, problem: &str) -> DrawResult {
        let (width, height) = (PANEL_SIZE[0] * self.panels.len() as u16, PANEL_SIZE[1]);
        let range = |panel: usize| range_of(self.frames.iter().flat_map(|frame| &frame.1[panel]));
        let (ranges, mut palette) =
            (Vec::from_iter((0..self.panels.len()).map(range)), Palette::new());
        let mut encoder = gif::Encoder::new(file, width, height, palette.colors.as_flattened())?;
        encoder.set_repeat(gif::Repeat::Infinite)?;
        let mut pixels = vec![0; 3 * usize::from(width) * usize::from(height)];
        for (number, (t, values)) in self.frames.iter().enumerate() {
            {
                let size = (width.into(), height.into());
                let canvas = BitMapBackend::with_buffer(&mut pixels, size).into_drawing_area();
                canvas.fill(&WHITE)?;
                let t: f64 = format!("{t:.5e}").parse()?;
                let below = canvas.titled(&format!("{problem} at t = {t:?}"), (FONT, 22))?;
                for (i, area) in below.split_evenly((1, self.panels.len())).iter().enumerate() {
                    self.panels[i].draw(area, &values[i], &ranges[i])?;
                }
            }
            let indices: Vec<u8> =
                pixels.as_chunks().0.iter().map(|&color| palette.nearest(color)).collect();
            let mut frame = gif::Frame::from_indexed_pixels(width, height, indices, None);
            frame.delay = if number + 1 == self.frames.len() { LAST_DELAY } else { DELAY };
            encoder.write_frame(&frame)?;
        }
        Ok(encoder.into_inner().map(drop)?)
    }
}

/// The colour scale, and greys for the text. One palette for all frames keeps them from flickering.
struct Palette {
    colors: Vec<[u8; 3]>,
    known: HashMap<[u8; 3], u8>,
    /// The latest answer. Most pixels repeat it.
    last: ([u8; 3], u8),
}

impl Palette {
    fn new() -> Self {
        let greys = (0..256 - SHADES).map(|i| [(255 * i / (255 - SHADES)) as u8; 3]);
        let shades = (0..SHADES).map(shade).map(|RGBColor(red, green, blue)| [red, green, blue]);
        let colors: Vec<_> = shades.chain(greys).collect();
        Self { last: (colors[0], 0), colors, known: HashMap::new() }
    }

    fn nearest(&mut self, color: [u8; 3]) -> u8 {
        if color != self.last.0 {
            let distance = |&index: &u8| -> u32 {
                let channels = self.colors[usize::from(index)].iter().zip(color);
                channels.map(|(a, b)| u32::from(a.abs_diff(b)).pow(2)).sum()
            };
            let search = || (0..=u8::MAX).min_by_key(distance).unwrap_or(0);
            self.last = (color, *self.known.entry(color).or_insert_with(search));
        }
        self.last.1
    }
}
