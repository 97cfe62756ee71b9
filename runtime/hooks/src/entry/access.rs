//! Plain reads and writes.

use crate::explore;
use crate::os::local;
use crate::shadow::{self, Kind, Peeked};
use crate::stacks::Leaf;
use crate::threads::{Entered, enter, if_explored, repeat_transition, with_thread};

/// These are called far more often than all else, so their stubs pass the return address on.
macro_rules! sized {
    ($($name:literal: $writes:literal, $len:literal;)*) => {$(
        stub!("globl", concat!("__workmem_", $name), access::<$len, $writes, false>, "mov rsi, [rsp]");
        stub!("globl", concat!("__workmem_first_", $name), access::<$len, $writes, true>, "mov rsi, [rsp]");
    )*};
}

sized! {
    "read1": false, 1;
    "read2": false, 2;
    "read4": false, 4;
    "read8": false, 8;
    "read16": false, 16;
    "write1": true, 1;
    "write2": true, 2;
    "write4": true, 4;
    "write8": true, 8;
    "write16": true, 16;
}

const fn kind_of(writes: bool) -> Kind {
    if writes { Kind::Write } else { Kind::Read }
}

/// Tries the cheap ways first. Each is a function of its own, so that none saves registers for the
/// next. `IS_FILTERED` says that the caller has had the first inline.
extern "C" fn access<const LEN: usize, const WRITES: bool, const IS_FILTERED: bool>(
    address: usize,
    caller: usize,
) {
    match shadow::peek(address, LEN) {
        Some(word) if !IS_FILTERED && word.has_repeat(address, LEN, kind_of(WRITES)) => {}
        Some(word) if word.has_list() => try_list::<LEN, WRITES>(address, caller, word),
        Some(word) => try_transition::<LEN, WRITES>(address, caller, word),
        None if LEN == 16 && address.is_multiple_of(8) => {
            access::<8, WRITES, false>(address, caller);
            access::<8, WRITES, false>(address.wrapping_add(8), caller);
        }
        None => try_words::<LEN, WRITES>(address, caller),
    }
}

/// For an access that is not aligned, or whose page has no cells yet.
#[inline(never)]
fn try_words<const LEN: usize, const WRITES: bool>(address: usize, caller: usize) {
    if !shadow::is_repeated_range(address, LEN, kind_of(WRITES)) {
        check_in_full::<LEN, WRITES>(address, caller);
    }
}

#[inline(never)]
fn try_list<const LEN: usize, const WRITES: bool>(address: usize, caller: usize, word: Peeked) {
    if !word.has_listed_repeat(address, LEN, kind_of(WRITES)) {
        check_in_full::<LEN, WRITES>(address, caller);
    }
}

#[inline(never)]
fn try_transition<const LEN: usize, const WRITES: bool>(
    address: usize,
    caller: usize,
    word: Peeked,
) {
    if !repeat_transition(word, address, LEN, caller) {
        check_in_full::<LEN, WRITES>(address, caller);
    }
}

#[inline(never)]
fn check_in_full<const LEN: usize, const WRITES: bool>(address: usize, caller: usize) {
    let kind = kind_of(WRITES);
    let Some(mut thread) = enter() else { return };
    if thread.is_explored() {
        thread.caller = Leaf::at(caller);
        check_explored(&mut thread, address, LEN, kind);
    } else {
        thread.access_from(caller, address, LEN, kind);
    }
}

#[inline(never)]
fn check_explored(thread: &mut Entered, address: usize, len: usize, kind: Kind) {
    explore::plain_access(thread, address, kind);
    thread.access(address, len, kind);
}

#[inline(always)]
fn range(address: usize, len: usize, kind: Kind) {
    if !shadow::is_repeated_range(address, len, kind) {
        with_thread(|thread| match thread.is_explored() {
            true => check_explored(thread, address, len, kind),
            false => thread.access(address, len, kind),
        });
    }
}

hooks! {
    /// The start of `print!`, or of a panic's message.
    fn printing() {
        if_explored(Entered::begin_printing);
    }

    /// The start of a function of std's own bookkeeping, whose locks promise the program nothing.
    /// Until [`resume`] gets the result, nothing is checked and nothing orders.
    fn suspend() -> usize {
        let thread = local::THREAD.get();
        local::THREAD.set(0);
        thread
    }

    fn resume(thread: usize) {
        local::THREAD.set(thread);
    }

    fn read_range(address: usize, len: usize) {
        range(address, len, Kind::Read);
    }

    fn write_range(address: usize, len: usize) {
        range(address, len, Kind::Write);
    }

    /// `memcmp` reads up to the first difference.
    fn compare(left: *const u8, right: *const u8, len: usize) {
        // SAFETY: the program is about to compare these bytes. They may be written meanwhile.
        let differs = |at: &usize| unsafe { left.add(*at).read_volatile() != right.add(*at).read_volatile() };
        let compared = (0..len).find(differs).map_or(len, |at| at + 1);
        range(left.addr(), compared, Kind::Read);
        range(right.addr(), compared, Kind::Read);
    }
}
