//! Watching a run for trouble, and deciding when to probe it. It sees numbers only.

mod audits;
mod forcing;
mod pace;
mod schedule;
mod stability;
mod watch;

pub(crate) use audits::{AuditSchedule, Signs, SolverWork, is_verification_due};
pub(crate) use forcing::{Forcing, Sighting};
pub(crate) use pace::{Counts, Pace, Symptom};
pub(crate) use schedule::Schedule;
pub(crate) use stability::{Modes, Sought, Stability};
pub(crate) use watch::{Monitor, MonitorMemory};
