//! Asks the OS whether any thread of the process could still do something.
//!
//! A wait for a message or a notification can be ended by any thread, even one that workmem has
//! never met. So it is a deadlock only when every thread sleeps, and nothing but another thread of
//! the process could wake one. Only Linux tells enough; elsewhere there is never a snapshot.

use std::fs::{self, File};
use std::io::{Read, Seek, SeekFrom};
use std::sync::OnceLock;

/// The number of the system call in which threads wait for each other.
const FUTEX: Option<&str> = cfg_select! {
    all(target_os = "linux", target_arch = "x86_64") => Some("202"),
    all(target_os = "linux", any(target_arch = "aarch64", target_arch = "riscv64")) => Some("98"),
    _ => None,
};

/// How the names of workmem's own watchdogs start. They wake nobody, so snapshots leave them out.
pub const WATCHDOG_NAME: &str = "workmem-watch";

/// A thread of this process, by the kernel's number for it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct OsThread(u32);

impl OsThread {
    pub(crate) fn current() -> Option<Self> {
        FUTEX?;
        let path = fs::read_link("/proc/thread-self").ok()?;
        path.file_name()?.to_str()?.parse().ok().map(Self)
    }

    fn read(self, file: &str) -> Option<String> {
        let bytes = fs::read(format!("/proc/self/task/{}/{file}", self.0)).ok()?;
        Some(String::from_utf8_lossy(&bytes).into_owned())
    }

    /// Sorts threads by when they started.
    fn start_order(self) -> Option<(u64, Self)> {
        let after_name = self.read("stat")?.rsplit_once(')')?.1.to_owned();
        Some((after_name.split_whitespace().nth(19)?.parse().ok()?, self))
    }

    /// `None` if it runs, or is in any other system call.
    fn futex_wait(self) -> Option<FutexWait> {
        const PRIVATE_FLAG: u64 = 128;
        let call = self.read("syscall")?;
        let mut words = call.split_whitespace();
        (words.next() == FUTEX).then_some(())?;
        let numbers: Option<Vec<_>> = words.map(hexadecimal).collect();
        let [address, operation, _, timeout, _, _, stack, _] = numbers?[..] else { return None };
        let is_private = operation & PRIVATE_FLAG != 0;
        Some(FutexWait { address, is_private, is_timed: timeout != 0, stack })
    }

    /// Changes whenever the thread has run.
    fn switches(self) -> Option<u64> {
        let status = self.read("status")?;
        let counts = status.lines().filter(|line| line.contains("ctxt_switches:"));
        counts.map(|line| line.split_whitespace().last()?.parse::<u64>().ok()).sum()
    }
}

fn hexadecimal(text: &str) -> Option<u64> {
    u64::from_str_radix(text.trim().trim_start_matches("0x"), 16).ok()
}

struct FutexWait {
    address: u64,
    is_private: bool,
    is_timed: bool,
    /// The thread's stack pointer.
    stack: u64,
}

impl FutexWait {
    /// The flag alone would not do: `pthread_join` waits without it, on the process's own memory.
    fn is_open_to_other_processes(&self) -> Option<bool> {
        if self.is_private {
            return Some(false);
        }
        let maps = fs::read("/proc/thread-self/maps").ok()?;
        String::from_utf8_lossy(&maps).lines().find_map(|line| {
            let mut words = line.split_whitespace();
            let (start, end) = words.next()?.split_once('-')?;
            (hexadecimal(start)?..hexadecimal(end)?).contains(&self.address).then_some(())?;
            Some(words.next()?.ends_with('s'))
        })
    }

    /// Whether this is libtest's wait for a test to end. All that its time-out does is print that
    /// the test is slow. Without symbols this says no, and the wait has no time-out from then on.
    fn is_libtests(&self, thread: OsThread) -> bool {
        static MAIN_IS_LIBTEST: OnceLock<bool> = OnceLock::new();
        thread.0 == std::process::id()
            && *MAIN_IS_LIBTEST.get_or_init(|| self.has_caller("test::console::run_tests_console"))
    }

    /// Whether a word near the top of the thread's stack is an address in `function`.
    fn has_caller(&self, function: &str) -> bool {
        const DEPTH: u64 = 4096;
        let mut stack = Vec::new();
        // An error, as at the end of the stack, leaves what was read.
        _ = File::open("/proc/thread-self/mem").and_then(|mut memory| {
            memory.seek(SeekFrom::Start(self.stack))?;
            memory.take(DEPTH).read_to_end(&mut stack)
        });
        stack.as_chunks().0.iter().any(|&word| {
            let (address, mut found) = (usize::from_ne_bytes(word), false);
            backtrace::resolve(std::ptr::without_provenance_mut(address), |symbol| {
                found |=
                    symbol.name().is_some_and(|name| format!("{name:#}").starts_with(function));
            });
            found
        })
    }
}

/// Whether the process handles a signal that can come while none of its threads runs. A handler
/// for Ctrl-C, say, may wake one through a semaphore.
fn handles_signals() -> Option<bool> {
    /// Those that only a running thread brings about, and the C library's own.
    const INTERNAL: [u32; 10] = [4, 5, 6, 7, 8, 11, 13, 31, 32, 33];
    let status = OsThread::current()?.read("status")?;
    let caught = hexadecimal(status.lines().find_map(|line| line.strip_prefix("SigCgt:"))?)?;
    Some(INTERNAL.iter().fold(caught, |rest, signal| rest & !(1 << (signal - 1))) != 0)
}

/// What could still wake a thread of a process in which all sleep.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Waker {
    TimeOut,
    OtherProcess,
    Signal,
}

/// The threads of a process in which all sleep. They are looked at one by one, so a single
/// snapshot proves nothing. If two are equal, none of the threads ran in between.
#[derive(PartialEq, Eq)]
pub(crate) struct ThreadSnapshot {
    switches: Vec<(OsThread, u64)>,
    /// `None` if the threads sleep for good.
    pub(crate) waker: Option<Waker>,
}

impl ThreadSnapshot {
    /// Looks at every thread but those to `skip`, among which the caller must be.
    ///
    /// Gives `None` if one is at work: it runs, waits for anything but another thread, or was
    /// started after the caller and waits with a time-out. An older one may be a mere watchdog.
    pub(crate) fn take(skip: impl Fn(OsThread) -> bool) -> Option<Self> {
        let caller = OsThread::current()?.start_order()?;
        let mut waits = Vec::new();
        for entry in fs::read_dir("/proc/self/task").ok()? {
            let thread = OsThread(entry.ok()?.file_name().to_str()?.parse().ok()?);
            if !skip(thread) && !thread.read("comm")?.starts_with(WATCHDOG_NAME) {
                waits.push((thread, thread.futex_wait()?));
            }
        }
        let mut waker = handles_signals()?.then_some(Waker::Signal);
        for (thread, wait) in &waits {
            if wait.is_open_to_other_processes()? {
                waker = Some(Waker::OtherProcess);
            } else if wait.is_timed && !wait.is_libtests(*thread) {
                (thread.start_order()? < caller).then_some(())?;
                waker = Some(Waker::TimeOut);
            }
        }
        let switches = waits.iter().map(|&(thread, _)| Some((thread, thread.switches()?)));
        Some(Self { switches: switches.collect::<Option<_>>()?, waker })
    }
}
