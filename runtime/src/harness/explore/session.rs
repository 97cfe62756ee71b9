//! One run that goes through many schedules, on one OS thread.

use std::cell::Cell;
use std::sync::Arc;

use super::Plan;
use crate::edges::{self, Heritage, SyncClock};
use crate::harness::check::{BODY, run_ends};
use crate::run::Run;
use crate::scheduler::TokenVersion;
use crate::scheduler::explored::{self, Ending, Explorer, Rules};
use crate::scheduler::search::{Random, Strategy};
use crate::settings::Settings;

pub(super) struct Session<'a> {
    pub(super) run: Arc<Run>,
    pub(super) explorer: Explorer,
    pub(super) schedules: usize,
    plan: &'a Plan,
    body: &'a dyn Fn(),
    heritage: Heritage,
    last_export: Cell<SyncClock>,
    findings_seen: usize,
    has_leaked: bool,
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
        };
        Self {
            explorer: Explorer::new(Arc::clone(&run), rules, Box::new(Random::new(0))),
            run,
            schedules: 0,
            plan,
            body,
            heritage: Heritage::for_roots(&BODY, plan.site),
            last_export: Cell::default(),
            findings_seen: 0,
            has_leaked: false,
        }
    }

    pub(super) fn run_with(&mut self, strategy: Box<dyn Strategy>) -> Ending {
        self.explorer.set_strategy(strategy);
        self.run_schedule()
    }

    pub(super) fn run_schedule(&mut self) -> Ending {
        let caller = edges::current_thread();
        let root = self.heritage.next_root(&self.run, self.plan.root_name.clone());
        let (member, body, last_export) =
            (Arc::clone(&root.context().member), self.body, &self.last_export);
        let ending = self.explorer.run_schedule(Box::new(|| {
            explored::note_own_thread(caller);
            explored::note_own_thread(root.key());
            last_export.set(root.run_as_coroutine(body));
        }));
        self.schedules += 1;
        self.has_leaked |= ending.has_leaked;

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
        self.has_leaked || self.findings_seen > 0 && !self.plan.keep_going
    }

    /// Orders every schedule before what the caller does next.
    pub(super) fn finish(self) -> Arc<Run> {
        self.last_export.take().finish_run(&self.run, run_ends(self.plan.site));
        self.run
    }
}
