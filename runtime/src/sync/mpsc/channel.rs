//! The steps and edges of a channel's operations.

use std::mem;
use std::panic::{Location, RefUnwindSafe, UnwindSafe};
use std::sync::mpsc::{SendError, TryRecvError, TrySendError};

use workmem_detector::{Primitive, Reason, Role, Site, WaitKind};

use super::state::{Capacity, Message, Received, Sent, State};
use crate::edges::{Cause, StdAtomic, SyncClock};
use crate::scheduler::{self, Deadline, Effect, Guarded, Wait};
use crate::unwind;

const SEND: Reason = Reason::new("send", "channel", Role::Signal).through(Primitive::Channel);
const RECEIVE: Reason = Reason::new("receive", "channel", Role::Signal);
const MAKE_ROOM: Reason = Reason::new("start of a receive", "channel", Role::Incidental);
const FIND_ROOM: Reason = Reason::new("end of a send", "channel", Role::Signal);
const HANG_UP: Reason = Reason::new("drop", "channel", Role::Incidental);
const DISCONNECTED: Reason = Reason::new("disconnection", "channel", Role::Signal);
const DISCARD: Reason = Reason::new("drop of a message", "channel", Role::Incidental);

/// The two counters that std's channels have, unless they are a rendezvous.
const HEAD: u8 = 0;
const TAIL: u8 = 1;

pub(super) struct Channel<T> {
    state: Guarded<State<T>>,
    capacity: Capacity,
}

impl<T> UnwindSafe for Channel<T> {}
impl<T> RefUnwindSafe for Channel<T> {}

impl<T> Channel<T> {
    #[track_caller]
    pub(super) fn new(capacity: Capacity) -> Self {
        Self { state: Guarded::new(State::new(capacity)), capacity }
    }

    #[track_caller]
    pub(super) fn send(&self, value: T) -> Result<(), SendError<T>> {
        let site = Location::caller();
        let message = Message { value, export: self.export(&SEND, site) };
        let at_once = self.state.step_judged(site, |state| {
            match self.change(state, |state| state.try_send(message)) {
                Sent::Full(message) => (Err(state.line_up(message)), Effect::Write),
                sent => judge_send(sent, Ok),
            }
        });
        let sent = at_once.unwrap_or_else(|ticket| {
            // Redeeming a ticket changes nothing that another thread can tell.
            let wait =
                Wait::to("send on a full channel", Effect::Read, site).of_kind(WaitKind::Room);
            let sent = unwind::undoing(
                || self.state.wait(wait, |all| all.is_settled(ticket), |all| all.redeem(ticket)),
                || drop(self.state.step(Effect::Write, site, |all| all.withdraw(ticket))),
            );
            sent.expect("the send is settled")
        });
        self.end_send(sent, site).map_err(|error| match error {
            TrySendError::Full(value) | TrySendError::Disconnected(value) => SendError(value),
        })
    }

    #[track_caller]
    pub(super) fn try_send(&self, value: T) -> Result<(), TrySendError<T>> {
        let site = Location::caller();
        let message = Message { value, export: self.export(&SEND, site) };
        let sent = self.state.step_judged(site, |state| match self.seems_full(state, site) {
            true => (Sent::Full(message), Effect::Read),
            false => judge_send(self.change(state, |state| state.try_send(message)), |sent| sent),
        });
        self.end_send(sent, site)
    }

    fn end_send(&self, sent: Sent<T>, site: Site) -> Result<(), TrySendError<T>> {
        match sent {
            Sent::Accepted(freed_by) => {
                if let Some(export) = freed_by {
                    export.import(self.cause(&FIND_ROOM, site));
                }
                Ok(())
            }
            Sent::Full(message) => Err(TrySendError::Full(message.value)),
            Sent::Disconnected(value, export) => {
                export.import(self.cause(&DISCONNECTED, site));
                Err(TrySendError::Disconnected(value))
            }
        }
    }

    #[track_caller]
    pub(super) fn try_receive(&self) -> Result<T, TryRecvError> {
        let site = Location::caller();
        let export = self.export_for_senders(site);
        let received = self.state.step_judged(site, |state| {
            if self.seems_empty(state, site) {
                return (Received::Empty, Effect::Read);
            }
            match self.change(state, |state| state.receive(export)) {
                message @ Received::Message(_) => (message, Effect::Write),
                nothing => (nothing, Effect::Read),
            }
        });
        self.end_receive(received, site)
    }

