//! The few figures of a result that go in a table of runs, or that runs are chosen by. This is the only list of them.

use serde_json::{Value, json};

use crate::Brief;
use crate::brief::{LeakBrief, SlugBrief, SpectrumBrief};
use crate::leak::Leak;
use crate::subject::next_name;

pub struct Headline {
    /// Of the analysis.
    pub kind: &'static str,
    /// Its column in a table of runs, after the kind and a dot. One with no column is only for choosing runs.
    pub column: Option<&'static str>,
    /// Its name in `--where` and `--sort`, where a value carries its unit.
    pub term: Option<&'static str>,
    /// Its heading in a paper's table, if it has a term.
    pub title: &'static str,
    /// SI, or dB. It is "1" for a share, and empty for a count or for words.
    pub unit: &'static str,
    pub meaning: &'static str,
    /// The column of the figure whose 95 % interval this is an end of.
    pub end_of: Option<&'static str>,
    value: fn(&Brief) -> Option<Value>,
}

impl Headline {
    const fn new(
        kind: &'static str,
        unit: &'static str,
        meaning: &'static str,
        value: fn(&Brief) -> Option<Value>,
    ) -> Self {
        Self {
            kind,
            column: None,
            term: None,
            title: "",
            unit,
            meaning,
            end_of: None,
            value,
        }
    }

    const fn column(mut self, column: &'static str) -> Self {
        self.column = Some(column);
        self
    }

    const fn term(mut self, term: &'static str, title: &'static str) -> Self {
        self.title = title;
        self.term = Some(term);
        self
    }

    const fn end_of(mut self, column: &'static str) -> Self {
        self.end_of = Some(column);
        self
    }

    /// Null if the analysis has failed, or cannot say.
    pub fn value(&self, brief: &Brief) -> Value {
        (self.value)(brief).unwrap_or_default()
    }

    /// Those that have a name for choosing runs, each with that.
    pub fn terms() -> impl Iterator<Item = (&'static str, &'static Self)> + Clone {
        HEADLINES
            .iter()
            .filter_map(|headline| Some((headline.term?, headline)))
    }

    pub fn named(term: &str) -> Option<&'static Self> {
        HEADLINES
            .iter()
            .find(|headline| headline.term == Some(term))
    }

    pub fn of_kind(kind: &str) -> impl Iterator<Item = &'static Self> {
        HEADLINES
            .iter()
            .filter(move |headline| headline.kind == kind)
    }
}

/// What a run's current results are called.
pub fn result_names(briefs: &[Brief]) -> Vec<String> {
    let name = |(index, brief): (usize, &Brief)| {
        next_name(
            brief.kind(),
            briefs[..index]
                .iter()
                .filter(|other| other.kind() == brief.kind())
                .count(),
        )
    };
    briefs.iter().enumerate().map(name).collect()
}

fn slugs(brief: &Brief) -> Option<&SlugBrief> {
    if let Brief::Slugs(slugs) = brief {
        Some(slugs)
    } else {
        None
    }
}

fn spectrum(brief: &Brief) -> Option<&SpectrumBrief> {
    if let Brief::Spectrum(spectrum) = brief {
        Some(spectrum)
    } else {
        None
    }
}

fn check(brief: &Brief) -> Option<&LeakBrief> {
    if let Brief::Leak(check) = brief {
        Some(check)
    } else {
        None
    }
}

fn first_leak(brief: &Brief) -> Option<&Leak> {
    check(brief)?.leaks.as_ref()?.first()
}

fn search(brief: &Brief) -> Option<&crate::SearchResult> {
    if let Brief::Search(search) = brief {
        Some(search)
    } else {
        None
    }
}

