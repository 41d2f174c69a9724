//! The leak methods on seeded records whose truth is known.

#[path = "../common/mod.rs"]
mod common;
mod glycerol;
mod gradient;
mod methods;
mod nuisances;
mod real_pipe;
mod scorecard;
mod shut_in;
mod slugging;
mod sound;
mod water;

use common::Dice;
