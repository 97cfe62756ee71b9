//! Puts a strategy's questions and answers in the terms of a scheduler outside this crate.
//!
//! A schedule runs in a forked process, whose strategy ends with it. So each call can be recorded,
//! and made again in the parent, whose strategy then stands where the child's did.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use workmem_detector::{AnySite, CallStack, Frame, ObjectId, SourcePosition};

use crate::scheduler::search::{
    Choice, ChoiceKind, Log, Outcome, Step, StepKind, Strategy, ThreadIndex, ThreadSet, Token, Turn,
};
use crate::scheduler::{Effect, TokenVersion};
use crate::settings::Cache;

/// After this many turns in a row, the usual choice is another thread.
const LONG_RUN: usize = 1000;

/// Counts a schedule's threads in the order started, from zero.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct ThreadNumber(pub usize);

/// What a thread is about to do.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Move {
    /// Load the atomic at this address.
    Load(usize),
    /// Store to it, or update it.
    Store(usize),
    /// Pass a `SeqCst` fence.
    Fence,
    /// Use the futex, lock or other object that has this number.
    Use(usize),
    /// Go on after a wait that only a use of this object can end.
    Await(usize),
    /// Let others run.
    Yield,
    /// Something whose order matters against every other step, such as I/O or a time-out.
    Other,
}

impl Move {
    fn at(self, site: AnySite) -> Step {
        let (kind, object, effect) = match self {
            Self::Load(atomic) => (StepKind::Atomic, Some(atomic), Effect::Read),
            Self::Store(atomic) => (StepKind::Atomic, Some(atomic), Effect::Write),
            Self::Fence => (StepKind::Atomic, None, Effect::Read),
            Self::Use(object) => (StepKind::Primitive, Some(object), Effect::Write),
            Self::Await(object) => (StepKind::Wait, Some(object), Effect::Await),
            Self::Yield => (StepKind::Yield, None, Effect::Read),
            Self::Other => (StepKind::Explicit, None, Effect::Read),
        };
        Step { kind, object: object.map(|it| ObjectId(it as u64)), effect, site }
    }
}

/// One call of a [`Steering`]. It holds no pointer, so it can pass from one process to another.
#[derive(Clone, Copy)]
pub struct Call(Recorded);

#[derive(Clone, Copy)]
enum Recorded {
    Spawn,
    Enable(ThreadNumber, bool),
    /// The move, its site's key, and whether the thread gives way.
    Turn(Option<(Move, u64)>, bool),
    Choose(usize, ChoiceKind),
    Performed(Outcome),
}

/// The decisions that were not the usual ones, each under its thread and its number in that thread.
/// Unlike in a token, the others keep their meaning when one is left out.
#[derive(Clone, Default)]
pub struct Deviations(BTreeMap<(ThreadNumber, usize), usize>);

impl Deviations {
    /// How many there are.
    pub fn count(&self) -> usize {
        self.0.len()
    }

    /// These, but for the ones at some places in their order.
    #[must_use]
    pub fn without(&self, places: std::ops::Range<usize>) -> Self {
        let kept = self.0.iter().enumerate().filter(|(at, _)| !places.contains(at));
        Self(kept.map(|(_, (decision, taken))| (*decision, *taken)).collect())
    }
}

#[derive(Default)]
struct Thread {
    /// The step that it is at, or took last.
    step: Option<Step>,
    /// Whether it has taken a step or started a thread, which others can tell.
    has_acted: bool,
    decisions: usize,
}

/// Decides one schedule.
pub struct Steering {
    pub(super) strategy: Box<dyn Strategy>,
    pub(super) log: Log,
    /// Decisions that overrule the strategy's.
    pub(super) imposed: Deviations,
    made: Deviations,
    /// What a token has in place of the library's count of explorations.
    label: usize,
    recorder: Option<fn(Call)>,
    /// Otherwise every decision is the usual one, and the strategy hears of none.
    is_on: bool,
    threads: Vec<Thread>,
    enabled: ThreadSet,
    running: ThreadIndex,
    turns_in_a_row: usize,
}

/// The thread that runs next.
#[derive(Clone, Copy)]
pub struct Next {
    /// Which it is.
    pub thread: ThreadNumber,
    /// Whether it would also have run if the strategy had left things alone.
    pub is_usual: bool,
}

