//! End-to-end tests of the `flowloop` binary, as a user runs it.
//!
//! Those in `peers` and `recordings` need outside programs or data, and are ignored unless asked for.

mod analyze;
mod calibrate;
mod campaign;
mod check;
mod faults;
mod instruments;
mod lab;
mod manual;
mod peers;
mod recordings;
mod served;
mod stopping;
mod stored;
mod synchronisation;
