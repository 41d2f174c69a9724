//! Reads the text files that people write, and says where and why one is wrong.
//!
//! A [`Document`] is a parsed TOML file. Its [`Table`]s and [`Item`]s give typed values; one that
//! cannot be given is `None` and leaves a [`Problem`] behind, so a single pass finds every mistake.

mod document;
mod item;
pub mod keys;
mod paths;
mod problem;
mod replace;
pub mod secrets;
mod table;
mod text;
mod texts;

pub use document::{Document, Source};
pub use item::Item;
pub use paths::{as_argument, full_path};
pub use problem::{Place, Problem, Problems, shorten, suggest};
pub use replace::{pass_on_access, replace_bytes, replace_file};
pub use table::Table;
pub use text::{Decoder, ReadError, one_line, printable, read_bytes, read_text};
pub use texts::with_texts;