impl Steering {
    /// One thread is running, and nothing is steered until it starts another.
    pub(super) fn new(strategy: Box<dyn Strategy>, label: usize) -> Self {
        let (log, imposed, made, running) = Default::default();
        let (threads, enabled) = (vec![Thread::default()], ThreadSet::of(running));
        let (recorder, is_on, turns_in_a_row) = (None, false, 0);
        Self {
            strategy,
            log,
            imposed,
            made,
            label,
            recorder,
            is_on,
            threads,
            enabled,
            running,
            turns_in_a_row,
        }
    }

    /// Has `recorder` told of each call that the strategy hears of.
    pub fn record_with(&mut self, recorder: fn(Call)) {
        self.recorder = Some(recorder);
    }

    /// Whether decisions are the strategy's.
    #[inline]
    pub fn is_on(&self) -> bool {
        self.is_on
    }

    /// Makes every decision from now on the usual one.
    pub fn turn_off(&mut self) {
        self.is_on = false;
    }

    /// How many steps the strategy has steered.
    pub fn steps(&self) -> usize {
        self.log.fingerprint.steps
    }

    /// The number that the token carries for its maker.
    pub fn label(&self) -> usize {
        self.label
    }

    /// The decisions so far that were not the usual ones.
    pub fn deviations(&self) -> &Deviations {
        &self.made
    }

    /// What repeats the schedule so far.
    pub fn token(&self) -> String {
        let recipe = self.strategy.recipe().unwrap_or_else(|| self.log.recipe());
        let (version, fingerprint) = (TokenVersion::LATEST, self.log.fingerprint);
        Token { version, cache: Cache::Lazy, call: self.label, fingerprint, recipe }.to_string()
    }

    /// Adds a thread that the running one has started.
    pub fn spawn(&mut self) -> ThreadNumber {
        let child = ThreadIndex(self.threads.len());
        self.is_on |= child.0 == 1;
        self.record(Recorded::Spawn);
        self.threads[self.running.0].has_acted = true;
        self.threads.push(Thread::default());
        self.enabled.insert(child);
        if self.is_on {
            self.strategy.spawned(child);
        }
        ThreadNumber(child.0)
    }

    /// Adds a thread that is not steered, and neither is any other from now on. It runs next.
    pub fn hand_over(&mut self) -> ThreadNumber {
        let last = ThreadIndex(self.threads.len());
        self.threads.push(Thread::default());
        self.enabled.insert(last);
        (self.is_on, self.running, self.turns_in_a_row) = (false, last, 0);
        ThreadNumber(last.0)
    }

    /// Says whether a thread can take its next step.
    pub fn set_enabled(&mut self, thread: ThreadNumber, is_enabled: bool) {
        if self.enabled.contains(ThreadIndex(thread.0)) != is_enabled {
            self.record(Recorded::Enable(thread, is_enabled));
            self.enabled.set(ThreadIndex(thread.0), is_enabled);
        }
    }

    /// How many threads can take a step.
    #[inline]
    pub fn enabled(&self) -> usize {
        self.enabled.len()
    }

    /// Picks one of the enabled threads, of which there must be one. The running thread is about to
    /// make `arrival`, unless it has ended. If it `gives_way`, the usual choice is another.
    pub fn turn(&mut self, arrival: Option<(Move, AnySite)>, gives_way: bool) -> Next {
        let (previous, stays) = (self.running, !gives_way && self.turns_in_a_row < LONG_RUN);
        let usual = match stays && self.enabled.contains(previous) {
            true => previous,
            false => self.enabled.next_after(previous).expect("some thread is enabled"),
        };
        let next = if self.is_on { self.ask(arrival, usual, gives_way) } else { usual };
        self.turns_in_a_row = if next == previous { self.turns_in_a_row + 1 } else { 0 };
        self.running = next;
        Next { thread: ThreadNumber(next.0), is_usual: next == usual }
    }

