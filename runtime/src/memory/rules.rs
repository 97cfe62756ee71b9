//! The rules of a checked access. They are the same for a scalar and for an element of an array.

use smallvec::SmallVec;
use workmem_detector::{AccessKind, Conflicts, ObjectId, StaleRead, Version};

use super::accessor::{Accessor, Policy, ThreadState};
use super::outbox::{Movement, Name};
use super::value::Value;

/// How a thread's working copy stands to the master copy.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum CopyState {
    /// It has no value, or one from before the thread's last import.
    Invalid,
    Current,
    /// The master copy has changed since it was loaded.
    Stale,
    /// It has been assigned, and not written back.
    Dirty,
}

/// A scalar or an element, as the thread that has locked it for one access sees it.
pub(super) trait Element {
    fn name(&self) -> Name<'_>;
    fn id(&self) -> ObjectId;

    fn state(&self, thread: &ThreadState) -> CopyState;
    /// The working copy, which must not be invalid.
    fn value(&self) -> Value;
    fn version(&self) -> Version;
    fn load(&mut self, value: Value, version: Version, thread: &mut ThreadState);
    fn assign(&mut self, value: Value, thread: &mut ThreadState);

    fn master_value(&self) -> Value;
    fn master_version(&self) -> Version;
    /// The version before the master's, if it is kept and the thread may still load it.
    fn previous(&self, _: &ThreadState) -> Option<(Value, Version)> {
        None
    }
    /// The value last assigned, even if it has not been written back.
    fn latest(&self) -> Value;

    /// Puts the access on record, and returns the earlier ones that it races with.
    fn record(&mut self, kind: AccessKind, by: &mut Accessor<'_>) -> Conflicts;
    /// Once it has, every access to it is a checked one.
    fn has_raced(&self) -> bool;
    /// Lets later accesses do without the lock, as far as that is safe.
    fn arm(&mut self, kind: AccessKind, thread: &mut ThreadState);
}

/// Gives the working copy's value, after loading one if it must or if the policy wants to.
#[inline(always)]
pub(super) fn read(element: &mut impl Element, by: &mut Accessor<'_>) -> Value {
    match (element.state(by.thread), &by.policy) {
        (CopyState::Current | CopyState::Dirty, _) | (CopyState::Stale, Policy::Lazy) => {}
        (_, Policy::Lazy | Policy::Eager) => {
            load(element, (element.master_value(), element.master_version()), by.thread);
        }
        (state, Policy::Random(_)) => load_at_random(element, state, by),
    }
    check(element, AccessKind::Read, by);
    if element.has_raced() {
        end_endless_loop(element, by);
    } else if by.may_arm {
        element.arm(AccessKind::Read, by.thread);
    }
    trace(element, Movement::Use, by.thread);
    element.value()
}

/// Assigns the working copy. The policy's part in a write comes afterwards, as a write-back.
#[inline(always)]
pub(super) fn write(element: &mut impl Element, value: Value, by: &mut Accessor<'_>) {
    element.assign(value, by.thread);
    check(element, AccessKind::Write, by);
    if by.may_arm && !element.has_raced() {
        element.arm(AccessKind::Write, by.thread);
    }
    trace(element, Movement::Assign, by.thread);
}

#[inline(always)]
fn load(element: &mut impl Element, (value, version): (Value, Version), thread: &mut ThreadState) {
    element.load(value, version, thread);
    trace(element, Movement::Load, thread);
}

/// Picks among the values that the model allows. Replay tokens count on their order.
#[inline(never)]
fn load_at_random(element: &mut impl Element, state: CopyState, by: &mut Accessor<'_>) {
    let Policy::Random(choose) = &mut by.policy else { return };
    let mut loads = SmallVec::<[_; 3]>::new();
    loads.extend((state == CopyState::Stale).then_some(None));
    loads.extend(element.previous(by.thread).map(Some));
    loads.push(Some((element.master_value(), element.master_version())));
    if let Some(chosen) = loads.swap_remove(choose(loads.len())) {
        load(element, chosen, by.thread);
    }
}

#[inline(always)]
fn check(element: &mut impl Element, kind: AccessKind, by: &mut Accessor<'_>) {
    let conflicts = element.record(kind, by);
    if !conflicts.is_empty() {
        let (seen, master) = (element.version(), element.master_version());
        let is_stale = element.state(by.thread) == CopyState::Stale && seen < master;
        let (second, stale) =
            (by.clock.touch(kind, by.site), is_stale.then_some(StaleRead { seen, master }));
        by.thread.outbox.races(element.name(), conflicts, second, stale);
    }
}

/// Gives the latest value to a thread that keeps reading an older one.
#[cold]
fn end_endless_loop(element: &mut impl Element, by: &mut Accessor<'_>) {
    let latest = element.latest();
    if by.thread.spins_on(element.id(), element.value().word() != latest.word(), by.exploring) {
        load(element, (latest, element.master_version()), by.thread);
        by.thread.outbox.note_endless_loop(*element.name().variable, by.site);
    } else {
        by.thread.outbox.discard(latest);
    }
}

#[inline(always)]
fn trace(element: &impl Element, movement: Movement, thread: &mut ThreadState) {
    if thread.outbox.tracing {
        thread.outbox.transfer(movement, element.name(), element.version());
    }
}
