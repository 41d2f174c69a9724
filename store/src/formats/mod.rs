//! Other programs' files, which come in by `import` and go out by `export`.

mod digest;
pub(crate) mod export;
pub(crate) mod import;
