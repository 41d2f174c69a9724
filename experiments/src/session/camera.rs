//! Takes a picture with a command that the rig file names.

use std::process::Command;
use std::sync::mpsc::{self, Receiver};
use std::{fs, io, thread};

use daq::run_to_end;
use rig::Camera;

/// A picture is held in memory until it is stored.
const LARGEST: u64 = 50_000_000;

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
    let words = camera.command(&file.to_string_lossy());
    let mut command = Command::new(&words[0]);
    command.args(&words[1..]).current_dir(&camera.folder);
    run_to_end(&mut command, camera.timeout)?;
    match fs::metadata(&file).map_or(0, |found| found.len()) {
        0 => Err(io::Error::other("its command wrote no file")),
        1..=LARGEST => fs::read(&file),
        _ => Err(io::Error::other(
            "its file is larger than 50 MB; add such a file with `flowloop attach`",
        )),
    }
}
