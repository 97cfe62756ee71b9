//! Who may pass a statement that has reserved its locks, and for how long it does so.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use workmem_detector::ThreadKey;

use crate::scheduler::Holders;

/// Keeps a branch's locks for one statement. Each of those locks has a clone.
///
/// The threads that the statement waits for are exempt, since they may need one of its locks to
/// finish with another. Explorations make no reservations, so the mutex need not be a scheduled one.
#[derive(Clone)]
pub(super) struct Reservation {
    exempt: Arc<Mutex<Holders>>,
}

impl Reservation {
    pub(super) fn but_for(exempt: Holders) -> Self {
        Self { exempt: Arc::new(Mutex::new(exempt)) }
    }

    pub(super) fn exempts(&self, thread: ThreadKey) -> bool {
        self.exempt.lock().iter().any(|hold| hold.thread == thread)
    }

    /// Whether this lets in a thread that `earlier` kept out.
    pub(super) fn is_laxer_than(&self, earlier: &Self) -> bool {
        let exempt = self.exempt.lock().clone();
        exempt.iter().any(|hold| !earlier.exempts(hold.thread))
    }

    /// Call when `thread` lets go, or it would be back in before the statement has woken. If it
    /// holds another of the locks, the statement exempts it anew.
    pub(super) fn end_exemption(&self, thread: ThreadKey) {
        self.exempt.lock().retain(|hold| hold.thread != thread);
    }
}

/// When a statement last reserved its locks, and for how long.
#[derive(Default)]
pub(super) struct Backoff(Option<(Instant, Duration)>);

impl Backoff {
    const FIRST: Duration = Duration::from_millis(1);

    /// When the current reservation lapses. After each comes a pause as long, so that those who
    /// are kept out in vain lose at most half of their time.
    pub(super) fn reserve_until(&mut self) -> Option<Instant> {
        let now = Instant::now();
        let length = match self.0 {
            None => Self::FIRST,
            Some((start, length)) if now < start + length => return Some(start + length),
            Some((start, length)) if now < start + 2 * length => return None,
            Some((_, length)) => 2 * length,
        };
        self.0 = Some((now, length));
        Some(now + length)
    }
}
