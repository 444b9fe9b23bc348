//! Pictures, drawn with an embedded font so that they need nothing from the system.

mod fields;
pub mod film;
pub mod lines;
pub mod run;

use std::error::Error;
use std::path::Path;
use std::sync::Once;

use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::register_font;

/// The name of the embedded font.
pub const FONT: &str = "sans-serif";

/// A picture, or a part of one.
pub type Canvas<'a> = DrawingArea<BitMapBackend<'a>, Shift>;

/// The outcome of drawing.
pub type DrawResult = Result<(), Box<dyn Error + Send + Sync>>;

/// Makes [`FONT`] available. [`write_png`] and the charts do so themselves.
pub fn register_embedded_font() {
    static REGISTERED: Once = Once::new();
    REGISTERED.call_once(|| {
        let loaded = register_font(FONT, FontStyle::Normal, dejavu::sans::regular());
        assert!(loaded.is_ok(), "the embedded font is valid");
    });
}

/// Refuses a name that no picture can have.
pub fn check_name(path: &Path) -> DrawResult {
    if !crate::files::has_extension(path, "png") {
        return Err(
            format!("{} would be a PNG; give a name that ends in .png", path.display()).into()
        );
    }
    Ok(())
}

/// Lets `draw` fill a white canvas of `size` pixels, and writes it to `path`.
pub fn write_png(
    path: &Path,
    size: (u32, u32),
    draw: impl Fn(&Canvas<'_>) -> DrawResult,
) -> DrawResult {
    check_name(path)?;
    register_embedded_font();
    crate::files::write_or_rescue(path, |draft| {
        let mut pixels = vec![0; 3 * size.0 as usize * size.1 as usize];
        {
            let canvas = BitMapBackend::with_buffer(&mut pixels, size).into_drawing_area();
            canvas.fill(&WHITE)?;
            draw(&canvas)?;
        }
        Ok(std::fs::write(draft, encode_png(&pixels, size)?)?)
    })
}

/// plotters' own encoder would bring a whole library of image formats into the build.
fn encode_png(pixels: &[u8], (width, height): (u32, u32)) -> Result<Vec<u8>, png::EncodingError> {
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, width, height);
    encoder.set_color(png::ColorType::Rgb);
    encoder.set_compression(png::Compression::Fast);
    encoder.set_adaptive_filter(png::AdaptiveFilterType::Adaptive);
    let mut writer = encoder.write_header()?;
    writer.write_image_data(pixels)?;
    writer.finish()?;
    Ok(bytes)
}
