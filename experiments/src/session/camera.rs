//! Takes a picture with a command that the rig file names.

use std::io::Read;
use std::process::{Command, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};
use std::{fs, io, thread};

use daq::Family;
use rig::Camera;

/// A picture is held in memory until it is stored.
const LARGEST: u64 = 50_000_000;
/// So many bytes of what a command that fails has said.
const COMPLAINT: u64 = 300;

/// The picture's bytes, or why there are none.
pub(crate) type Picture = io::Result<Vec<u8>>;

/// It is taken on a thread of its own.
pub(crate) fn take(camera: &Camera) -> Receiver<Picture> {
    let (taken, picture) = mpsc::channel();
    let camera = camera.clone();
    drop(thread::Builder::new().spawn(move || taken.send(run(&camera)).unwrap_or(())));
    picture
}

fn run(camera: &Camera) -> Picture {
    let folder = tempfile::tempdir()?;
    let file = folder.path().join(format!("picture.{}", camera.extension));
    let complaints = folder.path().join("complaints");
    let words = camera.command(&file.to_string_lossy());
    let mut command = Command::new(&words[0]);
    command.args(&words[1..]).current_dir(&camera.folder);
    command
        .stdin(Stdio::null())
        .stdout(Stdio::null())
        .stderr(fs::File::create(&complaints)?);
    let mut family = Family::spawn(&mut command)
        .map_err(|error| io::Error::other(format!("{} did not start: {error}", words[0])))?;
    let deadline = Instant::now() + Duration::from_secs_f64(camera.timeout);
    let status = loop {
        match family.status() {
            Some(status) => break status,
            None if Instant::now() < deadline => thread::sleep(Duration::from_millis(20)),
            None => {
                return Err(io::Error::other(format!(
                    "its command did not end within {} s",
                    camera.timeout
                )));
            }
        }
    };
    if !status.success() {
        let mut said = Vec::new();
        fs::File::open(&complaints)?
            .take(COMPLAINT)
            .read_to_end(&mut said)?;
        let text = format!(
            "its command ended with {status}. {}",
            String::from_utf8_lossy(&said)
        );
        return Err(io::Error::other(text.trim_end().trim_end_matches('.')));
    }
    match fs::metadata(&file).map_or(0, |found| found.len()) {
        0 => Err(io::Error::other("its command wrote no file")),
        1..=LARGEST => fs::read(&file),
        _ => Err(io::Error::other(
            "its file is larger than 50 MB; add such a file with `flowloop attach`",
        )),
    }
}
