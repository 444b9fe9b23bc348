//! The product, tested from outside.

mod catalogue;
mod checkpoints;
mod command_line;
mod daes;
mod defaults;
mod derivatives;
mod events;
mod failures;
mod fixed_step;
mod frames;
mod jacobians;
mod output_files;
mod random_systems;
mod readers;
mod resources;
mod support;
mod time;
mod toolkit;
