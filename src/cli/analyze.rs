//! The grammar of `analyze`.

use clap::Subcommand;
use experiments::Span;
use physics::Quantity;

use super::Source;

#[derive(Subcommand)]
pub(crate) enum Analysis {
    /// Count slugs, with their frequency and durations
    Slugs {
        #[command(flatten)]
        source: Source,
        /// Count every rise and fall of this size, such as "2 kPa", in place of finding the two levels
        #[arg(long, value_name = "SIZE", value_parser = size)]
        min_height: Option<Quantity>,
    },
    /// Mean, spread and shape of each channel
    Stats(Source),
    /// Welch density, third-octave bands, peaks and clipping
    Spectrum {
        #[command(flatten)]
        source: Source,
        /// Samples in a segment [default: 4096, or fewer for a short record]
        #[arg(long, value_name = "N")]
        segment: Option<usize>,
        /// Give each level's change from this recorded window, or these seconds
        #[arg(long, value_name = "FROM..TO")]
        baseline: Option<Span>,
    },
    /// Check for leaks against a leak-free baseline
    Leak {
        #[command(flatten)]
        source: Source,
        /// Seconds known to be leak-free, or a recorded window [default for a run: baseline]
        #[arg(long, value_name = "FROM..TO")]
        baseline: Option<Span>,
        /// The method [default: gradient]
        #[arg(long)]
        method: Option<String>,
    },
}

pub(super) fn size(text: &str) -> Result<Quantity, String> {
    let quantity: Quantity = text.parse().map_err(|error: physics::UnitError| error.to_string())?;
    if quantity.value > 0.0 { Ok(quantity) } else { Err("give a size above zero".to_owned()) }
}
