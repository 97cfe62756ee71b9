//! One run that goes through many schedules, one after another.

use std::sync::Arc;

use parking_lot::Mutex;

use super::Plan;
use crate::edges::{self, ForkState, SyncClock};
use crate::harness::check::{BODY, run_ends};
use crate::run::Run;
use crate::scheduler::TokenVersion;
use crate::scheduler::explored::{self, Ending, Explorer, Program, Rules};
use crate::scheduler::search::{Random, Strategy};
use crate::settings::Settings;

pub(super) struct Session<'a> {
    pub(super) run: Arc<Run>,
    pub(super) explorer: Explorer,
    pub(super) schedules: usize,
    plan: &'a Plan,
    body: &'a dyn Fn(),
    fork_state: ForkState,
    /// That of the last schedule's first thread.
    last_export: Arc<Mutex<SyncClock>>,
    findings_seen: usize,
    /// Whether some schedule did not run to its end.
    pub(super) is_cut_short: bool,
}

impl<'a> Session<'a> {
    pub(super) fn new(
        plan: &'a Plan,
        settings: Settings,
        publishes_early: bool,
        body: &'a dyn Fn(),
    ) -> Self {
        let run = Run::start(settings);
        run.findings.lock().hold_back();
        let rules = Rules {
            step_limit: plan.step_limit,
            call: plan.call,
            publishes_early,
            starts_fixed: plan.extras.starts_fixed,
            token_version: TokenVersion::LATEST,
            on_os_threads: plan.on_os_threads,
            body_is_static: plan.extras.body_is_static,
            long_timeout: plan.long_timeout,
        };
        Self {
            explorer: Explorer::new(Arc::clone(&run), rules, Box::new(Random::new(0))),
            run,
            schedules: 0,
            plan,
            body,
            fork_state: ForkState::for_roots(&BODY, plan.site),
            last_export: Arc::default(),
            findings_seen: 0,
            is_cut_short: false,
        }
    }

    pub(super) fn run_with(&mut self, strategy: Box<dyn Strategy>) -> Ending {
        self.explorer.set_strategy(strategy);
        self.run_schedule()
    }

    pub(super) fn run_schedule(&mut self) -> Ending {
        let (caller, name, body) = (edges::current_thread(), &self.plan.root_name, self.body);
        let (run, fork_state) = (&self.run, &self.fork_state);
        let root = fork_state.next_root(run, name.clone());
        let (member, last_export) = (Arc::clone(&root.context().member), self.last_export.clone());
        let ending = self.explorer.run_schedule(Program {
            name: name.as_deref(),
            root: Box::new(move || {
                explored::note_own_thread(caller);
                explored::note_own_thread(root.key());
                root.run_to_end(body, move |last| *last_export.lock() = last);
            }),
            run_epilogue: &|epilogue| {
                fork_state.next_root(run, name.clone()).run_to_end(epilogue, drop);
            },
        });
        self.schedules += 1;
        self.is_cut_short |= ending.is_cut_short;

        let complaint = self.plan.extras.after_each.and_then(|check| check());
        let mut findings = self.run.findings.lock();
        if let Some(message) = complaint.filter(|_| findings.count() == self.findings_seen) {
            findings.add_panic(member.evidence(), message);
        }
        let count = findings.count();
        drop(findings);
        if std::mem::replace(&mut self.findings_seen, count) != count {
            self.explorer.attach_token();
        }
        ending
    }

    /// Whether there is a reason to try no more schedules. After a leak, statics may be locked.
    pub(super) fn must_stop(&self) -> bool {
        self.is_cut_short || self.findings_seen > 0 && !self.plan.keep_going
    }

    /// Orders every schedule before what the caller does next.
    pub(super) fn finish(self) -> Arc<Run> {
        let last_export = std::mem::take(&mut *self.last_export.lock());
        last_export.finish_run(&self.run, run_ends(self.plan.site));
        self.run
    }
}
