//! The grammar of `table` and `plot`.

use std::path::PathBuf;

use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use physics::{Dimension, Quantity};
use plan::paper::WIDTHS;
use report::paper::TableFormat;
use strum::VariantArray;

#[derive(Args)]
pub(crate) struct Rows {
    /// The runs [default: those of the latest campaign]
    #[arg(value_name = "RUN")]
    pub(crate) runs: Vec<i64>,
    /// Every run of the campaign that this run is in
    #[arg(long, value_name = "RUN")]
    pub(crate) campaign_of: Vec<i64>,
    /// Only those that meet a condition, such as "doubts == 0"
    #[arg(long = "where", value_name = "CONDITION")]
    pub(crate) condition: Option<String>,
    /// What to call a parameter or a result, such as "gas=v_{sg}"
    #[arg(long, value_name = "NAME=TEXT", value_parser = super::named_value)]
    pub(crate) label: Vec<(String, String)>,
    /// Replace the file even if flowloop did not write it
    #[arg(long)]
    pub(crate) force: bool,
}

#[derive(Args)]
pub(crate) struct Table {
    /// The results, such as "P1.mean [psi],slugs.frequency" [default: the plan's, or else the main ones]
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    pub(crate) columns: Vec<String>,
    /// [default: by the ending of --out, or else text for the terminal]
    #[arg(long, value_parser = table_format())]
    pub(crate) format: Option<TableFormat>,
    #[arg(long, value_name = "TEXT")]
    pub(crate) caption: Option<String>,
    /// [default: standard output, or table.xlsx or table.docx]
    #[arg(long, value_name = "FILE")]
    pub(crate) out: Option<PathBuf>,
    #[command(flatten)]
    pub(crate) rows: Rows,
}

#[derive(Args)]
pub(crate) struct Plot {
    /// A parameter or a result, such as flow.gas_velocity
    #[arg(long, value_name = "NAME", requires = "y", required_unless_present_any = ["map", "figure"])]
    pub(crate) x: Option<String>,
    /// One result, or several of one kind, such as "flow.gradient [kPa/m]"
    #[arg(long, value_name = "NAMES", value_delimiter = ',', requires = "x")]
    pub(crate) y: Vec<String>,
    /// Draw the flow-pattern map, with the observed patterns
    #[arg(long, conflicts_with_all = ["x", "figure", "curve"])]
    pub(crate) map: bool,
    /// Draw the plan's figure of this name
    #[arg(long, value_name = "NAME", conflicts_with = "x")]
    pub(crate) figure: Option<String>,
    /// The correlations to draw, such as colebrook
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    pub(crate) curve: Vec<String>,
    /// Make the x axis logarithmic
    #[arg(long)]
    pub(crate) log_x: bool,
    /// Make the y axis logarithmic
    #[arg(long)]
    pub(crate) log_y: bool,
    /// The x axis's label, to which the unit is added
    #[arg(long, value_name = "TEXT")]
    pub(crate) x_label: Option<String>,
    /// The y axis's label, to which the unit is added
    #[arg(long, value_name = "TEXT")]
    pub(crate) y_label: Option<String>,
    /// Its printed width [default: 90 mm]
    #[arg(long, value_name = "LENGTH", value_parser = width)]
    pub(crate) width: Option<f64>,
    /// An .svg, .pdf or .png file
    #[arg(long, value_name = "FILE")]
    pub(crate) out: PathBuf,
    #[command(flatten)]
    pub(crate) rows: Rows,
}

fn table_format() -> impl TypedValueParser<Value = TableFormat> {
    PossibleValuesParser::new(TableFormat::VARIANTS.iter().map(<&str>::from))
        .try_map(|name| name.parse::<TableFormat>())
}

fn width(text: &str) -> Result<f64, String> {
    let length = text
        .parse::<Quantity>()
        .ok()
        .filter(|own| own.unit.dimension() == Dimension::LENGTH);
    let width = length
        .map(|own| own.si())
        .filter(|width| WIDTHS.contains(width));
    width.ok_or("give a length from 60 mm to 300 mm".to_owned())
}
