//! Paths as flowloop compares them, and as people read and type them.

use std::path::{Path, PathBuf};

/// With links followed if the file exists. On Windows it has no `\\?\` in front, unless it needs that.
pub fn full_path(path: &Path) -> PathBuf {
    dunce::canonicalize(path)
        .or_else(|_| std::path::absolute(path))
        .unwrap_or(path.to_owned())
}

/// For a command that a message suggests, so that it works when it is copied to a terminal.
pub fn as_argument(path: impl AsRef<Path>) -> String {
    let text = path.as_ref().display().to_string();
    let is_plain =
        |c: char| c.is_alphanumeric() || "/._-:+".contains(c) || std::path::is_separator(c);
    if text.chars().all(is_plain) {
        text
    } else if cfg!(windows) {
        format!("\"{text}\"")
    } else {
        format!("'{}'", text.replace('\'', r"'\''"))
    }
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    #[test]
    fn a_shell_reads_the_same_path_back() {
        assert_eq!(as_argument("rigs/día-1.toml"), "rigs/día-1.toml");
        for path in [
            "my lab/rig.toml",
            "it's",
            "$HOME/*",
            "a;b",
            r#"a\"b"#,
            "~",
            "rig (2).toml",
        ] {
            let script = format!("printf '[%s]' {}", as_argument(path));
            let printed = std::process::Command::new("sh")
                .args(["-c", &script])
                .output()
                .unwrap()
                .stdout;
            assert_eq!(String::from_utf8(printed).unwrap(), format!("[{path}]"));
        }
    }
}
