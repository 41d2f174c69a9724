//! The statistics of channels and sections.

use serde_json::Value;

use super::{columns, figures, list, number, text};

pub(super) fn details(result: &Value) -> String {
    [moments(result), shapes(result), sections(result), paired(&result["paired"])]
        .into_iter()
        .filter(|part| !part.is_empty())
        .collect::<Vec<_>>()
        .join("\n")
}

fn moments(result: &Value) -> String {
    const KEYS: [(&str, usize); 7] = [
        ("mean", 6),
        ("uncertainty", 2),
        ("std", 4),
        ("rms", 6),
        ("skewness", 3),
        ("kurtosis", 3),
        ("anderson_darling", 3),
    ];
    let row = |(name, stats): (&String, &Value)| {
        let first =
            [name.clone(), text(&stats["unit"]).to_owned(), stats["n"].as_u64().map_or("-".into(), |n| n.to_string())];
        first
            .into_iter()
            .chain(KEYS.map(|(key, count)| figures(number(&stats[key]), count)))
            .chain([text(&stats["reason"]).to_owned()])
            .collect()
    };
    let headings =
        ["channel", "unit", "n", "mean", "±", "std", "rms", "skewness", "kurtosis", "Anderson-Darling", "note"];
    let channels = || result["channels"].as_object().into_iter().flatten();
    let gradient = |(name, stats): (&String, &Value)| {
        let [gradient, uncertainty] =
            [stats["gradient_pa_per_m"].as_f64()?, number(&stats["gradient_uncertainty_pa_per_m"])];
        let listed = list(&result["sections"]).iter().any(|section| section["name"] == **name);
        (!listed).then(|| format!("Gradient of {name}: {} ± {} Pa/m.\n", figures(gradient, 4), figures(uncertainty, 2)))
    };
    let bare: Vec<&str> =
        channels().filter(|(_, stats)| stats["includes_calibration"] == false).map(|(name, _)| name.as_str()).collect();
    let caveat = if bare.is_empty() {
        String::new()
    } else {
        format!(" With no calibration stated, it leaves out the sensors' own error for {}.", bare.join(", "))
    };
    format!(
        "{}{}± is the mean's expanded uncertainty (95 %).{caveat}\n",
        columns(&headings, channels().map(row)),
        channels().filter_map(gradient).collect::<String>()
    )
}

fn probability(p: &Value) -> String {
    if number(p) < 1e-3 { "< 0.001".to_owned() } else { figures(number(p), 2) }
}

fn shapes(result: &Value) -> String {
    let channels = result["channels"].as_object().into_iter().flatten();
    let shaped: Vec<(&String, &Value)> = channels.filter(|(_, stats)| stats["mixture"].is_object()).collect();
    let row = |(name, stats): &(&String, &Value)| {
        let (mixture, answer) = (&stats["mixture"], |yes: &Value| if *yes == true { "yes" } else { "no" }.to_owned());
        let counts = list(&stats["histogram"]["counts"]);
        let bars: Vec<f64> = counts
            .chunks(counts.len().div_ceil(24).max(1))
            .map(|bins| bins.iter().map(number).sum::<f64>() / bins.len() as f64)
            .collect();
        let tallest = bars.iter().copied().fold(1.0, f64::max);
        vec![
            (*name).clone(),
            probability(&stats["normality"]["anderson_darling"]["p"]),
            probability(&stats["normality"]["lilliefors"]["p"]),
            list(&mixture["components"]).len().to_string(),
            answer(&mixture["behboodian_unimodal"]),
            list(&mixture["modes"]).len().to_string(),
            answer(&mixture["bimodal"]),
            bars.iter().filter_map(|bar| " ▁▂▃▄▅▆▇█".chars().nth((8.0 * bar / tallest).ceil() as usize)).collect(),
        ]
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
    match shaped.is_empty() {
        true => String::new(),
        false => {
            columns(&headings, shaped.iter().map(row))
                + "The p-values and \"bimodal\" allow for autocorrelation; a dash means too few independent samples.\n"
        }
    }
}

fn sections(result: &Value) -> String {
    let row = |section: &Value| {
        let shown = |key: &str, count: usize| figures(number(&section[key]), count);
        let gradient = format!("{} ± {}", shown("gradient_pa_per_m", 4), shown("gradient_uncertainty_pa_per_m", 2));
        vec![
            text(&section["name"]).to_owned(),
            shown("length_m", 4),
            shown("mean_drop_pa", 4),
            shown("rms_drop_pa", 4),
            gradient,
            shown("rms_gradient_pa_per_m", 4),
        ]
    };
    match list(&result["sections"]) {
        [] => String::new(),
        sections => columns(
            &["section", "length, m", "mean drop, Pa", "rms drop, Pa", "gradient, Pa/m", "rms gradient, Pa/m"],
            sections.iter().map(row),
        ),
    }
}

fn paired(paired: &Value) -> String {
    let row = |(key, name): (&str, &str)| {
        let test = &paired[key];
        let interval =
            format!("{} to {}", figures(number(&test["interval"][0]), 4), figures(number(&test["interval"][1]), 4));
        vec![
            name.to_owned(),
            figures(number(&test["t"]), 4),
            format!("{:.0}", number(&test["degrees_of_freedom"])),
            probability(&test["p"]),
            interval,
        ]
    };
    let tests = [
        ("allowing_for_autocorrelation", "allowing for autocorrelation"),
        ("if_independent", "if the pairs were independent"),
    ];
    paired.as_object().map_or(String::new(), |_| {
        format!(
            "{} less {} is {} on average, over {} pairs.\n{}",
            text(&paired["channel"]),
            text(&paired["with"]),
            figures(number(&paired["mean_difference"]), 4),
            paired["n"],
            columns(&["paired t-test", "t", "degrees of freedom", "p", "95 % interval"], tests.map(row))
        )
    })
}
