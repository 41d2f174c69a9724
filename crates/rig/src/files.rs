//! A rig's files as its owner read them, for the processes that work beside the owner.

use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::Arc;

use labfile::{Problems, Source};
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
    /// The rig file first, and then each profile and certificate once, with its role.
    pub fn sources(&self) -> Vec<(&'static str, &Arc<Source>)> {
        let profiles = self
            .devices
            .iter()
            .filter_map(|device| Some(("profile", &device.polling()?.profile.source)));
        let sensors = self.sensors.iter().flatten();
        let certificates = sensors
            .filter_map(|sensor| Some(("certificate", &sensor.certificate.as_ref()?.source)));
        let mut sources = vec![("rig", &self.source)];
        for (role, source) in profiles.chain(certificates) {
            if sources.iter().all(|(_, known)| known.path != source.path) {
                sources.push((role, source));
            }
        }
        sources
    }

    /// Why nothing real may be recorded on this rig, if it has one of the made-up certificates of the examples.
    pub fn example_certificates(&self) -> Option<String> {
        let is_example = |channel: &crate::ChannelId| {
            self.sensor(*channel)
                .and_then(|sensor| sensor.certificate.as_ref())
                .is_some_and(|own| own.is_example())
        };
        let names: Vec<&str> = self
            .ids()
            .filter(is_example)
            .map(|channel| self[channel].name.as_str())
            .collect();
        (!names.is_empty()).then(|| {
            format!(
                "{}: the certificates of {} are made-up examples, which suit only the virtual rig; give each of these channels the \
                 signal and range on its label, or a certificate from `flowloop calibrate guide`",
                self.source.path.display(),
                names.join(", ")
            )
        })
    }

    pub fn files(&self) -> RigFiles {
        let text =
            |(_, source): (&str, &Arc<Source>)| (source.path.clone().into(), source.text.clone());
        let mut texts: Vec<(OsString, String)> = self.sources().into_iter().map(text).collect();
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
