//! Keeps the work for requests to a few pieces at a time, and the requests that wait for it to a number.

use std::sync::Arc;

use axum::http::StatusCode;
use axum::response::Response;
use experiments::worker::Cancel;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::gate::refuse;

const MOST_AT_WORK: usize = 2;
const MOST_WAITING: usize = 64;

/// Lets one piece of work go on for as long as it is held.
pub(crate) type Turn = OwnedSemaphorePermit;

/// The requests of one kind, which wait only for each other.
pub(crate) struct Lane {
    at_work: Arc<Semaphore>,
    waiting: Semaphore,
}

impl Default for Lane {
    fn default() -> Self {
        Self {
            at_work: Arc::new(Semaphore::new(MOST_AT_WORK)),
            waiting: Semaphore::new(MOST_WAITING),
        }
    }
}

struct CancelOnDrop(Option<Cancel>);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        if let Some(cancel) = &self.0 {
            cancel.set();
        }
    }
}

impl Lane {
    /// Starts `work` when its turn has come. If the request is given up before it has its response, the work is cancelled.
    pub(crate) async fn run<F: Future<Output = Response>>(
        &self,
        work: impl FnOnce(Turn, Cancel) -> F,
    ) -> Response {
        let busy = || {
            refuse(
                StatusCode::SERVICE_UNAVAILABLE,
                "too many requests are waiting; try again in a moment",
            )
        };
        let Ok(place) = self.waiting.try_acquire() else {
            return busy();
        };
        let Ok(turn) = self.at_work.clone().acquire_owned().await else {
            return busy();
        };
        drop(place);
        let cancel = Cancel::default();
        let mut given_up = CancelOnDrop(Some(cancel.clone()));
        let response = work(turn, cancel).await;
        given_up.0 = None;
        response
    }
}

#[cfg(test)]
mod tests {
    use std::cell::RefCell;

    use futures_util::FutureExt;

    use super::*;

    #[test]
    fn a_flood_of_requests_is_worked_on_two_at_a_time_and_its_tail_is_refused() {
        let lane = Lane::default();
        let started = RefCell::new(Vec::new());
        let endless = |turn: Turn, cancel| {
            started.borrow_mut().push(cancel);
            std::future::pending().map(move |response| {
                drop(turn);
                response
            })
        };
        let mut requests: Vec<_> = (0..100).map(|_| Box::pin(lane.run(endless))).collect();
        let refused: Vec<Response> = requests
            .iter_mut()
            .filter_map(|request| request.now_or_never())
            .collect();
        assert_eq!(started.borrow().len(), 2);
        assert_eq!(refused.len(), 100 - 2 - 64);
        assert!(
            refused
                .iter()
                .all(|response| response.status() == StatusCode::SERVICE_UNAVAILABLE)
        );

        drop(requests.remove(0));
        assert!((&mut requests[1]).now_or_never().is_none());
        assert_eq!(
            Vec::from_iter(started.borrow().iter().map(Cancel::is_set)),
            [true, false, false]
        );
    }
}
