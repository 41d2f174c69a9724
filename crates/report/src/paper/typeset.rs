//! A paper's table as HTML, Markdown and LaTeX. Whatever a person wrote stays text in each.

use figures::{MADE_BY, Script, escaped, scripts};

use super::table::{PaperTable, Printed};
use super::with_unit;

fn tagged(label: &str, escape: fn(&str) -> String) -> String {
    let part = |(script, text): (Script, &str)| match script {
        Script::Plain => escape(text),
        Script::Sub => format!("<sub>{}</sub>", escape(text)),
        Script::Super => format!("<sup>{}</sup>", escape(text)),
    };
    scripts(label).into_iter().map(part).collect()
}

pub(super) fn html(table: &PaperTable) -> String {
    let Printed {
        headings,
        rows,
        notes,
    } = table.printed();
    let element = |tag: &str, text: &str| format!("<{tag}>{}</{tag}>", tagged(text, escaped));
    let head: String = headings
        .iter()
        .map(|(title, symbol)| element("th", &with_unit(title, symbol)))
        .collect();
    let row = |cells: &Vec<String>| {
        format!(
            "<tr>{}</tr>\n",
            cells
                .iter()
                .map(|cell| element("td", cell))
                .collect::<String>()
        )
    };
    format!(
        "{}<div class=\"numbers paper\"><table><thead><tr>{head}</tr></thead>\n{}</table></div>\n<p>{}</p>\n",
        table
            .caption
            .as_ref()
            .map_or(String::new(), |caption| element("p", caption)),
        rows.iter().map(row).collect::<String>(),
        element("small", &notes.join(" "))
    )
}

/// Words that stay words in Markdown.
pub fn markdown_text(text: &str) -> String {
    let escape = |letter: char| match letter {
        _ if letter.is_control() => " ".to_owned(),
        '<' => "&lt;".to_owned(),
        '\\' | '`' | '*' | '_' | '[' | ']' | '>' | '|' | '#' | '&' | '~' | '$' => {
            format!("\\{letter}")
        }
        _ => letter.into(),
    };
    text.chars().map(escape).collect()
}

pub(super) fn markdown(table: &PaperTable) -> String {
    let escape = markdown_text;
    let Printed {
        headings,
        rows,
        notes,
    } = table.printed();
    let line = |cells: &Vec<String>| {
        format!(
            "| {} |\n",
            Vec::from_iter(cells.iter().map(|cell| tagged(cell, escape))).join(" | ")
        )
    };
    format!(
        "{}{}|{}\n{}\n{}\n\n<!-- {MADE_BY} -->\n",
        table
            .caption
            .as_ref()
            .map_or(String::new(), |caption| tagged(caption, escape) + "\n\n"),
        line(
            &headings
                .iter()
                .map(|(title, symbol)| with_unit(title, symbol))
                .collect()
        ),
        "---:|".repeat(headings.len()),
        rows.iter().map(line).collect::<String>(),
        tagged(&notes.join(" "), escape)
    )
}

/// With no package, and for every engine.
fn latex_letter(letter: char) -> String {
    const GREEK: &str = "αalpha βbeta γgamma δdelta εvarepsilon ζzeta ηeta θtheta ιiota κkappa λlambda μmu µmu νnu ξxi πpi \
        ρrho σsigma τtau υupsilon φphi χchi ψpsi ωomega ΓGamma ΔDelta ΘTheta ΛLambda ΞXi ΠPi ΣSigma ΦPhi ΨPsi ΩOmega \
        ±pm ×times ·cdot ≤le ≥ge ≈approx ∞infty ∂partial ∇nabla \\backslash ~sim";
    if let Some(name) = GREEK
        .split_whitespace()
        .find_map(|entry| entry.strip_prefix(letter))
    {
        return format!("$\\{name}$");
    }
    match letter {
        '&' | '%' | '$' | '#' | '_' => format!("\\{letter}"),
        '{' | '}' => format!("$\\{letter}$"),
        '<' | '>' | '|' => format!("${letter}$"),
        '[' | ']' | '*' => format!("{{{letter}}}"),
        '^' => "\\^{}".to_owned(),
        '"' => "''".to_owned(),
        '°' => "$^\\circ$".to_owned(),
        '²' => "$^2$".to_owned(),
        '³' => "$^3$".to_owned(),
        '−' => "$-$".to_owned(),
        '–' => "--".to_owned(),
        _ if letter.is_control() => " ".to_owned(),
        _ if letter.is_ascii() || (('À'..='ÿ').contains(&letter) && !"ÐðÞþ÷".contains(letter)) => {
            letter.to_string()
        }
        // pdfLaTeX stops at a letter that its fonts lack.
        _ => format!("\\ifdefined\\Umathchar {letter}\\else ?\\fi{{}}"),
    }
}

