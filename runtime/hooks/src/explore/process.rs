//! The forked process that runs one schedule, as its parent sees it.

use std::fs::File;
use std::io::{Read, Seek, Write};
use std::mem::MaybeUninit;
use std::os::fd::{AsRawFd, FromRawFd};
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use super::mailbox::Mailbox;
use crate::os::{real, refuse};

/// Where a schedule's process leaves its facts and its output.
pub(super) struct Outlet {
    pub(super) mailbox: &'static Mailbox,
    /// For standard output and standard error.
    output: [File; 2],
}

impl Outlet {
    pub(super) fn new() -> Self {
        let make = |()| {
            // SAFETY: the name is a C string, and the new descriptor is nobody else's.
            match unsafe { libc::memfd_create(c"workmem".as_ptr(), libc::MFD_CLOEXEC) } {
                -1 => refuse("it cannot make a file in memory, for a schedule's output"),
                // SAFETY: as above.
                descriptor => unsafe { File::from_raw_fd(descriptor) },
            }
        };
        Self { mailbox: Mailbox::new(), output: [(); 2].map(make) }
    }

    /// Passes on what the last schedule printed.
    pub(super) fn show(&self) {
        let streams: [&mut dyn Write; 2] = [&mut std::io::stdout(), &mut std::io::stderr()];
        for (mut file, stream) in self.output.iter().zip(streams) {
            let mut bytes = Vec::new();
            // With nowhere to print, the exit status still tells.
            _ = file.rewind().and_then(|()| file.read_to_end(&mut bytes));
            _ = stream.write_all(&bytes).and_then(|()| stream.flush());
        }
    }

    /// Starts a process. Gives `None` in that process, which then prints here.
    pub(super) fn fork(&self) -> Option<Process> {
        self.mailbox.clear();
        for mut file in &self.output {
            _ = file.set_len(0).and_then(|()| file.rewind());
        }
        // SAFETY: this is the process's only thread, and the child uses only its own descriptors.
        unsafe {
            match libc::fork() {
                -1 => refuse("the system refused it a process for the next schedule"),
                0 => {}
                id => return Some(Process { id, started: Instant::now() }),
            }
            libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL);
            libc::dup2(self.output[0].as_raw_fd(), libc::STDOUT_FILENO);
            libc::dup2(self.output[1].as_raw_fd(), libc::STDERR_FILENO);
        }
        self.mailbox.adopt();
        None
    }
}

/// How a schedule's process has come to rest.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Ending {
    Clean,
    /// It has stopped, and waits to print a finding with this signature.
    Offers(u64),
    /// A signal ended it, or it exited with this status where no hook saw that.
    Crashed(libc::c_int),
    OutOfTime,
}

pub(super) struct Process {
    id: libc::pid_t,
    pub(super) started: Instant,
}

impl Process {
    /// How it has come to rest, if it has. Past `limit`, it is ended.
    pub(super) fn poll(&self, outlet: &Outlet, limit: Option<Instant>) -> Option<Ending> {
        let finding = || outlet.mailbox.facts.finding.load(Relaxed);
        match self.status(libc::WNOHANG | libc::WUNTRACED) {
            None if limit.is_some_and(|limit| Instant::now() >= limit) => {
                self.kill();
                Some(Ending::OutOfTime)
            }
            None => None,
            // The user may have stopped it too.
            Some(status) if libc::WIFSTOPPED(status) => {
                (finding() != 0).then(|| Ending::Offers(finding()))
            }
            Some(0) => Some(Ending::Clean),
            Some(status) => Some(Ending::Crashed(status)),
        }
    }

    /// Has a process that offers a finding print it.
    pub(super) fn accept(&self) {
        self.signal_and_wait(libc::SIGCONT);
    }

    pub(super) fn kill(&self) {
        self.signal_and_wait(libc::SIGKILL);
    }

    fn signal_and_wait(&self, signal: libc::c_int) {
        // SAFETY: the process is a child that has not been waited for.
        unsafe { libc::kill(self.id, signal) };
        self.status(0);
    }

    fn status(&self, options: libc::c_int) -> Option<libc::c_int> {
        let mut status = 0;
        // SAFETY: the kernel only writes the status.
        (unsafe { libc::waitpid(self.id, &raw mut status, options) } == self.id).then_some(status)
    }
}

/// Holds back the signal that tells of a child's end, so that it can be waited for.
pub(super) struct ChildSignal {
    only: libc::sigset_t,
    old_mask: libc::sigset_t,
}

impl ChildSignal {
    pub(super) fn block() -> Self {
        let (mut only, mut old_mask) = (MaybeUninit::uninit(), MaybeUninit::zeroed());
        // SAFETY: both sets are filled in before they are read.
        unsafe {
            libc::signal(libc::SIGCHLD, libc::SIG_DFL);
            libc::sigemptyset(only.as_mut_ptr());
            libc::sigaddset(only.as_mut_ptr(), libc::SIGCHLD);
            libc::pthread_sigmask(libc::SIG_BLOCK, only.as_ptr(), old_mask.as_mut_ptr());
            Self { only: only.assume_init(), old_mask: old_mask.assume_init() }
        }
    }

    /// Returns when a child may have come to rest, and at least ten times a second.
    pub(super) fn wait(&self) {
        let timeout = real::to_timespec(std::time::Duration::from_millis(100));
        // SAFETY: the kernel only reads the set and the time-out.
        unsafe {
            libc::sigtimedwait(&raw const self.only, std::ptr::null_mut(), &raw const timeout)
        };
    }
}

impl Drop for ChildSignal {
    fn drop(&mut self) {
        // SAFETY: the kernel only reads the mask.
        unsafe {
            libc::pthread_sigmask(libc::SIG_SETMASK, &raw const self.old_mask, std::ptr::null_mut())
        };
    }
}

/// Keeps the process on the core that it is on, where passing the baton is several times cheaper.
pub(super) fn stay_on_this_core() {
    // SAFETY: an empty set is all zeros, and the kernel only reads it.
    unsafe {
        let mut cores: libc::cpu_set_t = std::mem::zeroed();
        if let Ok(core @ ..1024) = usize::try_from(libc::sched_getcpu()) {
            libc::CPU_SET(core, &mut cores);
            libc::sched_setaffinity(0, size_of_val(&cores), &raw const cores);
        }
    }
}

/// Starts the program again with the same addresses as any other time, unless it has them or cannot.
/// Some locks hash their own addresses, and a token must hold in a new process.
pub(super) fn fix_addresses() {
    use std::os::unix::process::CommandExt;
    const QUERY: libc::c_ulong = 0xffff_ffff;
    // SAFETY: it changes only how later programs are laid out.
    let is_changed = unsafe {
        let old = libc::personality(QUERY);
        old >= 0
            && old & libc::ADDR_NO_RANDOMIZE == 0
            && libc::personality((old | libc::ADDR_NO_RANDOMIZE) as libc::c_ulong) >= 0
    };
    let mut arguments = std::env::args_os();
    if let (true, Ok(program), Some(name)) = (is_changed, std::env::current_exe(), arguments.next())
    {
        _ = std::process::Command::new(program).arg0(name).args(arguments).exec();
    }
}
