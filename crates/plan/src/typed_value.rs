//! Values that a person types in, such as a viscometer's reading.

use physics::{Dimension, Quantity, UnitError};
use rig::{Channel, Measured};

#[derive(Debug, thiserror::Error)]
pub enum AnswerError {
    #[error("the rig has no typed channel \"{0}\"; {1}")]
    NoChannel(String, String),
    #[error(transparent)]
    Unreadable(#[from] UnitError),
    #[error("{0} is {1}; write it with its unit, such as \"1 {unit}\"", unit = .1.usual_unit())]
    WrongUnit(String, Dimension),
    #[error("{0} cannot be {1}")]
    Impossible(String, String),
    #[error("\"{0}\" is not among the choices, which are {1}")]
    NoChoice(String, String),
}

/// A channel's value in SI, from what was typed.
pub fn typed_value(channel: &Channel, text: &str) -> Result<f64, AnswerError> {
    if let words @ [_, ..] = channel.choices() {
        let place = words
            .iter()
            .position(|word| word.to_lowercase() == text.trim().to_lowercase());
        return place
            .map(|place| place as f64 + 1.0)
            .ok_or_else(|| AnswerError::NoChoice(text.trim().to_owned(), words.join(", ")));
    }
    let quantity = text.parse::<Quantity>()?.on(channel.datum());
    let dimension = channel.dimension();
    if quantity.unit.dimension() != dimension {
        return Err(AnswerError::WrongUnit(channel.name.clone(), dimension));
    }
    let possible = match channel.measured {
        Measured::GlycerolFraction | Measured::VoidFraction | Measured::Holdup => {
            (0.0..=1.0).contains(&quantity.si())
        }
        Measured::Angle => quantity.si().to_degrees().abs() <= 90.000_001,
        Measured::Viscosity | Measured::Density | Measured::Temperature => quantity.si() > 0.0,
        _ => true,
    };
    if possible {
        Ok(quantity.si())
    } else {
        Err(AnswerError::Impossible(
            channel.name.clone(),
            text.trim().to_owned(),
        ))
    }
}
