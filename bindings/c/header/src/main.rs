//! Writes `limm.h` and `limm.f90` from the source of `liblimm`, into the folder that is its argument.

mod fortran;

use std::error::Error;
use std::fs;
use std::path::Path;

fn main() -> Result<(), Box<dyn Error>> {
    let folder = std::env::args_os().nth(1).ok_or("give the folder to write to")?;
    let (folder, home) = (Path::new(&folder), Path::new(env!("CARGO_MANIFEST_DIR")));
    let mut header = Vec::new();
    cbindgen::Builder::new()
        .with_config(cbindgen::Config::from_file(home.join("cbindgen.toml"))?)
        .with_src(home.join("../native/src/lib.rs"))
        .generate()?
        .write(&mut header);
    // Rust shares a solver and changes it through a cell, which is not `const` in C's sense.
    let header = String::from_utf8(header)?.replace("const limm_solver", "limm_solver");
    fs::write(folder.join("limm.f90"), fortran::module(&header)?)?;
    Ok(fs::write(folder.join("limm.h"), header)?)
}
