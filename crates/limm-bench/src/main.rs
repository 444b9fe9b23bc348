//! The limm-bench command.

use clap::Parser;
use limm_bench::commands::{design, stability};

#[derive(Parser)]
enum Command {
    Stability(stability::Args),
    Design(design::Args),
}

fn main() {
    let result = match Command::parse() {
        Command::Stability(args) => stability::execute(args),
        Command::Design(args) => design::execute(args),
    };
    if let Err(error) = result {
        eprintln!("error: {error}");
        std::process::exit(1);
    }
}
