//! Watching a run for trouble, and deciding when to probe it. It sees numbers only.

mod audits;
mod pace;
mod schedule;
mod stability;
mod watch;

pub(crate) use audits::{AuditSchedule, Signs, is_verification_due};
pub(crate) use pace::{Counts, Pace, Symptom};
pub(crate) use schedule::Schedule;
pub(crate) use stability::Stability;
pub(crate) use watch::{Monitor, MonitorMemory};