static HEADLINES: &[Headline] = &[
    Headline::new(
        "slugs",
        "",
        "The number of slugs; empty if they could not be counted",
        |of| Some(slugs(of)?.count?.into()),
    )
    .column("count")
    .term("slugs.count", "Slugs"),
    Headline::new("slugs", "Hz", "Slugs a second", |of| {
        Some(slugs(of)?.frequency_hz?.into())
    })
    .column("frequency_hz")
    .term("slugs.frequency", "Slug frequency"),
    Headline::new(
        "slugs",
        "Hz",
        "The uncertainty of the slugs' frequency",
        |of| Some(slugs(of)?.uncertainty_hz?.into()),
    )
    .column("frequency_uncertainty_hz"),
    Headline::new(
        "slugs",
        "m/s",
        "The slugs' velocity between two taps or probes",
        |of| Some(slugs(of)?.velocity_m_per_s?.into()),
    )
    .column("velocity_m_per_s")
    .term("slugs.velocity", "Slug velocity"),
    Headline::new("slugs", "m", "The slugs' median length", |of| {
        Some(slugs(of)?.length_m?.into())
    })
    .column("length_m")
    .term("slugs.length", "Slug length"),
    Headline::new("slugs", "m", "The bubbles' median length", |of| {
        Some(slugs(of)?.bubble_length_m?.into())
    })
    .term("slugs.bubble_length", "Bubble length"),
    Headline::new(
        "slugs",
        "",
        "The low end of the count's 95 % interval",
        |of| Some(slugs(of)?.count_range?[0].into()),
    )
    .column("count_low")
    .end_of("count"),
    Headline::new(
        "slugs",
        "",
        "The high end of the count's 95 % interval",
        |of| Some(slugs(of)?.count_range?[1].into()),
    )
    .column("count_high")
    .end_of("count"),
    Headline::new("slugs", "", "Why there are no slugs, or no count", |of| {
        Some(slugs(of)?.reason.clone()?.into())
    })
    .column("reason"),
    Headline::new(
        "spectrum",
        "dB",
        "The level over all frequencies; results.csv gives its reference",
        |of| Some(spectrum(of)?.overall_db.into()),
    )
    .column("overall_db")
    .term("spectrum.overall_db", "Overall level"),
    Headline::new(
        "spectrum",
        "dB",
        "The level's change from the baseline",
        |of| Some(spectrum(of)?.change_db?.into()),
    )
    .term("spectrum.change_db", "Change of level"),
    Headline::new("leak", "", "What the leak check found", |of| {
        Some(json!(check(of)?.verdict()))
    })
    .column("verdict"),
    Headline::new("leak", "", "Whether a leak was found", |of| {
        Some((!check(of)?.leaks.as_ref()?.is_empty()).into())
    })
    .term("leak.detected", "Leak found"),
    Headline::new("leak", "s", "When the first leak began", |of| {
        Some(first_leak(of)?.start_s.into())
    })
    .column("start_s"),
    Headline::new(
        "leak",
        "m",
        "The first leak's distance from the inlet",
        |of| Some(first_leak(of)?.position_m?.into()),
    )
    .column("position_m")
    .term("leak.position", "Leak position"),
    Headline::new(
        "leak",
        "m",
        "The low end of the position's 95 % interval",
        |of| Some(first_leak(of)?.interval_m?.low.into()),
    )
    .column("position_low_m")
    .end_of("position_m"),
    Headline::new(
        "leak",
        "m",
        "The high end of the position's 95 % interval",
        |of| Some(first_leak(of)?.interval_m?.high.into()),
    )
    .column("position_high_m")
    .end_of("position_m"),
    Headline::new(
        "leak",
        "1",
        "The first leak's share of the leak-free flow",
        |of| Some(first_leak(of)?.flow_fraction?.into()),
    )
    .column("flow_fraction")
    .term("leak.size", "Leak size"),
    Headline::new(
        "leak",
        "m",
        "The position's distance from the leak valve",
        |of| Some(check(of)?.position_error_m?.into()),
    )
    .term("leak.position_error", "Error of position"),
    Headline::new("leak", "", "Why the leak check cannot tell", |of| {
        Some(check(of)?.reason.clone()?.into())
    })
    .column("reason"),
    Headline::new("stats", "m/s", "The liquid's superficial velocity", |of| {
        Some(of.flow()?.state.liquid_m_per_s.into())
    })
    .term("flow.liquid_velocity", "Superficial liquid velocity"),
    Headline::new("stats", "m/s", "The gas's superficial velocity", |of| {
        Some(of.flow()?.state.gas_m_per_s.into())
    })
    .term("flow.gas_velocity", "Superficial gas velocity"),
    Headline::new(
        "stats",
        "m/s",
        "The sum of the superficial velocities",
        |of| {
            Some(
                of.flow()
                    .map(|flow| flow.state.liquid_m_per_s + flow.state.gas_m_per_s)?
                    .into(),
            )
        },
    )
    .term("flow.mixture_velocity", "Mixture velocity"),
    Headline::new("stats", "deg", "The pipe's slope", |of| {
        Some(of.flow()?.state.inclination_deg.into())
    })
    .term("flow.slope", "Inclination"),
    Headline::new(
        "stats",
        "",
        "The Reynolds number of the liquid alone",
        |of| Some(of.flow()?.reynolds.into()),
    )
    .term("flow.reynolds", "Reynolds number"),
    Headline::new(
        "stats",
        "Pa/m",
        "The pressure gradient with its static part",
        |of| Some(of.flow()?.gradient.as_ref()?.value.into()),
    )
    .term("flow.gradient", "Pressure gradient"),
    Headline::new("stats", "", "Darcy's friction factor", |of| {
        Some(of.flow()?.friction_factor.as_ref()?.value.into())
    })
    .term("flow.friction_factor", "Friction factor"),
    Headline::new("stats", "", "The liquid's share of the pipe", |of| {
        Some(of.flow()?.holdup.as_ref()?.value.into())
    })
    .term("flow.holdup", "Liquid holdup"),
    Headline::new("stats", "", "The gas's share of the pipe", |of| {
        Some((1.0 - of.flow()?.holdup.as_ref()?.value).into())
    })
    .term("flow.void_fraction", "Void fraction"),
    Headline::new("stats", "", "The pattern that a person chose", |of| {
        Some(of.flow()?.observed_pattern.clone()?.into())
    })
    .term("flow.pattern", "Observed pattern"),
    Headline::new("stats", "", "The pattern that the model predicts", |of| {
        Some(of.flow()?.predicted_pattern.clone().into())
    })
    .term("flow.predicted_pattern", "Predicted pattern"),
    Headline::new("search", "", "The parameter that was searched", |of| {
        Some(search(of)?.name.clone().into())
    })
    .column("name"),
    Headline::new(
        "search",
        "",
        "Its value, in SI, where the goal is met in half of the runs",
        |of| Some(search(of)?.value?.into()),
    )
    .column("value"),
    Headline::new(
        "search",
        "",
        "The low end of the value's 95 % interval",
        |of| Some(search(of)?.interval?.low.into()),
    )
    .column("low")
    .end_of("value"),
    Headline::new(
        "search",
        "",
        "The high end of the value's 95 % interval",
        |of| Some(search(of)?.interval?.high.into()),
    )
    .column("high")
    .end_of("value"),
];

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_interval_has_two_ends_in_the_unit_of_its_figure() {
        for figure in HEADLINES {
            let ends = Headline::of_kind(figure.kind)
                .filter(|end| end.end_of.is_some() && end.end_of == figure.column);
            let units: Vec<&str> = ends.map(|end| end.unit).collect();
            assert!(
                units.is_empty() || units == [figure.unit; 2],
                "{}",
                figure.meaning
            );
        }
    }
}
