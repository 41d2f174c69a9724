//! Subscripts and superscripts in a label, which are written as in `v_{sg}` and `D^{2}`. All else stays as it is.

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Script {
    Plain,
    Sub,
    Super,
}

pub fn scripts(label: &str) -> Vec<(Script, &str)> {
    let mut parts = Vec::new();
    let mut rest = label;
    while let Some(start) = [rest.find("_{"), rest.find("^{")]
        .into_iter()
        .flatten()
        .min()
        && let Some((inside, after)) = rest[start + 2..].split_once('}')
    {
        let script = if rest[start..].starts_with('_') {
            Script::Sub
        } else {
            Script::Super
        };
        parts.extend([(Script::Plain, &rest[..start]), (script, inside)]);
        rest = after;
    }
    parts.push((Script::Plain, rest));
    parts.retain(|(_, text)| !text.is_empty());
    parts
}

#[cfg(test)]
mod tests {
    use super::Script::*;
    use super::*;

    #[test]
    fn only_a_closed_brace_makes_a_script() {
        assert_eq!(
            scripts("v_{sg}^{2} of a_b_{"),
            [
                (Plain, "v"),
                (Sub, "sg"),
                (Super, "2"),
                (Plain, " of a_b_{")
            ]
        );
    }
}
