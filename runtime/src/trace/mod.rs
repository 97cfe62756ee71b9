//! The `tracing` events.
//!
//! They go to the program's subscriber. Where there is none, those that `RUST_LOG` asks for are
//! printed.

mod directives;
mod printer;

use std::cell::Cell;

use tracing::level_filters::LevelFilter;
use tracing::subscriber::NoSubscriber;
use tracing::{Dispatch, Level, dispatcher, field};
use workmem_detector::{Action, Role, SyncEvent};

use crate::context::Context;
use crate::memory::{Movement, Transfer};
use crate::unwind;

pub(crate) use printer::prepare;

const TARGET: &str = "workmem";

/// Where a thread's events go.
#[derive(Clone, Copy)]
enum Sink {
    Subscriber,
    Printer,
}

impl Sink {
    fn wants_transfers(self) -> bool {
        match self {
            Self::Subscriber => tracing::enabled!(target: TARGET, Level::TRACE),
            Self::Printer => {
                printer::wants(Level::TRACE, &["thread", "variable", "index", "version"])
            }
        }
    }
}

/// Sends an event to a [`Sink`]. Its fields are variables that are `tracing` values.
macro_rules! event {
    ($sink:expr, $level:expr, $message:expr, $($field:ident),*) => {
        match $sink {
            Sink::Subscriber => tracing::event!(target: TARGET, $level, $($field,)* "{}", $message),
            Sink::Printer => {
                let fields = [$((stringify!($field), printer::Field::shown(&$field))),*];
                printer::print($level, $message, &fields);
            }
        }
    };
}

/// Subscribers keep thread-local buffers, and may panic once those are destroyed. This is first
/// used after them, so it is destroyed before.
struct Canary;

impl Drop for Canary {
    fn drop(&mut self) {
        mute_this_thread();
    }
}

thread_local! {
    static MUTED: Cell<bool> = const { Cell::new(false) };
    static CANARY: Canary = const { Canary };
}

/// Emits nothing more from this OS thread, whose thread-local variables are being destroyed.
pub(crate) fn mute_this_thread() {
    MUTED.set(true);
}

/// The subscriber for a new thread to inherit, if any would want its events.
pub(crate) fn subscriber_to_inherit(parent: &Context) -> Option<Dispatch> {
    let inherited = || parent.subscriber.clone();
    may_want(Level::DEBUG).then(|| own_subscriber().or_else(inherited)).flatten()
}

fn own_subscriber() -> Option<Dispatch> {
    dispatcher::get_default(|current| (!current.is::<NoSubscriber>()).then(|| current.clone()))
}

/// Two loads and compares: all that tracing costs when it is off.
#[inline]
pub(crate) fn may_want(level: Level) -> bool {
    level <= LevelFilter::current() || printer::may_want(level)
}

/// Whether loads and stores are to be listed.
#[inline]
pub(crate) fn wants_transfers(context: &Context) -> bool {
    may_want(Level::TRACE) && emit(context, |sink| sink.wants_transfers()).unwrap_or(false)
}

/// Runs `event` with the right subscriber in force, or else for the printer.
///
/// The thread is muted meanwhile, or a subscriber that uses workmem's locks would trace itself
/// without end. A subscriber's panic must not cut an unlock short, so it is caught, and the thread
/// stays muted.
#[cold]
fn emit<R>(context: &Context, event: impl FnOnce(Sink) -> R) -> Option<R> {
    if MUTED.replace(true) {
        return None;
    }
    let outcome = unwind::contain(|| match (own_subscriber(), &context.subscriber) {
        (Some(_), _) => event(Sink::Subscriber),
        (None, Some(inherited)) => dispatcher::with_default(inherited, || event(Sink::Subscriber)),
        (None, None) => event(Sink::Printer),
    });
    MUTED.set(outcome.is_none());
    outcome
}

/// Call after an event, when the subscriber has made its thread-local buffers.
fn watch_for_thread_end() {
    _ = CANARY.try_with(|_| ());
}

/// An export or an import.
#[cold]
pub(crate) fn edge(context: &Context, event: &SyncEvent, wrote_back: usize) {
    let SyncEvent { action, reason, site, .. } = *event;
    let (edge, lock_action) =
        if action == Action::Export { ("export", "unlock") } else { ("import", "lock") };
    emit(context, |sink| {
        // Another crate's level may be what has brought the thread here.
        if matches!(sink, Sink::Subscriber) && !tracing::enabled!(target: TARGET, Level::DEBUG) {
            return;
        }
        let thread = &*context.member.display_name();
        let clock = field::debug(context.state.borrow().clock.known().clone());
        let object =
            event.object.map(|object| format!("{} made at {}", reason.noun, object.made_at));
        let (role, reason) = (reason.role, reason.name);
        let (object, at) = (object.as_deref(), field::display(site));
        event!(sink, Level::DEBUG, edge, thread, reason, object, at, clock, wrote_back);
        if matches!(role, Role::Lock | Role::ReadLock) {
            event!(sink, Level::TRACE, lock_action, thread, object, at);
        }
        watch_for_thread_end();
    });
}

/// A value's movement, as the one or two actions that Java's memory model has for it.
#[cold]
pub(crate) fn transfer(context: &Context, transfer: &Transfer) {
    let actions: &[&str] = match transfer.movement {
        Movement::Use => &["use"],
        Movement::Assign => &["assign"],
        Movement::Load => &["read", "load"],
        Movement::Store => &["store", "write"],
    };
    let (variable, index, version) =
        (transfer.variable.to_string(), transfer.index, transfer.version.0);
    emit(context, |sink| {
        let thread = &*context.member.display_name();
        for action in actions {
            event!(sink, Level::TRACE, action, thread, variable, index, version);
        }
        watch_for_thread_end();
    });
}