    /// Fails with `Empty` if the deadline comes first.
    #[track_caller]
    pub(super) fn receive(&self, deadline: Deadline) -> Result<T, TryRecvError> {
        let site = Location::caller();
        let wait =
            Wait::to("receive from a channel", Effect::Write, site).of_kind(WaitKind::Message);
        let export = self.export_for_senders(site);
        let take = |export| {
            let receive = |state: &mut _| self.change(state, |state| state.receive(export));
            self.state.wait_until(deadline, wait, State::has_answer, receive)
        };
        let received = match (self.capacity, export) {
            (Capacity::Rendezvous, Some(export)) => {
                let at_once = self.state.step(Effect::Write, site, |state| {
                    state.free_place(export);
                    state.has_answer().then(|| state.receive(None))
                });
                // After a time-out the place must go, and a sender may just have used it.
                let leave = || self.state.step(Effect::Write, site, |state| state.receive(None));
                let await_sender = || unwind::undoing(|| take(None), || drop(leave()));
                at_once.or_else(await_sender).unwrap_or_else(leave)
            }
            (_, export) => take(export).unwrap_or(Received::Empty),
        };
        self.end_receive(received, site)
    }

    fn export_for_senders(&self, site: Site) -> Option<SyncClock> {
        (self.capacity != Capacity::Unbounded).then(|| self.export(&MAKE_ROOM, site))
    }

    fn end_receive(&self, received: Received<T>, site: Site) -> Result<T, TryRecvError> {
        match received {
            Received::Message(Message { value, export }) => {
                export.import(self.cause(&RECEIVE, site));
                Ok(value)
            }
            Received::Empty => Err(TryRecvError::Empty),
            Received::Disconnected(exports) => {
                exports.import(self.cause(&DISCONNECTED, site));
                Err(TryRecvError::Disconnected)
            }
        }
    }

    pub(super) fn add_sender(&self, site: Site) {
        self.state.step(Effect::Count, site, State::add_sender);
    }

    pub(super) fn remove_sender(&self, site: Site) {
        let mut export = SyncClock::new();
        let _garbage = export.export(self.cause(&HANG_UP, site));
        self.state.step(Effect::Count, site, |state| {
            self.change(state, |state| state.remove_sender(&export))
        });
    }

    pub(super) fn remove_receiver(&self) {
        let (site, mut export) = (self.state.object().made_at, SyncClock::new());
        let _garbage = export.export(self.cause(&HANG_UP, site));
        let unreceived = self.state.step(Effect::Write, site, |all| all.remove_receiver(export));
        if mem::needs_drop::<T>() {
            // Their destructors may use what their senders wrote.
            unreceived.iter().for_each(|message| message.export.import(self.cause(&DISCARD, site)));
        }
    }

    /// Calls `f`, and shows an exploration what it does to the counters.
    #[inline]
    fn change<R>(&self, state: &mut State<T>, f: impl FnOnce(&mut State<T>) -> R) -> R {
        if !scheduler::is_exploring() || self.capacity == Capacity::Rendezvous {
            return f(state);
        }
        let (head, tail, result) = (state.head(), state.tail(), f(state));
        self.counter(TAIL).record_seq_cst(tail, state.tail());
        if self.capacity != Capacity::Unbounded {
            self.counter(HEAD).record_seq_cst(head, state.head());
        }
        result
    }

    /// Whether `try_recv` misses every message there is, or the senders' hanging up.
    fn seems_empty(&self, state: &mut State<T>, site: Site) -> bool {
        let is_empty = |state: &mut State<T>| {
            self.counter(TAIL).look(state.tail(), site, |tail| tail <= state.head())
        };
        self.capacity != Capacity::Rendezvous && self.change(state, is_empty)
    }

    /// Whether `try_send` misses every receive that has made room for it.
    fn seems_full(&self, state: &mut State<T>, site: Site) -> bool {
        let Capacity::Bounded(places) = self.capacity else { return false };
        let is_full = |state: &mut State<T>| {
            self.counter(HEAD).look(state.head(), site, |head| state.tail() - head >= places as u64)
        };
        state.has_receiver() && self.change(state, is_full)
    }

    fn counter(&self, which: u8) -> StdAtomic {
        StdAtomic::of(self.state.object().id, which)
    }

    fn export(&self, reason: &'static Reason, site: Site) -> SyncClock {
        SyncClock::exported(self.cause(reason, site))
    }

    fn cause(&self, reason: &'static Reason, site: Site) -> Cause {
        Cause::new(reason, self.state.object(), site)
    }
}

fn judge_send<T, R>(sent: Sent<T>, wrap: impl FnOnce(Sent<T>) -> R) -> (R, Effect) {
    let effect = if matches!(sent, Sent::Accepted(_)) { Effect::Write } else { Effect::Read };
    (wrap(sent), effect)
}
