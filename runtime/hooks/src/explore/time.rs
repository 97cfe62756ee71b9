//! Virtual time, and the difference between threads that work and threads that only wait.
//!
//! Time passes by a microsecond for each step, and leaps to the next deadline when no thread can
//! run. A deadline that is near may also come first by choice, but such leaps add up to no more than
//! [`SHORT`] while some thread can run. So a long time-out stays a guard.

use std::time::Duration;

/// The monotonic clock starts here, so that programs that seed from it repeat. Instants before the
/// start must still exist.
pub(super) const START: Duration = Duration::from_secs(1 << 30);
const STEP: Duration = Duration::from_micros(1);
pub(super) const SHORT: Duration = Duration::from_millis(250);

/// After so many steps of its own without progress, a thread is taken to wait for a sleeper.
const IDLE_FOR_SLEEPER: u64 = 1000;
/// After so many, it is taken to wait for any deadline, and for the clock itself.
const IDLE_FOR_TIME_OUT: u64 = 100_000;

/// A reading of the virtual monotonic clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Moment(pub(crate) Duration);

impl Moment {
    pub(crate) fn after(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(duration))
    }
}

/// How long one thread has run since anything changed.
#[derive(Default)]
pub(super) struct Idleness {
    since_change: u64,
    steps: u64,
}

impl Idleness {
    #[inline]
    pub(super) fn add(&mut self, weight: u64, clock: &Clock) {
        *self = Self { since_change: clock.changes, steps: self.steps(clock) + weight };
    }

    /// Whether the thread has done nothing for so long that it must be waiting for time to pass.
    #[inline]
    pub(super) fn is_stalled(&self, clock: &Clock, on_sleeper: bool) -> bool {
        self.steps(clock) >= if on_sleeper { IDLE_FOR_SLEEPER } else { IDLE_FOR_TIME_OUT }
    }

    fn steps(&self, clock: &Clock) -> u64 {
        if self.since_change == clock.changes { self.steps } else { 0 }
    }
}

pub(super) struct Clock {
    pub(super) now: Moment,
    /// When no thread could run last.
    last_standstill: Moment,
    last_progress: Moment,
    /// The real time of day, less the monotonic clock.
    time_of_day_offset: Duration,
    /// The steps of all threads since the last progress.
    pub(super) idle_steps: u64,
    /// Counts progress and leaps, each of which starts every [`Idleness`] anew.
    changes: u64,
    /// Hashes of the addresses and values of recent atomic writes.
    recent_writes: [u32; 256],
}

impl Clock {
    pub(super) fn new() -> Self {
        let (now, time_of_day) =
            (Moment(START), std::time::UNIX_EPOCH.elapsed().unwrap_or_default());
        Self {
            now,
            last_standstill: now,
            last_progress: now,
            time_of_day_offset: time_of_day.saturating_sub(START),
            idle_steps: 0,
            changes: 0,
            recent_writes: [0; _],
        }
    }

    /// Counts a step. One that says that the thread waits weighs more.
    #[inline]
    pub(super) fn step(&mut self, weight: u64) {
        self.now = self.now.after(STEP);
        self.idle_steps += weight;
    }

    /// Notes that a thread has done something new.
    #[inline]
    pub(super) fn progress(&mut self) {
        (self.idle_steps, self.last_progress) = (0, self.now);
        self.changes += 1;
    }

    /// A lock that is taken and released again and again is no progress.
    #[inline]
    pub(super) fn atomic_write(&mut self, address: usize, value: u64) {
        let hash = (address as u64)
            .rotate_left(32)
            .wrapping_add(value)
            .wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let recent = &mut self.recent_writes[(hash >> 56) as usize];
        if std::mem::replace(recent, (hash >> 24) as u32) != (hash >> 24) as u32 {
            self.progress();
        }
    }

    /// What the program's call for the time gives.
    pub(super) fn read(&mut self, clock: libc::clockid_t) -> Duration {
        if self.idle_steps >= IDLE_FOR_TIME_OUT {
            self.now = self
                .now
                .after(((self.now.0 - self.last_progress.0) / 64).min(Duration::from_secs(3600)));
        }
        self.now.0.saturating_add(self.offset_of(clock))
    }

    /// When `clock` shows `time`.
    pub(super) fn moment_of(&self, clock: libc::clockid_t, time: Duration) -> Moment {
        Moment(time.saturating_sub(self.offset_of(clock)))
    }

    fn offset_of(&self, clock: libc::clockid_t) -> Duration {
        let is_time_of_day =
            matches!(clock, libc::CLOCK_REALTIME | libc::CLOCK_REALTIME_COARSE | libc::CLOCK_TAI);
        if is_time_of_day { self.time_of_day_offset } else { Duration::ZERO }
    }

    /// The latest deadline that may come now. Only a strategy may have one come early.
    #[inline]
    pub(super) fn horizon(&self, may_leap: bool) -> Moment {
        if may_leap { self.now.max(self.last_standstill.after(SHORT)) } else { self.now }
    }

    /// Lets time pass, as nothing else can happen.
    pub(super) fn leap_to(&mut self, moment: Moment) {
        self.now = self.now.max(moment);
        self.last_standstill = self.now;
        self.changes += 1;
    }
}
