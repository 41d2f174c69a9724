//! Files as one process read them, for another process that must see the same though they may have changed since.

use std::cell::RefCell;
use std::path::{Path, PathBuf};

thread_local! {
    static TEXTS: RefCell<Vec<(PathBuf, String)>> = const { RefCell::new(Vec::new()) };
}

/// While `read` works, a [`Document`](crate::Document) that is loaded from one of these paths has the text given here.
pub fn with_texts<T>(texts: &[(PathBuf, String)], read: impl FnOnce() -> T) -> T {
    let before = TEXTS.replace(texts.to_vec());
    let outcome = read();
    TEXTS.set(before);
    outcome
}

pub(crate) fn given_text(path: &Path) -> Option<String> {
    TEXTS.with_borrow(|texts| {
        texts
            .iter()
            .find(|(known, _)| known == path)
            .map(|(_, text)| text.clone())
    })
}
