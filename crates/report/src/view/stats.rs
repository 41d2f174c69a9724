//! The statistics of channels and sections.

use results::stats::{Channel, Geometry, Paired, Section};
use results::{Conditions, Distribution, StatsResult, TTest};
use rig::Units;

use super::{Shown, Text, shown};

pub(super) fn details(result: &StatsResult, units: &Units) -> Text {
    // A typed value has no window of its own.
    let has_samples = result
        .channels
        .iter()
        .any(|(_, channel)| channel.described().is_some());
    let parts = [
        result.doubts.as_deref().map(super::flow::doubts),
        Some(moments(result, units)),
        result
            .conditions
            .as_ref()
            .filter(|_| has_samples)
            .map(|own| conditions(own, units)),
        Some(super::flow::of_window(result, units)),
        shapes(result),
        result
            .sections
            .as_deref()
            .and_then(|found| sections(found, units)),
        result
            .paired
            .as_ref()
            .map(|test| paired(test, result, units)),
    ];
    Text::default().with_parts(parts.into_iter().flatten())
}

fn conditions(own: &Conditions, units: &Units) -> Text {
    let with_unit = |si: &str, value: Option<f64>| {
        let unit = Shown::of(si, units);
        value.map(|value| format!("{} {unit}", unit.figures(value, 4)))
    };
    let phase = |name: &str, flow: Option<f64>, speed: Option<f64>| {
        let speed = with_unit("m/s", speed).map_or(String::new(), |speed| format!(" at {speed}"));
        Some(format!("{name} {}{speed}", with_unit("kg/s", flow)?))
    };
    let parts = [
        phase("liquid", own.liquid_mass_flow_kg_per_s, own.liquid_m_per_s),
        phase("oil", own.oil_mass_flow_kg_per_s, own.oil_m_per_s),
        phase("gas", own.gas_mass_flow_kg_per_s, own.gas_m_per_s),
        own.inclination_deg
            .map(|slope| format!("slope {} deg", shown(slope, 3))),
        own.pressure_pa.map(|pascal| {
            let unit = Shown::new(units.of_channel(
                "",
                "pressure",
                physics::Unit::si(physics::Dimension::PRESSURE),
                false,
            ))
            .of_difference();
            format!("{} {unit} absolute", unit.figures(pascal, 4))
        }),
        own.temperature_k.map(|kelvin| {
            let unit = Shown::new(units.of_channel(
                "",
                "temperature",
                physics::Unit::si(physics::Dimension::TEMPERATURE),
                false,
            ));
            format!("{} {unit}", unit.figures(kelvin, 4))
        }),
        own.leak_open
            .filter(|is_open| *is_open)
            .map(|_| "a leak valve was open".to_owned()),
        own.reason
            .as_ref()
            .map(|reason| format!("the rest is not known, because {reason}")),
    ];
    match Vec::from_iter(parts.into_iter().flatten()).join("; ") {
        known if known.is_empty() => Text::default(),
        known => super::footnote("", &format!("Conditions: {known}.")).into(),
    }
}

fn moments_row(name: &str, channel: &Channel, units: &Units) -> Vec<String> {
    const FIGURES: [usize; 7] = [6, 2, 4, 6, 3, 3, 3];
    let si = match channel {
        Channel::Described(own) => &own.unit,
        Channel::Undescribed(own) => &own.unit,
    };
    let unit = Shown::of_channel(name, si.as_deref(), units);
    let spread = |value: f64| unit.of_difference().express(value);
    let (n, values, note) = match channel {
        Channel::Described(own) => {
            let stats = &own.stats;
            let mean = unit.express(own.stats.mean);
            // A unit with another zero, such as degC, changes the rms by more than its scale.
            let rms = mean.hypot(spread(stats.std) * (1.0 - (stats.n as f64).recip()).sqrt());
            let sizes = [
                Some(mean),
                own.uncertainty.map(spread),
                Some(spread(stats.std)),
                Some(rms),
            ];
            let values = [
                &sizes[..],
                &[stats.skewness, stats.kurtosis, stats.anderson_darling],
            ]
            .concat();
            (
                Some(stats.n),
                values,
                stats.reason.as_deref().unwrap_or_default(),
            )
        }
        Channel::Undescribed(own) => {
            let sizes = [
                own.mean.map(|mean| unit.express(mean)),
                own.uncertainty.map(spread),
            ];
            (
                own.n,
                [&sizes[..], &[None; 5]].concat(),
                own.answer.as_deref().unwrap_or(&own.reason),
            )
        }
    };
    let first = [
        name.to_owned(),
        unit.to_string(),
        n.map_or("-".into(), |n| n.to_string()),
    ];
    let values = values
        .into_iter()
        .zip(FIGURES)
        .map(|(value, count)| shown(value, count));
    first
        .into_iter()
        .chain(values)
        .chain([note.to_owned()])
        .collect()
}

fn moments(result: &StatsResult, units: &Units) -> Text {
    let slope = Shown::of("Pa/m", units);
    let headings = [
        "channel",
        "unit",
        "n",
        "mean",
        "±",
        "std",
        "rms",
        "skewness",
        "kurtosis",
        "Anderson-Darling",
        "note",
    ];
    let described = || {
        result
            .channels
            .iter()
            .filter_map(|(name, channel)| Some((name.as_str(), channel.described()?)))
    };
    let is_section = |name: &str| {
        result
            .sections
            .iter()
            .flatten()
            .any(|section| section.name == name)
    };
    let gradients = described()
        .filter(|(name, _)| !is_section(name))
        .filter_map(|(name, own)| {
            let gradient = slope.figures(own.gradient_pa_per_m?, 4);
            let uncertainty = slope.figures(own.gradient_uncertainty_pa_per_m, 2);
            Some(format!(
                "Gradient of {name}: {gradient} ± {uncertainty} {slope}.\n"
            ))
        });
    let bare: Vec<&str> = described()
        .filter(|(_, own)| own.includes_calibration == Some(false))
        .map(|(name, _)| name)
        .collect();
    let caveat = if bare.is_empty() {
        String::new()
    } else {
        format!(
            " With no calibration stated, it leaves out the sensors' own error for {}.",
            bare.join(", ")
        )
    };
    Text::table(
        &headings,
        result
            .channels
            .iter()
            .map(|(name, channel)| moments_row(name, channel, units)),
    ) + gradients.collect::<String>()
        + format!("± is the mean's expanded uncertainty (95 %).{caveat}\n")
}

