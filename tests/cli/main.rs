//! End-to-end tests of the `flowloop` binary, as a user runs it.
//!
//! Those in `peers` and `recordings` need outside programs or data, and are ignored unless asked for.
// Some helpers serve only the tests that need Unix.
#![cfg_attr(not(unix), allow(dead_code, unused_imports))]

mod afterwards;
mod analyze;
mod api;
mod by_hand;
mod calibrate;
mod campaign;
mod check;
mod conditions;
mod daemon;
mod datasets;
mod described;
mod devices;
mod emergency;
mod every_system;
mod faults;
mod formulas;
mod guard;
mod instruments;
mod interlocks;
mod judging;
mod lab;
mod leak_watch;
mod limits;
mod log;
mod looking_back;
mod manual;
mod messages;
mod notify;
mod one_file;
mod outputs;
mod page;
mod paper;
mod peers;
mod plan_size;
mod points;
mod record;
mod recordings;
mod recovery;
mod released;
mod rig_edits;
mod search;
mod secrets;
mod served;
mod steering;
mod stopping;
mod stored;
mod synchronisation;
mod terminal;
mod units;
mod workers;
