//! What follows a change to stored runs: the results that rest on them, and the reports beside the database.

use std::collections::BTreeSet;

use evaluation::{Renewed, bring_up_to_date};
use store::Editor;

use crate::document::{at_end, file_of};
use crate::{Report, ReportError};

/// Works out what is out of date, and writes again each report that flowloop wrote for these campaigns or for those
/// results. Gives the results that have changed, and why any report could not be written. `fixed` is the rig of a
/// correction.
pub fn follow_change(
    editor: &Editor,
    campaigns: &[i64],
    fixed: Option<&rig::Rig>,
) -> Result<(Vec<Renewed>, Vec<String>), ReportError> {
    let renewed = bring_up_to_date(editor, fixed)?;
    let mut campaigns = BTreeSet::from_iter(campaigns.iter().copied());
    for own in &renewed {
        campaigns.insert(editor.run_without_results(own.run)?.campaign);
    }
    let mut done = BTreeSet::new();
    let mut warnings = Vec::new();
    for campaign in campaigns {
        let file = file_of(editor, campaign)?;
        if Report::wrote(&file)
            && done.insert(file.clone())
            && let Err(error) = at_end(editor.path(), campaign)
        {
            warnings.push(format!(
                "{} is out of date, and could not be written again: {error}",
                file.display()
            ));
        }
    }
    Ok((renewed, warnings))
}