    fn ask(
        &mut self,
        arrival: Option<(Move, AnySite)>,
        usual: ThreadIndex,
        gives_way: bool,
    ) -> ThreadIndex {
        self.record(Recorded::Turn(arrival.map(|(what, site)| (what, site.key())), gives_way));
        let (previous, arrival) = (self.running, arrival.map(|(what, site)| what.at(site)));
        let thread = &mut self.threads[previous.0];
        thread.step = arrival;
        let is_first = !std::mem::replace(&mut thread.has_acted, true);
        if let Some(step) = arrival.filter(|_| is_first && !gives_way && usual == previous) {
            // The thread was chosen to start, and has done nothing visible since.
            self.strategy.arrives_at(step);
            return previous;
        }
        let turn = Turn { enabled: &self.enabled, previous, arrival, usual, is_fixed: false };
        let chosen = self.strategy.next_thread(&turn).0;
        ThreadIndex(
            self.decide(chosen, usual.0, |it, taken| it.enabled.contains(ThreadIndex(taken))),
        )
    }

    /// Picks one of `options` that are all as likely.
    pub fn choose(&mut self, options: usize) -> usize {
        self.choose_of_kind(options, ChoiceKind::Ordinary)
    }

    /// Whether a wait ends for no reason this time.
    pub fn is_spurious(&mut self) -> bool {
        self.choose_of_kind(2, ChoiceKind::Spurious) == 1
    }

    pub(super) fn choose_of_kind(&mut self, options: usize, kind: ChoiceKind) -> usize {
        if options < 2 || !self.is_on {
            return 0;
        }
        self.record(Recorded::Choose(options, kind));
        let chosen = self.strategy.choose(Choice { options, kind, is_fixed: false });
        self.decide(chosen, 0, |_, taken| taken < options)
    }

    fn decide(
        &mut self,
        chosen: usize,
        usual: usize,
        fits: impl Fn(&Self, usize) -> bool,
    ) -> usize {
        let decisions = &mut self.threads[self.running.0].decisions;
        let decision = (ThreadNumber(self.running.0), std::mem::replace(decisions, *decisions + 1));
        let taken =
            self.imposed.0.get(&decision).copied().filter(|it| fits(self, *it)).unwrap_or(chosen);
        self.log.decision(taken, usual);
        // A child leaves this to its parent, which needs it only after a finding.
        if taken != usual && self.recorder.is_none() {
            self.made.0.insert(decision, taken);
        }
        taken
    }

    /// Notes that the running thread has made a move that is not on an atomic.
    pub fn moved(&mut self) {
        if let Some(step) = self.threads[self.running.0].step {
            self.performed(Outcome::of(step.effect));
        }
    }

    pub(super) fn performed(&mut self, outcome: Outcome) {
        if let Some(step) = self.threads[self.running.0].step.take().filter(|_| self.is_on) {
            self.record(Recorded::Performed(outcome));
            self.log.step(self.running, &step);
            self.strategy.performed(outcome);
        }
    }

    #[inline]
    fn record(&self, call: Recorded) {
        if let Some(recorder) = self.recorder.filter(|_| self.is_on) {
            recorder(Call(call));
        }
    }

    /// Makes the calls that a copy of this has recorded.
    pub(super) fn repeat(&mut self, calls: &[Call], sites: &mut ForeignSites) {
        for Call(call) in calls {
            match *call {
                Recorded::Spawn => _ = self.spawn(),
                Recorded::Enable(thread, is_enabled) => self.set_enabled(thread, is_enabled),
                Recorded::Turn(arrival, gives_way) => {
                    self.turn(arrival.map(|(what, key)| (what, sites.with_key(key))), gives_way);
                }
                Recorded::Choose(options, kind) => _ = self.choose_of_kind(options, kind),
                Recorded::Performed(outcome) => self.performed(outcome),
            }
        }
    }
}

/// Stand-ins for another process's stacks. A strategy only ever compares their keys.
#[derive(Default)]
pub(super) struct ForeignSites(FxHashMap<u64, &'static ForeignSite>);

struct ForeignSite(u64);

impl ForeignSites {
    fn with_key(&mut self, key: u64) -> AnySite {
        AnySite::Stack(*self.0.entry(key).or_insert_with(|| Box::leak(Box::new(ForeignSite(key)))))
    }
}

impl CallStack for ForeignSite {
    fn key(&self) -> u64 {
        self.0
    }

    fn position(&self) -> SourcePosition {
        super::position(&[])
    }

    fn frames(&self) -> Vec<Frame> {
        Vec::new()
    }
}