fn latex_text(label: &str) -> String {
    let part = |(script, text): (Script, &str)| {
        let text: String = text.chars().map(latex_letter).collect();
        match script {
            Script::Plain => text,
            Script::Sub => format!("\\textsubscript{{{text}}}"),
            Script::Super => format!("\\textsuperscript{{{text}}}"),
        }
    };
    scripts(label).into_iter().map(part).collect()
}

/// A heading in short lines, so that the table stays narrow.
fn latex_heading((title, symbol): &(String, String)) -> String {
    const LONGEST: usize = 12;
    let mut lines: Vec<String> = Vec::new();
    for word in title.split(' ') {
        let fits = |line: &&mut String| line.contains('{') || line.len() + word.len() < LONGEST;
        match lines.last_mut().filter(fits) {
            Some(line) => *line += &format!(" {word}"),
            None => lines.push(word.to_owned()),
        }
    }
    lines.extend((!symbol.is_empty()).then(|| format!("({symbol})")));
    let lines = Vec::from_iter(lines.iter().map(|line| latex_text(line))).join(" \\\\ ");
    format!("\\begin{{tabular}}[b]{{@{{}}c@{{}}}}{lines}\\end{{tabular}}")
}

/// For `\input`. A table does not break across pages, so a long one is several.
pub(super) fn latex(table: &PaperTable) -> String {
    const ROWS_ON_A_PAGE: usize = 36;
    let Printed {
        headings,
        rows,
        notes,
    } = table.printed();
    let cell = |text: &String| match text.strip_prefix('-') {
        Some(rest) if rest.starts_with(|letter: char| letter.is_ascii_digit()) => {
            format!("$-${}", latex_text(rest))
        }
        _ => latex_text(text),
    };
    let line = |cells: &Vec<String>| {
        format!(
            "{} \\\\\n",
            Vec::from_iter(cells.iter().map(cell)).join(" & ")
        )
    };
    let width = |column: usize| {
        rows.iter()
            .map(|row| row[column].chars().count())
            .fold(8, usize::max)
            + 2
    };
    // So many characters of each size fit across an article's text.
    let size = match (0..headings.len()).map(width).sum::<usize>() {
        ..=78 => "small",
        79..=86 => "footnotesize",
        _ => "scriptsize",
    };
    let page = |(index, rows): (usize, &[Vec<String>])| {
        let caption = match (index, &table.caption) {
            (0, Some(caption)) => format!("\\caption{{{}}}\\smallskip\n", latex_text(caption)),
            (0, None) => String::new(),
            _ => "(continued)\\par\n".to_owned(),
        };
        format!(
            "\\begin{{table}}[htbp]\n\\centering\n{caption}\\{size}\\setlength{{\\tabcolsep}}{{3.5pt}}\\renewcommand{{\\arraystretch}}{{1.2}}\n\\makebox[\\linewidth]{{\\begin{{tabular}}{{{}}}\n\\hline\n{} \\\\\n\\hline\n{}\\hline\n\\end{{tabular}}}}\n\\par\\smallskip\n{}\n\\end{{table}}\n",
            "c".repeat(headings.len()),
            Vec::from_iter(headings.iter().map(latex_heading)).join(" & "),
            rows.iter().map(line).collect::<String>(),
            latex_text(&notes.join(" "))
        )
    };
    format!(
        "% {MADE_BY}\n{}",
        rows.chunks(ROWS_ON_A_PAGE)
            .enumerate()
            .map(page)
            .collect::<String>()
    )
}
