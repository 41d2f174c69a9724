//! Matches the tracks of a table's pieces with each other, and joins them.

use std::collections::HashMap;
use std::sync::Arc;

use records::Window;

use crate::group::{Group, Track};
use crate::missing::Tally;
use crate::reader::Reader;

/// What all the pieces of a table hold together, without their samples.
#[derive(Debug, Clone, Default)]
pub(crate) struct Survey {
    /// Its tracks have no samples.
    pub whole: Group,
    pub tallies: Vec<Tally>,
    /// For each track, the first and the last time in each piece.
    spans: Vec<Vec<[f64; 2]>>,
    /// The track of each name. Where columns share a name, they are numbered.
    places: HashMap<(String, usize), usize>,
    pub earliest: Option<f64>,
    latest: Option<f64>,
    /// Whether a piece begins before an earlier one ends.
    pub(crate) goes_back: bool,
}

impl Survey {
    /// The place of each of a piece's tracks among the table's.
    pub(crate) fn places(&mut self, piece: &Group) -> Vec<usize> {
        let mut namesakes: HashMap<&str, usize> = HashMap::new();
        let mut places = Vec::new();
        for track in &piece.tracks {
            let number = namesakes.entry(&track.name).or_default();
            let next = self.places.len();
            *number += 1;
            places.push(
                *self
                    .places
                    .entry((track.name.clone(), *number))
                    .or_insert(next),
            );
        }
        places
    }

    pub(crate) fn add(&mut self, piece: &Group, reader: &Reader<'_>) {
        for (track, place) in piece.tracks.iter().zip(self.places(piece)) {
            if place == self.tallies.len() {
                self.whole.tracks.push(Track::new(
                    track.name.clone(),
                    None,
                    Arc::from([]),
                    Vec::new(),
                ));
                self.tallies.push(Tally::of(track, reader));
                self.spans.push(Vec::new());
            } else {
                self.tallies[place].add(track, reader);
            }
            self.spans[place].extend(
                track
                    .times
                    .first()
                    .zip(track.times.last())
                    .map(|(first, last)| [*first, *last]),
            );
            let whole = &mut self.whole.tracks[place];
            whole.is_unread |= track.is_unread;
            if track
                .unit
                .as_ref()
                .is_some_and(|unit| whole.unit.get_or_insert_with(|| unit.clone()) != unit)
            {
                let problem = reader.problem(format!(
                    "the unit of {} changes within the file",
                    track.name
                ));
                whole.values = Err(problem.help("split the file there"));
                whole.remarks = None;
            }
            if let Err(problem) = &track.values
                && (whole.values.is_ok() || (whole.remarks.is_some() && track.remarks.is_none()))
            {
                whole.values = Err(problem.clone());
                whole.remarks = track.remarks.as_ref().map(|_| Vec::new());
            }
            // Words in one piece and numbers in another are a word among numbers.
            whole.remarks.take_if(|_| self.tallies[place].has_numbers());
        }
        let first = piece.earliest();
        let last = piece
            .tracks
            .iter()
            .filter_map(|track| track.times.last().copied())
            .reduce(f64::max);
        self.goes_back |= self.latest.is_some_and(|latest| first < latest);
        self.earliest = Some(self.earliest.map_or(first, |earliest| earliest.min(first)));
        self.latest = self.latest.into_iter().chain(last).reduce(f64::max);
        self.whole.started = self.whole.started.or(piece.started);
        self.whole.simulated |= piece.simulated;
        // A window that ends just where its piece does is ended by the next piece.
        let has_ended = |known: &Window| {
            known.end_s.is_infinite()
                && piece.windows.iter().all(|window| window.name != known.name)
        };
        if !self.goes_back {
            self.whole
                .windows
                .iter_mut()
                .filter(|known| has_ended(known))
                .for_each(|known| known.end_s = first);
        }
        for window in &piece.windows {
            add_window(&mut self.whole.windows, window);
        }
    }

    /// Whether each track's pieces can be put one after the other.
    pub(crate) fn can_be_joined(&mut self) -> bool {
        self.spans.iter_mut().all(|spans| {
            spans.sort_by(|a, b| a[0].total_cmp(&b[0]));
            spans.windows(2).all(|pair| pair[0][1] < pair[1][0])
        })
    }
}

/// A window ends at the first row, in any piece, that is after it.
fn add_window(windows: &mut Vec<Window>, window: &Window) {
    match windows.iter_mut().find(|known| known.name == window.name) {
        Some(known) => {
            (known.start_s, known.end_s) = (
                known.start_s.min(window.start_s),
                known.end_s.min(window.end_s),
            )
        }
        None => windows.push(window.clone()),
    }
}

/// `None` if a channel's samples are in no order, so that the table must be read whole.
pub(crate) fn joined(pieces: Vec<Group>, reader: &Reader<'_>) -> Option<Group> {
    let mut survey = Survey::default();
    for piece in &pieces {
        survey.add(piece, reader);
    }
    survey.can_be_joined().then_some(())?;
    let mut parts = vec![Vec::new(); survey.tallies.len()];
    let mut remarks = Vec::new();
    for piece in pieces {
        let places = survey.places(&piece);
        remarks.extend(piece.remarks);
        piece
            .tracks
            .into_iter()
            .zip(places)
            .for_each(|(track, place)| parts[place].push(track));
    }
    let mut group = Group {
        remarks,
        ..survey.whole
    };
    // Columns that shared their times in every piece still do.
    let mut shared: (Vec<Arc<[f64]>>, Arc<[f64]>) = Default::default();
    for (track, mut parts) in group
        .tracks
        .iter_mut()
        .zip(parts)
        .filter(|(track, _)| !track.is_unread)
    {
        parts.retain(|part| !part.times.is_empty());
        parts.sort_by(|a, b| a.times[0].total_cmp(&b.times[0]));
        if shared.0.len() != parts.len()
            || shared
                .0
                .iter()
                .zip(&parts)
                .any(|(own, part)| !Arc::ptr_eq(own, &part.times))
        {
            let times = Vec::from_iter(parts.iter().map(|part| part.times.clone()));
            shared = (times.clone(), times.concat().into());
        }
        track.times = shared.1.clone();
        if let Ok(values) = &mut track.values {
            values.reserve_exact(shared.1.len());
        }
        let mut before = 0;
        for part in parts {
            track.flagged.extend(
                part.flagged
                    .iter()
                    .map(|(row, value, quality)| (before + row, *value, *quality)),
            );
            if let Some(all) = &mut track.remarks {
                let own = part.remarks.unwrap_or(vec![(0, String::new())]);
                all.extend(own.into_iter().map(|(row, text)| (before + row, text)));
                all.dedup_by(|a, b| a.1 == b.1);
            }
            track
                .values
                .iter_mut()
                .zip(part.values)
                .for_each(|(all, own)| all.extend(own));
            before += part.times.len();
        }
    }
    group.start_at(survey.earliest?);
    group.close_windows();
    Some(group)
}
