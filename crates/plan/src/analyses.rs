//! `[[analysis]]`: what is worked out as each run completes.

use std::collections::BTreeSet;

use labfile::{Item, suggest};
use physics::Dimension;
use rig::{ChannelId, Rig};
use serde_json::json;

use crate::request::{Reference, default_channel, leak_methods};
use crate::{Action, Kind, Pass, Point, Request, Span, Wanted, keys, sweep};

/// What the plan's runs record.
pub(crate) struct Recorded<'a> {
    points: &'a [Point],
    passes: &'a [Pass],
    windows: BTreeSet<&'a str>,
    /// False when some steps could not be read, and then window names go unchecked.
    is_known: bool,
}

impl<'a> Recorded<'a> {
    pub(crate) fn new(points: &'a [Point], passes: &'a [Pass], is_known: bool) -> Self {
        let mut windows = BTreeSet::new();
        for step in points.iter().flat_map(|point| &point.steps) {
            if let Action::Record { name, .. } = &step.action {
                windows.insert(name.as_str());
            }
        }
        Self {
            points,
            passes,
            windows,
            is_known,
        }
    }

    /// Statistics for each value that is typed after a record, which no window holds, and for each formula of it.
    pub(crate) fn typed_afterwards(&self, rig: &Rig) -> Vec<Request> {
        let steps = self.points.iter().flat_map(|point| {
            point
                .steps
                .iter()
                .skip_while(|step| !matches!(step.action, Action::Record { .. }))
        });
        let asked: BTreeSet<_> = steps
            .filter_map(|step| match step.action {
                Action::Ask {
                    wanted: Wanted::Value(channel),
                    ..
                } => Some(channel),
                _ => None,
            })
            .collect();
        // A formula may take measured channels too, and those belong to the window.
        let request = |channel: ChannelId| Request {
            channel: Some(rig[channel].name.clone()),
            from: asked.contains(&channel).then_some(0.0),
            ..Request::new(Kind::Stats)
        };
        let needs_one = |channel: &ChannelId| {
            let named = rig.layout.named_by(&rig[*channel]);
            asked.contains(channel)
                || (rig.rate(*channel).is_some()
                    && named.iter().any(|source| asked.contains(source)))
        };
        rig.ids().filter(needs_one).map(request).collect()
    }

    pub(crate) fn parameters(&self) -> Vec<&'a str> {
        let names = self
            .points
            .first()
            .into_iter()
            .flat_map(|point| point.parameters.keys());
        names.map(String::as_str).collect()
    }

    fn reference(&self, item: Item<'_>) -> Option<Reference> {
        if !item.is_table() {
            let text = item.spelling().unwrap_or_default();
            let run = text
                .trim_start_matches("run ")
                .parse()
                .ok()
                .filter(|run| *run > 0)
                .map(Reference::Run);
            let help =
                "write a run's number, or \"first\", or values such as { opening = \"0 %\" }";
            return run
                .or((text == "first").then_some(Reference::First))
                .or_else(|| item.refuse("this names no run", help));
        }
        let names = self.parameters();
        let value = |item: Item<'_>| match names.contains(&item.key()) {
            true => Some((item.key().to_owned(), sweep::single(item)?.in_si())),
            false => item.refuse_key(
                format!("the sweep has no \"{}\"", item.key()),
                suggest(item.key(), names.iter().copied()),
            ),
        };
        let reference = Reference::Like(
            item.table()?
                .rest()
                .into_iter()
                .map(value)
                .collect::<Option<_>>()?,
        );
        let mut before = BTreeSet::new();
        // A point that runs again has had its reference before.
        for point in self
            .passes
            .iter()
            .filter(|pass| pass.repeat == 1)
            .map(|pass| &self.points[pass.point])
        {
            before.insert(json!(point.parameters).to_string());
            if !before.contains(
                &reference
                    .parameters_for(&json!(point.parameters))?
                    .to_string(),
            ) {
                let help = "put these values first in the sweep, and do not shuffle it";
                return item.refuse(
                    format!(
                        "no run with these values comes before the one at {}",
                        point.label
                    ),
                    help,
                );
            }
        }
        Some(reference)
    }
}

/// One of flowloop's analyses, or one that the rig file names.
fn of_kind(item: Item<'_>, rig: &Rig) -> Option<Request> {
    if rig.is_unreadable(item.text()?) {
        return None;
    }
    let own = rig.analyses.iter().map(|own| own.name.as_str());
    let names: Vec<&str> = Kind::BUILT_IN
        .map(Kind::name)
        .into_iter()
        .chain(own)
        .collect();
    let index = item.one_of(item.key(), &names)?;
    Some(match Kind::BUILT_IN.get(index) {
        Some(kind) => Request::new(*kind),
        None => Request {
            own: Some(rig.analyses[index - Kind::BUILT_IN.len()].clone()),
            ..Request::new(Kind::Own)
        },
    })
}

