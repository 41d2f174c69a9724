//! A rig's files as its owner read them, for the processes that work beside the owner.

use std::path::PathBuf;

use labfile::Problems;
use serde::{Deserialize, Serialize};

use super::Rig;

/// They hold the rig's secrets, so they go through a pipe and are never stored.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct RigFiles {
    rig: PathBuf,
    texts: Vec<(PathBuf, String)>,
}

impl Rig {
    pub fn files(&self) -> RigFiles {
        let profiles = self.devices.iter().filter_map(|device| Some(&device.polling()?.profile.source));
        let sensors = self.sensors.iter().flatten();
        let certificates = sensors.filter_map(|sensor| Some(&sensor.certificate.as_ref()?.source));
        let mut texts: Vec<(PathBuf, String)> = Vec::new();
        for source in [&self.source].into_iter().chain(profiles).chain(certificates) {
            if texts.iter().all(|(known, _)| *known != source.path) {
                texts.push((source.path.clone(), source.text.clone()));
            }
        }
        RigFiles { rig: self.source.path.clone(), texts }
    }
}

impl RigFiles {
    pub fn load(&self) -> Result<Rig, Problems> {
        labfile::with_texts(&self.texts, || Rig::load(&self.rig))
    }

    /// Only the outputs and their devices, as [`Rig::load_outputs`] gives them.
    pub fn load_outputs(&self) -> Result<Rig, Problems> {
        labfile::with_texts(&self.texts, || Rig::load_outputs(&self.rig)).map(|(rig, _)| rig)
    }
}
