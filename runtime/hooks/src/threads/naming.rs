//! Says what the memory at an address is, and reports races on it.

use std::sync::OnceLock;

use corosensei::stack::DefaultStack;
use workmem::__instrumented::{InstrumentedThread, Memory, MemoryAccessKind, thread_name_at};

use super::library;
use super::registry::{self, Placement, Record};
use crate::blocks::{self, Block};
use crate::os::{Lock, real};
use crate::shadow::RawRace;
use crate::stacks::StackId;

pub(crate) fn memory_at(address: usize) -> Memory {
    let of_thread = registry::lock().live.iter().find_map(|record| {
        let (placement, thread) = (record.placement.get()?, || record.handle.name());
        match (placement.locals.contains(&address), placement.stack.contains(&address)) {
            (true, _) => Some(Memory::ThreadLocal { thread: thread() }),
            (_, true) => Some(Memory::Stack { thread: thread() }),
            _ => None,
        }
    });
    let in_block = || blocks::around(address).filter(|_| !is_in_loaded_file(address));
    of_thread.or_else(|| in_block().map(describe)).unwrap_or(Memory::Other)
}

fn describe(Block { start, size, is_mapping, made_at, made_in, freed }: Block) -> Memory {
    match is_mapping {
        true => Memory::Mapping { start, size, mapped_at: made_at.site() },
        false => Memory::Heap {
            start,
            size,
            allocated_at: made_at.site(),
            thread: thread_name_at(made_in),
            is_freed: freed.is_some(),
        },
    }
}

fn is_in_loaded_file(address: usize) -> bool {
    let mut found = std::mem::MaybeUninit::uninit();
    // SAFETY: it only compares the address, and fills in `found`.
    unsafe { libc::dladdr(std::ptr::without_provenance(address), found.as_mut_ptr()) != 0 }
}

/// Takes a race's stacks, and what reports it.
type Interceptor = fn([StackId; 2], &dyn Fn());

static INTERCEPTOR: OnceLock<Interceptor> = OnceLock::new();

/// Leaves it to `interceptor` whether and when an explored thread's race is reported.
pub(crate) fn intercept_races(interceptor: Interceptor) {
    _ = INTERCEPTOR.set(interceptor);
}

#[cold]
pub(super) fn report(
    thread: &InstrumentedThread,
    record: &Record,
    race: RawRace,
    is_explored: bool,
) {
    with_room(record, || report_here(thread, race, is_explored));
}

/// Calls `report` on a stack with room to read debug information. That of a signal handler or of a
/// coroutine has none.
fn with_room(record: &Record, report: impl FnOnce()) {
    const ROOM: usize = 512 << 10;
    static SPARE: Lock<Vec<DefaultStack>> = Lock::new(Vec::new());
    let here = (&raw const report).addr();
    let has_room = |it: &Placement| it.stack.contains(&here) && here - it.stack.start > ROOM;
    if record.placement.get().is_some_and(has_room) {
        return report();
    }
    let spare = SPARE.lock().pop();
    let Some(mut stack) = spare.or_else(|| DefaultStack::new(2 * ROOM).ok()) else {
        return report();
    };
    // The kernel would take the signal stack for free, and put the next handler's frames over ours.
    real::with_signals_blocked(|| corosensei::on_stack(&mut stack, report));
    SPARE.lock().push(stack);
}

fn report_here(thread: &InstrumentedThread, race: RawRace, is_explored: bool) {
    let (span, accesses) = (race.span(), race.accesses());
    // The loader maps libraries by itself, and may have put one where a block was.
    let is_stale = accesses[0].kind == MemoryAccessKind::Free && is_in_loaded_file(span.0);
    let report = || thread.report_race(span, accesses, &memory_at);
    match INTERCEPTOR.get().filter(|_| is_explored) {
        _ if is_stale || library::answers_for(race.stacks()) => {}
        Some(intercept) => intercept(race.stacks(), &report),
        None => report(),
    }
}
