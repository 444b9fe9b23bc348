//! The one door to the user's system: counted calls, deferred failures and global sums.

mod admission;
mod calls;
mod route;

pub use calls::{Calls, Host};
pub(crate) use route::{Route, digest_at};
