//! A paper's table as a Word document, with the three rules that journals use.

use std::io::{self, Cursor, Write};

use figures::{MADE_BY, Script, escaped, scripts};
use zip::write::SimpleFileOptions;

use super::table::{PaperTable, Printed};
use super::with_unit;

const XML: &str = r#"<?xml version="1.0" encoding="UTF-8" standalone="yes"?>"#;
const TYPES: &str = r#"<Types xmlns="http://schemas.openxmlformats.org/package/2006/content-types"><Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/><Default Extension="xml" ContentType="application/xml"/><Override PartName="/word/document.xml" ContentType="application/vnd.openxmlformats-officedocument.wordprocessingml.document.main+xml"/></Types>"#;
const RELATIONS: &str = r#"<Relationships xmlns="http://schemas.openxmlformats.org/package/2006/relationships"><Relationship Id="rId1" Type="http://schemas.openxmlformats.org/officeDocument/2006/relationships/officeDocument" Target="word/document.xml"/></Relationships>"#;
/// In twentieths of a point: an A4 page within its margins.
const TEXT_WIDTH: usize = 9600;

fn paragraph(words: &str, alignment: &str) -> String {
    let run = |(script, text): (Script, &str)| {
        let place = match script {
            Script::Plain => "baseline",
            Script::Sub => "subscript",
            Script::Super => "superscript",
        };
        format!(
            r#"<w:r><w:rPr><w:sz w:val="18"/><w:vertAlign w:val="{place}"/></w:rPr><w:t xml:space="preserve">{}</w:t></w:r>"#,
            escaped(text)
        )
    };
    let runs: String = scripts(words).into_iter().map(run).collect();
    format!(
        r#"<w:p><w:pPr><w:spacing w:before="30" w:after="30"/><w:jc w:val="{alignment}"/></w:pPr>{runs}</w:p>"#
    )
}

fn rule(side: &str) -> String {
    format!(r#"<w:{side} w:val="single" w:sz="6" w:space="0" w:color="000000"/>"#)
}

fn document(table: &PaperTable) -> String {
    let Printed {
        headings,
        rows,
        notes,
    } = table.printed();
    let letters = |column: usize| {
        let words = headings[column]
            .0
            .split(' ')
            .chain(rows.iter().map(|row| row[column].as_str()));
        words.map(|text| text.chars().count()).fold(4, usize::max) + 2
    };
    let all: usize = (0..headings.len()).map(letters).sum();
    let grid = (0..headings.len()).map(|column| {
        format!(
            r#"<w:gridCol w:w="{}"/>"#,
            TEXT_WIDTH * letters(column) / all
        )
    });
    let heading = |(title, symbol): &(String, String)| {
        let text = paragraph(&with_unit(title, symbol), "center");
        format!(
            r#"<w:tc><w:tcPr><w:tcBorders>{}</w:tcBorders><w:vAlign w:val="bottom"/></w:tcPr>{text}</w:tc>"#,
            rule("bottom")
        )
    };
    let row = |cells: &Vec<String>| {
        let cells = cells
            .iter()
            .map(|cell| format!("<w:tc>{}</w:tc>", paragraph(cell, "center")));
        format!("<w:tr>{}</w:tr>", cells.collect::<String>())
    };
    format!(
        r#"<w:document xmlns:w="http://schemas.openxmlformats.org/wordprocessingml/2006/main"><w:body>{}<w:tbl><w:tblPr><w:tblW w:w="5000" w:type="pct"/><w:tblBorders>{}{}</w:tblBorders></w:tblPr><w:tblGrid>{}</w:tblGrid><w:tr><w:trPr><w:tblHeader/></w:trPr>{}</w:tr>{}</w:tbl>{}<w:sectPr><w:pgSz w:w="11906" w:h="16838"/><w:pgMar w:top="1153" w:right="1153" w:bottom="1153" w:left="1153" w:header="0" w:footer="0" w:gutter="0"/></w:sectPr></w:body></w:document>"#,
        table
            .caption
            .as_ref()
            .map_or(String::new(), |caption| paragraph(caption, "left")),
        rule("top"),
        rule("bottom"),
        grid.collect::<String>(),
        headings.iter().map(heading).collect::<String>(),
        rows.iter().map(row).collect::<String>(),
        paragraph(&notes.join(" "), "left")
    )
}

pub(super) fn of(table: &PaperTable) -> io::Result<Vec<u8>> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, xml) in [
        ("[Content_Types].xml", TYPES),
        ("_rels/.rels", RELATIONS),
        ("word/document.xml", &document(table)),
    ] {
        archive.start_file(name, SimpleFileOptions::default())?;
        write!(archive, "{XML}{xml}")?;
    }
    archive.set_comment(MADE_BY)?;
    Ok(archive.finish()?.into_inner())
}
