//! A rig's files as its owner read them, for the processes that work beside the owner.

use std::ffi::OsString;
use std::path::PathBuf;

use labfile::Problems;
use serde::{Deserialize, Serialize};

use crate::{Mail, Recipient, Rig};

/// They hold the rig's secrets, so they go through a pipe and are never stored.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct RigFiles {
    /// JSON takes a path only if it is Unicode, but it takes any `OsString`.
    rig: OsString,
    texts: Vec<(OsString, String)>,
}

impl Rig {
    pub fn files(&self) -> RigFiles {
        let profiles = self
            .devices
            .iter()
            .filter_map(|device| Some(&device.polling()?.profile.source));
        let sensors = self.sensors.iter().flatten();
        let certificates = sensors.filter_map(|sensor| Some(&sensor.certificate.as_ref()?.source));
        let mut texts: Vec<(OsString, String)> = Vec::new();
        for source in [&self.source]
            .into_iter()
            .chain(profiles)
            .chain(certificates)
        {
            if texts
                .iter()
                .all(|(known, _)| known != source.path.as_os_str())
            {
                texts.push((source.path.clone().into(), source.text.clone()));
            }
        }
        // A password's file has only to exist when the rig is read.
        for notify in &self.notify {
            if let Recipient::Mail(Mail {
                login: Some((_, file)),
                ..
            }) = &notify.recipient
            {
                texts.push((file.clone().into(), String::new()));
            }
        }
        RigFiles {
            rig: self.source.path.clone().into(),
            texts,
        }
    }
}

impl RigFiles {
    fn texts(&self) -> Vec<(PathBuf, String)> {
        self.texts
            .iter()
            .map(|(path, text)| (path.into(), text.clone()))
            .collect()
    }

    pub fn load(&self) -> Result<Rig, Problems> {
        labfile::with_texts(&self.texts(), || Rig::load(self.rig.as_ref()))
    }

    /// Only the outputs and their devices, as [`Rig::load_outputs`] gives them.
    pub fn load_outputs(&self) -> Result<Rig, Problems> {
        labfile::with_texts(&self.texts(), || Rig::load_outputs(self.rig.as_ref()))
            .map(|(rig, _)| rig)
    }
}
