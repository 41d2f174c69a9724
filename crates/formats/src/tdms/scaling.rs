//! The scales that turn a DAQmx converter's codes into values.

use super::Properties;

const MOST_SCALES: usize = 64;
const MOST_TERMS: f64 = 1000.0;

/// Applies the last scale, and first those that it takes its input from. `Err` names one that is not supported.
pub(super) fn apply(values: &mut [f64], properties: &Properties<'_>) -> Result<(), String> {
    if properties.text("NI_Scaling_Status") == Some("scaled") {
        return Ok(());
    }
    let kind = |scale: usize| properties.text(&format!("NI_Scale[{scale}]_Scale_Type"));
    let stated = properties
        .number("NI_Number_Of_Scales")
        .map(|count| (count as usize).checked_sub(1));
    let mut next = stated.unwrap_or_else(|| (0..MOST_SCALES).rfind(|scale| kind(*scale).is_some()));
    let mut chain = Vec::new();
    // A scale of no kind is the raw data itself.
    while let Some((scale, kind)) = next.and_then(|scale| Some((scale, kind(scale)?))) {
        if chain.len() == MOST_SCALES {
            return Err("circular".to_owned());
        }
        let prefix = format!("NI_Scale[{scale}]_{kind}");
        next = properties
            .number(&format!("{prefix}_Input_Source"))
            .map(|source| source as usize);
        chain.push((prefix, kind));
    }
    chain.into_iter().rev().try_for_each(|(prefix, kind)| {
        scale(values, kind, &prefix, properties).ok_or(kind.to_owned())
    })
}

fn scale(values: &mut [f64], kind: &str, prefix: &str, properties: &Properties<'_>) -> Option<()> {
    let number = |name: &str| properties.number(&format!("{prefix}_{name}"));
    let list = |name: &str| {
        let count = number(&format!("{name}_Size"))
            .unwrap_or(4.0)
            .min(MOST_TERMS) as usize;
        (0..count)
            .map(|index| number(&format!("{name}[{index}]")))
            .collect::<Option<Vec<f64>>>()
    };
    let terms = match kind {
        "Linear" => vec![number("Y_Intercept")?, number("Slope")?],
        "Polynomial" => list("Coefficients")?,
        "AdvancedAPI" => return Some(()),
        _ => return None,
    };
    for value in values.iter_mut() {
        *value = terms
            .iter()
            .rev()
            .fold(0.0, |sum, term| sum * *value + term);
    }
    Some(())
}
