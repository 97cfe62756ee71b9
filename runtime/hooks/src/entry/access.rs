//! Plain reads and writes.

use crate::explore;
use crate::os::local;
use crate::shadow::{self, Kind};
use crate::stacks::Leaf;
use crate::threads::{Entered, enter, if_explored, repeat_transition, with_thread};

/// These are called far more often than all else, so their stubs pass the return address on.
macro_rules! sized {
    ($($name:ident: $kind:ident, $len:literal;)*) => {$(
        extern "C" fn $name(address: usize, caller: usize) {
            const PART: usize = if $len < 8 { $len } else { 8 };
            let is_repeat = |offset| shadow::is_repeat(address.wrapping_add(offset), PART, Kind::$kind);
            if !(is_repeat(0) && ($len == PART || is_repeat(PART))) {
                first_access::<$len, { matches!(Kind::$kind, Kind::Write) }>(address, caller);
            }
        }
        stub!("globl", concat!("__workmem_", stringify!($name)), $name, "mov rsi, [rsp]");
        // For code that has the filter inline.
        stub!(
            "globl", concat!("__workmem_first_", stringify!($name)),
            first_access::<$len, { matches!(Kind::$kind, Kind::Write) }>, "mov rsi, [rsp]"
        );
    )*};
}

sized! {
    read1: Read, 1;
    read2: Read, 2;
    read4: Read, 4;
    read8: Read, 8;
    read16: Read, 16;
    write1: Write, 1;
    write2: Write, 2;
    write4: Write, 4;
    write8: Write, 8;
    write16: Write, 16;
}

#[inline(never)]
extern "C" fn first_access<const LEN: usize, const WRITES: bool>(address: usize, caller: usize) {
    let kind = if WRITES { Kind::Write } else { Kind::Read };
    if !shadow::is_listed_repeat(address, LEN, kind) && !repeat_transition(address, LEN, caller) {
        check_in_full::<LEN, WRITES>(address, caller);
    }
}

#[inline(never)]
extern "C" fn check_in_full<const LEN: usize, const WRITES: bool>(address: usize, caller: usize) {
    let kind = if WRITES { Kind::Write } else { Kind::Read };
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
