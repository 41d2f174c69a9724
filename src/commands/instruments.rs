//! `sim` and `profiles`: getting to know the instruments without hardware.

use std::fs;
use std::path::Path;

use protocols::Profile;
use report::view::columns;
use rig::Rig;
use serde_json::{Value, json};
use simulator::Served;

use crate::failure::Failure;
use crate::output::Output;

pub(crate) fn sim(
    rig: &Path,
    out: &Path,
    seed: u64,
    tcp: bool,
    output: Output,
) -> Result<(), Failure> {
    let rig = Rig::load(rig)?;
    if out.exists() && !fs::read_to_string(out).is_ok_and(|text| text.starts_with(Served::MARK)) {
        return Err(Failure::Usage(format!(
            "{} exists and was not written by this command; name another file with --out",
            out.display()
        )));
    }
    experiments::serve_with(rig, seed, !tcp, |served: Served| {
        // Whoever waits for the file must never find half of it.
        labfile::replace_file(out, &served.rig)
            .map_err(|error| Failure::Io(out.to_owned(), error))?;
        let places: serde_json::Map<String, Value> = served
            .places
            .iter()
            .map(|(device, place)| (device.clone(), place.as_str().into()))
            .collect();
        output.result(&json!({ "rig": out.display().to_string(), "devices": places }), || {
            let table = columns(
                &["device", "served at"],
                served.places.iter().map(|(device, place)| vec![device.clone(), place.clone()]),
            );
            format!(
                "{table}\nServing until Ctrl-C. In another terminal, try:  flowloop probe --rig {}",
                labfile::as_argument(out)
            )
        })
    })
}

pub(crate) fn profiles(name: Option<&str>, output: Output) -> Result<(), Failure> {
    let load = |name: &str| {
        Profile::built_in(name).ok_or_else(|| {
            Failure::Usage(format!(
                "there is no profile \"{name}\"; {}",
                labfile::suggest(name, Profile::names())
            ))
        })
    };
    if name == Some("sound-card") {
        let why = "sound-card is built in, and has no file to print; in a rig it takes name, rate and full_scale";
        return Err(Failure::Usage(why.to_owned()));
    }
    if let Some(name) = name {
        let text = load(name)??.source.text.clone();
        return output.result(&json!({ "name": name, "text": text }), || text.clone());
    }
    let rows: Vec<Vec<String>> = Profile::names()
        .map(|name| Ok(vec![name.to_owned(), load(name)??.description]))
        .collect::<Result<_, Failure>>()?;
    let listed: Vec<Value> = rows
        .iter()
        .map(|row| json!({ "name": row[0], "description": row[1] }))
        .collect();
    output.result(&json!({ "profiles": listed }), || {
        format!(
            "{}\nNo profile has been tested on real hardware.",
            columns(&["profile", "instrument"], rows)
        )
    })
}
