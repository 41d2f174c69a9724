//! A seeded search for faults in the daemon, on the virtual clock. Each seed makes a rig, some plans and a script of
//! commands, faults and restarts. The verdict comes from what the virtual rig's outputs and sensors really did.
//!
//! `FLOWLOOP_SEEDS=FROM..TO` chooses the seeds. With one seed, all that happens is printed.

mod history;
mod laboratory;
mod outputs;
mod record;
mod scenario;

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, PoisonError};

use laboratory::Tally;

const QUICK: Range<u64> = 0..60;

/// A promise that the daemon has broken.
#[derive(Debug)]
struct Broken(String);

fn chosen_seeds() -> Option<Range<u64>> {
    let text = std::env::var("FLOWLOOP_SEEDS").ok()?;
    let range = text
        .split_once("..")
        .and_then(|(from, to)| Some(from.parse().ok()?..to.parse().ok()?));
    Some(range.expect("FLOWLOOP_SEEDS is written as 0..10000"))
}

#[test]
fn no_seed_breaks_a_promise() {
    let seeds = chosen_seeds().unwrap_or(QUICK);
    let next = AtomicU64::new(seeds.start);
    let found = Mutex::new((Tally::default(), Vec::new()));
    let search = || {
        for seed in std::iter::repeat_with(|| next.fetch_add(1, Ordering::SeqCst))
            .take_while(|seed| *seed < seeds.end)
        {
            let outcome =
                std::panic::catch_unwind(|| laboratory::run(seed, seeds.end - seeds.start == 1));
            let mut found = found.lock().unwrap_or_else(PoisonError::into_inner);
            match outcome.unwrap_or_else(|_| Err(Broken("a thread panicked".to_owned()))) {
                Ok(tally) => found.0.add(&tally),
                Err(Broken(promise)) => {
                    println!("FLOWLOOP_SEEDS={seed}..{}: {promise}", seed + 1);
                    found.1.push(seed);
                }
            }
        }
    };
    let threads = std::thread::available_parallelism().map_or(1, usize::from);
    std::thread::scope(|scope| (0..threads).for_each(|_| drop(scope.spawn(search))));
    let (tally, failed) = found.into_inner().unwrap();
    println!("{tally:?}");
    assert!(
        failed.is_empty(),
        "{} seeds failed: {failed:?}",
        failed.len()
    );
    // A search in which nothing ran would prove nothing.
    assert!(
        tally.completed_runs >= (seeds.end - seeds.start) as usize / 2,
        "{tally:?}"
    );
}