fn probability(p: Option<f64>) -> String {
    if p.is_some_and(|p| p < 1e-3) {
        "< 0.001".to_owned()
    } else {
        shown(p, 2)
    }
}

fn shapes(result: &StatsResult) -> Option<Text> {
    let row = |(name, channel): &(String, Channel)| {
        let Distribution {
            histogram,
            normality,
            mixture,
            ..
        } = channel.described()?.distribution.as_ref()?;
        let answer = |yes: bool| if yes { "yes" } else { "no" }.to_owned();
        let groups = histogram
            .counts
            .chunks(histogram.counts.len().div_ceil(24).max(1));
        let bars: Vec<f64> = groups
            .map(|bins| bins.iter().map(|count| *count as f64).sum::<f64>() / bins.len() as f64)
            .collect();
        let tallest = bars.iter().copied().fold(1.0, f64::max);
        Some(vec![
            name.clone(),
            probability(normality.anderson_darling.p),
            probability(normality.lilliefors.p),
            mixture.components.len().to_string(),
            answer(mixture.behboodian_unimodal),
            mixture.modes.len().to_string(),
            answer(mixture.bimodal),
            bars.iter()
                .filter_map(|bar| {
                    " ▁▂▃▄▅▆▇█"
                        .chars()
                        .nth((8.0 * bar / tallest).ceil() as usize)
                })
                .collect(),
        ])
    };
    let headings = [
        "channel",
        "Anderson-Darling p",
        "Lilliefors p",
        "components",
        "one mode by Behboodian",
        "modes",
        "bimodal",
        "histogram",
    ];
    let rows: Vec<Vec<String>> = result.channels.iter().filter_map(row).collect();
    let note = "The p-values and \"bimodal\" allow for autocorrelation; a dash means too few independent samples.\n";
    (!rows.is_empty()).then(|| Text::table(&headings, rows) + note)
}

fn sections(sections: &[Section], units: &Units) -> Option<Text> {
    let [length, drop, slope] = ["m", "Pa", "Pa/m"].map(|si| Shown::of(si, units));
    let row = |section: &Section| {
        let gradient = section.gradient_pa_per_m;
        let uncertainty = section.gradient_uncertainty_pa_per_m;
        vec![
            section.name.clone(),
            length.figures(section.length_m, 4),
            drop.figures(section.mean_drop_pa, 4),
            drop.figures(section.rms_drop_pa, 4),
            format!(
                "{} ± {}",
                slope.figures(gradient, 4),
                slope.figures(uncertainty, 2)
            ),
            slope.figures(section.rms_gradient_pa_per_m, 4),
        ]
    };
    let headings = [
        "section".to_owned(),
        length.heading("length"),
        drop.heading("mean drop"),
        drop.heading("rms drop"),
        slope.heading("gradient"),
        slope.heading("rms gradient"),
    ];
    let parts = |section: &Section| {
        let Geometry {
            rise_m,
            static_drop_pa,
            friction_gradient_pa_per_m,
            reason,
        } = section.geometry.as_ref()?;
        Some(vec![
            section.name.clone(),
            length.figures(*rise_m, 4),
            drop.figures(*static_drop_pa, 4),
            slope.figures(*friction_gradient_pa_per_m, 4),
            reason.clone().unwrap_or_default(),
        ])
    };
    let parts = Text::table(
        &[
            "section",
            &length.heading("rise"),
            &drop.heading("static drop"),
            &slope.heading("friction alone"),
            "note",
        ],
        sections.iter().filter_map(parts),
    );
    (!sections.is_empty())
        .then(|| Text::table(&headings, sections.iter().map(row)).with_parts([parts]))
}

fn paired(
    Paired {
        test,
        channel,
        with,
    }: &Paired,
    result: &StatsResult,
    units: &Units,
) -> Text {
    let si = result
        .channels
        .iter()
        .find(|(name, _)| name == channel)
        .and_then(|(_, own)| own.described()?.unit.as_deref());
    let unit = Shown::of_channel(channel, si, units).of_difference();
    let row = |(test, name): (&TTest, &str)| {
        let [low, high] = test.interval.map(|end| unit.figures(end, 4));
        vec![
            name.to_owned(),
            shown(test.t, 4),
            format!("{:.0}", test.degrees_of_freedom),
            probability(test.p),
            format!("{low} to {high}"),
        ]
    };
    let tests = [
        (
            &test.allowing_for_autocorrelation,
            "allowing for autocorrelation",
        ),
        (&test.if_independent, "if the pairs were independent"),
    ];
    Text::from(format!(
        "{channel} less {with} is {} on average, over {} pairs.\n",
        format!("{} {unit}", unit.figures(test.mean_difference, 4)).trim_end(),
        test.n
    )) + Text::table(
        &[
            "paired t-test",
            "t",
            "degrees of freedom",
            "p",
            "95 % interval",
        ],
        tests.map(row),
    )
}
