//! `safe`: bringing every output to its safe value, whatever else is wrong with the rig's files.

use std::io;
use std::path::Path;

use daq::{Claim, Holder, SafeState};
use experiments::{CampaignError, make_safe};
use labfile::Problems;
use rig::Rig;
use serde_json::json;
use server::problem_json;

use crate::failure::Failure;
use crate::output::{Output, say};

/// What became of the outputs that a rig file could be read for.
pub(super) struct MadeSafe {
    names: Vec<String>,
    pub(super) outputs: SafeState,
    /// Mistakes that may hide an output, or send its value to the wrong place.
    mistakes: Problems,
}

impl MadeSafe {
    pub(super) fn by((rig, mistakes): (Rig, Problems), claim: Option<&Claim>) -> io::Result<Self> {
        let names = rig
            .outputs
            .iter()
            .map(|output| output.name.clone())
            .collect();
        // What is confirmed of a part of the rig must not be left as word of the whole.
        let claim = if mistakes.is_empty() { claim } else { None };
        Ok(Self {
            names,
            outputs: make_safe(rig, claim)?,
            mistakes,
        })
    }

    /// What a person must do if the file may have more outputs than could be read.
    pub(super) fn hidden_outputs(&self) -> Option<String> {
        let is_confirmed = |name: &&str| {
            self.outputs
                .unconfirmed
                .iter()
                .all(|doubt| doubt.output != *name)
        };
        let confirmed: Vec<&str> = self
            .names
            .iter()
            .map(String::as_str)
            .filter(is_confirmed)
            .collect();
        let done = if confirmed.is_empty() {
            "none".to_owned()
        } else {
            confirmed.join(", ")
        };
        (!self.mistakes.is_empty()).then(|| {
            format!(
                "{}\n\nCHECK THE RIG BY HAND: these mistakes may hide an output. The outputs made safe are: {done}.",
                self.mistakes
            )
        })
    }
}

pub(crate) fn safe(file: &Path, output: Output) -> Result<(), Failure> {
    let loaded = Rig::load_outputs(file).inspect_err(|_| say("NOTHING WAS MADE SAFE."))?;
    if loaded.0.outputs.is_empty() && !loaded.1.is_empty() {
        say("NOTHING WAS MADE SAFE.");
        return Err(loaded.1.into());
    }
    let claim = Claim::if_storable(&loaded.0, Holder::Safe)
        .map_err(CampaignError::from)
        .inspect_err(|_| {
            say(format!(
                "NOTHING WAS MADE SAFE. To stop the rig's owner:  flowloop stop --rig {}",
                labfile::as_argument(file)
            ));
        })?;
    let made = MadeSafe::by(loaded, claim.as_ref()).map_err(CampaignError::from)?;
    let mut doubts = Vec::from_iter(made.hidden_outputs());
    if !made.outputs.is_safe() {
        doubts.push(made.outputs.to_string());
    }
    let document = json!({
        "safe": doubts.is_empty(),
        "unconfirmed": made.outputs.unconfirmed,
        "not_read_back": made.outputs.not_read_back,
        "manual": made.outputs.by_hand,
        "problems": made.mistakes.iter().map(problem_json).collect::<Vec<_>>(),
    });
    if doubts.is_empty() {
        return output.result(&document, || made.outputs.to_string());
    }
    output.result(&document, || "The rig is not confirmed safe.".to_owned())?;
    Err(Failure::Reported(doubts.join("\n")))
}
