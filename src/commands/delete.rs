//! `delete`: removing runs, or only their sound.

use std::path::Path;

use report::view::plural;
use serde_json::json;
use store::Database;

use super::changes::{Followed, campaigns_of, editor};
use super::stored;
use crate::failure::Failure;
use crate::output::{Output, ask, say, warn};

pub(crate) fn delete(
    ids: &[i64],
    only_sound: bool,
    is_confirmed: bool,
    path: &Path,
    output: Output,
) -> Result<(), Failure> {
    let table = stored::table(&Database::open(path)?, ids)?;
    let what = format!(
        "{}{}",
        if only_sound { "the sound of " } else { "" },
        plural(ids.len(), "run")
    );
    if !is_confirmed {
        say(table);
        if ask(&format!("Delete {what}? This cannot be undone.")) != Some(true) {
            return Err(Failure::Usage(format!(
                "nothing was deleted; to delete {what} with no question, add --yes"
            )));
        }
    }
    let size = || path.metadata().map_or(0, |file| file.len());
    let before = size();
    let campaigns = campaigns_of(&Database::open(path)?, ids)?;
    if let Some(error) = store::delete_runs(path, ids, only_sound, server::user_name().as_deref())?
    {
        warn(format!(
            "the file could not be made smaller, and later runs will use its free room: {error}"
        ));
    }
    let freed = before.saturating_sub(size());
    let document = json!({ "deleted": ids, "only_sound": only_sound, "freed_bytes": freed });
    let text = format!(
        "Deleted {what}. The database is {:.1} MB smaller.",
        freed as f64 / 1e6
    );
    Followed::of(&editor(path)?, &campaigns)?.tell(document, &text, output)
}
