//! Stacks, trimmed to the user's frames.

use std::collections::VecDeque;
use std::path::Path;
use std::sync::LazyLock;
use std::{env, ffi};

use parking_lot::Mutex;
use workmem_detector::{Epoch, Frame, Step, Touch};

use super::symbols;
use crate::context::Context;

/// How many of the latest accesses' stacks a process keeps.
const REMEMBERED_STACKS: usize = 1 << 16;
const DEEPEST: usize = 256;

/// Return addresses, innermost first. Naming them is slow, and waits until there is a race.
type Addresses = Vec<usize>;

static REMEMBERED: Mutex<VecDeque<((Epoch, Step), Addresses)>> = Mutex::new(VecDeque::new());

/// Whether `RUST_BACKTRACE` asks for stacks.
pub(crate) fn wants_stacks() -> bool {
    static WANTED: LazyLock<bool> = LazyLock::new(|| {
        env::var_os("RUST_BACKTRACE").is_some_and(|value| !value.is_empty() && value != "0")
    });
    *WANTED
}

/// Keeps the stack of the access that the current thread is about to make.
#[cold]
pub(crate) fn remember_stack(context: &Context) {
    let addresses = capture();
    let clock = &mut context.state.borrow_mut().clock;
    // With a step of its own, the access is told from every other.
    let access = (clock.now(), clock.take_step());
    let mut remembered = REMEMBERED.lock();
    if remembered.len() == REMEMBERED_STACKS {
        remembered.pop_front();
    }
    remembered.push_back((access, addresses));
}

/// The stack of an earlier access, if it was kept.
pub(super) fn of(access: Touch) -> Vec<Frame> {
    let key = (access.epoch, access.step);
    let kept = REMEMBERED.lock().iter().rfind(|kept| kept.0 == key).map(|kept| kept.1.clone());
    users_frames(&kept.unwrap_or_default())
}

/// The current thread's stack, if stacks are wanted.
pub(super) fn now(context: &Context) -> Vec<Frame> {
    let wanted = wants_stacks() || context.run.settings.earlier_stacks;
    if wanted { current() } else { Vec::new() }
}

pub(super) fn current() -> Vec<Frame> {
    users_frames(&capture())
}

fn capture() -> Addresses {
    let mut addresses = Addresses::new();
    backtrace::trace(|frame| {
        addresses.push(frame.ip().addr());
        addresses.len() < DEEPEST
    });
    addresses
}

fn users_frames(addresses: &[usize]) -> Vec<Frame> {
    // Below a coroutine's first frame is the explorer's stack, which is no part of the thread's.
    let own = symbols::frames(addresses).into_iter().take_while(|f| !belongs_to(f, "corosensei"));
    own.filter(|frame| frame.is_in_a_crate() && !belongs_to(frame, "backtrace")).collect()
}

/// An inlined function has no path in its name, and a program without debug information no files.
fn belongs_to(frame: &Frame, package: &str) -> bool {
    let path = frame.function.trim_start_matches(['<', '&']);
    let is_its_folder = |folder: &ffi::OsStr| {
        let version =
            folder.to_str().and_then(|name| name.strip_prefix(package)?.strip_prefix('-'));
        version.is_some_and(|version| version.starts_with(|c: char| c.is_ascii_digit()))
    };
    path.strip_prefix(package).is_some_and(|rest| rest.starts_with("::"))
        || frame.position.is_some_and(|at| Path::new(at.file).iter().any(is_its_folder))
}
