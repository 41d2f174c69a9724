//! `points = "matrix.csv"`: points from a sheet. They become a part of the plan's text, so that the stored plan is whole.

use std::path::Path;

use formats::PointRow;
use labfile::{Document, Item, Problems};
use toml_edit::{ArrayOfTables, DocumentMut, InlineTable, Table};

use crate::keys;

pub(crate) struct PointSheet {
    /// The points as TOML, each on the line that the sheet has it, so that a mistake names the sheet's row.
    pub document: Document,
    /// The plan's text with the points in place of the sheet's name.
    pub plan_text: String,
}

fn inline(row: &PointRow) -> InlineTable {
    // A line end inside a value would move the rows after it.
    let plain = |text: &String| text.replace(char::is_control, " ");
    row.values
        .iter()
        .map(|(name, value)| (plain(name), plain(value)))
        .collect()
}

impl PointSheet {
    pub(crate) fn read(item: Item<'_>, plan: &Document) -> Option<Self> {
        let mut table = item.is_table().then(|| item.table()).flatten();
        let sheet = table
            .as_mut()
            .and_then(|table| table.read(keys::sheet::SHEET)?.text());
        let file = table
            .as_mut()
            .map_or(Some(item), |table| table.read(keys::sheet::FILE))?;
        let path = file.path()?;
        let rows = formats::read_points(&path, sheet)
            .map_err(|problem| plan.report(problem))
            .ok()?;
        let mut text = "point = [".to_owned();
        let mut line = 1;
        for row in &rows {
            text += &format!(
                "{}{},",
                "\n".repeat(row.line.saturating_sub(line)),
                inline(row)
            );
            line = row.line;
        }
        let document = Document::parse(&path, text + "\n]")
            .map_err(|problems| plan.absorb(problems))
            .ok()?;

        let mut whole: DocumentMut = plan.source().text.parse().ok()?;
        let mut points: ArrayOfTables = rows.iter().map(|row| inline(row).into_table()).collect();
        let origin = format!(
            "\n# These points are from {}.\n",
            file.text()?.replace(char::is_control, " ")
        );
        points
            .iter_mut()
            .take(1)
            .for_each(|first: &mut Table| first.decor_mut().set_prefix(&origin));
        whole.remove(keys::plan::POINTS.name);
        whole.insert(keys::plan::POINT.name, points.into());
        Some(Self {
            document,
            plan_text: whole.to_string(),
        })
    }
}

/// A plan file's text, with the points of its sheet if it names one.
pub fn plan_text(path: &Path) -> Result<String, Problems> {
    let document = Document::load(path)?;
    let mut root = document.root();
    let named = root
        .read(keys::plan::POINTS)
        .filter(|_| !root.has(keys::plan::POINT.name));
    let text = named.map_or(Some(document.source().text.clone()), |item| {
        Some(PointSheet::read(item, &document)?.plan_text)
    });
    root.rest();
    drop(root);
    document.finish(text)
}
