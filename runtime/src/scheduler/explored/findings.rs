//! Makes a schedule's findings, and keeps the watchdog told of them.

use workmem_detector::WaitEvidence;

use super::execution::{Execution, Next, Phase, State};
use super::failure::{Allowance, Failure};
use crate::reporting;
use crate::scheduler::search::Token;
use crate::scheduler::watchdog::{Panic, PendingPanic};

impl Execution {
    /// Replays the schedule as far as it has come.
    fn token(&self) -> String {
        let recipe = self.strategy.recipe().unwrap_or_else(|| self.log.recipe());
        let (cache, fingerprint) = (self.run.settings.cache, self.log.fingerprint);
        let (version, call) = (self.rules.token_version, self.rules.call);
        Token { version, cache, call, fingerprint, recipe }.to_string()
    }

    pub(super) fn attach_token(&self) {
        self.run.findings.lock().set_replay_token(&self.token());
    }

    pub(super) fn publish_early(&self) {
        if self.rules.publishes_early && self.state.phase != Phase::Stopping {
            self.attach_token();
            reporting::publish(&self.run);
        }
    }

    /// The schedule's failure, with a token that leads up to this point.
    fn fail(&mut self) -> &mut Failure {
        let token = self.token();
        let failure = self.state.failure.get_or_insert_with(|| Failure::new(&self.run));
        failure.watch.evidence().token = token;
        failure
    }

    /// Notes that the schedule has a finding. The first starts its allowance.
    #[cold]
    pub(super) fn note_finding(&mut self) -> &mut Failure {
        let failure = self.fail();
        if !std::mem::replace(&mut failure.watch.evidence().has_finding, true) {
            failure.allow(Allowance::AFTER_FINDING);
        }
        failure
    }

    /// Notes a panic of the running thread that may yet be caught, unless one is held or reported.
    pub(super) fn note_pending_panic(&mut self, panic: Panic, is_held: bool) {
        let State { running, has_panicked, .. } = self.state;
        if !has_panicked && self.state.held_panic.is_none() && self.state.phase != Phase::Stopping {
            let failure = self.fail();
            failure.panicking = Some(running);
            failure.watch.evidence().pending = Some(PendingPanic::here(panic, is_held));
        }
    }

    /// Notes whether the running thread is unwinding. If it no longer is, its panic was caught.
    #[cold]
    pub(super) fn note_unwinding(&mut self, is_unwinding: bool) {
        let me = self.state.running;
        self.state.unwinding.set(me, is_unwinding);
        let panicking = self.state.failure.as_ref().and_then(|failure| failure.panicking);
        if is_unwinding && panicking.is_none() {
            // Another thread's panic had taken its place, or it was caught and has been resumed.
            if let Some((_, panic)) = self.state.raised.iter().rfind(|raised| raised.0 == me) {
                self.note_pending_panic(panic.clone(), false);
            }
        } else if !is_unwinding && panicking == Some(me) && self.state.held_panic.is_none() {
            self.take_pending_panic();
        }
    }

    fn take_pending_panic(&mut self) -> Option<Panic> {
        let failure = self.state.failure.as_mut()?;
        failure.panicking = None;
        let mut evidence = failure.watch.evidence();
        let (pending, has_finding) = (evidence.pending.take(), evidence.has_finding);
        drop(evidence);
        self.state.failure.take_if(|_| !has_finding);
        pending.map(|pending| pending.panic)
    }

    /// Reports the panic that is held, or else this one, unless the schedule has had one.
    pub(super) fn report_panic(&mut self, panic: Option<Panic>) {
        if let Some(panic) = self.state.held_panic.take().or(panic)
            && !std::mem::replace(&mut self.state.has_panicked, true)
        {
            panic.add_to(&mut self.run.findings.lock());
            if self.state.phase != Phase::Stopping {
                self.note_finding();
            }
            self.take_pending_panic();
        }
    }

    /// Reports why the schedule cannot go on.
    pub(super) fn report_stuck(&mut self, stuck: Next) {
        // How far a schedule comes before it is cut short depends on time. Its token must not.
        let failure = self.state.failure.as_ref().filter(|_| stuck == Next::CutShort);
        let token = failure.map(|failure| failure.watch.evidence().token.clone());
        // A destructor that waits in vain is a deadlock in its own right.
        let pending = self.take_pending_panic().filter(|_| stuck != Next::Nobody);
        self.report_panic(pending);
        // After a panic, threads that wait or spin in vain are only its consequence.
        match stuck {
            Next::Nobody if !self.state.has_panicked => self.report_deadlock(),
            Next::StepLimit if !self.state.has_panicked => self.report_livelock(),
            _ => {}
        }
        token.inspect(|token| self.run.findings.lock().set_replay_token(token));
        self.publish_early();
    }

    fn report_deadlock(&self) {
        let waits = self.threads.iter().filter_map(|thread| {
            let (member, waiting) = (thread.carrier.as_ref()?.member()?, thread.waiting.as_ref()?);
            let (wait, condition) = (waiting.wait, &waiting.condition);
            let (object, holders) = (condition.object(), condition.holders());
            let thread = member.evidence();
            Some(
                WaitEvidence::new(thread, wait.wants, object, wait.site, holders)
                    .of_kind(wait.kind),
            )
        });
        let waits = waits.collect();
        self.run.findings.lock().add_deadlock(waits);
    }

    fn report_livelock(&self) {
        let threads = self.threads.iter().filter_map(|thread| {
            Some((thread.carrier.as_ref()?.member()?.evidence(), thread.step?.site))
        });
        let threads = threads.collect();
        self.run.findings.lock().add_livelock(self.rules.step_limit, threads);
    }
}
