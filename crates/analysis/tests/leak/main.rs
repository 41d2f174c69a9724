//! The leak methods on seeded records whose truth is known.

#[path = "../common/mod.rs"]
mod common;
mod fit;
mod glycerol;
mod gradient;
mod methods;
mod nuisances;
mod real_pipe;
mod scorecard;
mod shut_in;
mod slugging;
mod sound;
mod watch;
mod water;

use common::Dice;