pub(crate) fn read(item: Item<'_>, rig: &Rig, recorded: &Recorded<'_>) -> Option<Request> {
    let mut table = item.table()?;
    let Some(mut request) = table
        .read(keys::analysis::KIND)
        .and_then(|item| of_kind(item, rig))
    else {
        table.rest();
        return None;
    };
    let kind = request.kind;
    if kind == Kind::Own {
        return Some(request);
    }
    let windows = &recorded.windows;
    let span = |item: Item<'_>, is_own: bool| match item.text()?.parse() {
        Ok(Span::Named(name))
            if is_own && recorded.is_known && !windows.contains(name.as_str()) =>
        {
            item.refuse(
                format!("no step records \"{name}\""),
                suggest(&name, windows.iter().copied()),
            )
        }
        Ok(span) => Some(span),
        Err(error) => item.refuse(
            error.to_string(),
            "name a recorded window, or write seconds as \"0..120\"",
        ),
    };
    let time = |item: Item<'_>| item.within(Dimension::TIME, 0.0..=f64::INFINITY);

    request.window = table
        .read(keys::analysis::WINDOW)
        .and_then(|item| span(item, true));
    request.from = table.read(keys::analysis::FROM).and_then(time);
    request.to = table.read(keys::analysis::TO).and_then(time);
    if matches!(kind, Kind::Spectrum | Kind::Leak) {
        request.reference = table
            .read(keys::analysis::REFERENCE)
            .and_then(|item| recorded.reference(item));
        let is_own = !matches!(request.reference, Some(Reference::Run(_)));
        request.baseline = table
            .read(keys::analysis::BASELINE)
            .and_then(|item| span(item, is_own));
    }
    if kind == Kind::Leak {
        read_leak_check(&mut request, &mut table, rig, recorded)?;
        return Some(request);
    }

    if kind == Kind::Spectrum {
        request.segment = table
            .read(keys::analysis::SEGMENT)
            .and_then(|item| item.integer(8..=1 << 22));
        [request.spectrogram, request.modes] = [keys::analysis::SPECTROGRAM, keys::analysis::MODES]
            .map(|key| {
                table
                    .read(key)
                    .and_then(|item| item.flag())
                    .unwrap_or(false)
            });
    }
    if let Some(item) = (kind == Kind::Stats)
        .then(|| table.read(keys::analysis::PAIRED_WITH))
        .flatten()
    {
        request.paired_with = rig
            .live_channel(item)
            .map(|channel| rig.layout.channels[channel].name.clone());
        if !table.has(keys::analysis::CHANNEL.name) {
            item.refuse::<()>("a paired test needs two channels", "add channel = \"...\"");
        }
    }
    if kind == Kind::Campaign {
        request.thesis = table
            .read(keys::analysis::THESIS)
            .and_then(|item| item.flag())
            .unwrap_or(false);
    }
    if kind == Kind::Campaign && !rig.layout.describes_line() && !rig.is_unreadable("pipe") {
        table.refuse::<()>(
            "a campaign's tables need the rig's [pipe] and [liquid]",
            "describe them in the rig file",
        );
    }
    read_channel(request, &mut table, rig)
}

/// Gives a request its channel, and the least height of a slug in that channel's unit.
fn read_channel(
    mut request: Request,
    table: &mut labfile::Table<'_>,
    rig: &Rig,
) -> Option<Request> {
    let kind = request.kind;
    let min_height = if matches!(kind, Kind::Slugs | Kind::Campaign) {
        table.read(keys::analysis::MIN_HEIGHT)
    } else {
        None
    };
    let channel = match table.read(keys::analysis::CHANNEL) {
        Some(item) => rig.live_channel(item)?,
        None if kind == Kind::Stats || (kind == Kind::Campaign && min_height.is_none()) => {
            return Some(request);
        }
        None => {
            let usual = default_channel(
                if kind == Kind::Campaign {
                    Kind::Slugs
                } else {
                    kind
                },
                &rig.layout,
            )
            .filter(|channel| rig.rate(*channel).is_some());
            usual.or_else(|| {
                table.refuse("this analysis names no channel", "add channel = \"...\"")
            })?
        }
    };
    let channel = &rig.layout.channels[channel];
    request.channel = Some(channel.name.clone());
    let height = |item: Item<'_>| item.positive(channel.dimension()).and(item.any_quantity());
    request.min_height = min_height.and_then(height);
    Some(request)
}

fn read_leak_check(
    request: &mut Request,
    table: &mut labfile::Table<'_>,
    rig: &Rig,
    recorded: &Recorded<'_>,
) -> Option<()> {
    let methods = leak_methods();
    let channels = table.read(keys::analysis::CHANNEL);
    request.method = table
        .read(keys::analysis::METHOD)
        .and_then(|item| item.one_of("method", &methods))
        .map(|index| methods[index].to_owned());
    if let Some(item) = table.read(keys::analysis::STABILITY) {
        request.stability = item.positive(Dimension::FREQUENCY);
        request.leak_method().err().and_then(|error| {
            item.refuse::<()>(error.to_string(), "as in method = \"kalman-continuous\"")
        });
    }
    let needs_no_line = matches!(request.method.as_deref(), Some("pca" | "acoustic"));
    if let Some(item) = channels {
        let names =
            |item: Item<'_>| Some(rig.layout.channels[rig.live_channel(item)?].name.as_str());
        let items = if item.is_list() {
            item.list()?
        } else {
            vec![item]
        };
        request.channel = Some(
            items
                .into_iter()
                .filter_map(names)
                .collect::<Vec<_>>()
                .join(","),
        );
        if !needs_no_line {
            item.refuse::<()>(
                "only the pca and acoustic methods take channels",
                "leave it out",
            );
        }
    }
    if !table.has(keys::analysis::BASELINE.name)
        && !table.has(keys::analysis::REFERENCE.name)
        && recorded.is_known
        && !recorded.windows.contains("baseline")
    {
        return table.refuse(
            "a leak check needs a leak-free baseline",
            "record one with as = \"baseline\", or take it from another run with reference = ...",
        );
    }
    if !needs_no_line && !rig.layout.suits_leak_check() && !rig.is_unreadable("pipe") {
        return table.refuse(
            "a leak check needs the rig's [pipe] and [liquid]",
            "describe them in the rig file",
        );
    }
    Some(())
}
