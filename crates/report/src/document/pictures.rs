//! The photographs in a run's notebook, inside the report.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use figures::escaped;
use store::{Database, Run};

use super::html::{element, text};

/// A report must stay small enough to send. Pictures beyond so many bytes are only listed.
pub(super) const ROOM: i64 = 20_000_000;

/// It takes their bytes off `room`.
pub(super) fn of(database: &Database, run: &Run, room: &mut i64) -> String {
    let mut html = String::new();
    for entry in run.files() {
        let media = entry
            .media_type()
            .filter(|media| media.starts_with("image/"));
        let Some((media, size)) = media.zip(entry.bytes.filter(|size| size <= room)) else {
            continue;
        };
        *room -= size;
        let mut bytes = Vec::new();
        let shown = match database.write_attachment(entry.id, &mut bytes) {
            Ok(()) => format!(
                "<img src=\"data:{media};base64,{}\" alt=\"{}\">",
                STANDARD.encode(bytes),
                escaped(&entry.text)
            ),
            Err(error) => text("p class=\"bad\"", &error.to_string()),
        };
        html += &element("figure", &(shown + &text("figcaption", &entry.text)));
    }
    html
}
