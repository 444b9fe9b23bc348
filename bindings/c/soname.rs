//! Gives the shared library its soname.

fn main() {
    let (name, major) = (env!("CARGO_PKG_NAME"), env!("CARGO_PKG_VERSION_MAJOR"));
    println!("cargo::rustc-link-arg-cdylib=-Wl,-soname,lib{}.so.{major}", name.replace('-', "_"));
}
